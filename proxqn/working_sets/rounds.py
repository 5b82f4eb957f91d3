"""The rounds of a working set: fetch the worst violators' columns, and solve on all that are cached."""

from collections.abc import Generator
from math import inf

from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.working_sets.cached import CachedProblem
from proxqn.working_sets.newcomers import over_tasks, violators, with_near_violators

_PROGRESS = 0.5  # With no new column, a round must cut the largest subgradient by this factor,
_RESOLVED_GAIN = 100  # or lower the objective by this many rounding errors.
# Of the largest gradient entry: the least weight in a round. Under it, the columns at hand would all be used to
# imitate the missing ones, and have to be dropped one by one.
_CONTINUATION_SHARE = 0.05
_SMALL_GRAM = 100  # columns, whose Gram matrix is cheap even if they are sparse or must be reweighted


def has_working_set(problem: Problem) -> bool:
    """Say whether `rounds` takes the problem."""
    return problem.term.acts_on_rows(problem.op.tasks) and not problem.op.team.distributed


def can_fetch(problem: Problem) -> bool:
    """Say whether columns can be had now. Many right-hand sides share them only from a matrix."""
    return problem.op.tasks == 1 or problem.op.matrix is not None


def _suits_descent(problem: Problem) -> bool:
    """Say whether coordinate descent on the columns is likely to beat making their Gram matrix."""
    matrix = problem.columns.matrix
    is_plain = problem.term.is_separable and problem.model.width == 1 and problem.op.tasks == 1
    return is_plain and matrix is not None and (matrix.is_sparse or not problem.misfit.is_squared)


def rounds(problem: Problem, point: Point, limit: float = inf) -> Generator[Point, None, Point | None]:
    """Yield one iterate a round. Return the last if it needs more columns than fit, or a Gram matrix over `limit`."""
    model, columns = problem.model, problem.columns
    resting = model.native(problem.term.enter(problem.origin.x, 1.0))
    is_grouped = problem.term.is_grouped
    may_descend = is_grouped or _suits_descent(problem)
    last_peak = last_objective = inf
    by_faces = False
    # Fetched columns come a few at a time, and raised weights would only hide which are needed.
    factor = inf if problem.term.is_norm and problem.misfit.is_squared and columns.matrix is not None else 1.0
    while True:
        scan = problem.scan(point)
        objective = point.fit + scan.value
        violation = over_tasks(problem, abs(model.native(scan.subgradient)))
        violation[columns.index] = 0
        needed = over_tasks(problem, model.native(point.x) != resting)
        support = int(needed.sum())
        entries = violators(problem, violation, needed)
        has_gained = last_objective - objective > _RESOLVED_GAIN * problem.eps * abs(objective)
        is_stuck = entries.size == 0 and scan.peak >= _PROGRESS * last_peak
        if scan.peak == 0 or (is_stuck and by_faces and not has_gained):
            return None
        # Newton's method on another loss may gain for long without cutting the subgradient.
        by_faces = is_stuck and not by_faces and (problem.misfit.is_squared or not has_gained)
        last_peak = inf if entries.size else scan.peak
        last_objective = objective

        entries, wanted = with_near_violators(problem, point, entries, needed)
        descends = may_descend and not by_faces and (is_grouped or columns.index.size + entries.size > _SMALL_GRAM)
        # The Gram matrix of groups has a row for each task too.
        room = columns.capacity if descends else columns.gram_capacity // (problem.op.tasks if is_grouped else 1)
        columns.prune(wanted)
        if (support > limit and not descends) or not columns.add(entries, point, needed, room):
            return point
        has_all = columns.index.size == violation.size
        outside = 0.0 if has_all else float(violation.max())
        factor = min(factor, _CONTINUATION_SHARE * scan.polar) if outside else 1.0
        cached = CachedProblem(problem, point, outside, max(factor, 1.0))
        if descends:
            z, may_descend = cached.by_descent()
        else:
            z = cached.by_faces() if by_faces else cached.by_gram()
        point = cached.moved_to(z)
        del cached
        yield point
