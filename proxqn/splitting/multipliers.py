"""The method of multipliers for the absolute loss, around any method for a smooth one."""

from collections.abc import Iterator
from itertools import islice
from typing import cast

from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.robust import AbsoluteMisfit

_STEPS, _MOST_STEPS = 3, 20  # between two updates
_SOLVED = 0.3  # of the subgradient that an update leaves. The next waits for that.
_KNEE = 0.15  # of the ratio of how far the residual and the multipliers have moved
_SHARPEST = 0.6  # the least factor by which one update changes the knee
_RELIEF = 2.0  # A sharp knee slows x, which would sharpen it further. So it widens whenever the wait was in vain.
_GAIN_SHARE = 0.3  # of what the later half of the run has gained
# Of the allowed error. A knee that adds less is sharper than needed, and leaves x creeping where Op is flat.
_NEGLIGIBLE = 0.3
_SETTLING = 12  # updates, after which the knee sharpens ever less. With any fixed knee the method converges.


def _knee_change(balance: float, lows: list[float], excess: float, tol: float, *, is_solved: bool) -> float:
    """Return the factor that moves the knee part of the way to `balance` times itself.

    `lows` has the least objective after each update, and `excess` is what the knee adds to the error.
    """
    if excess < _NEGLIGIBLE * tol * abs(lows[-1]):
        return _RELIEF
    change = max(balance**0.5, _SHARPEST if is_solved else _RELIEF)
    if change < 1:
        return change ** min(_SETTLING / len(lows), 1)
    # An ill-conditioned Op is slow at any knee. So one that costs as much as the run gains is wide enough.
    return change if excess < _GAIN_SHARE * (lows[len(lows) // 2] - lows[-1]) else 1.0


def with_multipliers(method: Method, point: Point) -> Iterator[Point]:
    """Yield the iterates of `method`, and move the multipliers every few steps, for one adjoint product."""
    problem, data, misfit = method.problem, method.problem.data, cast(AbsoluteMisfit, method.problem.misfit)
    lows: list[float] = []
    while True:
        first_residual = point.residual
        goal = _SOLVED**2 * problem.scan(point).square
        is_solved = False
        steps = 0
        for steps, point in enumerate(islice(method.iterates(point), _MOST_STEPS), 1):  # noqa: B020
            yield point
            if is_solved := steps >= _STEPS and problem.scan(point).square <= goal:
                break
        is_idle = not steps
        moved = data.norm(point.residual - first_residual)
        turned = data.norm(point.dual - misfit.multipliers)
        if is_idle and not turned:
            return
        lows.append(min([point.fit + problem.scan(point).value, *lows[-1:]]))
        delta = misfit.delta
        if moved and turned:
            balance = _KNEE * moved / turned / delta
            delta *= _knee_change(balance, lows, misfit.excess(point), problem.tol, is_solved=is_solved)
        misfit.recentre(point.dual, delta)
        point.scanned = None
        point = problem.at(point.x, point.residual)
        if is_idle:
            yield point
