"""Chambolle and Pock's primal-dual iterations on the model of one step. They use no product with Op.

The primal half works in a basis, with a step for each entry there. Where that basis makes DᴴD diagonal, as
frequencies do for total variation, the iterations are those of ADMM, and their count hardly grows with the size.
"""

from math import sqrt

import numpy as np

from proxqn.core.operator import Tally
from proxqn.kernels import dense, runtime
from proxqn.splitting.hessian import Hessian
from proxqn.splitting.summands import Rough, Summand
from proxqn.splitting.term import SumTerm

_RELAXATION = 1.8  # Anything under 2 converges.
_ROUGH = 1e-5  # of ‖D‖ ‖p‖. A smaller force would drown in the rounding of multipliers in single precision.


class Iteration:
    """Holds the step d, in the basis and in the precision of the Hessian. `tally` is that of Op, for its budget.

    Forces are in units of the first one, so that no scale of the data leaves the range of single precision.
    """

    def __init__(self, term: SumTerm, x: np.ndarray, g: np.ndarray, hessian: Hessian, tally: Tally):
        self.term = term
        self.x = x
        self.g = g
        self.hessian = hessian
        self.tally = tally
        self.d: np.ndarray = np.zeros(x.size, hessian.real)
        self._stiffnesses: list[float] = []
        total = term.space.combine(1, g, 1, term.pull)
        self.unit = term.space.norm(total) or term.space.norm(g) or hessian.sigma
        self.reach = self.unit / hessian.sigma  # the move of x for a unit of d
        self.force = term.basis.forward(self._in_units(total))

    def _in_units(self, force: np.ndarray) -> np.ndarray:
        return self.term.space.combine(1 / self.unit, force, 0, force, self.hessian.real)

    def reached(self, way: np.ndarray) -> np.ndarray:
        """Return x after a move of `way`, which is in the entries."""
        return self.term.space.combine(1, self.x, self.reach, way)

    def _stiffen(self) -> None:
        summands, hessian = self.term.summands, self.hessian
        if (stiffnesses := [summand.stiffness for summand in summands]) == self._stiffnesses:
            return
        self._stiffnesses = stiffnesses
        first, *others = (summand.stiffness / hessian.sigma * summand.shape for summand in summands)
        stiffness = sum(others, first)
        hessian.stiffen(stiffness)
        self._stiffness = hessian.real.type(stiffness)
        self.d, self.force = (v.astype(hessian.real, copy=False) for v in (self.d, self.force))

    def _descend(self, relaxation: float) -> np.ndarray:
        """Move d, and return the way to where the multipliers move next."""
        hessian, d, number = self.hessian, self.d, self.hessian.real.type
        self.tally.add()
        way = np.empty_like(d)
        runtime.sweep(dense.give_way, d.size, (way, self.force, d, self._stiffness, hessian.inverse))
        bent = hessian.correction(way) if hessian.signs.size else number(0)
        runtime.sweep(dense.relax, d.size, (way, d, bent, hessian.inverse), (number(relaxation),))
        return self.term.basis.adjoint(way)

    def _rough(self, summand: Summand) -> Rough | None:
        if self.hessian.real != np.float32 or not self.term.space.is_worth_compiling:
            return None
        if self.unit < _ROUGH * sqrt(summand.transform.norm_square) * summand.space.norm(summand.p):
            return None
        return summand.rough(self.x, self.reach, self.unit)

    def _force_of(self, summands: list[Summand], way: np.ndarray) -> np.ndarray:
        """Let the multipliers of these summands take a relaxed step, and return their pull plus the gradient."""
        x, total = self.reached(way), self.g.copy()
        for summand in summands:
            summand.ascend(x, _RELAXATION)
            summand.add_pull(total)
        return self._in_units(total)

    def _relax(self, count: int) -> None:
        summands = self.term.summands
        ways_to_ascend = [self._rough(summand) for summand in summands]
        roughs = [rough for rough in ways_to_ascend if rough is not None]
        plain = [summand for summand, rough in zip(summands, ways_to_ascend, strict=True) if rough is None]
        gradient = self.g if plain else self._in_units(self.g)
        for _ in range(count):
            way = self._descend(_RELAXATION)
            total = self._force_of(plain, way) if plain else gradient.copy()
            for rough in roughs:
                rough.advance(way, _RELAXATION, total)
            self.force = self.term.basis.forward(total)
        for rough in roughs:
            rough.close()

    def spell(self, count: int) -> float:
        """Take `count` iterations, all but the last relaxed. Return what x could still gain at these multipliers."""
        term = self.term
        self._stiffen()
        if count > 1:
            self._relax(count - 1)
        pushed = self.force - self._stiffness * self.d
        term.ascend(self.reached(self._descend(1.0)))
        self.force = term.basis.forward(self._in_units(self.g + term.pull))
        return self.unit**2 * self.hessian.gain(self.force - pushed - self._stiffness * self.d)
