"""Lower bounds on the optimum, by Fenchel duality (Rockafellar, 1970):

    ℓ(Op x) + Σ h(D x)  ≥  -ℓ*(u) - Σ h*(p)    for all x, if    Opᴴu + Σ Dᴴp = 0.

A run's own u and p leave a dual residual in that equation. Each function here cancels it in its own way, and then
shrinks u and all p by one factor, until every conjugate is finite. None of them changes its arguments.
"""

from collections.abc import Iterator, Sequence
from math import inf, isnan, sqrt
from typing import NamedTuple

import numpy as np

from proxqn.base import rounding
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.bounds import shrinking
from proxqn.splitting.correction import Correction
from proxqn.splitting.null_space import Direction, without_null_part
from proxqn.splitting.penalty import Dual, SumPenalty

_FEW_PLACES = 4  # such as an intercept. Each null direction costs two products.


class DualPoint(NamedTuple):
    """The feasible point factor · (u, ps) of the dual problem."""

    u: np.ndarray
    ps: Sequence[np.ndarray]
    factor: float
    conjugates: float  # at least Σ h*(factor · p)
    slack: float = 0.0  # what the rounding that is left of the dual residual could cost


def lower_bound(problem: Problem, feasible: DualPoint) -> float:
    square, dot_y = problem.data.dots((feasible.u, feasible.u), (feasible.u, problem.y))
    with np.errstate(all="ignore"):
        bound = -problem.misfit.conjugate(feasible.u, feasible.factor, square, dot_y) - feasible.conjugates
    margin = rounding.ARITHMETIC * problem.eps * abs(feasible.conjugates) + feasible.slack
    return -inf if isnan(bound) else bound - margin


def _shrunk(
    problem: Problem, penalty: SumPenalty, u: np.ndarray, dual: Dual, moved: dict[int, np.ndarray], most: float = 1.0
) -> DualPoint:
    """Return the dual point in which the `moved` multipliers replace those of `dual`, with a factor up to `most`."""
    summands = penalty.summands
    polar = max([problem.misfit.polar(u), *(summands[k].polar(p) for k, p in moved.items())])
    factor = min(shrinking(polar, problem.eps), most)
    conjugates = sum(summands[k].conjugate(p, factor) for k, p in moved.items())
    for k, multiplier in enumerate(dual.multipliers):
        if k not in moved:  # By convexity, h*(factor · p) lies under the chord from h*(0).
            conjugates += factor * multiplier.conjugate if factor else 0.0
            conjugates += (1 - factor) * summands[k].conjugate_at_zero if factor < 1 else 0.0
    ps = [moved.get(k, multiplier.p) for k, multiplier in enumerate(dual.multipliers)]
    return DualPoint(u, ps, factor, conjugates)


def at_zero(problem: Problem, penalty: SumPenalty, point: Point, dual: Dual) -> DualPoint:
    """u = 0 and p = 0 need no cancelling. They prove an optimum of zero."""
    return _shrunk(problem, penalty, point.dual, dual, {}, most=0.0)


def by_penalty_on_x(problem: Problem, penalty: SumPenalty, point: Point, dual: Dual, k: int) -> DualPoint:
    """The k-th summand acts on x itself and has no flat side, so its multiplier can be whatever the others leave."""
    p = (dual.multipliers[k].p - dual.adjoint) - point.gradient
    return _shrunk(problem, penalty, point.dual, dual, {k: p})


def by_isometry(problem: Problem, penalty: SumPenalty, dual: Dual) -> DualPoint:
    """Opᴴ Op = c I, so u = -Op Σ Dᴴp / c. It takes one product."""
    u = problem.data.scale(-1 / problem.column_square, problem.op.forward(dual.adjoint))
    return _shrunk(problem, penalty, u, dual, {})


def _partly_closed(penalty: SumPenalty, correction: Correction) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the summands on x itself that are flat on only some places, each with the other places that no D reaches.

    A few such places are better taken for null directions, as their weights may be tiny.
    """
    space = penalty.space
    for k in penalty.direct:
        h = penalty.summands[k].term
        if h.has_conjugate and h.has_flat_sides:
            down, up = h.flat_sides()
            if not space.team.anywhere(not np.all(down | up)):
                continue
            places = space.spread(~(down | up)) & correction.unreached()
            if space.sum(places.astype(space.real)) > _FEW_PLACES:
                yield k, places


def by_correction(
    problem: Problem, penalty: SumPenalty, point: Point, dual: Dual, correction: Correction, null: Sequence[Direction]
) -> tuple[DualPoint, np.ndarray | None]:
    """u moves to cancel the residual along the `null` directions of the D, and the p of `correction` cancel the rest.

    Where no D acts, as on another block of x, a penalty on x itself takes it up wherever it is not flat.

    Return also the residual that is left, if that is more than rounding. It is then a further null direction, and the
    point is not feasible.
    """
    model = problem.model
    ps = [dual.multipliers[k].p * (penalty.summands[k].radii > 0) for k in correction.numbers]
    residual = point.gradient + correction.adjoint(ps)
    for k, summand in enumerate(penalty.summands):
        if k not in correction.numbers:
            summand.add_adjoint(dual.multipliers[k].p, residual)
    floor = rounding.PRODUCT * (problem.eps * sqrt(problem.norm_square * point.dual_square) + correction.rounding(ps))
    u, moved = point.dual, dict(zip(correction.numbers, ps, strict=True))
    closed = list(_partly_closed(penalty, correction))
    for _ in range(2):  # The directions hold rounding too, whose share a second round removes.
        u, residual = without_null_part(problem, null, u, residual)
        for k, places in closed:
            taken = residual * places
            moved[k], residual = moved.get(k, dual.multipliers[k].p) - taken, residual - taken
        residual = correction.cancel(ps, residual, floor)
        if (left := model.norm(residual)) <= floor or not null:
            break
    feasible = _shrunk(problem, penalty, u, dual, moved)
    return (feasible._replace(slack=left * model.norm(point.x)), None) if left <= floor else (feasible, residual)
