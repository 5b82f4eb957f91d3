"""The proximal steps of a sum, by Chambolle and Pock's primal-dual iterations. They use no product with Op.

The primal half works in a basis, with a step for each entry there. Where that basis makes DᴴD diagonal, as
frequencies do for total variation, the iterations are those of ADMM, and their count hardly grows with the size.
"""

from collections import deque
from functools import cached_property
from time import perf_counter
from typing import NamedTuple

import numpy as np

from proxqn.base.spaces import Space
from proxqn.core.operator import Tally
from proxqn.kernels import dense, runtime
from proxqn.prox.records import Diagonal, LowRankMetric, Step
from proxqn.splitting.allowance import Allowance
from proxqn.splitting.balance import Balance
from proxqn.splitting.banded import Banded
from proxqn.splitting.bases import ENTRIES, Basis
from proxqn.splitting.hessian import Hessian
from proxqn.splitting.summands import Summand
from proxqn.splitting.term import Measured, SumTerm

_RELAXATION = 1.8  # Anything under 2 converges.
_BANDED_COST = 300  # iterations, for one solve by the interior-point method
_EXACT = 1e-4  # A model that missed the last gradient by less needs no pairs.
_REMEMBERED = 3  # vectors in the basis: a step, and the gradients before and after it


class _Forecast(NamedTuple):
    """What the last model expected."""

    x: np.ndarray
    gradient: np.ndarray  # at x, in the basis
    energy: float  # of the step to x


class _Iteration:
    """The primal side of one step's iterations: the step d, in the basis and in the precision of the Hessian.

    Forces are in units of the first one, so that no scale of the data leaves the range of single precision.
    """

    def __init__(self, term: "PrimalDual", x: np.ndarray, g: np.ndarray, hessian: Hessian):
        self.term = term
        self.x = x
        self.g = g
        self.hessian = hessian
        hessian.prepare()
        self.d: np.ndarray = np.zeros(x.size, hessian.real)
        self._stiffnesses: list[float] = []
        total = term.space.combine(1, g, 1, term.pull)
        self.unit = term.space.norm(total) or term.space.norm(g) or hessian.sigma
        self._take_force(total)

    def _take_force(self, total: np.ndarray) -> None:
        self.force = self.term.basis.forward(np.multiply(total, 1 / self.unit, out=np.empty_like(self.d)))

    def reached(self, d: np.ndarray) -> np.ndarray:
        return self.term.space.combine(1, self.x, self.unit / self.hessian.sigma, self.term.basis.adjoint(d))

    def _descend(self, stiffness: Diagonal, relaxation: float) -> np.ndarray:
        """Move d, and return the x at which the multipliers move next."""
        hessian, d = self.hessian, self.d
        way = np.empty_like(d)
        runtime.sweep(dense.give_way, d.size, (way, self.force, d, stiffness, hessian.inverse))
        bent = hessian.correction(way) if hessian.signs.size else hessian.real(0)
        runtime.sweep(dense.relax, d.size, (way, d, bent, hessian.inverse), (hessian.real(relaxation),))
        return self.reached(way)

    def spell(self, count: int) -> float:
        """Take `count` iterations, all but the last relaxed. Return what x could still gain at these multipliers."""
        term, hessian = self.term, self.hessian
        if (stiffnesses := [summand.stiffness for summand in term.summands]) != self._stiffnesses:
            self._stiffnesses = stiffnesses
            self._stiffness = hessian.real(sum(s.stiffness / hessian.sigma * s.shape for s in term.summands))
            hessian.stiffen(self._stiffness)
        stiffness = self._stiffness
        for _ in range(count - 1):
            term.ascend(self._descend(stiffness, _RELAXATION), _RELAXATION)
            total = self.g.copy()
            for summand in term.summands:
                summand.add_pull(total)
            self._take_force(total)
        pushed = self.force - stiffness * self.d
        term.ascend(self._descend(stiffness, 1.0), 1.0)
        term.renew_pull()
        self._take_force(self.g + term.pull)
        return self.unit**2 * hessian.gain(self.force - pushed - stiffness * self.d)


