"""The proximal steps of a sum, each solved as well as its model deserves."""

from functools import cached_property
from time import perf_counter
from typing import NamedTuple

import numpy as np

from proxqn.base.spaces import Space
from proxqn.core.operator import Tally
from proxqn.prox.records import LowRankMetric, Pair, Step
from proxqn.prox.term import Term
from proxqn.splitting.allowance import Allowance
from proxqn.splitting.balance import Balance
from proxqn.splitting.banded import Banded
from proxqn.splitting.bases import ENTRIES, Basis
from proxqn.splitting.continuation import ScaledSum, next_factor
from proxqn.splitting.hessian import Hessian
from proxqn.splitting.iteration import Iteration
from proxqn.splitting.summands import Summand
from proxqn.splitting.term import Measured, SumTerm

_BANDED_COST = 300  # iterations, for one solve by the interior-point method
_EXACT = 1e-4  # A model that missed the last gradient by less needs no pairs.
_TETHER_AT = 0.2  # of the allowed error: the excess under which multipliers are held near where they are


class _Forecast(NamedTuple):
    """The last step, and what its model expected."""

    step: Step
    turned: np.ndarray  # the move, in the basis
    gradient: np.ndarray  # before it
    bent: np.ndarray  # the change of the gradient, in the basis and in units of `sigma`
    sigma: float


