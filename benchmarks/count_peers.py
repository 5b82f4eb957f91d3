"""Problems with Poisson counts, and the usual methods for them. Each peer returns its fewest products to a target."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import plain_variation as tv
import pylops
from analysis_tasks import ellipses
from scipy import optimize, special


class Counts(NamedTuple):
    Op: pylops.LinearOperator
    y: np.ndarray
    background: float
    truth: np.ndarray
    lam: float


def count_problems(side=64):
    rng, taps = np.random.default_rng(0), np.hanning(9) / 4
    blur = pylops.signalprocessing.Convolve2D((side, side), np.outer(taps, taps), offset=(4, 4), method="direct")
    phantom = abs(ellipses(rng, side)).reshape(side, side)
    points = phantom + 10 ** rng.uniform(0, 3, phantom.shape) * (rng.random(phantom.shape) < 0.005)
    gains = pylops.Diagonal(rng.uniform(0.2, 1, side**2))
    for name, Op, image, mean, background, lam in (
        ("a dim photograph", blur, phantom, 4, 0.1, 0.1),
        ("uneven detectors, no background", gains * blur, phantom, 20, 0.0, 0.03),
        ("bright points", blur, points, 50, 1.0, 0.003),
    ):
        truth = mean * image / Op.matvec(image.ravel()).mean()
        yield name, Counts(Op, 1.0 * rng.poisson(Op.matvec(truth.ravel()) + background), background, truth, lam)


class Done(Exception):
    pass


class Meter:
    """Counts the products, and ends a run at its target or its limit."""

    def __init__(self, case, target, limit):
        self.case, self.target, self.limit = case, target, limit
        self.products, self.has_reached = 0, False
        self.sensitivity = self.adjoint(np.ones(case.y.size))
        self.start = np.full(case.truth.shape, np.sum(case.y - case.background) / self.sensitivity.sum())

    def means(self, x):
        self.products += 1
        return np.maximum(self.case.Op.matvec(x.ravel()) + self.case.background, 1e-12)

    def adjoint(self, u):
        self.products += 1
        return self.case.Op.rmatvec(u).reshape(self.case.truth.shape)

    def objective(self, x, means):
        value = special.kl_div(self.case.y, means).sum() + self.case.lam * tv.value(x)
        self.has_reached = value <= self.target
        if self.has_reached or self.products > self.limit:
            raise Done
        return value


def tuned(*settings):
    def decorate(method):
        def fewest(case, target, limit):
            best = np.inf
            for setting in settings:
                meter = Meter(case, target, min(limit, best))
                with suppress(Done):
                    method(meter, case, setting)
                best = min(best, meter.products) if meter.has_reached else best
            return best

        return fewest

    return decorate


def _scaled_steps(meter, case, floor, is_em):
    x, prox, length = meter.start, tv.Prox(case.lam, 0, np.inf), 1.0
    means = meter.means(x)
    value, gradient = meter.objective(x, means), meter.adjoint(1 - case.y / means)
    while True:
        scaling = (x + floor * x.mean()) / meter.sensitivity
        step = prox(x - length * scaling * gradient, length * scaling) - x
        change = meter.means(x + step) - means
        for _ in range(20):
            if (reached := meter.objective(x + step, means + change)) <= value or is_em:
                break
            step, change = step / 2, change / 2
        x, means, value = x + step, means + change, reached
        turn = meter.adjoint(1 - case.y / means) - gradient
        gradient = gradient + turn
        if not is_em and np.sum(step * turn) > 0:  # The two rules of Barzilai and Borwein alternate.
            long, short = (
                np.sum(step**2 / scaling) / np.sum(step * turn),
                np.sum(step * turn) / np.sum(scaling * turn**2),
            )
            length = short if short < 0.5 * long else long


@tuned(0.003, 0.03)
def scaled_gradient_projection(meter, case, floor):
    _scaled_steps(meter, case, floor, False)


@tuned(1e-6)
def em_tv(meter, case, floor):
    _scaled_steps(meter, case, floor, True)


@tuned(0.1, 0.3, 1, 3)
def pdhg(meter, case, ratio):
    """It has Pock and Chambolle's diagonal steps, with D weighted like Op."""
    x, u, p, size = meter.start, np.zeros(case.y.size), 0.0, ratio * meter.start.mean()
    means, weight = meter.means(x), meter.sensitivity.mean() / 4
    sigma, tau = (
        meter.start.mean() / np.maximum(means - case.background, 1e-12) / size,
        size / (meter.sensitivity + 4 * weight),
    )
    ahead, ahead_means = x, means
    while True:
        v = u + sigma * ahead_means
        u = (1 + v - np.sqrt((v - 1) ** 2 + 4 * sigma * case.y)) / 2
        p = p + weight / (2 * size) * tv.differences(ahead)
        p /= np.maximum(tv.lengths(p) / case.lam, 1)
        z = np.maximum(x - tau * (meter.adjoint(u) + tv.adjoint(p)), 0)
        z_means = meter.means(z)
        meter.objective(z, z_means)
        x, means, ahead, ahead_means = z, z_means, 2 * z - x, 2 * z_means - means


@tuned(1e-3, 1e-4, 1e-5)
def lbfgsb(meter, case, width):
    def smooth(flat):
        x = flat.reshape(case.truth.shape)
        means, (variation, pull) = meter.means(x), tv.smoothed(x, width * meter.start.mean())
        value = meter.objective(x, means) + case.lam * (variation - tv.value(x))
        return value, np.ravel(meter.adjoint(1 - case.y / means) + case.lam * pull)

    options = {"ftol": 0, "gtol": 0, "maxcor": 20}
    optimize.minimize(
        smooth, meter.start.ravel(), jac=True, method="L-BFGS-B", bounds=optimize.Bounds(0), options=options
    )


PEERS = {"scaled gradient projection": scaled_gradient_projection, "EM-TV": em_tv, "PDHG": pdhg, "L-BFGS-B": lbfgsb}
