"""Proximal L-BFGS."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import sqrt

import numpy as np

from proxqn.base import checks
from proxqn.base.protocols import Callback, OperatorLike, SmoothLoss, Vector
from proxqn.core.driver import NoDescent
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.metrics.continuation import Continuation
from proxqn.metrics.pairs import Pairs
from proxqn.metrics.scaling import CountScaling, Scaling, scaling_for
from proxqn.metrics.search import Move, search
from proxqn.prox.analysis import PenaltyLike
from proxqn.prox.records import Diagonal, Step
from proxqn.prox.steps import diagonal_metric, diagonal_step, low_rank_step
from proxqn.prox.term import Term
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import public

_CONTINUATION_SHARE = 0.4
_FLAT_STEP = 4  # Where a step met no curvature, go this much further.


@dataclass(eq=False, kw_only=True)
class ProxLbfgs(Method):
    memory: int = 10
    continuation: bool = True
    sigma: float = field(init=False)  # the curvature that the metric has away from the pairs

    def __post_init__(self) -> None:
        self.memory = checks.count(self.memory, "memory", least=1)
        self.memory = int(max(min(self.memory, self.problem.allowance.pairs), 1))
        self.sigma = self.problem.sigma

    @cached_property
    def pairs(self) -> Pairs:
        term = self.problem.term
        return Pairs(self.problem.model, self.memory, self.problem.eps, term.metric_real if term.is_sum else None)

    @cached_property
    def scaling(self) -> Scaling | CountScaling:
        return scaling_for(self.problem)

    def rescale(self, diagonal: Diagonal) -> None:
        if diagonal is not self.pairs.diagonal and isinstance(diagonal, np.ndarray):
            if not isinstance(self.pairs.diagonal, np.ndarray):
                self.sigma = self.problem.sigma
            self.pairs.rescale(diagonal)

    def step(self, term: Term, point: Point) -> Step:
        point.scanned = None  # Free its vector before the step makes more.
        if self.pairs.table.dtype != self.problem.term.metric_real:
            self.pairs.start_anew(self.problem.term.metric_real)
        metric = self.pairs.metric(self.sigma, quadratic=self.problem.misfit.is_squared)
        if metric is not None:
            step = term.step(point, metric) if term.is_sum else low_rank_step(term, point.x, point.gradient, metric)
            if step is not None:
                return step
        self.pairs.forget()
        metric = diagonal_metric(self.sigma * self.pairs.diagonal, self.pairs.table)
        return term.step(point, metric) if term.is_sum else diagonal_step(term, point.x, point.gradient, metric)

    def learn(self, old: Point, step: Step, move: Move) -> None:
        problem, length = self.problem, move.length
        ss = length**2 * step.sigma_square / self.sigma
        if problem.misfit.is_squared:
            sy = length**2 * move.energy
        else:
            sy = length * problem.data.dot(move.image, move.point.dual - old.dual)
        if sy <= problem.eps * self.sigma * ss:
            self.sigma /= _FLAT_STEP
            if problem.is_linear:  # Elsewhere one concave stretch says little against the older pairs.
                self.pairs.forget()
            return
        pair = problem.term.pair(old, step, move.point)
        yy = self.pairs.push(pair, length=length, along=step.along, ss=ss, sy=sy)
        # ‖y‖ / ‖s‖ is the geometric mean of the two Barzilai-Borwein curvatures. A sum has no support to take y on,
        # and its penalty holds much of what y shows, so there the lesser one serves, as long as backtracking is free.
        self.sigma = sy / ss if problem.term.is_sum and problem.is_linear else max(sqrt(yy / ss), sy / ss)

    def new_schedule(self) -> Continuation:
        return Continuation(self.problem, enabled=self.continuation, share=_CONTINUATION_SHARE)

    def curvatures(self) -> list[float]:
        """Return those that the recent steps have met."""
        return self.pairs.curvatures()

    def iterates(self, point: Point) -> Iterator[Point]:
        self.rescale(self.scaling.diagonal)
        schedule = self.new_schedule()
        while (step := self.step(schedule.term(point), point)).change < 0:
            try:
                move = search(self.problem, point, step, wants_image=not self.problem.misfit.is_squared)
            except NoDescent:
                if not self.pairs.slots:
                    raise
                self.pairs.forget()
                continue
            self.learn(point, step, move)
            point = move.point
            del step, move  # Free their vectors before the next step makes more.
            yield point
            self.rescale(self.scaling.after_step(point))


@public
def prox_lbfgs(
    Op: OperatorLike,
    y: Vector,
    lam: Vector | None = None,
    *,
    prox: PenaltyLike | None = None,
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
    max_products_d: int | None = None,
    memory: int = 10,
    continuation: bool = True,
) -> Result:
    r"""Minimise :math:`f(x) + h(x)` by proximal L-BFGS, at two products a step.

    With the squared loss the metric is exact on the span of the stored steps S:
    :math:`B = \sigma (I - S (S^T S)^{-1} S^T) + Y (S^T Y)^{-1} Y^T`, with :math:`Y = Op^H Op\, S`.
    Its prox is a semismooth Newton solve in 2 · memory unknowns, over the entries that can move.
    Columns of uneven size are scaled in the metric.

    Parameters
    ----------
    {common}
    {max_products_d}
    memory : int
        Number of stored pairs. Each takes two vectors.
    {continuation}

    Returns
    -------
    Result

    References
    ----------
    R. H. Byrd, J. Nocedal and R. B. Schnabel, Math. Program. 63, 1994, for the compact form.
    """
    return minimise(Call.among("prox_lbfgs", locals()), partial(ProxLbfgs, memory=memory, continuation=continuation))
