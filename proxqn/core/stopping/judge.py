"""What the stopping tests of all composite problems share: the tolerance, rounding and precision."""

from abc import ABC, abstractmethod
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from proxqn.base import rounding
from proxqn.core.driver import Verdict
from proxqn.core.point import Point
from proxqn.core.problem import OutsideDomain, Problem
from proxqn.core.stopping.trend import Trend, guard
from proxqn.result import Result

DEFAULT_TOL = {False: 1e-4, True: 1e-3}  # in double and in single precision
_NOISE_SHARE = 0.25  # of the tolerance. With more rounding than that, single precision is not enough.
_NEGLIGIBLE_SHARE = 0.1  # of the tolerance
# The residual of an exact fit, relative to y: from storing x, from computing Op x, and from an iteration's drift.
_STORED_FIT, _COMPUTED_FIT, _LEAST_FIT = 2, 8, 1e-11


class Goal(NamedTuple):
    """What the user asked for."""

    tol: float | None
    certify: bool
    posed: Problem  # in the precision that they gave


class CompositeJudge(ABC):
    """A `Judge` of the iterates of `problem`.

    That is not the posed problem once a run in single precision has been widened. The user still gets x in the
    precision that they gave, so that is the x which must pass.
    """

    patience = 50  # iterations without progress, after which a young run has stalled

    def __init__(self, problem: Problem, goal: Goal):
        self.problem = problem
        self.posed = posed = goal.posed
        self.certify = goal.certify
        self.tol = DEFAULT_TOL[posed.is_single] if goal.tol is None else goal.tol
        self.trend = Trend()
        self._first_fit = problem.origin.fit
        self.can_widen = problem.is_single and problem is posed and self.tol > 0
        stored_eps = float(np.finfo(posed.model.real).eps)
        # A residual under this share of y is zero as far as the arithmetic can tell.
        self.exact_fit = max(_STORED_FIT * stored_eps, _COMPUTED_FIT * problem.op.forward_eps, _LEAST_FIT)

    @property
    def calls(self) -> int:
        return self.problem.op.calls

    @property
    def label(self) -> str:
        return "gap"

    @abstractmethod
    def assess(self, point: Point) -> Verdict:
        """Judge an iterate."""

    def finish(self, point: Point, result: Result) -> Result:
        """Return the result as the user gets it, with any warning that only this test knows of."""
        return result

    def conclude(self, point: Point, status: str) -> Verdict:
        return self.assess(point)

    def is_level(self, value: float, allowed: float) -> bool:
        """Note the objective of an iterate. If no proof is asked for, say whether it has levelled off to `allowed`."""
        if self.certify:
            return False
        self.trend.note(self.calls, value)
        return self.trend.is_within(allowed)

    def largest_gap(self, allowed: float, is_level: bool) -> float:
        """Return the gap at which an iterate passes."""
        # A run with a product for every other unknown is ill-conditioned, and a level objective then says little.
        return allowed * guard(self.tol) if is_level and 2 * self.calls < self.problem.model.total else allowed

    def fit_floor(self, point: Point) -> float:
        """Return the loss that is zero as far as the arithmetic can tell."""
        misfit = self.problem.misfit
        self._first_fit = self._first_fit or point.fit
        # On separable labels the loss only tends to zero, and no large constant in y can inflate the floor.
        is_quadratic = misfit.is_smooth and not misfit.is_classifier
        return self.exact_fit ** (2 if is_quadratic else 1) * self._first_fit

    def fits_exactly(self, point: Point) -> bool:
        """Say whether the loss is zero to rounding. No tolerance relative to an objective of zero could be met."""
        return self.problem.is_composite and 0 <= point.fit <= self.fit_floor(point)

    def noise(self, point: Point, objective: float) -> float:
        """Return an allowance for the rounding error of the objective."""
        cancelled = abs(objective) + sqrt(point.dual_square) * self.problem.y_norm
        return rounding.ARITHMETIC * self.problem.op.forward_eps * cancelled

    def cancellation(self, point: Point, allowed: float) -> float:
        """Return the further allowance for columns that cancel in Op x, given an `allowed` error.

        The norms of the columns, which may take products, are used only where a cruder bound would matter.
        """
        problem = self.problem
        unit = rounding.ARITHMETIC * problem.op.forward_eps * sqrt(point.dual_square)
        at_most = unit * sqrt(problem.norm_square) * problem.model.norm(point.x)
        if at_most <= _NEGLIGIBLE_SHARE * allowed:
            return at_most
        return unit * sqrt(problem.model.sum((problem.column_norms() * point.x) ** 2))

    def needs_double(self, noise: float, allowed: float) -> bool:
        """Say whether the run should be widened, because rounding alone uses up much of the `allowed` error."""
        return self.can_widen and noise > _NOISE_SHARE * allowed

    def confirm(self, point: Point | np.ndarray) -> Point:
        x = point if isinstance(point, np.ndarray) else point.x
        stored = self.posed.model.real
        if stored != x.dtype:
            return self.problem.evaluate(x.astype(stored).astype(x.dtype))
        if isinstance(point, Point) and point.exact:
            return point
        problem = self.problem
        try:
            return problem.evaluate(x)
        except OutsideDomain:  # Rounding has put a prediction just under zero, where there is a count.
            lift = rounding.TRANSFORMS * problem.eps * problem.model.max(abs(x))
            return problem.evaluate(problem.term.enter(x + x.dtype.type(lift), problem.sigma))

    def keep(self, point: Point) -> Point | np.ndarray:
        return point if point.exact else point.x

    def export(self, x: np.ndarray, dims: tuple[int, ...] | None = None) -> Any:
        """Return a copy of `x` as the user sees it, in the precision that they gave."""
        return self.posed.for_user(x, dims)
