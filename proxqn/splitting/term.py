"""A sum as the outer methods see it: a `Term` whose proximal steps come from the inner solver."""

from dataclasses import replace
from math import isfinite
from typing import NamedTuple, cast

import numpy as np

from proxqn.core.driver import NoDescent
from proxqn.core.operator import Tally
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.prox.records import LowRankMetric, Pair, Step
from proxqn.prox.term import Term
from proxqn.splitting.bases import ENTRIES, Basis
from proxqn.splitting.continuation import next_factor
from proxqn.splitting.hessian import Hessian
from proxqn.splitting.inner import InnerOptions, InnerSolver, InnerState
from proxqn.splitting.penalty import Dual, Standing, SumPenalty
from proxqn.splitting.primal_dual import Model
from proxqn.splitting.summands import Evaluation


class _Known(NamedTuple):
    """What a point carries for a sum."""

    penalty: SumPenalty
    evaluations: tuple[Evaluation, ...] | None = None
    change: np.ndarray | None = None  # of the gradient, over the step that led here, in the basis
    mismatch: float = 1.0  # the energy of what that step's model missed of the change, over that of the step


class _Forecast(NamedTuple):
    """What a step carries for a sum."""

    evaluations: tuple[Evaluation, ...] | None  # at its end
    d: np.ndarray  # in the basis
    change: np.ndarray  # B d, in units of the Hessian's sigma
    hessian: Hessian


