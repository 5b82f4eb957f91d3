"""The stopping tests of the two constrained forms. Their problem is the l1 one, at whatever weight it has reached."""

from contextlib import suppress
from dataclasses import replace
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from proxqn.base import rounding
from proxqn.core.budget import Spent
from proxqn.core.driver import Verdict
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.judge import DEFAULT_TOL, CompositeJudge, Goal
from proxqn.core.stopping.newton import settle
from proxqn.core.stopping.schedule import ProofSchedule
from proxqn.result import ConvergenceWarning, Result, warn

_PURSUIT_RESIDUAL = {False: 1e-6, True: 1e-5}  # relative to ‖y‖, in double and in single precision
_PURSUIT_SHARE = 1e-2  # of tol, where that asks for less
_LEAST_SIGMA = 100  # in eps ‖y‖. A smaller sigma cannot be met to any tolerance, and means zero.
_MERIT_NOISE = 1e-12
_LEAST_REMAINDER = 1e-3  # A dual point that shrank further than this is mostly rounding.


class Measures(NamedTuple):
    """Where a point lies relative to the Pareto curve."""

    size: float  # ‖x‖₁
    residual: float  # ‖Op x - y‖
    steepest: float  # max |gradient|, which is the l1 weight if the point is on the curve


def measure(problem: Problem, point: Point) -> Measures:
    scan = problem.scan(point)
    lam = problem.term.penalty.weight
    return Measures(size=scan.value / lam, residual=sqrt(point.dual_square), steepest=scan.polar * lam)


def largest_residual(posed: Problem, sigma: float, tol: float | None) -> float:
    """Return the largest residual norm that counts as within `sigma`."""
    tol = DEFAULT_TOL[posed.is_single] if tol is None else tol
    if not _means_zero(posed, sigma):
        return sigma * (1 + tol)
    share = _PURSUIT_RESIDUAL[posed.is_single]
    return max(sigma, posed.y_norm * (share if posed.is_single else min(share, _PURSUIT_SHARE * tol)))


def _means_zero(posed: Problem, sigma: float) -> bool:
    return sigma <= (rounding.PRODUCT if posed.is_single else _LEAST_SIGMA) * posed.eps * posed.y_norm


class _Constrained(CompositeJudge):
    def __init__(self, problem: Problem, goal: Goal):
        super().__init__(problem, goal)
        self.bound = 0.0
        self._lam_max = measure(problem, problem.origin).steepest

    def _gradient_is_coarse(self, steepest: float) -> bool:
        """Say whether the run should be widened, as the bounds rest on max |gradient| and rounding blurs it."""
        return self.can_widen and rounding.PRODUCT * self.problem.eps * self._lam_max > self.tol * steepest

    def finish(self, point: Point, result: Result) -> Result:
        return replace(result, lam=measure(self.problem, point).steepest)


