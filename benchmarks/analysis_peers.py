"""The peers of the analysis benchmark, each on a grid of settings. They get the norms of Op and D free."""

import itertools

import numpy as np
import pylops
import pyproximal
from peers import MANY, Misfit
from pylops.optimization.sparsity import splitbregman
from pyproximal.optimization import primal, primaldual


class Posed:
    """A task in PyProximal's terms: with the penalty `g` of D x."""

    def __init__(self, task, solution, norm_square):
        self.task = task
        self.zero = np.zeros_like(solution)
        self.norm_square = norm_square
        self.axes = [
            pylops.FirstDerivative(task.dims, axis, kind="forward", dtype=solution.dtype)
            for axis in range(len(task.dims))
        ]
        self.D = pylops.VStack(self.axes) if task.frame is None else task.frame
        self.D_square = 4 * len(task.dims) if task.frame is None else 1.0
        self.g = pyproximal.L21(len(task.dims), task.lam) if task.isotropic else pyproximal.L1(task.lam)
        # The weight of the split at which a typical entry of D x meets its threshold: the centre of the grids
        self.weight = task.lam / np.mean(abs(self.D.matvec(solution)))
        self.curvature = 1 / np.mean(abs(task.Op.matvec(solution) - task.y)) if task.loss == "absolute" else 1.0


class DualProx(pyproximal.ProxOperator):
    """The prox of g(D x), by accelerated steps on its dual, which carry on from the last call."""

    def __init__(self, posed, steps):
        super().__init__(None, False)
        self.posed, self.steps = posed, steps
        self.p = posed.D.matvec(posed.zero)

    def __call__(self, x):
        return 0.0

    def prox(self, x, tau):
        D, step = self.posed.D, 1 / (float(np.ravel(tau)[0]) * self.posed.D_square)
        ahead = self.p
        for k in range(self.steps):
            previous = self.p
            self.p = project(self.posed.task, ahead + step * D.matvec(x - tau * D.rmatvec(ahead)))
            ahead = self.p + k / (k + 3) * (self.p - previous)
        return x - tau * D.rmatvec(self.p)


def project(task, p):
    """Project on the ball of the dual norm."""
    p = p.reshape(len(task.dims) if task.isotropic else 1, -1)
    sizes = np.linalg.norm(p, axis=0) if task.isotropic else abs(p[0])
    return (p / np.maximum(sizes / task.lam, 1)).ravel()


class Stacked(pyproximal.ProxOperator):
    """The misfit and the penalty, as functions of Op x and scale · D x, through the prox of their conjugate."""

    def __init__(self, posed, scale):
        super().__init__(None, False)
        self.posed, self.scale = posed, scale

    def __call__(self, x):
        return 0.0

    def proxdual(self, p, tau):
        task = self.posed.task
        u = p[: task.y.size] - tau * task.y
        u = u / np.maximum(abs(u), 1) if task.loss == "absolute" else u / (1 + tau)
        return np.concatenate([u, project(task, self.scale * p[task.y.size :]) / self.scale])


def fista(posed, steps):
    return lambda meter: primal.ProximalGradient(
        Misfit(meter),
        DualProx(posed, steps),
        posed.zero,
        tau=1 / posed.norm_square,
        niter=MANY,
        acceleration="fista",
        callback=meter.judge,
    )


def primal_dual(posed, dual_step, weight):
    """Both terms are dualised, so a step takes one product each way. D is scaled to have the dual step `weight`."""
    scale = (weight / dual_step) ** 0.5
    tau = 0.99 / (dual_step * posed.norm_square + weight * posed.D_square)
    rows, size = posed.task.y.size, posed.zero.size

    def run(meter):
        K = pylops.FunctionOperator(
            lambda x: np.concatenate([meter.matvec(x), scale * posed.D.matvec(x)]),
            lambda p: (
                meter.rmatvec(p[:rows] if np.iscomplexobj(posed.zero) else p[:rows].real)
                + scale * posed.D.rmatvec(p[rows:])
            ),
            rows + posed.D.shape[0],
            size,
            dtype=posed.D.dtype,
        )
        K.clinear = posed.D.clinear
        free = pyproximal.Quadratic()
        primaldual.PrimalDual(
            free, Stacked(posed, scale), K, posed.zero, tau, dual_step, niter=MANY, callback=meter.judge
        )

    return run


def admm(posed, weight, steps):
    return lambda meter: primal.ADMML2(
        posed.g, meter, posed.task.y, posed.D, posed.zero, 1 / weight, MANY, callback=meter.judge, iter_lim=steps
    )


def bregman(posed, weight, steps):
    count = len(posed.axes)
    weights = {"epsRL1s": [posed.task.lam**0.5] * count, "lambdaRL1s": [weight] * count}
    return lambda meter: splitbregman(
        meter, posed.task.y, posed.axes, None, MANY, 1, **weights, tol=0, callback=meter.judge, iter_lim=steps
    )


def contenders(posed):
    """Yield each peer's name with one of its runs. ADMM and split Bregman take only some of the tasks."""
    task = posed.task
    weights = posed.weight * np.array([1, 3, 0.3, 10, 0.1])
    if task.loss == "squared":
        yield from (("FISTA", fista(posed, steps)) for steps in (30, 10, 3, 100))
    for share, weight in itertools.product((0.1, 0.02, 0.5), weights):
        yield "primal-dual", primal_dual(posed, share * posed.curvature, weight)
    if task.loss == "squared" and task.frame is None:
        for steps, weight in itertools.product((2, 5), weights):
            yield "ADMM", admm(posed, weight, steps)
            if not task.isotropic:
                yield "split Bregman", bregman(posed, weight, steps)
