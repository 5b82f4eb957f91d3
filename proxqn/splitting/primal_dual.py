"""The proximal steps of a sum, by Chambolle and Pock's primal-dual iterations. They use no product with Op.

The primal half works in a basis, with a step for each entry there. Where that basis makes DᴴD diagonal, as
frequencies do for total variation, the iterations are those of ADMM, and their count hardly grows with the size.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from proxqn.base.spaces import Space
from proxqn.kernels import dense, runtime
from proxqn.prox.records import LowRankMetric, Step
from proxqn.splitting.balance import Balance
from proxqn.splitting.bases import ENTRIES, Basis
from proxqn.splitting.hessian import Hessian
from proxqn.splitting.summands import Summand
from proxqn.splitting.term import Measured, SumTerm

_RELAXATION = 1.8  # Anything under 2 converges.
_FIRST_SPELL, _LONGEST_SPELL = 4, 32  # iterations between two looks at the gap
# A step may take this share of all iterations so far, within these limits. The next carries on from its multipliers.
_GROWTH, _ITERATION_LIMITS = 0.6, (18, 200)
_EXACT = 1e-4  # A model that missed the last gradient by less needs no pairs.
# Of the error that the whole run is allowed. No step need be more exact. The objective ripples by as much, and
# with more than a ninth it would never count as level.
_SLACK_SHARE = 0.1
_LAG = 0.3  # With this share of the excess unsolved in x, x lags behind.


class _Forecast(NamedTuple):
    """What the last model expected."""

    x: np.ndarray
    gradient: np.ndarray  # at x, in the basis
    energy: float  # of the step to x


class _StepModel(NamedTuple):
    """The smooth part of a step's problem, in the basis."""

    x: np.ndarray
    gradient: np.ndarray
    hessian: Hessian


class _Trial(NamedTuple):
    """A step as far as it is solved."""

    z: np.ndarray
    move: np.ndarray  # z - x
    turned: np.ndarray  # the move, in the basis
    bent: np.ndarray  # the Hessian times that
    excess: float  # of the penalties at z, over what their multipliers vouch for
    linear: float
    change: float
    square: float
    energy: float


