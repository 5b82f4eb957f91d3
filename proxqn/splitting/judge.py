"""The stopping test of a sum of penalties, and of the absolute loss."""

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
from proxqn.core.stopping.judge import CompositeJudge, Goal
from proxqn.core.stopping.schedule import Schedule
from proxqn.prox import audit
from proxqn.result import Result
from proxqn.splitting.bounds import SumBound
from proxqn.splitting.newton import is_small, steps_before_newton
from proxqn.splitting.term import Measured, sum_in

_VIOLATION_SHARE = 0.01  # of tol: how far D x may lie outside a constraint, beside ‖D‖ ‖x‖
_LUCK = 3.0  # A proof is seldom so much better than the last one foretells.
_PAUSE = 1.2  # In case it is, one is attempted whenever the run has grown by this factor.
_OPENING = 10  # steps, in which x may still be flat, so that a small excess alone says nothing


class _Attempt(NamedTuple):
    step: int
    size: float  # of the rest
    gap: float


class SumJudge(CompositeJudge):
    """An iterate passes when it is feasible, and within the tolerance of a lower bound on the optimum.

    That is `SumBound` where it exists. Elsewhere Newton's method vouches for a small problem, as nearly dependent
    columns cannot fool it, and an estimate serves for a large one.
    """

    patience = 300  # The objective rises for a while after the multipliers have moved.
    label = "error"

    def __init__(self, problem: Problem, goal: Goal):
        super().__init__(problem, goal)
        self.bound = SumBound(problem, Schedule(goal.tol, goal.posed.is_single))
        self._sum = sum_in(problem)
        self._waits_for_newton = (self.can_widen or not problem.model.is_single) and is_small(problem)
        self._steps_in_single = steps_before_newton(problem) if self.can_widen else inf
        self._steps = 0
        self._attempt: _Attempt | None = None
        self._unproven_optimum = -inf  # from Newton's method, or from an estimate that passed

    def _measured(self, point: Point) -> Measured:
        problem = self.problem
        measured = self._sum.measured(point.x) if self._sum else Measured(value=problem.scan(point).value)
        return measured._replace(excess=measured.excess + problem.misfit.excess(point))

    def _rest(self, point: Point) -> np.ndarray:
        """Return Opᴴu + Σ Dᴴp."""
        problem = self.problem
        return (
            problem.model.combine(1, point.gradient, 1, self._sum.pull)
            if self._sum
            else problem.scan(point).subgradient
        )

    def _estimate(self, point: Point, excess: float, rest: np.ndarray, size: float) -> float:
        """The error is at most the excess plus ⟨rest, x - x*⟩, where the rest has the norm `size`.

        How far x has come says nothing of a part that is stuck. So any part may yet move by the whole spread of x
        and by a gradient step, and all of it by its own mean.
        """
        problem, model = self.problem, self.problem.model
        mean = model.sum(point.x) / (model.total * model.width)
        return excess + size * (model.norm(point.x - mean) + size / problem.sigma) + abs(mean * model.sum(rest))

    def _is_zero(self, point: Point, measured: Measured) -> bool:
        """Say whether the objective is zero to rounding. Single precision cannot tell that from a large mean."""
        model = self.problem.model
        if measured.violation or measured.value < 0 or not self.fits_exactly(point):
            return False
        if self.can_widen or not measured.value:
            return not (measured.value or (self.can_widen and point.fit))
        blur = rounding.TRANSFORMS * self.problem.op.forward_eps * model.max(abs(point.x))
        return 2 * measured.value <= self.problem.term.value(model.combine(1, point.x, blur, model.noise()))

    def _gradient_is_coarse(self, point: Point) -> bool:
        """Say whether the run should be widened, as a bound needs the gradient to within tol."""
        problem = self.problem
        if not self.can_widen or not point.fit:
            return False
        blur = problem.eps * problem.loss_curvature * sqrt(problem.column_square) * problem.y_norm
        return blur > self.largest_gap(self.tol, not self.certify) * problem.model.norm(point.gradient)

    def _has_a_chance(self, size: float, largest_gap: float, *, is_far: bool) -> bool:
        """Say whether to attempt a proof, which costs about a step. Its gap goes with the `size` of the rest."""
        last = self._attempt
        if last is None:
            return not is_far or self._steps > _OPENING
        return self._steps >= _PAUSE * last.step or last.gap * size <= _LUCK * largest_gap * last.size

    def _verdict(self, point: Point, *, is_last: bool) -> Verdict:
        measured = self._measured(point)
        objective = float(point.fit + measured.value)
        merit = objective + measured.price * measured.distance
        allowed = self.tol * abs(objective)
        largest_gap = self.largest_gap(allowed, self.is_level(objective, allowed) and measured.excess <= allowed)
        noise = self.noise(point, objective)
        rest = self._rest(point)
        size = self.problem.model.norm(rest)
        estimate = self._estimate(point, measured.excess, rest, size)
        is_feasible = measured.violation <= _VIOLATION_SHARE * self.tol
        self._steps += 1

        self.bound.take_in(point)
        self._unproven_optimum = max(self._unproven_optimum, point.optimum_at_least)
        wanted = merit + noise - largest_gap
        has_a_chance = self._has_a_chance(size, largest_gap, is_far=estimate > abs(objective))
        is_near = (measured.excess <= largest_gap and has_a_chance) or self._unproven_optimum >= wanted
        optimum = self.bound.value
        if optimum < wanted and (is_near or is_last):
            with suppress(Spent):
                found = self.bound.attempt(point, -inf if is_last else wanted)
                self._attempt = _Attempt(step=self._steps, size=size, gap=merit - found) if found > -inf else None
                if not self.bound.exists:
                    if merit - estimate >= wanted and is_feasible and not self._waits_for_newton:
                        self._unproven_optimum = merit - estimate
                    optimum = self._unproven_optimum
            optimum = max(optimum, self.bound.value)

        gap = max(merit - self.bound.value, 0.0) + noise
        is_coarse = self.needs_double(noise, allowed) or self._gradient_is_coarse(point)
        return Verdict(
            objective=objective,
            error=min(gap, estimate),
            done=bool((is_feasible and optimum >= wanted) or self._is_zero(point, measured)),
            merit=merit,
            noise=noise,
            hopeless=is_coarse or self._steps > self._steps_in_single,
            gap=gap if is_feasible else inf,
            price=measured.price,
            distance=measured.distance,
        )

    def finish(self, point: Point, result: Result) -> Result:
        """The bound takes each multiplier for a subgradient, so it is a proof only for penalties that are convex."""
        arguments = self._sum.arguments() if self._sum else [(self.problem.term, point.x)]
        if any(audit.is_nonconvex(h, x, 1 / self.problem.sigma) for h, x in arguments):
            audit.warn_nonconvex()
            return replace(result, gap=None)
        return result if all(h.is_convex or h.has_conjugate for h, _ in arguments) else replace(result, gap=None)

    def assess(self, point: Point) -> Verdict:
        return self._verdict(point, is_last=False)

    def conclude(self, point: Point, status: str) -> Verdict:
        return self._verdict(point, is_last=True)
