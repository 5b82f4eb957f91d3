"""The range of the weight, and solutions along it."""

from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from proxqn.base import checks
from proxqn.base.protocols import OperatorLike, SmoothLoss, Vector
from proxqn.core.blocks import BlockOperator, count_tasks
from proxqn.core.point import Point
from proxqn.core.problem import OutsideDomain, Problem
from proxqn.prox.analysis import PenaltyLike
from proxqn.prox.separable import L1, phase
from proxqn.result import Result
from proxqn.run.backends import on_any_backend
from proxqn.run.call import Call
from proxqn.run.choosing.ladder import Ladder
from proxqn.run.public import public
from proxqn.run.reweighting import convex_parts
from proxqn.solvers.auto import Auto


@on_any_backend
def lam_max(Op: OperatorLike, y: Vector, *, loss: str | SmoothLoss = "squared", weights: Vector | None = None) -> float:
    r"""Return :math:`\|Op^H y\|_\infty`, the least l1 weight whose solution is zero.

    Parameters
    ----------
    Op, y, loss, weights
        As for `solve`. Another loss puts its gradient at zero in the place of y.

    Returns
    -------
    float
    """
    call = Call.among("lam_max", locals())
    op = call.open()
    if (tasks := count_tasks(op, y)) > 1:
        call, op = call.for_columns(op), BlockOperator(Op, tasks)
    problem = call.pose(op, L1(1.0))
    try:
        gradient = (problem.origin if problem.misfit.starts_at_zero else problem.evaluate(problem.origin.x)).gradient
    except OutsideDomain:
        return np.inf
    if not problem.misfit.is_smooth:
        gradient = problem.op.adjoint(problem.data.flatten(phase(problem.data.native(problem.y))))
    return problem.model.max(abs(problem.model.native(gradient)))


class _Solved(NamedTuple):
    lam: float
    point: Point


def _predicted(problem: Problem, earlier: _Solved, last: _Solved, lam: float) -> Point:
    """Follow the path, which is piecewise linear, on to `lam`. If that is no better a start, return the last point."""
    if not problem.misfit.is_squared or earlier.lam == last.lam or earlier.point.x.dtype != last.point.x.dtype:
        return last.point
    ahead = problem.extrapolate(last.point, earlier.point, (last.lam - lam) / (earlier.lam - last.lam))
    return min(last.point, ahead, key=lambda point: point.fit + problem.scan(point).value)


@public
def path(
    Op: OperatorLike,
    y: Vector,
    lams: ArrayLike,
    *,
    prox: PenaltyLike | None = None,
    tol: float | None = None,
    niter: int = 10_000,
    show: bool = False,
    loss: str | SmoothLoss = "squared",
    weights: Vector | None = None,
    certify: bool = True,
    max_products: int | None = None,
    max_seconds: float | None = None,
) -> list[Result]:
    """Solve for several weights of the l1 norm, or of another penalty, from the largest down.

    Each run starts where the last two solutions point, and keeps its cached columns and curvature pairs.

    Parameters
    ----------
    Op, y, tol, niter, show, loss, weights, certify, max_products, max_seconds
        As for `solve`. The limits hold for each weight.
    lams : array_like
        The weights, in any order.
    prox : penalty or list, optional
        The convex penalty that they multiply. The default is the l1 norm.

    Returns
    -------
    list of Result
        In the order of `lams`, each counting its own products. Ctrl-C returns those reached so far.
    """
    factors = checks.parameter(lams, "lams")
    if np.ndim(factors) != 1:
        raise ValueError(f"lams must be a 1-D sequence of weights, got shape {np.shape(factors)}")
    call = Call.among("path", locals())
    op = call.open_single()
    parts = [L1(1.0)] if prox is None else convex_parts(call, op)
    if prox is not None and not np.all(factors):
        raise ValueError("with prox, lams must be > 0; use solve with lam=0 for no penalty")
    ladder = Ladder(call, op, parts, Auto)
    results: dict[int, Result] = {}
    solved: list[_Solved] = []
    for i in np.argsort(-factors, kind="stable"):
        ladder.set_lam(float(factors[i]))
        if len(solved) == 2 and prox is None:
            ladder.point = _predicted(ladder.problem, solved[0], solved[1], factors[i])
        results[i] = replace(ladder.run(), lam=float(factors[i]))
        ladder.warn_if_short(results[i])
        solved = [*solved[-1:], _Solved(lam=factors[i], point=ladder.point)]
        if results[i].status == "interrupted":
            break
        op.tally.forward = op.tally.adjoint = op.transform_tally.forward = op.transform_tally.adjoint = ladder.steps = 0
        call.began = perf_counter()
    return [results[i] for i in sorted(results)]
