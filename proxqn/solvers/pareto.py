"""The two constrained forms, solved by moving the l1 weight along the Pareto curve."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, sqrt
from time import perf_counter
from typing import Any

from proxqn import checks
from proxqn.certificate import Certificate
from proxqn.driver import Verdict
from proxqn.linear import wrap
from proxqn.problem import Point, Problem
from proxqn.prox.separable import L1
from proxqn.result import ConvergenceWarning, Result, warn
from proxqn.solvers.auto import auto
from proxqn.solvers.interface import run


class _Pareto(Certificate):
    """Steers lam to where `excess`, which grows with lam, is zero."""

    has_gap = True

    def __init__(self, problem: Problem, tol: float | None, target: float):
        super().__init__(problem, tol)
        self.target, self.unit, self.bound, self.lam = target, problem.term, 0.0, 1.0
        self.lam_max = problem.survey(problem.origin).polar
        self.exhausted = False  # Whether lam has fallen to rounding level.

    def measures(self, point: Point) -> tuple[float, float, float]:
        """Return ‖x‖₁, ‖residual‖ and max |gradient|."""
        survey = self.problem.survey(point)
        return survey.value / self.lam, sqrt(point.dual_square), survey.polar * self.lam

    def excess(self, point: Point) -> float:
        raise NotImplementedError

    def iterates(self, problem: Problem, point: Point) -> Iterator[Point]:
        lam = self.measures(point)[2]
        reach, before = 0.6, (lam, self.excess(point))  # lam changes by at most the share `reach`.
        change = -reach if before[1] > 0.1 else -0.01
        while lam > 100 * problem.eps * self.lam_max:
            lam *= 1 + change
            self.lam, problem.term = lam, self.unit.scaled(lam)
            # Solve only as well as the next decision needs.
            for point in auto.__wrapped__(problem, point):  # noqa: B020
                yield point
                survey, excess = problem.survey(point), self.excess(point)
                far = change == -0.6 and excess > 0.2
                if survey.peak <= lam * (0.3 if far else min(0.1, 0.3 * max(abs(change), abs(excess)))):
                    break
            excess = self.excess(point)
            slope = (excess - before[1]) / (1 - before[0] / lam) if lam != before[0] else 0.0
            if excess * before[1] < 0:
                reach = max(min(reach, abs(change)), 4 * abs(excess)) if reach < 0.6 else 0.5
            elif abs(change) >= reach:
                reach *= 2
            reach = min(reach, 0.6)
            change = -excess / slope if slope > 0 else -reach * (1 if excess > 0 else -1)
            change, before = min(max(change, -reach), reach), (lam, excess)
            if abs(change) < 10 * problem.eps:
                return
        self.exhausted = True

    def solve(self, name: str, niter: int, show: bool, callback: Any, began: float) -> Result:
        return run(name, self.iterates, self, niter, show, callback, began)


class _Denoising(_Pareto):
    def _goal(self) -> float:
        """Return the largest residual norm that counts as feasible."""
        floor = min(1e-2 * self.tol, 1e-6) if not self.single else 1e-5
        return max(self.target * (1 + self.tol), floor * self.problem.y_norm)

    def excess(self, point: Point) -> float:
        residual = sqrt(point.dual_square)
        return 1 - max(self.target, self._goal() / 2) / residual if residual else -1.0

    def assess(self, point: Point) -> Verdict:
        size, residual, steepest = self.measures(point)
        if steepest:
            bound = (-point.dual_dot_y - self.target * residual) / steepest
            self.bound = max(self.bound, bound * (1 - 8 * self.problem.eps))
        gap, feasible = max(size - self.bound, 0.0), residual <= self._goal()
        done = feasible and gap <= self.tol * size and not self.problem.inexact_adjoint
        merit = max(residual / (self._goal() or 1.0) - 1, gap / (size or 1.0))
        return Verdict(size, gap, bool(done), merit, 1e-12)

    def finish(self, point: Point, result: Result) -> Result:
        _, residual, steepest = self.measures(point)
        stationary = steepest * self.problem.y_norm <= 1e3 * sqrt(self.problem.eps) ** 1.5 * self.lam_max * residual
        if residual > self._goal() and result.status == "stalled" and (self.exhausted or stationary):
            warn(
                f"sigma={self.target:.6g} cannot be reached: the least residual norm is {residual:.6g}; "
                "raise sigma above it",
                ConvergenceWarning,
            )
            result = replace(result, status="infeasible", gap=None)
        return replace(result, lam=steepest, gap=None if self.problem.inexact_adjoint else result.gap)


class _Lasso(_Pareto):
    """Judges each iterate as shrunk onto the ball, which takes no product."""

    def _shrink(self, point: Point) -> float:
        size = self.measures(point)[0]
        return self.target / size if size > self.target else 1.0

    def excess(self, point: Point) -> float:
        return 1 - self.measures(point)[0] / (self.target or inf)

    def assess(self, point: Point) -> Verdict:
        problem, c = self.problem, self._shrink(point)
        objective = c * c * point.fit - c * (1 - c) * point.dual_dot_y + (1 - c) ** 2 * problem.origin.fit
        self.bound = max(self.bound, -point.fit - point.dual_dot_y - self.target * self.measures(point)[2])
        noise = self.noise(point, objective)
        gap = max(objective - self.bound, 0.0) + noise
        done = gap <= self.tol * max(objective, problem.eps * problem.origin.fit) and not problem.inexact_adjoint
        return Verdict(objective, gap, bool(done), objective, noise)

    def finish(self, point: Point, result: Result) -> Result:
        model = self.problem.model
        x = model.export(model.combine(self._shrink(point), point.x, 0, point.x), self.problem.op.result_dims)
        gap = None if self.problem.inexact_adjoint else result.gap
        return replace(result, x=x, lam=self.measures(point)[2], gap=gap)


def bpdn(
    Op: Any, y: Any, sigma: float, *, x0: Any = None, tol: float | None = None, niter: int = 10_000,
    show: bool = False, callback: Any = None,
) -> Result:  # fmt: skip
    r"""Minimise :math:`\|x\|_1` subject to :math:`\|Op\, x - y\| \le \sigma`.

    Parameters
    ----------
    Op, y, x0, niter, show, callback
        As for `solve`.
    sigma : float
        Norm of the noise. 0 is basis pursuit, where the residual falls to 1e-6 ‖y‖ or less.
    tol : float, optional
        Bound on the relative gap in ‖x‖₁, and on the relative excess of the residual (default 1e-4).

    Returns
    -------
    Result
        ``objective`` is ‖x‖₁ and ``lam`` is the weight with the same solution. If no x reaches `sigma`,
        ``status`` is "infeasible".

    Examples
    --------
    >>> bpdn([[1.0, 2.0]], [4.0], 0.0).x.round(3)
    array([0., 2.])
    """
    began, op = perf_counter(), wrap(Op, y)
    with op.together():
        sigma = checks.number(sigma, "sigma")
    judge = _Denoising(Problem(op, y, L1(1.0), x0=x0), tol, sigma)
    return judge.solve("bpdn", niter, show, callback, began)


def lasso(
    Op: Any, y: Any, tau: float, *, x0: Any = None, tol: float | None = None, niter: int = 10_000,
    show: bool = False, callback: Any = None,
) -> Result:  # fmt: skip
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2` subject to :math:`\|x\|_1 \le \tau`.

    Parameters
    ----------
    Op, y, x0, tol, niter, show, callback
        As for `solve`. The callback's x may lie a little outside the ball.
    tau : float
        Largest l1 norm.

    Returns
    -------
    Result
        ``lam`` is the weight with the same solution.

    Examples
    --------
    >>> lasso([[1.0, 0.0], [0.0, 1.0]], [3.0, 0.5], 2.0).x.round(2)
    array([2., 0.])
    """
    began, op = perf_counter(), wrap(Op, y)
    with op.together():
        tau = checks.number(tau, "tau")
    return _Lasso(Problem(op, y, L1(1.0), x0=x0), tol, tau).solve("lasso", niter, show, callback, began)
