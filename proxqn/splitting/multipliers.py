"""The method of multipliers for the absolute loss, around any method for a smooth one."""

from collections.abc import Iterator
from itertools import islice

from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.robust import AbsoluteMisfit

_STEPS = 6  # between two updates
# The knee follows the ratio of how far the residual and the multipliers have moved: this share of it, by this power.
_KNEE, _BALANCING = 0.15, 0.5


def with_multipliers(method: Method, point: Point) -> Iterator[Point]:
    """Yield the iterates of `method`, and move the multipliers every few steps, for one adjoint product."""
    problem, data, misfit = method.problem, method.problem.data, method.problem.misfit
    assert isinstance(misfit, AbsoluteMisfit)
    while True:
        first = point
        for point in islice(method.iterates(first), _STEPS):  # noqa: B020
            yield point
        moved = data.norm(point.residual - first.residual)
        turned = data.norm(point.dual - misfit.multipliers)
        if point is first and not turned:
            return
        delta = misfit.delta
        if moved and turned:
            delta *= (_KNEE * moved / turned / delta) ** _BALANCING
        misfit.recentre(point.dual, delta)
        is_idle = point is first
        point = problem.at(point.x, point.residual)
        if is_idle:
            yield point