class SumTerm(Term):
    """Holds the `state` of the inner solver from step to step. `tally` is that of Op, whose budget may end a step."""

    is_sum = True
    factor = 1.0  # on the penalty
    tol = 0.0  # what the run aims at
    wants_continuation = False
    penalty: SumPenalty

    def __init__(self, penalty: SumPenalty, tally: Tally, options: InnerOptions):
        super().__init__(penalty, penalty.space)
        self.options = options
        self._tally = tally
        self.state = InnerState(penalty.zero_dual())
        self.use_basis(ENTRIES, penalty.space.real)

    def use_basis(self, basis: Basis, real: np.dtype) -> None:
        """Take metrics in `basis`, and in the precision `real`."""
        self.basis = basis
        self.metric_real = real
        grams = tuple(summand.gram_bound(basis, real) for summand in self.penalty.summands)
        self.solver = InnerSolver(self.penalty, grams, self._tally.add, self.options)

    def inherit(self, earlier: "SumTerm") -> None:
        """Go on from a term that had the same parts with other weights."""
        self.use_basis(earlier.basis, earlier.metric_real)
        if [s.space.size for s in earlier.penalty.summands] == [s.space.size for s in self.penalty.summands]:
            self.state = self.solver.carried_over(earlier.penalty, earlier.state)

    def take(self, dual: Dual) -> None:
        """Go on from multipliers that another method has found."""
        self.state = replace(self.state, dual=dual, centres=())

    def note(self, point: Point, evaluations: tuple[Evaluation, ...]) -> None:
        """Spare the products of evaluating the sum at `point`."""
        point.of_sum = _Known(self.penalty, evaluations)

    def enter(self, x: np.ndarray, sigma: float) -> np.ndarray:
        return self.penalty.enter(x, sigma)

    def value(self, x: np.ndarray) -> float:
        return sum(evaluation.value for evaluation in self.penalty.evaluate(x))

    def _known(self, point: Point) -> _Known:
        return point.of_sum if point.of_sum and point.of_sum.penalty is self.penalty else _Known(self.penalty)

    def standing(self, point: Point) -> Standing:
        """Return how `point` fits the present multipliers. The sum is evaluated once for each point."""
        known = self._known(point)
        evaluations = known.evaluations or self.penalty.evaluate(point.x)
        point.of_sum = known._replace(evaluations=evaluations)
        return self.penalty.standing(point.x, evaluations, self.state.dual)

    def scaled(self, factor: float) -> Term:
        return _ScaledSum(self, factor)

    def lowered(self, factor: float, point: Point) -> float:
        may_go_on = self.wants_continuation or factor < np.inf
        self.wants_continuation = False  # A method that is started again does not begin anew.
        return next_factor(self.penalty, factor, point) if may_go_on else 1.0

    def coordinates(self, v: np.ndarray) -> np.ndarray:
        return self.basis.forward(v)

    def vector(self, v: np.ndarray) -> np.ndarray:
        return self.basis.adjoint(v)

    def step(self, point: Point, metric: LowRankMetric, factor: float = 1.0) -> Step:
        """Step with `factor` times the sum, as the sum itself and 1 / factor times the model."""
        space, penalty, x, g = self.space, self.penalty, point.x, point.gradient
        start, mismatch, first_adjoint = self.standing(point), self._known(point).mismatch, self.state.dual.adjoint
        point.of_sum = self._known(point)._replace(change=None)  # The pairs have it by now.
        hessian = Hessian(metric, space, self.metric_real, factor)
        if mismatch < self.solver.options.exact:
            hessian.drop_low_rank()
        model = Model(x, g if factor == 1 else space.scale(1 / factor, g), hessian, self.basis)
        for progress in self.solver.minimise(model, self.state, start, mismatch, self.tol * start.value):
            z, evaluations, self.state = progress
        del progress

        # The pairs store the move as it was rounded. Products with any other vector could leave the metric indefinite.
        d = z - x
        in_basis = self.basis.forward(d.astype(self.metric_real, copy=False))
        along = hessian.along_table(in_basis)
        expected, diagonal_part = hessian.times(in_basis, along)
        if self.state.centres:  # Of the smoothed sum, only the slopes are known.
            rise = sum(space.dots((first_adjoint, d), (self.state.dual.adjoint, d))) / 2
        else:
            evaluations = evaluations or penalty.evaluate(z)
            rise = penalty.standing(z, evaluations, self.state.dual).priced_value - start.priced_value
        if hessian.real != self.metric_real:  # Such curvatures need later pairs with all their digits.
            self.metric_real = space.real
        linear, square = space.dots((g, d), (d, d))
        if not isfinite(square):  # The inner iterations have overflowed.
            self.state = InnerState(penalty.zero_dual())
            raise NoDescent
        energy = factor * hessian.sigma * space.dot(in_basis, expected)
        return Step(
            z=z,
            d=d,
            linear=linear,
            change=min(linear + factor * rise, -energy),
            square=square,
            sigma_square=factor * hessian.sigma * diagonal_part,
            along=along,
            energy=energy,
            of_sum=_Forecast(evaluations, in_basis, expected, hessian),
        )

    def arrive(self, old: Point, step: Step, new: Point, length: float) -> None:
        """The change of the gradient is taken before it is rounded, as it may be small."""
        forecast, hessian = step.of_sum, step.of_sum.hessian
        change = self.basis.forward(self.space.combine(1, new.gradient, -1, old.gradient, self.metric_real))
        new.of_sum = _Known(self.penalty, change=change)
        if length == 1 and step.energy > 0:
            missed = self.space.combine(1, change, -hessian.divisor * hessian.sigma, forecast.change)
            mismatch = min(2 * hessian.gain(missed) / hessian.divisor / step.energy, 1.0)
            new.of_sum = _Known(self.penalty, forecast.evaluations, change, mismatch)

    def pair(self, old: Point, step: Step, new: Point) -> Pair:
        return Pair(d=step.of_sum.d, new=new.of_sum.change, old=0.0)


class _ScaledSum(Term):
    """`factor` times a sum, as far as steps need it. It shares the sum's multipliers."""

    is_sum = True

    def __init__(self, term: SumTerm, factor: float):
        super().__init__(None, term.space)
        self._term = term
        self.factor = factor

    def step(self, point: Point, metric: LowRankMetric) -> Step:
        return self._term.step(point, metric, self.factor)


def sum_in(problem: Problem) -> SumTerm | None:
    """Return the term of `problem` if it is a sum. One penalty with the absolute loss is split too, and has none."""
    return cast(SumTerm, problem.term) if problem.term.is_sum else None


def is_quadratic(term: Term) -> bool:
    """Say whether a penalty, or each summand of a sum, is a quadratic. No penalty at all is one too."""
    if not isinstance(term, SumTerm):
        return term.quadratic is not None
    return all(not summand.is_compiled and summand.term.quadratic is not None for summand in term.penalty.summands)
