"""The stopping test of a run that is only one of many on the way to an answer."""

import numpy as np

from proxqn.core.driver import Verdict
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.judge import CompositeJudge, Goal
from proxqn.core.stopping.trend import Trend

_FIT_SHARE = 3e-3  # of the loss: the error that is allowed by default. The loss, and not the objective, is what counts.
_LEAST_SAMPLES = 3


class RoughJudge(CompositeJudge):
    """Passes an iterate once the objective has levelled off to `allowed`. It spends no product, and proves nothing."""

    label = "gain"

    def __init__(self, problem: Problem, goal: Goal, allowed: float | None = None):
        super().__init__(problem, goal)
        self.can_widen = False
        self.trend = Trend(_LEAST_SAMPLES)
        self._allowed = allowed
        self._steps = 0
        self._last: Point | None = None

    def assess(self, point: Point) -> Verdict:
        objective = float(point.fit + self.problem.scan(point).value)
        if point is not self._last:
            self.trend.note(self._steps, objective)
            self._steps += 1
        self._last = point
        noise = self.noise(point, objective)
        allowed = noise + (_FIT_SHARE * abs(point.fit) if self._allowed is None else self._allowed)
        # Multipliers that crawl leave a level objective, far above the optimum.
        is_done = self.trend.is_within(allowed) and self.problem.fenchel_gap(point) <= allowed
        return Verdict(objective=objective, error=self.trend.last_gain, done=is_done, merit=objective, noise=noise)

    def confirm(self, point: Point | np.ndarray) -> Point:
        return point if isinstance(point, Point) else super().confirm(point)

    def keep(self, point: Point) -> Point:
        return point