class PrimalDual(SumTerm):
    """`tally` is that of Op. Its budget may end a long step."""

    def __init__(self, summands: list[Summand], space: Space, tally: Tally):
        super().__init__(summands, space)
        self._tally = tally
        self._allowance = Allowance(tally, space.team)
        self._balance = Balance(summands, space)
        self._forecast: _Forecast | None = None
        self._turned: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_REMEMBERED)

    def use_basis(self, basis: Basis) -> None:
        self.basis = basis
        self._turned.clear()
        for summand in self.summands:
            summand.use_basis(basis)

    def inherit(self, earlier: "PrimalDual") -> None:
        """Start from the multipliers and the steps of a term that had the same parts with other weights."""
        if [s.space.size for s in earlier.summands] != [s.space.size for s in self.summands]:
            return
        for summand, other in zip(self.summands, earlier.summands, strict=True):
            summand.inherit(other)
        self._allowance = earlier._allowance
        self._free_directions = earlier._free_directions
        self.renew_pull()

    def coordinates(self, v: np.ndarray) -> np.ndarray:
        if self.basis is ENTRIES:
            return v
        for known, turned in self._turned:
            if known is v:
                return turned
        self._turned.append((v, self.basis.forward(v)))
        return self._turned[-1][1]

    def vector(self, v: np.ndarray) -> np.ndarray:
        return self.basis.adjoint(v)

    def ascend(self, x: np.ndarray, relaxation: float) -> None:
        self._tally.add()
        for summand in self.summands:
            summand.ascend(x, relaxation)

    def _mismatch(self, x: np.ndarray, gradient: np.ndarray, hessian: Hessian) -> float:
        """Return how far the last model missed the gradient at x, beside its step. It is at most 1."""
        forecast, self._forecast = self._forecast, None
        if forecast is None or forecast.x is not x or forecast.energy <= 0:
            return 1.0
        return min(2 * hessian.gain(gradient - forecast.gradient) / forecast.energy, 1.0)

    @cached_property
    def _banded(self) -> Banded | None:
        return Banded.of(self.summands, self.space)

    def _solve_directly(self, x: np.ndarray, g: np.ndarray, hessian: Hessian, *, is_exact: bool) -> np.ndarray | None:
        """Use a direct method if there is one: at once if it is cheap, and else when iterations have cost as much."""
        if self.basis is not ENTRIES:
            return None
        z = None
        if len(self.summands) == 1 and not hessian.signs.size:
            z = self.summands[0].solve_alone(x, g, hessian.base)
        # On an exact model, one direct solve ends the run.
        is_due = self._allowance.in_vain >= _BANDED_COST or (is_exact and self._allowance.has_struggled)
        if z is None and is_due and self._banded is not None:
            self._allowance.in_vain = 0
            if (z := self._banded.solve(x, g, hessian)) is not None:
                self.ascend(z, 1.0)
        if z is None:
            return None
        self.renew_pull()
        return self.feasible(z)

    def _solve(self, iteration: _Iteration, start: Measured, mismatch: float) -> np.ndarray:
        """Run ever longer spells, up to a gap of `mismatch` times the step's gain. Return the point reached."""
        allowance = self._allowance
        allowance.begin_step()
        while True:
            began = perf_counter()
            unsolved = iteration.spell(allowance.spell)
            allowance.note_spell(perf_counter() - began)
            reached = iteration.reached(iteration.d)
            z = self.feasible(reached)
            end = self.measured(z)
            if self._balance.is_due(allowance.iterations):
                sigma = iteration.hessian.sigma
                self._balance.update(allowance.iterations, reached, sigma, unsolved=unsolved, excess=end.excess)
            # At the model's minimum, B d = -(g + pull).
            move = z - iteration.x
            linear, pulled = self.space.dots((iteration.g, move), (self.pull, move))
            gain = start.value + start.debt - end.value - end.debt - (linear - pulled) / 2
            if allowance.is_over(end.excess + unsolved, mismatch * gain):
                return z

    def step(self, x: np.ndarray, g: np.ndarray, metric: LowRankMetric) -> Step:
        """Solve the model as well as it deserves: the better the last one foretold the gradient, the more exactly."""
        hessian, gradient = Hessian(metric, self.space), self.coordinates(g)
        mismatch = self._mismatch(x, gradient, hessian)
        if mismatch < _EXACT:
            hessian.drop_low_rank()
        self._balance.begin(hessian.sigma)
        start = self.measured(x)
        z = self._solve_directly(x, g, hessian, is_exact=mismatch < _EXACT)
        if z is None:
            z = self._solve(_Iteration(self, x, g, hessian), start, mismatch)
        end = self.measured(z)
        # The pairs store the move as it was rounded. Products with any other vector could leave the metric indefinite.
        move = z - x
        turned = self.coordinates(move)
        along = hessian.along_table(turned)
        bent = hessian.times(turned, along)
        linear, square, energy = self.space.dots((g, move), (move, move), (turned, bent))
        change = linear + end.value + end.debt - start.value - start.debt
        self._forecast = _Forecast(x=z, gradient=gradient + bent, energy=energy)
        return Step(
            z=z,
            d=move,
            linear=linear,
            change=min(change, -energy),
            square=square,
            stiff=self.space.dot(turned, hessian.base * turned),
            along=along,
            energy=energy,
        )
