"""The stopping tests of the composite solvers: the duality gap, or else the optimality residual."""

from math import inf, sqrt

import numpy as np

from proxqn import checks
from proxqn.driver import Verdict
from proxqn.problem import Point, Problem
from proxqn.result import Result


class Certificate:
    """Judges iterates of min ℓ(Op x) + h(x).

    Any u gives the lower bound -ℓ*(u) - h*(-Opᴴu) on the optimum. Each iterate supplies a u together
    with Opᴴu, shrunk until h* is finite, and the best bound so far is kept. The bound holds even if
    the residual has drifted, so only the objective must be computed afresh.
    """

    def __init__(self, problem: Problem, tol: float | None):
        self.problem = problem
        self._tol = None if tol is None else checks.number(tol, "tol")
        self.single = problem.eps > 1e-10
        self.bound = -inf
        self.largest_gradient = problem.gradient_scale
        self._bounded = problem.term.has_bound and (problem.loss is None or hasattr(problem.loss, "conjugate"))
        self._gap_tol = 1e-4
        if self.single and self._bounded and tol is None:
            # The gradient is known to about eps · lam_max, and the gap compares that with lam.
            self._gap_tol = min(max(1e-3, 20 * problem.eps * problem.survey(problem.origin).polar), 0.1)
        if self._bounded and problem.loss is None:
            self.bound = 0.0 if problem.term.cone else -problem.term.conjugate(problem.origin.gradient, 0.0)

    @property
    def has_gap(self) -> bool:
        return self._bounded and not self.problem.inexact_adjoint

    @property
    def tol(self) -> float:
        if self._tol is not None:
            return self._tol
        return self._gap_tol if self.has_gap else 1e-4 if self.single else 1e-6

    @property
    def label(self) -> str:
        return "gap" if self.has_gap else "residual"

    @property
    def calls(self) -> int:
        return self.problem.calls

    def _raise_bound(self, point: Point, polar: float) -> None:
        problem, term = self.problem, self.problem.term
        shrink = min(1.0, (1 - 4 * problem.eps) / polar) if polar else 1.0
        for factor in {shrink, 1.0} if term.finite_conjugate and not term.cone else {shrink}:
            penalty = 0.0 if term.cone else term.conjugate(point.gradient, -factor)
            bound = -problem.loss_conjugate(point, factor) - penalty
            self.bound = max(self.bound, bound - 4 * problem.eps * abs(penalty))

    def noise(self, point: Point, objective: float) -> float:
        """Return an allowance for the rounding error of the objective."""
        return 4 * self.problem.eps * (abs(objective) + sqrt(point.dual_square) * self.problem.y_norm)

    def assess(self, point: Point) -> Verdict:
        problem = self.problem
        survey = problem.survey(point)
        objective = point.fit + survey.value
        noise = self.noise(point, objective)
        if self.has_gap:
            self._raise_bound(point, survey.polar)
            error = max(objective - self.bound, 0.0) + noise
            # An optimum of zero can be met only to rounding, relative to the objective at x = 0.
            scale = max(abs(objective), problem.eps * problem.origin.fit)
        else:
            if not problem.gradient_scale:  # y = 0 gives no scale, so take it from the iterates.
                self.largest_gradient = max(self.largest_gradient, sqrt(problem.model.dot(*[point.gradient] * 2)))
            error, scale = sqrt(survey.square), self.largest_gradient
        return Verdict(float(objective), float(error), bool(error <= self.tol * scale), objective, noise)

    def confirm(self, point: Point | np.ndarray) -> Point:
        if isinstance(point, np.ndarray):
            return self.problem.evaluate(point)
        return point if point.exact else self.problem.evaluate(point.x)

    def keep(self, point: Point) -> Point | np.ndarray:
        return point if point.exact else point.x

    def finish(self, point: Point, result: Result) -> Result:
        """Return the result as the user gets it."""
        self.last = point
        return result
