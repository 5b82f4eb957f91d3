"""The method of multipliers for the absolute loss, around any method for a smooth one."""

from collections.abc import Iterator
from itertools import islice

from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.robust import AbsoluteMisfit

_STEPS, _MOST_STEPS = 6, 20  # between two updates
_SOLVED = 0.3  # of the subgradient that an update leaves. The next waits for that.
# The knee follows the ratio of how far the residual and the multipliers have moved: this share of it, by this power.
_KNEE, _BALANCING = 0.1, 0.5
_RELIEF = 1.3  # A sharp knee slows x, which would sharpen it further. So it widens whenever the wait was in vain.


def with_multipliers(method: Method, point: Point) -> Iterator[Point]:
    """Yield the iterates of `method`, and move the multipliers every few steps, for one adjoint product."""
    problem, data, misfit = method.problem, method.problem.data, method.problem.misfit
    assert isinstance(misfit, AbsoluteMisfit)
    while True:
        first = point
        goal = _SOLVED**2 * problem.survey(first).square
        is_solved = False
        for steps, point in enumerate(islice(method.iterates(first), _MOST_STEPS), 1):  # noqa: B020
            yield point
            if is_solved := steps >= _STEPS and problem.survey(point).square <= goal:
                break
        moved = data.norm(point.residual - first.residual)
        turned = data.norm(point.dual - misfit.multipliers)
        if point is first and not turned:
            return
        delta = misfit.delta
        if moved and turned:
            change = (_KNEE * moved / turned / delta) ** _BALANCING
            delta *= change if is_solved else max(change, _RELIEF)
        misfit.recentre(point.dual, delta)
        is_idle = point is first
        point = problem.at(point.x, point.residual)
        if is_idle:
            yield point