class PrimalDual(SumTerm):
    """`tally` is that of Op. Its budget may end a long step."""

    def __init__(self, summands: list[Summand], space: Space, tally: Tally):
        super().__init__(summands, space)
        self._tally = tally
        self._allowance = Allowance(tally, space.team)
        self._balance = Balance(summands, space)
        self._forecast: _Forecast | None = None
        self._change: tuple[np.ndarray, np.ndarray] | None = None  # a gradient, and its change since that step
        self._is_tethered = False
        self.wants_continuation = False

    def use_basis(self, basis: Basis, real: np.dtype) -> None:
        self.basis = basis
        self.metric_real = real
        self._forecast = None
        for summand in self.summands:
            summand.use_basis(basis, real)

    def inherit(self, earlier: "PrimalDual") -> None:
        """Start from the multipliers and the steps of a term that had the same parts with other weights."""
        if [s.space.size for s in earlier.summands] != [s.space.size for s in self.summands]:
            return
        for summand, other in zip(self.summands, earlier.summands, strict=True):
            summand.inherit(other)
        self.metric_real = earlier.metric_real
        self._allowance = earlier._allowance
        self._free_directions = earlier._free_directions
        self.renew_pull()

    def scaled(self, factor: float) -> Term:
        return ScaledSum(self, self.step, factor)

    def lowered(self, factor: float, x: np.ndarray, g: np.ndarray) -> float:
        may_go_on = self.wants_continuation or factor < np.inf
        self.wants_continuation = False  # A method that is started again does not begin anew.
        return next_factor(self.summands, factor, x, g) if may_go_on else 1.0

    def coordinates(self, v: np.ndarray) -> np.ndarray:
        return self.basis.forward(v)

    def vector(self, v: np.ndarray) -> np.ndarray:
        return self.basis.adjoint(v)

    def _change_to(self, gradient: np.ndarray, forecast: _Forecast) -> np.ndarray:
        """Return the change of the gradient in the basis. It is taken before rounding, as it may be small."""
        if self._change is None or self._change[0] is not gradient:
            change = self.space.combine(1, gradient, -1, forecast.gradient, self.metric_real)
            self._change = gradient, self.basis.forward(change)
        return self._change[1]

    def pair(self, d: np.ndarray, new: np.ndarray, old: np.ndarray) -> Pair:
        forecast = self._forecast
        assert forecast is not None and forecast.step.d is d and forecast.gradient is old
        return Pair(d=forecast.turned, new=self._change_to(new, forecast), old=0.0)

    def _mismatch(self, x: np.ndarray, g: np.ndarray, hessian: Hessian) -> float:
        """Return how far the last model missed the gradient at x, beside its step. It is at most 1."""
        forecast, self._forecast = self._forecast, None
        if forecast is None or forecast.step.z is not x or forecast.step.energy <= 0:
            return 1.0
        missed = self.space.combine(1, self._change_to(g, forecast), -forecast.sigma, forecast.bent)
        return min(2 * hessian.gain(missed) / forecast.step.energy, 1.0)

    @cached_property
    def _banded(self) -> Banded | None:
        return Banded.of(self.summands, self.space)

    def _tether(self, is_wanted: bool) -> None:
        answers = [summand.tether(is_wanted) for summand in self.summands]
        self._is_tethered = any(answers)

    def _solve_directly(self, x: np.ndarray, g: np.ndarray, hessian: Hessian, *, is_exact: bool) -> np.ndarray | None:
        """Use a direct method if there is one: at once if it is cheap, and else when iterations have cost as much."""
        if self.basis is not ENTRIES:
            return None
        z = None
        is_alone = len(self.summands) == 1 and not hessian.signs.size
        if is_alone and (z := self.summands[0].solve_alone(x, g, hessian.base)) is not None:
            self.renew_pull()
        # On an exact model, one direct solve ends the run.
        is_due = self._allowance.in_vain >= _BANDED_COST or (is_exact and self._allowance.has_struggled)
        if z is None and is_due and self._banded is not None:
            self._allowance.in_vain = 0
            if (z := self._banded.solve(x, g, hessian)) is not None:
                self._tether(False)
                self.ascend(z)
        return None if z is None else self.feasible(z)

    def _gap_and_gain(
        self, iteration: Iteration, z: np.ndarray, start: Measured, unsolved: float
    ) -> tuple[float, float]:
        """Return how far z may be from the model's minimum, and what the step to it gains."""
        move = z - iteration.x
        linear, pulled = self.space.dots((iteration.g, move), (self.pull, move))
        # At the model's minimum, B d = -(g + pull).
        if self._allowance.is_settled:  # A proof then waits only for multipliers that cancel the gradient.
            return unsolved, -(linear + pulled) / 2
        end = self.measured(z)
        return end.excess + unsolved, start.value + start.debt - end.value - end.debt - (linear - pulled) / 2

    def _solve(self, iteration: Iteration, start: Measured, mismatch: float) -> np.ndarray:
        """Run ever longer spells, up to a gap of `mismatch` times the step's gain. Return the point reached."""
        allowance, hessian = self._allowance, iteration.hessian
        allowed = self.tol * start.value
        allowance.begin_step(is_passing=hessian.divisor > 1, is_settled=start.excess < allowed)
        self._tether(start.excess < _TETHER_AT * allowed)
        while True:
            began = perf_counter()
            unsolved = iteration.spell(allowance.spell)
            allowance.note_spell(perf_counter() - began)
            reached = iteration.reached(self.basis.adjoint(iteration.d))
            z = self.feasible(reached)
            if self._balance.is_due(allowance.iterations):
                excess = self.excess(z)
                self._balance.update(allowance.iterations, reached, hessian.sigma, unsolved=unsolved, excess=excess)
            gap, gain = self._gap_and_gain(iteration, z, start, unsolved)
            if allowance.is_over(gap, mismatch * gain):
                return z

    def _minimum(self, x: np.ndarray, g: np.ndarray, hessian: Hessian, start: Measured, mismatch: float) -> np.ndarray:
        z = self._solve_directly(x, g, hessian, is_exact=mismatch < _EXACT)
        return self._solve(Iteration(self, x, g, hessian, self._tally), start, mismatch) if z is None else z

    def _rise_to(self, start: Measured, z: np.ndarray, move: np.ndarray, first_pull: np.ndarray) -> float:
        """Return how much the sum has risen. A tether smooths it, and only its slopes are then known."""
        if self._is_tethered:
            return sum(self.space.dots((first_pull, move), (self.pull, move))) / 2
        end = self.measured(z)
        return end.value + end.debt - start.value - start.debt

    def step(self, x: np.ndarray, g: np.ndarray, metric: LowRankMetric, factor: float = 1.0) -> Step:
        """Step with `factor` times the sum. The better the last model foretold the gradient, the more exactly."""
        hessian = Hessian(metric, self.space, self.metric_real)
        sigma = hessian.sigma
        mismatch = self._mismatch(x, g, hessian)
        self._change = None
        if mismatch < _EXACT:
            hessian.drop_low_rank()
        self._balance.begin(sigma)
        start, first_pull = self.measured(x), self.pull
        weakened = g if factor == 1 else self.space.scale(1 / factor, g)
        hessian.divide(factor)
        z = self._minimum(x, weakened, hessian, start, mismatch)
        # The pairs store the move as it was rounded. Products with any other vector could leave the metric indefinite.
        move = z - x
        turned = self.basis.forward(move.astype(self.metric_real, copy=False))
        along = hessian.along_table(turned)
        bent, diagonal_part = hessian.times(turned, along)
        linear, square = self.space.dots((g, move), (move, move))
        stiff, energy = sigma * diagonal_part, sigma * self.space.dot(turned, bent)
        change = min(linear + factor * self._rise_to(start, z, move, first_pull), -energy)
        step = Step(z=z, d=move, linear=linear, change=change, square=square, stiff=stiff, along=along, energy=energy)
        if hessian.real != self.metric_real:  # Such curvatures need later pairs with all their digits.
            self.metric_real = self.space.real
        self._forecast = _Forecast(step=step, turned=turned, gradient=g, bent=bent, sigma=sigma)
        return step
