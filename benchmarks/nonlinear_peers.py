"""The peers of `minimize`, each with the settings to try. A peer runs until its `Tracker` raises `Finished`."""

import numpy as np
import plain_variation as variation
from scipy import optimize


class Finished(Exception):
    pass


class Tracker:
    """It counts evaluations, and notes the objective and the model's error after each."""

    def __init__(self, case, target=-np.inf, most=np.inf):
        self.case, self.target, self.most = case, target, most
        self.objectives, self.errors = [], []

    def __call__(self, x, judged=None):
        """Evaluate at x. If the method's iterate is another point, `judged`, its objective comes free."""
        case = self.case
        value, gradient = case.fun(x)
        x, fit = (x, value) if judged is None else (judged, case.fun(judged)[0])
        size = abs(x).sum() if case.is_sparse else variation.value(x)
        objective = fit + case.lam * (size if case.radius is None else max(size - case.radius, 0))
        is_best = objective <= min(self.objectives, default=np.inf)
        error = np.linalg.norm(x - case.truth) / np.linalg.norm(case.start - case.truth)
        self.errors.append(error if is_best else self.errors[-1])
        self.objectives.append(objective)
        if objective <= self.target or len(self.objectives) >= self.most:
            raise Finished
        return value, gradient


def _prox(case):
    if not case.is_sparse:
        return variation.Prox(case.lam, *case.bounds, case.radius)
    return lambda v, step: np.clip(v - np.clip(v, -step * case.lam, step * case.lam), *case.bounds)


def _curvature(case):
    """The largest at the start, by power iterations that are not counted."""
    gradient = v = case.fun(case.start)[1]
    for _ in range(10):
        v = (case.fun(case.start + 1e-6 * v / np.linalg.norm(v))[1] - gradient) / 1e-6
    return np.linalg.norm(v)


def _lbfgsb(fun, x, bounds, steps):
    def flat(v):
        value, gradient = fun(v.reshape(x.shape))
        return value, gradient.ravel()

    options = {"maxcor": 40, "maxiter": steps, "ftol": 0, "gtol": 0}
    found = optimize.minimize(flat, x.ravel(), jac=True, bounds=optimize.Bounds(*bounds), options=options)
    return found.x.reshape(x.shape)


def smoothed_lbfgsb(case, fun, width):
    """It needs no smoothing for l1, where x = u - v with u, v ≥ 0. For a ball it is told the multiplier."""

    def parted(parts):
        value, gradient = fun(parts[0] - parts[1])
        return value + case.lam * parts.sum(), case.lam + np.array([gradient, -gradient])

    def smoothed(x):
        (value, gradient), (size, slope) = fun(x), variation.smoothed(x, width * np.ptp(case.truth))
        return value + case.lam * size, gradient + case.lam * slope

    if case.is_sparse:
        _lbfgsb(parted, np.array([case.start, case.start]), (0, case.bounds[1]), 10_000)
    else:
        _lbfgsb(smoothed, case.start, case.bounds, 10_000)


def fista(case, fun, length):
    step, prox, x, base, k = length / _curvature(case), _prox(case), case.start, case.start, 0
    while True:
        z = prox(base - step * fun(base, judged=x)[1], step)
        k = 0 if np.vdot(z - base, z - x) < 0 else k + 1
        base, x = np.clip(z + k / (k + 3) * (z - x), *case.bounds), z


def spectral_gradient(case, fun, window):
    """Barzilai-Borwein steps, kept if they beat the worst of the last objectives (Birgin, Martínez and Raydan)."""
    step, prox, x = 1 / _curvature(case), _prox(case), case.start
    gradient, kept = fun(x)[1], fun.objectives[:]
    while True:
        z = prox(x - step * gradient, step)
        new = fun(z)[1]
        if fun.objectives[-1] > max(kept[-window:]):
            step /= 3
            continue
        curvature = np.vdot(z - x, new - gradient)
        step = np.vdot(z - x, z - x) / curvature if curvature > 0 else 2 * step
        x, gradient, kept = z, new, [*kept, fun.objectives[-1]]


def admm(case, fun, weight):
    """It splits z = D x, and takes five steps of L-BFGS-B for each x."""
    D, adjoint = (lambda x: x[None], lambda p: p[0]) if case.is_sparse else (variation.differences, variation.adjoint)
    rho, x = weight * case.lam / np.ptp(case.truth), case.start
    z, u = D(x), 0.0

    def augmented(v):
        (value, gradient), apart = fun(v), D(v) - z + u
        return value + rho * np.vdot(apart, apart) / 2, gradient + rho * adjoint(apart)

    while True:
        x = _lbfgsb(augmented, x, case.bounds, 5)
        moved = D(x) + u
        u = moved / np.maximum(variation.lengths(moved) * rho / case.lam, 1)
        z = moved - u


PEERS = {
    "L-BFGS-B": (smoothed_lbfgsb, (1e-2, 3e-3, 1e-3, 3e-4)),
    "FISTA": (fista, (0.5, 1, 2, 4)),
    "SPG": (spectral_gradient, (5, 20)),
    "ADMM": (admm, (3, 10, 30)),
}
