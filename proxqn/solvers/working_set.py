"""The working-set method on cached columns."""

from collections.abc import Generator, Iterator
from math import inf, sqrt

import numpy as np

from proxqn import checks
from proxqn.problem import Point, Problem
from proxqn.solvers.columns import Columns
from proxqn.solvers.interface import require, solver
from proxqn.solvers.prox_lbfgs import prox_lbfgs
from proxqn.solvers.subproblem import solve_complex, solve_real


def cache(problem: Problem, cache_mb: float) -> Columns:
    """Return the problem's column cache."""
    if "columns" not in problem.memo:
        problem.memo["columns"] = Columns(problem, checks.number(cache_mb, "cache_mb"))
    return problem.memo["columns"]


def _candidates(violation: np.ndarray, count: int, spread: bool) -> np.ndarray:
    """Return up to `count` of the worst violators.

    Neighbouring columns of a convolution or a running sum are nearly parallel, and one of them is enough.
    So `spread` keeps only local maxima within reach of the largest.
    """
    if spread:
        keep = violation >= 0.3 * violation.max()
        keep[1:] &= violation[1:] > violation[:-1]
        keep[:-1] &= violation[:-1] >= violation[1:]
        violation = violation * keep
    found = np.flatnonzero(violation)
    return found if found.size <= count else np.sort(found[np.argpartition(-violation[found], count)[:count]])


def rounds(
    problem: Problem, point: Point, columns: Columns, limit: float = inf
) -> Generator[Point, None, Point | None]:
    """Yield one iterate a round. Return the last if more than `limit` columns, or than fit, are needed."""
    model, h = problem.model, problem.term.penalty
    resting = problem.term.enter(problem.origin.x, 1.0)
    previous_peak = inf
    while True:
        survey = problem.survey(point)
        violation = abs(model.native(survey.subgradient)) * (columns.slot < 0)
        needed = model.native(point.x) != model.native(resting)
        support, free = int(needed.sum()), columns.matrix is not None
        count = max(20, support) if free else 2 + support // 4
        entries = _candidates(violation, count, spread=not free)
        if entries.size == 0 and survey.peak >= 0.5 * previous_peak:
            return None
        previous_peak = survey.peak if entries.size == 0 else inf
        if free or support > 2 * columns.index.size:
            entries = np.union1d(entries, np.flatnonzero(needed & (violation > 0)))
        if support > limit or not columns.add(entries, point, needed):
            return point
        places = columns.real_index(columns.index)
        x, g = point.x[places].astype(float), point.gradient[places].astype(float)
        small = h.mapped(lambda values, _: values[columns.index])
        # A rough answer will do while large violators remain outside.
        floor = max(1e-15 * sqrt(problem.norm_square * point.dual_square), 1e-6 * float(violation.max()))
        if model.width == 1:
            z = solve_real(columns.gram, g, x, small, floor, problem.eps**2)
        else:
            z = solve_complex(columns.gram, g, x, small, max(floor, 1e-3 * survey.peak))
        moved = point.x.copy()
        moved[places] = z
        residual = (point.residual + (moved[places] - x) @ columns.rows).astype(point.x.dtype)
        point = problem.at(moved, residual, columns.gradient(residual))
        yield point


def record(problem: Problem, name: str) -> None:
    """Note that the method `name` takes over, for `Result.method`."""
    used = problem.memo.setdefault("used", [])
    if name not in used:
        used.append(name)


@solver
def working_set(problem: Problem, point: Point, *, cache_mb: float = 256) -> Iterator[Point]:
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2 + h(x)`, for separable h, on a growing set of columns.

    Each round fetches the columns of the worst violators, one product each, solves the problem on
    all fetched columns exactly, and spends one adjoint product to find the next violators. So the
    conditioning of Op hardly matters. A matrix's columns are read directly. If the support outgrows
    the cache, the run carries on with `prox_lbfgs`.

    Parameters
    ----------
    {common}
    cache_mb : float
        Cap, in MB, on the cached columns and their Gram matrix.

    Returns
    -------
    Result
    """
    require(problem.term.separable, "working_set", "a separable penalty")
    require(problem.loss is None, "working_set", "loss='squared'")
    require(not problem.op.distributed, "working_set", "one process")
    record(problem, "working_set")
    last = yield from rounds(problem, point, cache(problem, cache_mb))
    if last is not None:
        record(problem, "prox_lbfgs")
        yield from prox_lbfgs.__wrapped__(problem, last)
