"""IMRO-2D."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from math import atan2, cos, hypot, sin, sqrt
from typing import NamedTuple

import numpy as np

from proxqn.base.protocols import Callback, OperatorLike, SmoothLoss, Vector
from proxqn.base.spaces import Space
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.metrics.continuation import Continuation
from proxqn.metrics.majorant import DEFINITE_MARGIN
from proxqn.metrics.scaling import CountScaling, Scaling, scaling_for
from proxqn.metrics.search import search
from proxqn.prox.analysis import PenaltyLike
from proxqn.prox.records import Diagonal
from proxqn.prox.steps import rank_one_metric, rank_one_step
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import public, require

_CONTINUATION_SHARE = 0.35
_LEAST_HEIGHT = 1e3  # in eps ‖s‖²: a flatter plane is only a line
_LEAST_CURVATURE = 1e-12  # relative to sigma. The plane may meet the null space.
_HOLE = 1e-9  # relative to the mean curvature
_NULL_STEP = 10  # Along the null space, step this much further than the last time.
_ROOT_TOLERANCE = {True: 1e-3, False: 1e-10}  # The paper's iterates need the exact prox; ours do not.


class Metric(NamedTuple):
    """B = sigma D - u uᵀ, for the diagonal D that scales the columns, with an estimate of ⟨u, step⟩."""

    sigma: float
    u: np.ndarray | None
    guess: float = 0.0


class Direction(NamedTuple):
    d: np.ndarray
    image: np.ndarray  # Op d


def _times(model: Space, diagonal: Diagonal, v: np.ndarray) -> np.ndarray:
    return (model.spread(diagonal) * v).astype(v.dtype, copy=False) if isinstance(diagonal, np.ndarray) else v


def plane_metric(
    problem: Problem, point: Point, p: np.ndarray, last: Direction | None, fallback: float, diagonal: Diagonal = 1.0
) -> Metric:
    """Return the metric that equals the Hessian H on the span of p and the last step s (section 4.3).

    In an orthonormal basis of the plane, sigma is the larger eigenvalue of the 2 x 2 Hessian and u
    lies along the other eigenvector. With a `diagonal` D, all this is done for the unknowns √D x.
    """
    model, term = problem.model, problem.term
    lowered_p = term.coordinates(p)
    if term.is_sum and isinstance(diagonal, np.ndarray):  # A hole would swamp the plane, and has no curvature.
        lowered_p = lowered_p * model.spread(diagonal > _HOLE)
    if term.is_sum and not model.norm(lowered_p):
        return Metric(sigma=fallback, u=None)
    p = _times(model, 1 / diagonal, lowered_p)
    p_image = problem.op.forward(term.vector(p))
    s, s_image = (term.coordinates(last.d), last.image) if last else (p, p_image)
    lowered_s = _times(model, diagonal, s)
    weighted_p = problem.misfit.weigh(point, p_image)
    weighted_s = problem.misfit.weigh(point, s_image)
    pp, ps, ss = model.dots((lowered_p, p), (lowered_p, s), (lowered_s, s))
    pHp, pHs, sHs = problem.data.dots((p_image, weighted_p), (s_image, weighted_p), (s_image, weighted_s))

    # The basis is p and s - shift · p, each of unit length.
    shift = ps / pp
    height = ss - shift * ps
    h11 = pHp / pp
    if height <= _LEAST_HEIGHT * problem.eps * ss or pHp + sHs == 0:
        return Metric(sigma=h11 if h11 > problem.eps * fallback else fallback / _NULL_STEP, u=None)
    h12 = (pHs - shift * pHp) / sqrt(pp * height)
    h22 = (sHs - 2 * shift * pHs + shift**2 * pHp) / height

    spread = hypot(h11 - h22, 2 * h12)  # between the eigenvalues
    angle = atan2(2 * h12, h11 - h22) / 2  # of the first eigenvector
    sigma = (h11 + h22 + spread) / 2
    if sigma <= 0:
        return Metric(sigma=fallback / _NULL_STEP, u=None)
    spread = min(spread, sigma * (1 - max(_LEAST_CURVATURE, DEFINITE_MARGIN * problem.eps)))
    a = -sin(angle) * sqrt(spread / pp)
    b = cos(angle) * sqrt(spread / height)
    u = model.combine(a - b * shift, lowered_p, b, lowered_s)
    if (sigma - spread) * height <= _LEAST_HEIGHT * problem.eps * sigma * ss:
        # Rounding in so flat a plane could make ‖u‖² exceed sigma, and the metric indefinite.
        square = model.dot(u, _times(model, 1 / diagonal, u))
        u = model.scale(min(sqrt(spread / (square or 1.0)), 1.0), u)
    return Metric(sigma=sigma, u=u, guess=-a * pp / (sigma - spread))


@dataclass(eq=False, kw_only=True)
class Imro2d(Method):
    subgradient: bool = True
    continuation: bool = True
    line_search: bool = True

    def __post_init__(self) -> None:
        misfit = self.problem.misfit
        require(
            misfit.has_curvature or misfit.lipschitz, "imro2d", "a loss with curvature(z, y) or lipschitz", "zerosr1"
        )

    @cached_property
    def scaling(self) -> Scaling | CountScaling | None:
        return scaling_for(self.problem) if self.subgradient else None

    def iterates(self, point: Point) -> Iterator[Point]:
        problem = self.problem
        schedule = Continuation(problem, enabled=self.continuation, share=_CONTINUATION_SHARE)
        rtol = _ROOT_TOLERANCE[bool(self.subgradient)]
        sigma = problem.sigma
        last = None
        diagonal = self.scaling.diagonal if self.scaling else 1.0
        # Each `del` frees vectors before more are made, which keeps the peak under ten.
        while True:
            term = schedule.term(point)
            scan = problem.scan(point, term)
            if scan.square == 0 and not term.is_sum:  # A sum's multipliers may not yet be subgradients.
                return
            p = scan.subgradient if self.subgradient or not problem.model.norm(point.gradient) else point.gradient
            sigma, u, guess = plane_metric(problem, point, p, last, sigma, diagonal)
            del scan, p, last
            point.scanned = None
            if term.is_sum:
                step = term.step(point, rank_one_metric(sigma * diagonal, problem.model.zeros() if u is None else u))
            else:
                step = rank_one_step(term, point.x, point.gradient, sigma * diagonal, u, guess=guess, rtol=rtol)
            del u
            if step.change >= 0:
                return
            move = search(problem, point, step, line_search=self.line_search)
            point = move.point
            last = Direction(d=step.d, image=move.image)
            del step, move
            yield point
            diagonal = self.scaling.after_step(point) if self.scaling else 1.0


@public
def imro2d(
    Op: OperatorLike,
    y: Vector,
    lam: Vector | None = None,
    *,
    prox: PenaltyLike | None = None,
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
    max_products_d: int | None = None,
    subgradient: bool = True,
    continuation: bool = True,
    line_search: bool = True,
) -> Result:
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2 + h(x)` by IMRO-2D.

    Each step is a prox in the metric :math:`\sigma I - u u^T` that equals the Hessian on a plane.
    It takes three products. With no penalty the iterates are those of conjugate gradients.
    Turning all three options off gives the paper's iterates.

    Parameters
    ----------
    {common}
    {max_products_d}
    subgradient : bool
        Span the plane with the least subgradient and the last step, and scale columns of uneven size.
        Otherwise use the gradient as it is.
    {continuation}
    {line_search}

    Returns
    -------
    Result

    References
    ----------
    S. Karimi and S. Vavasis, IMRO: a proximal quasi-Newton method for solving l1-regularized least
    squares problems.

    Examples
    --------
    >>> imro2d(np.eye(3), [3.0, 0.5, -2.0], 1.0).x.round(3) + 0.0
    array([ 2.,  0., -1.])
    """
    return minimise(
        Call.among("imro2d", locals()),
        partial(Imro2d, subgradient=subgradient, continuation=continuation, line_search=line_search),
    )
