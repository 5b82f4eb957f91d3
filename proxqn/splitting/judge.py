"""The stopping test of a sum of penalties, and of the absolute loss."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from math import inf, sqrt

import numpy as np

from proxqn.base import rounding
from proxqn.core.budget import Spent
from proxqn.core.driver import Verdict
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.judge import CompositeJudge, Goal
from proxqn.prox import audit
from proxqn.result import Result
from proxqn.splitting.bounds import DualPoint, lower_bound
from proxqn.splitting.newton import is_small, steps_before_newton
from proxqn.splitting.penalty import Dual, Standing
from proxqn.splitting.problem import SumProblem, penalty_of
from proxqn.splitting.proof import Prover
from proxqn.splitting.term import sum_in

VIOLATION_SHARE = 0.01  # of tol: how far D x may lie outside a constraint, over ‖D‖ ‖x‖
PRICE_MARGIN = 2  # With more than 1, no infeasible point has a lower merit than the optimum.


class SumJudge(CompositeJudge):
    """An iterate passes when it is feasible, and within the tolerance of a lower bound on the optimum.

    That is a proven one where there is a way to it. Elsewhere Newton's method vouches for a small problem, as nearly
    dependent columns cannot fool it, and an estimate serves for a large one.
    """

    patience = 300  # The objective rises for a while after the multipliers have moved.
    label = "error"

    def __init__(self, problem: Problem, goal: Goal):
        super().__init__(problem, goal)
        self._sum = sum_in(problem)
        self._penalty = penalty_of(problem)
        self._prover = Prover(problem, self._penalty, problem.null_space if isinstance(problem, SumProblem) else None)
        self._waits_for_newton = (self.can_widen or not problem.model.is_single) and is_small(problem)
        self._steps_in_single = steps_before_newton(problem) if self.can_widen else inf
        self._steps = 0
        self._bound = -inf
        self._ceiling = inf  # what feasible iterates show the optimum to be under, with a wide margin
        self._unproven_optimum = -inf  # from Newton's method, or from an estimate that passed

    def _state(self, point: Point) -> tuple[Standing, Dual, np.ndarray]:
        """Return how x stands, with the loss's share of the Fenchel-Young gap; the multipliers; the dual residual."""
        problem = self.problem
        standing = self._sum.standing(point) if self._sum else Standing(value=problem.scan(point).value)
        standing = standing._replace(fenchel_gap=standing.fenchel_gap + problem.misfit.fenchel_gap(point))
        if not self._sum:
            return standing, self._penalty.zero_dual(), problem.scan(point).subgradient
        dual = self._sum.state.dual
        return standing, dual, problem.model.combine(1, point.gradient, 1, dual.adjoint)

    def _estimate(self, point: Point, fenchel_gap: float, residual: np.ndarray) -> float:
        """The error is at most the Fenchel-Young gap plus ⟨residual, x - x*⟩.

        How far x has come says nothing of a part that is stuck. So any part may yet move by the whole spread of x
        and by a gradient step, and all of it by its own mean.
        """
        model = self.problem.model
        size, mean = model.norm(residual), model.sum(point.x) / (model.total * model.width)
        distance = model.norm(point.x - mean) + size / self.problem.sigma
        return fenchel_gap + size * distance + abs(mean * model.sum(residual))

    def _is_zero(self, point: Point, standing: Standing) -> bool:
        """Say whether the objective is zero to rounding. Single precision cannot tell that from a large mean."""
        model = self.problem.model
        if standing.violation or standing.value < 0 or not self.fits_exactly(point):
            return False
        if self.can_widen or not standing.value:
            return not (standing.value or (self.can_widen and point.fit))
        error = rounding.TRANSFORMS * self.problem.op.forward_eps * model.max(abs(point.x))
        return 2 * standing.value <= self.problem.term.value(model.combine(1, point.x, error, model.noise()))

    def _gradient_is_coarse(self, point: Point) -> bool:
        """Say whether the run should be widened, as a bound needs the gradient to within tol."""
        problem = self.problem
        if not self.can_widen or not point.fit:
            return False
        error = problem.eps * problem.loss_curvature * sqrt(problem.column_square) * problem.y_norm
        return error > self.largest_gap(self.tol, not self.certify) * problem.model.norm(point.gradient)

    def _raise_bound(self, candidates: Iterable[DualPoint]) -> None:
        for feasible in candidates:
            bound = lower_bound(self.problem, feasible)
            if bound <= self._ceiling:  # Else rounding has ruined it, after a wild step.
                self._bound = max(self._bound, bound)

    def _verdict(self, point: Point, *, is_last: bool) -> Verdict:
        standing, dual, residual = self._state(point)
        objective = float(point.fit + standing.value)
        price = PRICE_MARGIN * standing.price
        merit = objective + price * standing.distance
        allowed = self.tol * abs(objective)
        largest_gap = self.largest_gap(allowed, self.is_level(objective, allowed) and standing.fenchel_gap <= allowed)
        noise = self.noise(point, objective)
        wanted = merit + noise - largest_gap
        estimate = self._estimate(point, standing.fenchel_gap, residual)
        is_feasible = standing.violation <= VIOLATION_SHARE * self.tol
        self._steps += 1
        if is_feasible:
            self._ceiling = min(self._ceiling, merit + abs(merit) + noise)

        self._raise_bound(self._prover.cheap(point, dual))
        self._unproven_optimum = max(self._unproven_optimum, point.optimum_at_least)
        is_near = (standing.fenchel_gap <= largest_gap and not point.is_far) or self._unproven_optimum >= wanted
        optimum = self._bound
        if optimum < wanted and (is_near or is_last):
            with suppress(Spent):
                if self._prover.can_prove(point):
                    self._raise_bound(self._prover.costly(point, dual, -inf if is_last else wanted))
                else:
                    if merit - estimate >= wanted and is_feasible and not self._waits_for_newton:
                        self._unproven_optimum = merit - estimate
                    optimum = self._unproven_optimum
            optimum = max(optimum, self._bound)

        gap = max(merit - self._bound, 0.0) + noise
        is_coarse = self.needs_double(noise, allowed) or self._gradient_is_coarse(point)
        return Verdict(
            objective=objective,
            error=min(gap, estimate),
            done=bool((is_feasible and optimum >= wanted) or self._is_zero(point, standing)),
            merit=merit,
            noise=noise,
            hopeless=is_coarse or self._steps > self._steps_in_single,
            gap=gap if is_feasible else inf,
            price=price,
            distance=standing.distance,
        )

    def finish(self, point: Point, result: Result) -> Result:
        """The bound takes each multiplier for a subgradient, so it is a proof only for penalties that are convex."""
        summands = [summand for summand in self._penalty.summands if not summand.is_convex]
        step = 1 / self.problem.sigma
        if any(audit.is_nonconvex(s.term, s.transform.forward(point.x), step) for s in summands):
            audit.warn_nonconvex()
            return replace(result, gap=None)
        return result if all(summand.term.has_conjugate for summand in summands) else replace(result, gap=None)

    def assess(self, point: Point) -> Verdict:
        return self._verdict(point, is_last=False)

    def conclude(self, point: Point, status: str) -> Verdict:
        return self._verdict(point, is_last=True)
