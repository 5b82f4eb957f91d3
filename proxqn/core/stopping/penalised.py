"""The stopping test of min ℓ(Op x) + h(x)."""

from contextlib import suppress
from dataclasses import replace
from math import inf, sqrt

import numpy as np

from proxqn.core.budget import Spent
from proxqn.core.driver import Verdict
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.bounds import DualBound
from proxqn.core.stopping.estimate import estimate_error
from proxqn.core.stopping.judge import CompositeJudge, Goal
from proxqn.core.stopping.schedule import ProofSchedule
from proxqn.prox import audit
from proxqn.result import Result

_GAP_FLOOR = 8  # in eps · lam_max / lam: the relative gap that the gradient's rounding leaves
_FIRST_TIGHTENING = 100.0  # how many times smaller than one gap for all slices the sum of their own may be
_SETTLED = 1e-2  # of the allowed error. While a step gains more, a costly polar would be wasted.
_POLISH_VECTORS = 24
_EXACT_FIT_SLOPE = 4  # The lower bound on ‖Op‖ may be short by such a factor.


class PenaltyJudge(CompositeJudge):
    """An iterate passes when its objective is within tol · |objective| of a lower bound on the optimum.

    Where the penalty or the loss has no conjugate, an estimate of the optimum stands in for the bound.
    """

    def __init__(self, problem: Problem, goal: Goal):
        super().__init__(problem, goal)
        has_dual = problem.is_composite and problem.term.has_conjugate and problem.misfit.has_conjugate
        self._bound = DualBound(problem) if has_dual else None
        self._schedule = ProofSchedule(goal.tol, goal.posed.is_single)
        self._estimated_optimum = -inf
        self._reference = problem.model.norm(problem.origin.gradient)
        self._gap_floor = 0.0
        if self.can_widen and has_dual:
            self._gap_floor = _GAP_FLOOR * problem.eps * problem.polar_at_origin()
        self._wants_double = False
        self._last_objective = inf
        self._slices_gap = inf  # the common gap at which the slices' own are next worth a look
        self._is_nonconvex: bool | None = None  # None until the penalty has been audited
        self._prox_error = 0.0  # what an inexact prox was last seen to hide

    @property
    def bound(self) -> DualBound | None:
        """The dual bound, if there is one that can be trusted."""
        return None if self.problem.adjoint_test.mismatch else self._bound

    @property
    def _gap_is_free(self) -> bool:
        return self.bound is not None and not self.problem.term.has_flat_sides

    @property
    def label(self) -> str:
        return "gap" if self._gap_is_free else "residual"

    def _audit(self, point: Point) -> None:
        """Test, once, the convexity of a penalty that nothing else vouches for."""
        if self._is_nonconvex is None:
            self._is_nonconvex = audit.is_nonconvex(self.problem.term, point.x, 1 / self.problem.sigma)

    def _estimate(self, point: Point, allowed: float, is_last: bool) -> None:
        problem = self.problem
        if self.can_widen and problem.model.real == np.float32:
            self._wants_double = True
            return
        self._audit(point)
        if not problem.term.is_separable and not self._is_nonconvex:
            self._prox_error = audit.prox_error(problem.term, point.x, point.gradient, 1 / problem.sigma)
        if self._prox_error > allowed:
            return
        if self._is_nonconvex:  # Only a local answer is promised: the method's own proximal step must be idle.
            error = -problem.term.trial(point.x, point.gradient, problem.loss_curvature * problem.norm_square).change
        else:
            budget = self._schedule.budget(self.calls, allowed - self._prox_error, is_last=is_last)
            error = self._prox_error + estimate_error(problem, point, budget)
        if error <= allowed:
            exact = point if point.exact else problem.evaluate(point.x)
            self._estimated_optimum = exact.fit + problem.scan(exact).value - error

    def _attempt(self, point: Point, allowed: float, *, is_last: bool = False) -> None:
        """Spend products on a better bound, or on an estimate."""
        before = self.calls
        if self.bound is None:
            self._estimate(point, allowed, is_last)
        else:
            budget = self._schedule.budget(before, allowed, is_last=is_last)
            if self.problem.term.is_costly and self._gap_is_free:
                self.bound.shrink(point, self.problem.term.polar(point.gradient))
            self.bound.repair(point, budget)
            if is_last and self.problem.term.is_separable and self.problem.spare_vectors >= _POLISH_VECTORS:
                self.bound.polish(point, budget)
        self._schedule.note_attempt(before, self.calls)

    def _is_zero(self, point: Point) -> bool:
        """Say whether the objective is zero to rounding, and stationary."""
        problem, scan = self.problem, self.problem.scan(point)
        steepest = 2 * self.fit_floor(point) * _EXACT_FIT_SLOPE**2 * problem.loss_curvature * problem.norm_square
        return scan.value == 0 and self.fits_exactly(point) and scan.square <= steepest

    def _take_in(self, point: Point) -> tuple[float, float]:
        """Raise the bound where that is free. Return the objective and the error that it is allowed."""
        if self.bound is not None and self._gap_is_free:
            self.bound.shrink(point)
        self._estimated_optimum = max(self._estimated_optimum, point.optimum_at_least)
        objective = float(point.fit + self.problem.scan(point).value)
        return objective, self.tol * self.problem.error_scale(point, objective)

    def _verdict(self, point: Point, objective: float, allowed: float, is_level: bool = False) -> Verdict:
        noise = self.noise(point, objective)
        if self.bound is None:
            error = objective - self._estimated_optimum
        else:
            error = max(objective - self.bound.value, 0.0) + noise
            if point.exact:
                cancellation = self.cancellation(point, max(allowed, error))
                noise += cancellation
                error += cancellation
        is_vouched = self.bound is not None and error > allowed >= objective - self._estimated_optimum
        done = (
            is_vouched
            or error <= self.largest_gap(allowed, is_level and self.bound is not None)
            or self._is_zero(point)
        )
        at_floor = self._gap_floor > self.tol and error <= self._gap_floor * abs(objective)
        return Verdict(
            objective=objective,
            error=float(error) if self._gap_is_free else sqrt(self.problem.scan(point).square),
            done=bool(done),
            merit=objective,
            noise=noise,
            hopeless=self._wants_double
            or at_floor
            or (self.problem.is_composite and self.needs_double(noise, allowed)),
            gap=inf if self.bound is None or is_vouched else error,
        )

    def _try_slices(self, bound: DualBound, point: Point, verdict: Verdict, allowed: float) -> None:
        """Look again once the common gap has fallen half as far as the slices' own still must, in logarithms."""
        if verdict.gap > min(self._slices_gap, _FIRST_TIGHTENING * allowed):
            return
        wanted = verdict.objective + 2 * verdict.noise - allowed
        with suppress(Spent):
            own_gap = verdict.objective - bound.by_slices(point, wanted)
            self._slices_gap = verdict.gap * (sqrt(allowed / own_gap) if own_gap > allowed else 0.5)

    def assess(self, point: Point) -> Verdict:
        objective, allowed = self._take_in(point)
        is_level = self.is_level(objective, allowed)
        verdict = self._verdict(point, objective, allowed, is_level)
        has_slices = self.problem.slices is not None and self.problem.term.is_separable
        if has_slices and self.bound is not None and self._gap_is_free and not verdict.done:
            self._try_slices(self.bound, point, verdict, allowed)
            verdict = self._verdict(point, objective, allowed, is_level)
        gain, self._last_objective = abs(self._last_objective - objective), objective
        if verdict.done or verdict.hopeless or not self.tol or point.is_far:
            return verdict
        is_level |= self.problem.term.is_costly and gain <= _SETTLED * allowed
        residual = sqrt(self.problem.scan(point).square)
        is_due = self._schedule.is_due(
            objective=objective, allowed=allowed, residual=residual, reference=self._reference, calls=self.calls
        )
        if not is_due and not (is_level and self._schedule.has_rested(self.calls)):
            return verdict
        with suppress(Spent):  # The driver ends the run, once it has this iterate.
            self._attempt(point, allowed)
        return self._verdict(point, objective, allowed, is_level and not self.certify)

    def conclude(self, point: Point, status: str) -> Verdict:
        objective, allowed = self._take_in(point)
        verdict = self._verdict(point, objective, allowed)
        worth_it = status == "niter" or (status == "stalled" and not self.can_widen)
        if verdict.done or not self.tol or not worth_it:
            return verdict
        self._attempt(point, allowed, is_last=status == "stalled")
        return self._verdict(point, objective, allowed)

    def finish(self, point: Point, result: Result) -> Result:
        self._audit(point)
        if self._is_nonconvex:
            audit.warn_nonconvex()
            return replace(result, gap=None)
        if not result.converged and self._prox_error > self.tol * abs(result.objective):
            audit.warn_of_mismatch(self.problem.term, point.x, point.gradient, 1 / self.problem.sigma, self._prox_error)
        return result
