"""The stopping test of f(x) + h(x), where f need not be convex. It looks for a stationary point.

Two things must hold, neither of which depends on units. The objective has levelled off, and the last step's model
expected no more. And at each entry, the least element r of ∇f + ∂h is small relative to the forces that this very entry
has felt. A part of x that is too stiff to move, and so fools the first test, keeps its r and fails the second.
"""

from math import sqrt
from typing import Any

import numpy as np

from proxqn.base import rounding
from proxqn.core.driver import Verdict
from proxqn.core.point import Point
from proxqn.core.stopping.judge import CompositeJudge, Goal
from proxqn.nonlinear.problem import SmoothProblem
from proxqn.splitting.judge import PRICE_MARGIN, VIOLATION_SHARE
from proxqn.splitting.penalty import Standing
from proxqn.splitting.term import sum_in

_SMALL = 10  # times √tol: the share of its forces that may be left at an entry


class StationaryJudge(CompositeJudge):
    label = "residual"
    patience = 30
    problem: SmoothProblem

    def __init__(self, problem: SmoothProblem, goal: Goal):
        super().__init__(problem, goal)
        self.can_widen = False
        self._gradients = np.zeros(problem.model.count)  # the largest |∇f| so far
        self._relative = np.zeros(problem.model.count)  # the same over √|f|, with which a misfit's gradient shrinks
        self._is_pushed = np.zeros(problem.model.count, bool)  # by a sum
        self._first = self._measure(problem.origin)[0]

    def _measure(self, point: Point) -> tuple[float, Standing]:
        """Note the forces at `point`. Return its objective, and how it stands with the penalty."""
        problem, term = self.problem, sum_in(self.problem)
        sizes = abs(problem.model.native(point.gradient))
        np.maximum(self._gradients, sizes, out=self._gradients)
        np.maximum(self._relative, sizes / (sqrt(abs(point.fit)) or 1.0), out=self._relative)
        standing = term.standing(point) if term else Standing(value=problem.scan(point).value)
        return point.fit + standing.value, standing

    def _shares_left(self, point: Point) -> tuple[float, float]:
        """Return the largest |r| over its entry's forces: as they were, and as they would be with the present f."""
        problem, model, term = self.problem, self.problem.model, sum_in(self.problem)
        residual = abs(model.native(problem.scan(point).subgradient))
        floor: Any = rounding.TRANSFORMS * problem.eps * model.max(self._gradients) + np.finfo(float).tiny
        if term:  # Its force on one entry is a sum of parts that may cancel.
            pushes = abs(model.native(term.state.dual.adjoint))
            self._is_pushed |= pushes > 0
            floor = floor + model.max(pushes) * self._is_pushed
        present = np.minimum(self._gradients, self._relative * sqrt(abs(point.fit)))
        return model.max(residual / (self._gradients + floor)), model.max(residual / (present + floor))

    def _verdict(self, point: Point, *, is_stalled: bool) -> Verdict:
        problem = self.problem
        objective, standing = self._measure(point)
        price = PRICE_MARGIN * standing.price
        merit, noise = objective + price * standing.distance, self.noise(point, objective)
        allowed = self.tol * min(abs(objective), max(self._first - objective, 0.0) or abs(objective)) + noise
        self.trend.note(self.calls, merit)
        of_first, of_present = self._shares_left(point)
        is_level = (is_stalled or self.trend.is_within(allowed)) and problem.promise <= allowed
        is_stationary = is_level and of_present <= _SMALL * sqrt(self.tol)
        is_exact = of_first <= max(self.tol**2, rounding.PRODUCT * problem.eps)  # An optimum of zero has no level.
        is_settled = standing.fenchel_gap <= allowed and standing.violation <= VIOLATION_SHARE * self.tol
        return Verdict(
            objective=objective,
            error=of_first,
            done=bool(self.tol and is_settled and (is_stationary or is_exact)),
            merit=merit,
            noise=noise,
            price=price,
            distance=standing.distance,
        )

    def assess(self, point: Point) -> Verdict:
        return self._verdict(point, is_stalled=False)

    def conclude(self, point: Point, status: str) -> Verdict:
        return self._verdict(point, is_stalled=status == "stalled")
