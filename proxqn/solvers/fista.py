"""FISTA."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from math import inf, sqrt

from proxqn.base.protocols import Callback, OperatorLike, Penalty, SmoothLoss, Vector
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.metrics.continuation import Continuation
from proxqn.metrics.majorant import MajorantMethod, MajorantStep
from proxqn.prox.records import Scan
from proxqn.prox.term import Term
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import public

_CONTINUATION_SHARE = 0.7
_RELIEF, _MARGIN = 0.9, 1.5  # An adaptive sigma falls by this factor, but stays so far above the curvature just met.


@dataclass(eq=False, kw_only=True)
class Fista(MajorantMethod):
    """If it `is_adaptive`, steps grow where the curvature allows, and a norm starts with a larger weight."""

    restart: bool = False
    is_adaptive: bool = field(default=False, init=False)

    @classmethod
    def adaptive(cls, problem: Problem) -> "Fista":
        method = cls(problem, restart=True)
        method.is_adaptive = True
        return method

    def _scan_for_nothing(self, base: Point, taken: MajorantStep, term: Term, factor: float) -> None:
        """The step itself gives a subgradient at its end, and the prox may have given the value."""
        model, point = self.problem.model, taken.point
        p = model.combine(1, point.gradient - base.gradient, -self.majorant.sigma, taken.step.d)
        value = term.value(point.x) / factor
        scan = Scan(p, value, square=model.dot(p, p), support=model.total, peak=model.max(abs(p)), polar=inf)
        point.scanned = self.problem.term, scan

    def iterates(self, point: Point) -> Iterator[Point]:
        problem, majorant = self.problem, self.majorant
        schedule = Continuation(problem, enabled=self.is_adaptive and problem.is_linear, share=_CONTINUATION_SHARE)
        base = point  # y of the paper
        t = 1.0
        while (
            taken := majorant.step(base, term=(term := schedule.term(point)))
        ).step.square > 0 or schedule.factor > 1:
            previous = point
            point = taken.point
            if term.is_costly:
                self._scan_for_nothing(base, taken, term, max(schedule.factor, 1.0))
            yield point
            if self.is_adaptive:
                majorant.sigma = min(max(_RELIEF * majorant.sigma, _MARGIN * taken.curvature), majorant.sigma)
            if self.restart and problem.model.dot(taken.step.d, point.x - previous.x) < 0:
                t = 1.0
            next_t = (1 + sqrt(1 + 4 * t * t)) / 2
            base = point if t == 1 else problem.extrapolate(point, previous, (t - 1) / next_t)
            t = next_t


@public
def fista(
    Op: OperatorLike,
    y: Vector,
    lam: Vector | None = None,
    *,
    prox: Penalty | None = None,
    x0: Vector | None = None,
    tol: float | None = None,
    niter: int = 10_000,
    show: bool = False,
    callback: Callback | None = None,
    loss: str | SmoothLoss = "squared",
    weights: Vector | None = None,
    certify: bool = True,
    max_products: int | None = None,
    max_seconds: float | None = None,
    lipschitz: float | None = None,
    restart: bool = False,
) -> Result:
    r"""Minimise :math:`f(x) + h(x)` by FISTA, at two products a step with the squared loss.

    Each ISTA step starts from :math:`x_k + \frac{t_k - 1}{t_{k+1}} (x_k - x_{k-1})`.

    Parameters
    ----------
    {common}
    {lipschitz}
    restart : bool
        Drop the momentum whenever it points uphill (O'Donoghue and Candès).

    Returns
    -------
    Result

    References
    ----------
    A. Beck and M. Teboulle, SIAM J. Imaging Sci. 2, 2009.
    """
    return minimise(Call.among("fista", locals()), partial(Fista, lipschitz=lipschitz, restart=restart))
