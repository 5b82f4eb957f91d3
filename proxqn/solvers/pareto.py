"""The two constrained forms, solved by moving the l1 weight along the Pareto curve."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import partial
from math import inf

from proxqn.base import checks
from proxqn.base.protocols import Callback, OperatorLike, Vector
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.stopping.constrained import BpdnJudge, LassoJudge, Measures, largest_residual, measure
from proxqn.prox.analysis import PenaltyLike
from proxqn.prox.separable import L1
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.choosing.discrepancy import at_residual
from proxqn.run.choosing.ladder import Ladder
from proxqn.run.public import public
from proxqn.run.reweighting import convex_parts
from proxqn.run.runner import Runner
from proxqn.solvers.auto import Auto

_LARGEST_CHANGE = 0.6  # of lam in one stage, as a share
_CHANGE_AFTER_CROSSING = 0.5
_FIRST_NEAR_CHANGE = 0.01  # A start that is near the target has nearly the right weight.
_NEAR, _FAR = 0.1, 0.2  # values of the excess
_EXCESS_REACH = 4  # After a crossing, lam may still change by this many times the excess.
# A stage ends at a subgradient, relative to lam, of this share of the coming change, but within these limits.
_STAGE_SHARE, _FAR_STAGE, _NEAR_STAGE = 0.3, 0.3, 0.1
_LEAST_WEIGHT, _LEAST_CHANGE = 100, 10  # in eps


@dataclass(eq=False, kw_only=True)
class ParetoSearch(Method):
    """Steers lam, by guarded secant steps, to where `excess` is zero. It grows with lam."""

    excess: Callable[[Measures], float]

    def __post_init__(self) -> None:
        self.inner = Auto(self.problem)
        self.unit = self.problem.term
        self.lam_max = measure(self.problem, self.problem.origin).steepest

    def _excess(self, point: Point) -> float:
        return self.excess(measure(self.problem, point))

    def _stage(self, point: Point, lam: float, change: float) -> Generator[Point, None, Point]:
        """Solve for one weight, only as well as the next decision needs. Return the last point."""
        self.problem.term = self.unit.scaled(lam)
        for point in self.inner.iterates(point):  # noqa: B020
            yield point
            excess = self._excess(point)
            if change == -_LARGEST_CHANGE and excess > _FAR:
                enough = _FAR_STAGE
            else:
                enough = min(_NEAR_STAGE, _STAGE_SHARE * max(abs(change), abs(excess)))
            if self.problem.scan(point).peak <= lam * enough:
                break
        return point

    def iterates(self, point: Point) -> Iterator[Point]:
        eps = self.problem.op.forward_eps
        lam = measure(self.problem, point).steepest
        excess = self._excess(point)
        reach = _LARGEST_CHANGE  # the present limit on the change
        change = -reach if excess > _NEAR else -_FIRST_NEAR_CHANGE
        while lam > _LEAST_WEIGHT * eps * self.lam_max:
            old_lam, old_excess = lam, excess
            lam *= 1 + change
            point = yield from self._stage(point, lam, change)
            excess = self._excess(point)

            if excess * old_excess < 0 and reach == _LARGEST_CHANGE:
                reach = _CHANGE_AFTER_CROSSING
            elif excess * old_excess < 0:
                reach = max(min(reach, abs(change)), _EXCESS_REACH * abs(excess))
            elif abs(change) >= reach:
                reach *= 2
            reach = min(reach, _LARGEST_CHANGE)

            slope = (excess - old_excess) / (1 - old_lam / lam) if lam != old_lam else 0.0
            secant = -excess / slope if slope > 0 else -reach if excess > 0 else reach
            change = min(max(secant, -reach), reach)
            if abs(change) < _LEAST_CHANGE * eps:
                return

    def take_names(self) -> list[str]:
        return self.inner.take_names()


@public
def bpdn(
    Op: OperatorLike,
    y: Vector,
    sigma: float,
    *,
    prox: PenaltyLike | None = None,
    x0: Vector | None = None,
    tol: float | None = None,
    niter: int = 10_000,
    show: bool = False,
    callback: Callback | None = None,
    weights: Vector | None = None,
    certify: bool = True,
    max_products: int | None = None,
    max_seconds: float | None = None,
) -> Result:
    r"""Minimise :math:`\|x\|_1`, or another penalty, subject to :math:`\|Op\, x - y\| \le \sigma`.

    Parameters
    ----------
    Op, y, x0, niter, show, callback, weights, certify, max_products, max_seconds
        As for `solve`.
    sigma : float
        Norm of the noise, weighted like the loss: √⟨r, w r⟩. 0 is basis pursuit, where the residual falls to
        1e-6 ‖y‖ or less.
    prox : penalty or list, optional
        The convex penalty to minimise in place of the l1 norm. ``lam`` is then the factor on it, and an iteration of
        the result is one run at a fixed lam.
    tol : float, optional
        Bound on the relative error of ‖x‖₁, and on the relative excess of the residual: 1e-4 by default,
        or 1e-3 in single precision.

    Returns
    -------
    Result
        ``objective`` is ‖x‖₁ and ``lam`` is the weight with the same solution. If it is proven that no x reaches
        `sigma`, ``status`` is "infeasible".

    Examples
    --------
    >>> bpdn([[1.0, 2.0]], [4.0], 0.0).x.round(3)
    array([0., 2.])
    """
    call = Call.among("bpdn", locals())
    op = call.open_single()
    with op.team.together():
        sigma = checks.number(sigma, "sigma")
    if prox is not None:
        return at_residual(Ladder(call, op, convex_parts(call, op), Auto), sigma)
    problem = call.pose(op, L1(1.0))
    aim = max(sigma, largest_residual(problem, sigma, call.tol) / 2)

    def excess(measures: Measures) -> float:
        return 1 - aim / measures.residual if measures.residual else -1.0

    return Runner(call, problem, partial(ParetoSearch, excess=excess)).run(partial(BpdnJudge, sigma=sigma))


@public
def lasso(
    Op: OperatorLike,
    y: Vector,
    tau: float,
    *,
    x0: Vector | None = None,
    tol: float | None = None,
    niter: int = 10_000,
    show: bool = False,
    callback: Callback | None = None,
    weights: Vector | None = None,
    certify: bool = True,
    max_products: int | None = None,
    max_seconds: float | None = None,
) -> Result:
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2` subject to :math:`\|x\|_1 \le \tau`.

    Parameters
    ----------
    Op, y, x0, tol, niter, show, callback, weights, certify, max_products, max_seconds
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
    call = Call.among("lasso", locals())
    op = call.open_single()
    with op.team.together():
        tau = checks.number(tau, "tau")
    problem = call.pose(op, L1(1.0))

    def excess(measures: Measures) -> float:
        return 1 - measures.size / (tau or inf)

    return Runner(call, problem, partial(ParetoSearch, excess=excess)).run(partial(LassoJudge, tau=tau))
