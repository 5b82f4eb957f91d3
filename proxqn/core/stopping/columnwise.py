"""The stopping test of many right-hand sides, each with its own gap. The loss is squared and the penalty separable."""

from typing import NamedTuple

import numpy as np

from proxqn.base import rounding
from proxqn.core.driver import Verdict
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.bounds import DualBound
from proxqn.core.stopping.judge import CompositeJudge, Goal
from proxqn.core.stopping.slicewise import slice_bounds

_WORTH_A_LOOK = 4  # The columns' own gaps can be so many times tighter than that of their sum.
_SOLVED = 1e-6  # of the first subgradient. With flat sides, a column needs its own proof from there on.


class Standing(NamedTuple):
    """One number for each column of y."""

    objectives: np.ndarray
    gaps: np.ndarray  # inf where there is none
    has_passed: np.ndarray


class ColumnJudge(CompositeJudge):
    """Passes an iterate when every column does. `standing` tells which are left to be finished one by one."""

    def __init__(self, problem: Problem, goal: Goal):
        super().__init__(problem, goal)
        self.can_widen = False
        self._bound = DualBound(problem)
        self._first_peak = problem.scan(problem.origin).peak
        unknown = np.full(problem.op.tasks, np.inf)
        self.standing = Standing(objectives=unknown, gaps=unknown, has_passed=np.zeros(unknown.size, bool))

    def _stand(self, point: Point, tol: float) -> Standing:
        problem, slices = self.problem, self.problem.slices
        assert slices is not None
        x, pull = problem.model.native(point.x), -problem.model.native(point.gradient)
        squares = slices.data.sums(abs(problem.data.native(point.residual)) ** 2)
        objectives = squares / 2 + slices.model.sums(problem.term.penalty.values(x))
        # The lengths of y and of the terms of Op x, which may cancel in the residual
        norms = problem.column_norms()[:: problem.model.width] if problem.op.matrix else np.sqrt(problem.norm_square)
        lengths = np.sqrt(slices.data.sums(abs(problem.data.native(problem.y)) ** 2))
        lengths += np.sqrt(slices.model.sums(abs(norms * x) ** 2))
        noise = rounding.ARITHMETIC * problem.op.forward_eps * (abs(objectives) + np.sqrt(squares) * lengths)
        if problem.term.has_flat_sides and problem.op.matrix is not None:
            is_rounding = abs(pull) <= rounding.INNER_PRODUCT * slices.model.times(np.sqrt(squares), norms)
            noise += slices.model.sums(abs(x * pull) * is_rounding)
            pull = pull * ~is_rounding
        bounds = slice_bounds(problem, slices, point, pull).bounds
        gaps = np.maximum(objectives - bounds, 0) + noise if not problem.adjoint_test.mismatch else squares + np.inf
        return Standing(objectives=objectives, gaps=gaps, has_passed=gaps <= tol * abs(objectives))

    def _verdict(self, point: Point, *, must_look: bool) -> Verdict:
        scan = self.problem.scan(point)
        objective = float(point.fit + scan.value)
        tol = self.largest_gap(self.tol, self.is_level(objective, self.tol * objective / self.problem.op.tasks))
        if self.problem.term.has_flat_sides:
            error = scan.peak
            is_near = is_over = scan.peak <= _SOLVED * self._first_peak
        else:
            self._bound.shrink(point)
            error = max(objective - self._bound.value, 0.0)
            is_near = error <= _WORTH_A_LOOK * tol * abs(objective)
            is_over = False
        if is_near or must_look:
            self.standing = self._stand(point, tol)
        noise = self.noise(point, objective)
        return Verdict(
            objective=objective,
            error=error,
            done=bool((is_near or must_look) and self.standing.has_passed.all()),
            merit=objective,
            noise=noise,
            hopeless=is_over or error <= noise,
            gap=float(self.standing.gaps.sum()) if is_near or must_look else np.inf,
        )

    def assess(self, point: Point) -> Verdict:
        return self._verdict(point, must_look=False)

    def conclude(self, point: Point, status: str) -> Verdict:
        return self._verdict(point, must_look=True)
