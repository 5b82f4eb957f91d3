"""GPSR with Barzilai-Borwein steps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from proxqn.base.protocols import Callback, OperatorLike, Penalty, SmoothLoss, Vector
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.metrics.continuation import Continuation
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import public, require_plain_l1

_CONTINUATION_SHARE = 0.5
_LARGEST_DROP = 1e-6  # of the curvature in one step


@dataclass(eq=False, kw_only=True)
class Gpsr(Method):
    continuation: bool = False

    def __post_init__(self) -> None:
        require_plain_l1(self.problem, "gpsr")

    def iterates(self, point: Point) -> Iterator[Point]:
        problem, model = self.problem, self.problem.model
        schedule = Continuation(problem, enabled=self.continuation, share=_CONTINUATION_SHARE)
        sigma = problem.sigma
        while True:
            x, g = point.x, point.gradient
            weight = schedule.term(point).penalty.weight
            slope_u = (weight + g).astype(x.dtype)
            slope_v = (weight - g).astype(x.dtype)
            du = -np.minimum(slope_u / sigma, np.maximum(x, 0))
            dv = -np.minimum(slope_v / sigma, np.maximum(-x, 0))
            d = du - dv
            linear, square = model.dots((g, d), (d, d))
            if square == 0:
                return
            split_square = sum(model.dots((du, du), (dv, dv)))
            split_slope = sum(model.dots((du, slope_u), (dv, slope_v)))
            image, energy = problem.image(point, d, linear, square)
            length = min(1.0, -split_slope / energy) if energy else 1.0
            point = problem.advance(point, model.combine(1, x, length, d), image, length)
            sigma = float(max(energy / split_square, _LARGEST_DROP * sigma))
            yield point


@public
def gpsr(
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
    continuation: bool = False,
) -> Result:
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2 + \lambda \|x\|_1` by gradient projection on x = u - v, u, v ≥ 0.

    This is the monotone Barzilai-Borwein form. It takes real x and `L1` without bounds.

    Parameters
    ----------
    {common}
    {continuation}

    Returns
    -------
    Result

    References
    ----------
    M. A. T. Figueiredo, R. D. Nowak and S. J. Wright, IEEE J. Sel. Top. Signal Process. 1, 2007.
    """
    return minimise(Call.among("gpsr", locals()), partial(Gpsr, continuation=continuation))
