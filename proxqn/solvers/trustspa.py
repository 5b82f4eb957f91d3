"""TrustSpa."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import sqrt

import numpy as np
from scipy import special

from proxqn.base import checks
from proxqn.base.protocols import Callback, OperatorLike, Penalty, SmoothLoss, Vector
from proxqn.base.spaces import Space
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.metrics.pairs import Pairs
from proxqn.metrics.trust_region import trust_region_step
from proxqn.prox.records import Pair
from proxqn.prox.steps import gradient_step
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import public, require_one_process, require_plain_l1

_FIRST_RADIUS = 1.0  # The softplus bends within about this distance.
# The run restarts when so many trials have gained only this share of what one proximal gradient step would.
_SPELL, _STAGNANT = 50, 0.1
_LEAST_GAIN = 1e-9  # relative to the gain since the restart
_LEAST_CURVATURE = 1e-10  # of a pair, relative to sigma
_ACCEPTED, _POOR, _GOOD = 0.01, 0.25, 0.75  # ratios of the actual to the predicted decrease


@dataclass(eq=False, kw_only=True)
class Trustspa(Method):
    memory: int = 5
    scale: float | None = None

    def __post_init__(self) -> None:
        require_plain_l1(self.problem, "trustspa")
        require_one_process(self.problem, "trustspa")
        self.memory = checks.count(self.memory, "memory", least=1)
        self.scale = None if self.scale is None else checks.number(self.scale, "scale", positive=True)

    def _gradient(self, w: np.ndarray, point: Point, unit: float) -> np.ndarray:
        """Return the gradient with respect to w = (u, v), for the x at `point`."""
        weight = self.problem.term.penalty.weight
        return (unit * special.expit(w) * np.stack([weight + point.gradient, weight - point.gradient])).ravel()

    def _descend(self, point: Point, unit: float) -> Iterator[Point]:
        """Run the paper's Algorithm 1 from x, with its tiny entries lifted."""
        problem = self.problem
        parts = np.maximum(np.stack([point.x, -point.x]).astype(float) / unit, 0) + np.log(2)
        w = parts + np.log(-np.expm1(-parts))  # the inverse of the softplus
        gradient = self._gradient(w, point, unit)
        pairs = Pairs(Space(w.size, float), self.memory, problem.eps)
        sigma = problem.sigma * unit**2
        radius = _FIRST_RADIUS
        gained = gained_before = 0.0
        for trials in itertools.count(1):
            if trials % _SPELL == 0:
                at_hand = -gradient_step(problem.term, point.x, point.gradient, problem.norm_square).change
                if gained - gained_before < _STAGNANT * at_hand:
                    return
                gained_before = gained
            metric = pairs.metric(sigma, quadratic=False)
            low_rank = np.zeros((w.size, 1)) if metric is None else metric.table @ metric.basis
            signs = np.ones(1) if metric is None else metric.signs
            p, predicted = trust_region_step(gradient, sigma, low_rank, signs, radius)

            moved = w + p.reshape(w.shape)
            rise = unit * (np.logaddexp(0, moved) - np.logaddexp(0, w))
            x = (point.x + (rise[0] - rise[1])).astype(point.x.dtype)
            d = x - point.x
            linear, square = problem.model.dots((point.gradient, d), (d, d))
            if square == 0 or -predicted <= max(_LEAST_GAIN, 100 * problem.eps) * gained:
                return
            image, energy = problem.image(point, d, linear, square)
            trial = problem.advance(point, x, image)

            new_gradient = self._gradient(moved, trial, unit)
            ss = p @ p
            sy = p @ (new_gradient - gradient)
            if sy > _LEAST_CURVATURE * sigma * ss:
                pair = Pair(d=p, new=new_gradient, old=gradient)
                yy = pairs.push(pair, length=1.0, along=p @ pairs.table, ss=ss, sy=sy)
                sigma = yy / sy

            # The unrounded step, as the penalty sees it, keeps the two large terms in balance.
            decrease = -point.gradient @ (rise[0] - rise[1]) - energy / 2 - np.sum(problem.term.penalty.weight * rise)
            ratio = decrease / -predicted
            if ratio < _POOR:
                radius = sqrt(ss) / 2
            elif ratio > _GOOD:
                radius = max(radius, 2 * sqrt(ss))
            if ratio >= _ACCEPTED:
                point = trial
                w = moved
                gradient = new_gradient
                gained += decrease
                yield point

    def iterates(self, point: Point) -> Iterator[Point]:
        problem = self.problem
        unit = self.scale
        while (peak := problem.scan(point).peak) > 0:
            first = point
            for point in self._descend(first, unit or peak / max(problem.norm_square, problem.sigma)):
                yield point
            unit = None  # Lifting entries by the user's unit would undo what has been gained.
            if point is first:
                return


@public
def trustspa(
    Op: OperatorLike,
    y: Vector,
    lam: Vector | None = None,
    *,
    prox: Penalty | None = None,
    x0: Vector | None = None,
    tol: float | None = None,
    niter: int = 10_000,
    show: bool = False,
    callback: Callback | None = None,
    loss: str | SmoothLoss = "squared",
    weights: Vector | None = None,
    certify: bool = True,
    max_products: int | None = None,
    max_seconds: float | None = None,
    memory: int = 5,
    scale: float | None = None,
) -> Result:
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2 + \lambda \|x\|_1` by a trust region on a smooth relaxation.

    It sets :math:`x = c \log(1 + e^u) - c \log(1 + e^v)` and runs L-BFGS on u and v, so no entry is
    exactly zero. It takes real x and `L1` without bounds. The softplus is flat where an entry is tiny, so
    when progress ends the method starts again from x with such entries lifted.

    Parameters
    ----------
    {common}
    memory : int
        Number of stored pairs.
    scale : float, optional
        The unit c, until the first restart. The paper has 1; the default follows the size of the subgradient.

    Returns
    -------
    Result

    References
    ----------
    L. Adhikari, J. B. Erway, S. Lockhart and R. F. Marcia, Trust-region methods for sparse relaxation.
    """
    return minimise(Call.among("trustspa", locals()), partial(Trustspa, memory=memory, scale=scale))
