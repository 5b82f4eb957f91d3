"""The stopping test of a run that is only one of many on the way to an answer."""

import numpy as np

from proxqn.core.driver import Verdict
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.judge import CompositeJudge, Goal

_RECENT = 2  # steps
_SHARE = 0.05  # of the run's whole gain
_EXCESS_SHARE = 1e-3  # of the objective. Multipliers that crawl leave a level objective, far above the optimum.


class RoughJudge(CompositeJudge):
    """Passes an iterate once the last steps have added little to the gain. It spends no product, and proves nothing."""

    label = "gain"

    def __init__(self, problem: Problem, goal: Goal):
        super().__init__(problem, goal)
        self.can_widen = False
        self._objectives: list[float] = []
        self._last: Point | None = None

    def assess(self, point: Point) -> Verdict:
        objective = float(point.fit + self.problem.scan(point).value)
        if point is not self._last:
            self._objectives.append(objective)
        self._last = point
        noise = self.noise(point, objective)
        recent = float(np.ptp(self._objectives[-1 - _RECENT :]))
        is_level = len(self._objectives) > _RECENT and recent <= _SHARE * np.ptp(self._objectives) + noise
        is_done = is_level and self.problem.term.excess(point.x) <= _EXCESS_SHARE * abs(objective) + noise
        return Verdict(objective=objective, error=recent, done=bool(is_done), merit=objective, noise=noise)

    def confirm(self, point: Point | np.ndarray) -> Point:
        return point if isinstance(point, Point) else super().confirm(point)

    def keep(self, point: Point) -> Point:
        return point