class PrimalDual(SumTerm):
    """`pulse` may end a long step by raising."""

    def __init__(self, summands: list[Summand], space: Space, pulse: Callable[[], None]):
        super().__init__(summands, space)
        self.basis = ENTRIES
        self.iterations = 0
        self._pulse = pulse
        self._balance = Balance(summands, space)
        self._forecast: _Forecast | None = None

    def use_basis(self, basis: Basis) -> None:
        self.basis = basis
        for summand in self.summands:
            summand.use_basis(basis)

    def coordinates(self, v: np.ndarray) -> np.ndarray:
        return self.basis.forward(v)

    def vector(self, v: np.ndarray) -> np.ndarray:
        return self.basis.adjoint(v)

    def _add_pull(self, total: np.ndarray) -> None:
        if self.basis is ENTRIES:
            for summand in self.summands:
                summand.add_pull(total)
        else:
            self.renew_pull()
            total += self.coordinates(self.pull)

    def _spell(self, model: _StepModel, d: np.ndarray, force: np.ndarray, count: int) -> None:
        """Iterate on the step d and the multipliers. `force` is the gradient plus their pull, and is used up.

        All iterations but the last are relaxed.
        """
        x, g, hessian = model
        stiffness = sum(summand.stiffness * summand.shape for summand in self.summands)  # 1 / the primal step
        hessian.stiffen(stiffness)
        force -= stiffness * d
        ahead = np.empty_like(x)
        for left in range(count - 1, -1, -1):
            self._pulse()
            relaxation = _RELAXATION if left else 1.0
            vectors = (x, d, force, hessian.correction(force), hessian.inverse, ahead, g, stiffness)
            runtime.sweep(dense.relax, x.size, vectors, (relaxation,))
            del vectors  # Free the correction before the transforms make more.
            self._ascend(self.vector(ahead), relaxation)
            if left:
                self._add_pull(force)
        self.renew_pull()
        self.iterations += count

    def _ascend(self, x: np.ndarray, relaxation: float) -> None:
        for summand in self.summands:
            summand.ascend(x, relaxation)

    def _mismatch(self, x: np.ndarray, model: _StepModel) -> float:
        """Return how far the last model missed the gradient at x, beside its step. It is at most 1."""
        forecast, self._forecast = self._forecast, None
        if forecast is None or forecast.x is not x or forecast.energy <= 0:
            return 1.0
        return min(2 * model.hessian.gain(model.gradient - forecast.gradient) / forecast.energy, 1.0)

    def _force(self, model: _StepModel) -> np.ndarray:
        return model.gradient + self.coordinates(self.pull)

    def _trial(self, x: np.ndarray, g: np.ndarray, d: np.ndarray, hessian: Hessian, start: Measured) -> _Trial:
        z = self.feasible(x + self.vector(d))
        move = z - x
        # Without a basis the rounding of z counts too, so that a step which changes nothing is seen as none.
        turned = self.coordinates(move) if self.direct or self.basis is ENTRIES else d
        end = self.measured(z)
        bent = hessian.times(turned)
        linear, square, energy = self.space.dots((g, move), (move, move), (turned, bent))
        change = linear + end.value + end.debt - start.value - start.debt
        return _Trial(z, move, turned, bent, end.excess, linear=linear, change=change, square=square, energy=energy)

    def _solve(self, x: np.ndarray, g: np.ndarray, model: _StepModel, mismatch: float) -> tuple[_Trial, bool]:
        """Run ever longer spells, and say whether they reached a gap of `mismatch` times the step's gain."""
        hessian = model.hessian
        start = self.measured(x)
        d = self.space.zeros()
        force = self._force(model)
        count = _FIRST_SPELL
        last_iteration = self.iterations + int(np.clip(_GROWTH * self.iterations, *_ITERATION_LIMITS))
        while True:
            self._spell(model, d, force, count)
            trial = self._trial(x, g, d, hessian, start)
            force = self._force(model)
            unsolved = hessian.gain(force + trial.bent)
            is_lagging = unsolved > _LAG * trial.excess
            self._balance.update(self.iterations, model.x + trial.turned, hessian.sigma, is_lagging=is_lagging)
            gain = -(trial.change + trial.energy / 2)
            is_solved = trial.excess + unsolved <= max(mismatch * gain, _SLACK_SHARE * self.slack)
            if is_solved or self.iterations >= last_iteration:
                return trial, is_solved
            del trial  # Free its vectors before the next spell makes more.
            count = min(2 * count, _LONGEST_SPELL, last_iteration - self.iterations)

    def step(self, x: np.ndarray, g: np.ndarray, metric: LowRankMetric) -> Step:
        """Solve the model as well as it deserves: the better the last one foretold the gradient, the more exactly."""
        hessian = Hessian(metric, self.space)
        model = _StepModel(x=self.coordinates(x), gradient=self.coordinates(g), hessian=hessian)
        mismatch = self._mismatch(x, model)
        if mismatch < _EXACT:
            hessian.drop_low_rank()
        self._balance.begin(hessian.sigma)
        trial, is_solved = self._solve(x, g, model, mismatch)
        self.is_idle = trial.square == 0 and is_solved
        self._forecast = _Forecast(x=trial.z, gradient=model.gradient + trial.bent, energy=trial.energy)
        # The pairs store the move as it was rounded. Products with any other vector could leave the metric indefinite.
        turned = self.coordinates(trial.move)
        return Step(
            z=trial.z,
            d=trial.move,
            linear=trial.linear,
            change=min(trial.change, -trial.energy),
            square=trial.square,
            stiff=self.space.sum(hessian.base * turned * turned),
            along=hessian.along_table(turned),
            energy=trial.energy,
        )
