"""The stopping test of a sum of penalties, and of the absolute loss."""

from contextlib import suppress
from math import inf, sqrt

import numpy as np

from proxqn.core.budget import Spent
from proxqn.core.driver import Verdict
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.judge import CompositeJudge, Goal
from proxqn.prox import audit
from proxqn.result import Result
from proxqn.splitting.bounds import SumBound
from proxqn.splitting.newton import is_small, steps_before_newton
from proxqn.splitting.term import Measured, SumTerm

_TO_GO = 2  # times the distance that x has lately come
_LEAST_DISTANCE = 1e-3  # beside ‖x‖. A run from a warm start has come no distance.
# Beside the spread of x about its mean. A long run has directions in which x only creeps, and may have far to go.
_CREEP_A_STEP, _MOST_CREEP = 2e-4, 0.1
_TIGHTENING = 0.5  # of the slack of the steps, each time that a level objective fails the test
_VIOLATION_SHARE = 0.01  # of tol: how far D x may lie outside a constraint, beside ‖D‖ ‖x‖


class SumJudge(CompositeJudge):
    """Where `SumBound` has a gap, that must close. Elsewhere the error is estimated.

    With e = Opᴴu + Σ Dᴴp, the error is at most the excess of the multipliers plus ⟨e, x - x*⟩. The distance to
    x* is taken from how far x has lately come, and the objective must have levelled off too. A small problem waits
    for Newton's method instead, which nearly dependent columns cannot fool.
    """

    patience = 300  # The objective rises for a while after the multipliers have moved.

    def __init__(self, problem: Problem, goal: Goal):
        super().__init__(problem, goal)
        self.bound = SumBound(problem)
        has_newton = self.can_widen or problem.model.real == np.float64
        self._waits_for_newton = has_newton and is_small(problem)
        self._steps_in_single = steps_before_newton(problem) if self.can_widen else inf
        self._vouched = -inf
        self._estimated_optimum = -inf  # from an iterate that passed before it was rounded to single precision
        self._slack_share = 1.0
        self._count = 0
        self._last_x: np.ndarray | None = None
        self._is_feasible = True
        self._marks: list[np.ndarray] = []  # x after the last two counts that were powers of 2

    @property
    def label(self) -> str:
        return "gap" if self.bound.exists else "error"

    def gap(self, verdict: Verdict) -> float | None:
        if not self.bound.exists or self.bound.value == -inf or not self._is_feasible:
            return None
        return float(max(verdict.objective - self.bound.value, 0.0) + verdict.noise)

    def _measured(self, point: Point) -> Measured:
        problem, term = self.problem, self.problem.term
        measured = Measured(value=problem.scan(point).value, excess=0.0, violation=0.0, debt=0.0)
        if isinstance(term, SumTerm):
            measured = term.measured(point.x)
        return measured._replace(excess=measured.excess + problem.misfit.excess(point))

    def _estimate(self, point: Point, excess: float) -> float:
        model = self.problem.model
        self._count += 1
        if self._count.bit_count() == 1:
            self._marks = [*self._marks[-1:], point.x]
        size = model.norm(point.x)
        spread = sqrt(max(size**2 - model.sum(point.x) ** 2 / (model.total * model.width), 0.0))
        creep = min(_CREEP_A_STEP * self._count, _MOST_CREEP) * spread
        distance = max(_TO_GO * model.norm(point.x - self._marks[0]), _LEAST_DISTANCE * size, creep)
        return excess + sqrt(self.problem.scan(point).square) * distance

    def _fits_exactly(self, point: Point, value: float) -> bool:
        """Say whether the objective is zero to rounding. No tolerance relative to zero could be met."""
        problem, model = self.problem, self.problem.model
        is_quadratic = problem.misfit.is_smooth and not problem.misfit.is_classifier
        if not 0 <= point.fit <= self.exact_fit ** (1 + is_quadratic) * problem.origin.fit or value < 0:
            return False
        blurred = model.combine(1, point.x, self.exact_fit * model.max(abs(point.x)), model.noise())
        return value == 0 or 2 * value <= problem.term.value(blurred)

    def _set_slack(self, allowed: float, *, needs_exactness: bool) -> None:
        """Tell the steps how exact to be. Only more exact ones can show what a level objective has reached."""
        term = self.problem.term
        if isinstance(term, SumTerm):
            change = _TIGHTENING if needs_exactness else 1 / _TIGHTENING
            self._slack_share = min(change * self._slack_share, 1.0)
            term.slack = self._slack_share * allowed

    def _verdict(self, point: Point, *, is_last: bool) -> Verdict:
        problem = self.problem
        # If x is held still, as by a bound, the multipliers alone have moved, and there is no course to judge.
        is_pinned = point.x is self._last_x and isinstance(problem.term, SumTerm) and problem.term.is_idle
        self._last_x = point.x
        if is_pinned:
            point.scanned = None
        measured = self._measured(point)
        objective = float(point.fit + measured.value)
        merit = objective + 2 * measured.debt
        allowed = self.tol * abs(objective)
        noise = self.noise(point, objective)
        with suppress(Spent):
            self.bound.take_in(point, may_spend=is_last or measured.excess <= allowed)
        self._vouched = max(self._vouched, point.optimum_at_least)
        self.trend.note(self.calls, objective)
        is_level = self.trend.is_within(allowed)

        error = estimate = self._estimate(point, measured.excess)
        is_done = False
        if self._vouched > -inf:
            error = max(merit - self._vouched, 0.0) + noise
            is_done = error <= allowed
        elif not self._waits_for_newton:
            is_done = estimate + noise <= allowed and (is_pinned or is_level)
            if is_done and problem is not self.posed and not measured.violation:
                self._estimated_optimum = merit - estimate
            is_done = is_done or merit - self._estimated_optimum + noise <= allowed
        if self.bound.exists:
            error = max(merit - self.bound.value, 0.0) + noise
            is_done = error <= allowed or (is_done and not self.certify)
        self._set_slack(allowed, needs_exactness=is_level and error > allowed)
        self._is_feasible = measured.violation <= _VIOLATION_SHARE * self.tol
        is_done = is_done and self._is_feasible
        return Verdict(
            objective=objective,
            error=error if error < inf else estimate,
            done=bool(is_done or (not measured.violation and self._fits_exactly(point, measured.value))),
            merit=merit,
            noise=noise,
            hopeless=self.needs_double(noise, allowed) or self._count > self._steps_in_single,
        )

    def finish(self, point: Point, result: Result) -> Result:
        term = self.problem.term
        doubtful = [] if term.has_conjugate else [(term, point.x)]
        if isinstance(term, SumTerm):
            doubtful = [
                (s.term, s.nearest) for s in term.summands if s.nearest is not None and not s.term.has_conjugate
            ]
        if any(audit.is_nonconvex(h, x, 1 / self.problem.sigma) for h, x in doubtful):
            audit.warn_nonconvex()
        return result

    def assess(self, point: Point) -> Verdict:
        return self._verdict(point, is_last=False)

    def conclude(self, point: Point, status: str) -> Verdict:
        return self._verdict(point, is_last=True)
