"""The rounds of a working set: fetch the worst violators' columns, and solve on all that are cached."""

from collections.abc import Generator
from math import inf, sqrt

import numpy as np

from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.parts.search import step_length
from proxqn.parts.subproblem import solve_complex, solve_face, solve_real

_WITHIN_REACH = 0.3  # of the largest violation
_LEAST_FREE_COLUMNS = 20  # a round, where they take no product
_FORCE_ROUNDING = 1e-15  # beside ‖Op‖ ‖residual‖
_OUTSIDE_SHARE = 1e-6  # A rough answer will do while large violators remain outside.
_COMPLEX_SHARE = 1e-3  # of the largest subgradient: Newton's method gets another round anyway.
_PROGRESS = 0.5  # With no new column, a round must cut the largest subgradient by this factor,
_RESOLVED_GAIN = 100  # or lower the objective by this many rounding errors.
_NEWTON_DAMPING = 1e-12  # of the bound on ℓ''. Where ℓ'' vanishes, the step would have no end.


def _candidates(violation: np.ndarray, count: int, *, spread: bool) -> np.ndarray:
    """Return up to `count` of the worst violators.

    Neighbouring columns of a convolution or a running sum are nearly parallel, and one of them is enough.
    So `spread` keeps only local maxima within reach of the largest.
    """
    if spread:
        keep = violation >= _WITHIN_REACH * violation.max()
        keep[1:] &= violation[1:] > violation[:-1]
        keep[:-1] &= violation[:-1] >= violation[1:]
        violation = violation * keep
    found = np.flatnonzero(violation)
    return found if found.size <= count else np.sort(found[np.argpartition(-violation[found], count)[:count]])


def _newcomers(problem: Problem, violation: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Return the entries to fetch. The support may double if columns are free, and else grow by a quarter."""
    columns = problem.columns
    support = int(needed.sum())
    are_free = columns.matrix is not None
    count = max(_LEAST_FREE_COLUMNS, support) if are_free else 2 + support // 4
    entries = _candidates(violation, count, spread=not are_free)
    if entries.size and (are_free or support > 2 * columns.index.size):
        entries = np.union1d(entries, np.flatnonzero(needed & (violation > 0)))
    return entries


def _solve_cached(problem: Problem, point: Point, outside: float, *, by_rows: bool) -> Point:
    """Minimise over the cached entries: exactly for the squared loss, and else by one Newton step.

    `outside` is the largest violation among the others. `by_rows` is slower, and resolves nearly dependent columns.
    """
    model, columns, misfit = problem.model, problem.columns, problem.misfit
    places = model.places(columns.index)
    x = point.x[places].astype(float)
    g = point.gradient[places].astype(float)
    h = problem.term.penalty.mapped(lambda values, _: values[columns.index])
    rows = columns.rows
    if not misfit.is_squared:
        rows = rows * np.sqrt(misfit.second_derivative(point) + _NEWTON_DAMPING * problem.loss_curvature)
    floor = max(_FORCE_ROUNDING * sqrt(problem.norm_square * point.dual_square), _OUTSIDE_SHARE * outside)
    if by_rows:
        z = solve_face(rows, g, x, h, model)
    else:
        gram = columns.gram if misfit.is_squared else rows @ rows.T
        if model.width == 1:
            z = solve_real(gram, g, x, h, floor)
        else:
            z = solve_complex(gram, g, x, h, max(floor, _COMPLEX_SHARE * problem.survey(point).peak), model)

    moved = point.x.copy()
    moved[places] = z
    image = (moved[places] - x) @ columns.rows
    if not misfit.is_squared:
        image = image.astype(moved.dtype)
        change = problem.term.measure(point.x, point.gradient, moved).change
        length = step_length(problem, point, image, image @ image, change) if change < 0 else 0.0
        moved = moved if length == 1 else model.combine(1, point.x, length, moved - point.x)
        image = length * image
    residual = (point.residual + image).astype(moved.dtype)
    return problem.at(moved, residual, columns.gradient(misfit.dual(residual)))


def rounds(problem: Problem, point: Point, limit: float = inf) -> Generator[Point, None, Point | None]:
    """Yield one iterate a round. Return the last if more than `limit` columns, or than fit, are needed."""
    model, columns = problem.model, problem.columns
    resting = model.native(problem.term.enter(problem.origin.x, 1.0))
    last_peak = last_objective = inf
    by_rows = False
    while True:
        survey = problem.survey(point)
        objective = point.fit + survey.value
        violation = abs(model.native(survey.subgradient)) * (columns.slot < 0)
        needed = model.native(point.x) != resting
        entries = _newcomers(problem, violation, needed)
        has_gained = last_objective - objective > _RESOLVED_GAIN * problem.eps * abs(objective)
        is_stuck = entries.size == 0 and survey.peak >= _PROGRESS * last_peak
        if survey.peak == 0 or (is_stuck and by_rows and not has_gained):
            return None
        # Newton's method on another loss may gain for long without cutting the subgradient.
        by_rows = is_stuck and not by_rows and (problem.misfit.is_squared or not has_gained)
        last_peak = inf if entries.size else survey.peak
        last_objective = objective
        if needed.sum() > limit or not columns.add(entries, point, needed):
            return point
        point = _solve_cached(problem, point, float(violation.max()), by_rows=by_rows)
        yield point