class BpdnJudge(_Constrained):
    """Judges iterates of min ‖x‖₁ subject to ‖Op x - y‖ ≤ sigma."""

    def __init__(self, problem: Problem, goal: Goal, *, sigma: float):
        super().__init__(problem, goal)
        self.sigma = sigma
        self._largest_residual = largest_residual(goal.posed, sigma, goal.tol)
        self._is_pursuit = _means_zero(goal.posed, sigma)

    def assess(self, point: Point) -> Verdict:
        problem = self.problem
        size, residual, steepest = measure(problem, point)
        if steepest:
            bound = (-point.dual_dot_y - self.sigma * residual) / steepest
            self.bound = max(self.bound, bound * (1 - rounding.PRODUCT * problem.eps))
        gap = max(size - self.bound, 0.0)
        # Where the curve is flat, a residual a hair above sigma buys a norm far below the optimum.
        distance = gap if self._is_pursuit else abs(size - self.bound)
        blur = problem.op.forward_eps * problem.y_norm if size else 0.0
        is_feasible = residual + blur <= self._largest_residual
        is_coarse = size > 0 and self._gradient_is_coarse(steepest)
        allowed = self.largest_gap(self.tol * size, self.is_level(size, self.tol * size))
        done = is_feasible and distance <= allowed and not is_coarse and not problem.adjoint_test.mismatch
        return Verdict(
            objective=size,
            error=gap,
            done=bool(done),
            merit=max(
                residual / (self._largest_residual or 1.0) - 1, (distance if is_feasible else gap) / (size or 1.0)
            ),
            noise=_MERIT_NOISE,
            hopeless=is_coarse or self.needs_double(blur, self._largest_residual - self.sigma),
            gap=gap,
        )

    def _least_residual(self, point: Point) -> float:
        """Return a proven lower bound on ‖Op x - y‖: any u with Opᴴu = 0 gives -⟨u, y⟩ / ‖u‖."""
        problem = self.problem
        everything = np.ones(problem.model.size, bool)
        budget = ProofSchedule.budget(self.calls, inf, is_last=True)
        settled = settle(problem, point, everything, lambda gradient: gradient, budget)
        if settled is None or problem.adjoint_test.mismatch:
            return 0.0
        dual = settled[0].dual
        length = sqrt(problem.data.sum(dual**2))
        if length <= _LEAST_REMAINDER * sqrt(point.dual_square):
            return 0.0
        return -problem.data.sum(dual * problem.y) / length - rounding.PRODUCT * problem.op.forward_eps * problem.y_norm

    def finish(self, point: Point, result: Result) -> Result:
        result = super().finish(point, result)
        if result.status != "stalled" or sqrt(point.dual_square) <= self._largest_residual:
            return result
        least = 0.0
        with suppress(Spent):
            least = self._least_residual(point)
        op = self.problem.op
        result = replace(result, nmatvec=op.tally.forward, nrmatvec=op.tally.adjoint)
        if least <= self._largest_residual:
            return result
        if op.team.leader:
            warn(
                f"sigma={self.sigma:.6g} cannot be reached: the least residual norm is {least:.6g}; "
                "raise sigma above it",
                ConvergenceWarning,
            )
        return replace(result, status="infeasible", gap=None)


class LassoJudge(_Constrained):
    """Judges iterates of min ½ ‖Op x - y‖² subject to ‖x‖₁ ≤ tau, as shrunk onto the ball, which takes no product."""

    def __init__(self, problem: Problem, goal: Goal, *, tau: float):
        super().__init__(problem, goal)
        self.tau = tau

    def _shrink(self, x: np.ndarray) -> float:
        model = self.problem.model
        size = model.sum(abs(model.native(x)))
        return self.tau / size if size > self.tau else 1.0

    def assess(self, point: Point) -> Verdict:
        problem = self.problem
        size, _, steepest = measure(problem, point)
        c = self.tau / size if size > self.tau else 1.0
        objective = c * c * point.fit - c * (1 - c) * point.dual_dot_y + (1 - c) ** 2 * problem.origin.fit
        self.bound = max(self.bound, -point.fit - point.dual_dot_y - self.tau * steepest)
        allowed = self.tol * objective
        noise = self.noise(point, objective)
        if point.exact:
            noise += self.cancellation(point, max(allowed, objective - self.bound))
        gap = max(objective - self.bound, 0.0) + noise
        largest_gap = self.largest_gap(allowed, self.is_level(objective, allowed))
        fits_exactly = objective <= self.exact_fit**2 * problem.origin.fit
        return Verdict(
            objective=objective,
            error=gap,
            done=bool(gap <= largest_gap or fits_exactly) and not problem.adjoint_test.mismatch,
            merit=objective,
            noise=noise,
            hopeless=self.needs_double(noise, allowed),
            gap=gap,
        )

    def confirm(self, point: Point | np.ndarray) -> Point:
        x = point if isinstance(point, np.ndarray) else point.x
        if x.dtype == self.posed.model.real:
            return super().confirm(point)
        return super().confirm(self._shrink(x) * x)  # It is the shrunk x that will be rounded.

    def finish(self, point: Point, result: Result) -> Result:
        shrunk = self.problem.model.scale(self._shrink(point.x), point.x)
        return replace(super().finish(point, result), x=self.export(shrunk, self.posed.op.result_dims))
