"""The peers of the analysis benchmark, each on a grid of settings. They get the norms of Op and D free."""

import itertools

import analysis_kernels as kernels
import numpy as np

RELAXATION = 1.9


class Variation:
    """The multipliers of total variation, on compiled kernels. A signal is an image of one row."""

    def __init__(self, task, zero):
        self.task, self.dtype = task, zero.dtype
        self.norm_square = 4 * len(task.dims)
        rows, columns = (1, *task.dims)[-2:]
        self.p = np.zeros((2, rows, columns, zero.view(float).size // zero.size))
        self.twin = self.p.copy()
        self.lower = 0.0 if task.is_positive else -1e300

    def _grid(self, x):
        return x.view(float).reshape(self.p.shape[1], -1)

    def prox(self, v, tau, steps):
        task = self.task
        x = kernels.prox(self._grid(v), self.p, tau, task.lam, task.isotropic, self.lower, steps, self.norm_square)
        return x.ravel().view(self.dtype)

    def descend(self, v, tau):
        out = np.empty_like(v)
        kernels.descend(self._grid(v), self.p, tau, self.lower, self._grid(out))
        return out

    def ascend(self, x, step):
        kernels.ascend(self._grid(x), self.twin, self.p, step, self.task.lam, self.task.isotropic, 0.0, RELAXATION)


class Frame:
    """The same for the l1 norm in a tight frame."""

    norm_square = 1.0

    def __init__(self, task, zero):
        self.lam, self.D = task.lam, task.frame
        self.p = self.D.matvec(zero)

    def _clipped(self, p):
        return p / np.maximum(abs(p) / self.lam, 1)

    def prox(self, v, tau, steps):
        ahead = self.p
        for k in range(steps):
            previous = self.p
            self.p = self._clipped(ahead + self.D.matvec(v - tau * self.D.rmatvec(ahead).real) / tau)
            ahead = self.p + k / (k + 3) * (self.p - previous)
        return self.descend(v, tau)

    def descend(self, v, tau):
        return v - tau * self.D.rmatvec(self.p).real

    def ascend(self, x, step):
        self.p = self.p + RELAXATION * (self._clipped(self.p + step * self.D.matvec(x)) - self.p)


def multipliers(task, zero):
    return (Variation if task.frame is None else Frame)(task, zero)


def fista(task, zero, norm_square, steps):
    """FISTA with the gradient restart of O'Donoghue and Candès, and a prox of so many inner steps."""

    def run(meter):
        penalty, x, ahead, t = multipliers(task, zero), zero, zero, 1.0
        while True:
            gradient = meter.rmatvec(meter.matvec(ahead) - task.y).ravel()
            previous, x = x, penalty.prox(ahead - gradient / norm_square, 1 / norm_square, steps)
            meter.judge(x)
            move = x - previous
            t = 1.0 if np.vdot(ahead - x, move).real > 0 else t
            following = (1 + np.sqrt(1 + 4 * t * t)) / 2
            ahead, t = x + (t - 1) / following * move, following

    return run


def primal_dual(task, zero, norm_square, dual_step, weight):
    """Over-relaxed Chambolle-Pock, with both terms dualised. `weight` is the dual step of the penalty."""

    def run(meter):
        penalty, x, u = multipliers(task, zero), zero, np.zeros_like(task.y)
        tau = 0.99 / (dual_step * norm_square + weight * penalty.norm_square)
        while True:
            z = penalty.descend(x - tau * meter.rmatvec(u).ravel(), tau)
            ahead = 2 * z - x
            v = u + dual_step * (meter.matvec(ahead).ravel() - task.y)
            u = u + RELAXATION * (v / (np.maximum(abs(v), 1) if task.loss == "absolute" else 1 + dual_step) - u)
            penalty.ascend(ahead, weight)
            x = x + RELAXATION * (z - x)
            meter.judge(z)

    return run


def contenders(task, solution, norm_square):
    """Yield each peer's name with one of its runs. The grids are centred on the sizes in the `solution`."""
    zero = np.zeros_like(solution)
    if task.loss == "squared":
        yield from (("FISTA", fista(task, zero, norm_square, steps)) for steps in (10, 5, 20, 2, 50))
    slopes = np.diff(solution) if task.frame is None else task.frame.matvec(solution)
    weights = task.lam / np.mean(abs(slopes)) * np.array([1, 0.3, 3, 0.1, 10, 0.03])
    curvature = 1 / np.mean(abs(task.Op.matvec(solution) - task.y)) if task.loss == "absolute" else 1.0
    for share, weight in itertools.product((0.03, 0.1, 0.01, 0.3, 0.003), weights):
        yield "primal-dual", primal_dual(task, zero, norm_square, share * curvature, weight)
