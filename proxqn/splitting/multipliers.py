"""The method of multipliers (Hestenes, 1969; Powell, 1969) for min ‖Op x - y‖₁ + h(x), around any smooth method.

With the multipliers u and a width δ, the augmented Lagrangian of the loss is Huber's function of r + δ u, over δ.
A few steps lower it, and then

    u ← clip(u + r / δ, -1, 1),    r = Op x - y.

That converges for any fixed δ. Here δ moves half of the way, in logarithms, to a multiple of ‖Δr‖ / ‖Δu‖.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import cast

from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.robust import AbsoluteMisfit


@dataclass(frozen=True)
class _Options:
    steps: tuple[int, int] = (3, 20)  # the fewest and the most between two updates
    # The share that counts as small: of the subgradient that an update leaves, which the next waits for; and of the
    # allowed error or of the run's recent gain, for what δ adds to the error.
    small: float = 0.3
    ratio: float = 0.15  # of δ to ‖Δr‖ / ‖Δu‖
    least_factor: float = 0.6  # by which one update changes δ
    relief: float = 2.0  # A narrow δ slows x, which would narrow it further. So it widens if the wait was in vain.
    settling: int = 12  # updates, after which δ narrows ever less

    def delta_factor(self, ratio: float, lows: list[float], gap: float, tol: float, *, is_solved: bool) -> float:
        """Return the factor on δ, given ‖Δr‖ / (δ ‖Δu‖), the least objective after each update, and the loss's gap."""
        if gap < self.small * tol * abs(lows[-1]):  # A δ that is narrower than needed leaves x creeping.
            return self.relief
        factor = max((self.ratio * ratio) ** 0.5, self.least_factor if is_solved else self.relief)
        if factor < 1:
            return factor ** min(self.settling / len(lows), 1)
        # An ill-conditioned Op is slow at any δ. So one that costs as much as the run gains is wide enough.
        return factor if gap < self.small * (lows[len(lows) // 2] - lows[-1]) else 1.0


_OPTIONS = _Options()


def with_multipliers(method: Method, point: Point) -> Iterator[Point]:
    """Yield the iterates of `method`, and move the multipliers every few steps, for one adjoint product."""
    problem, data, misfit = method.problem, method.problem.data, cast(AbsoluteMisfit, method.problem.misfit)
    fewest, most = _OPTIONS.steps
    lows: list[float] = []
    while True:
        first_residual = point.residual
        goal = _OPTIONS.small**2 * problem.scan(point).square
        is_solved = False
        steps = 0
        for steps, point in enumerate(islice(method.iterates(point), most), 1):  # noqa: B020
            yield point
            if is_solved := steps >= fewest and problem.scan(point).square <= goal:
                break
        primal_move = data.norm(point.residual - first_residual)
        dual_move = data.norm(point.dual - misfit.multipliers)
        if not steps and not dual_move:
            return
        lows.append(min([point.fit + problem.scan(point).value, *lows[-1:]]))
        delta = misfit.delta
        if primal_move and dual_move:
            ratio = primal_move / dual_move / delta
            delta *= _OPTIONS.delta_factor(ratio, lows, misfit.fenchel_gap(point), problem.tol, is_solved=is_solved)
        misfit.recentre(point.dual, delta)
        point = problem.at(point.x, point.residual)
        if not steps:
            yield point
