"""A sum of penalties on transforms of x. Its proximal steps are solved by primal-dual iterations, which use no Op."""

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from proxqn.base.spaces import Space
from proxqn.kernels import dense, runtime
from proxqn.prox.steps import LowRankMetric, ModelSolver, Step
from proxqn.prox.term import Survey
from proxqn.splitting.spectrum import Spectrum
from proxqn.splitting.summands import Reading, Summand

_RELAXATION = 1.8  # Anything under 2 converges.
_FIRST_SPELL, _LONGEST_SPELL = 4, 32  # iterations between two looks at the gap
_MOST_ITERATIONS = 100  # of one step. The next step carries on from its multipliers.
_GAP_SHARE = 2.0  # of what a step gains, that its own gap may be
_SLACK_SHARE = 0.3  # of the error that the whole run is allowed. No step need be more exact.
_FIRST_STIFFNESS = 3.0  # beside the metric's sigma
_STIFFNESS_RANGE = (0.01, 1e6)
_BALANCE = 1.5  # of the stiffness to the ratio of the distances that the two sides have come
_BALANCING = 0.5  # the power with which the stiffness moves towards that balance
_WINDOW = 1.2  # It moves whenever the count of iterations has grown by this factor.
_LAG, _RELIEF = 0.3, 0.7  # With this share of the excess unsolved in x, it falls by at least this factor.
_MOST_PROJECTIONS = 10_000


class Measured(NamedTuple):
    """The sum at an x, beside the present multipliers."""

    value: float
    excess: float  # Σ h(D x) + h*(p) - ⟨p, D x⟩, which is zero where each p is a subgradient at D x
    violation: float
    debt: float


class _Anchor(NamedTuple):
    iterations: int
    x: np.ndarray
    multipliers: list[np.ndarray]


class SumTerm(ModelSolver):
    """`pull` is Σ Dᴴp, so the gradient plus `pull` is zero at the optimum. `pulse` may end a long step by raising."""

    def __init__(self, summands: list[Summand], space: Space, pulse: Callable[[], None]):
        super().__init__(None, space)
        self.summands = summands
        self.direct = [summand for summand in summands if summand.is_direct]
        self.pull = space.zeros()
        self.slack = 0.0  # the error that the whole run is allowed
        self.iterations = 0
        self.is_idle = False  # whether the last step, solved well enough, was no step at all
        self._anchor: _Anchor | None = None
        self._pulse = pulse
        self._last_read: tuple[np.ndarray, list[Reading]] | None = None

    def enter(self, x: np.ndarray, sigma: float) -> np.ndarray:
        """Return x, moved into the domain of every penalty on x itself by alternating projections."""
        terms = [summand.term for summand in self.direct]
        for _ in range(_MOST_PROJECTIONS):
            distance = 0.0
            for term in terms:
                moved = term.enter(x, sigma)
                distance += self.space.norm(moved - x) if moved is not x and len(terms) > 1 else 0.0
                x = moved
            if not distance or distance <= 4 * len(terms) * self.eps * self.space.norm(x):
                return x
        raise ValueError("the constraints in prox seem to have no x in common; loosen or drop one of them")

    def value(self, x: np.ndarray) -> float:
        return self.measured(x).value

    def measured(self, x: np.ndarray) -> Measured:
        if self._last_read is None or self._last_read[0] is not x:
            self._last_read = x, [summand.read(x) for summand in self.summands]
        values, violations, debts = zip(*self._last_read[1], strict=True)
        conjugate = sum(summand.conjugate for summand in self.summands)
        excess = sum(values) + sum(debts) + conjugate - self.space.dot(self.pull, x)
        return Measured(value=sum(values), excess=max(excess, 0.0), violation=max(violations), debt=sum(debts))

    def survey(self, x: np.ndarray, g: np.ndarray, sigma: float) -> Survey:
        space = self.space
        residual = space.combine(1, g, 1, self.pull)
        return Survey(
            subgradient=residual,
            value=self.measured(x).value,
            square=space.dot(residual, residual),
            support=space.total,
            peak=space.max(abs(residual)),
            polar=0.0,
        )

    def renew_pull(self) -> None:
        pull = self.space.zeros()
        for summand in self.summands:
            summand.add_pull(pull)
        self.pull = pull

    def feasible(self, z: np.ndarray) -> np.ndarray:
        """Return the point near z that has the exact zeros and bounds of the penalties on x itself."""
        nearest = self.direct[-1].nearest if self.direct else None
        if nearest is None:
            return z
        return nearest if len(self.direct) == 1 else self.enter(nearest, 1.0)

    def _spell(self, x: np.ndarray, g: np.ndarray, d: np.ndarray, spectrum: Spectrum, count: int) -> None:
        """Take `count` steps of Chambolle and Pock's method on d and the multipliers. All but the last are relaxed."""
        space = self.space
        stiffness = sum(summand.stiffness for summand in self.summands)  # 1 / the primal step
        inverse = -1 / (spectrum.sigma + stiffness)
        right = space.combine(1, g, -stiffness, d) + self.pull
        ahead = np.empty_like(x)
        for left in range(count - 1, -1, -1):
            self._pulse()
            relaxation = _RELAXATION if left else 1.0
            vectors = (x, d, right, spectrum.correction(right, stiffness), ahead, g)
            runtime.sweep(dense.relax, x.size, vectors, (inverse, stiffness, relaxation))
            for summand in self.summands:
                summand.ascend(ahead, relaxation)
                if left:
                    summand.add_pull(right)
        self.renew_pull()
        self.iterations += count

    def _balance(self, z: np.ndarray, sigma: float, *, is_too_stiff: bool) -> None:
        """Let the steps be in the ratio of how far each side has come since the anchor (Applegate and others, 2021).

        A stiff x moves less, which would make it stiffer still. So the stiffness falls whenever x lags behind.
        """
        anchor = self._anchor
        if anchor is not None and self.iterations < _WINDOW * anchor.iterations:
            return
        self._anchor = _Anchor(self.iterations, z, [summand.p.copy() for summand in self.summands])
        if anchor is None or not (distance := self.space.norm(z - anchor.x)):
            return
        for summand, p in zip(self.summands, anchor.multipliers, strict=True):
            balanced = _BALANCE * sqrt(summand.transform.norm_square) * summand.space.norm(summand.p - p) / distance
            change = (balanced / summand.stiffness) ** _BALANCING if balanced else 1.0
            change = min(change, _RELIEF) if is_too_stiff else change
            summand.stiffness = float(np.clip(change * summand.stiffness, *np.multiply(_STIFFNESS_RANGE, sigma)))

    def step(self, x: np.ndarray, g: np.ndarray, metric: LowRankMetric) -> Step:
        space = self.space
        spectrum = Spectrum(metric, space)
        for summand in self.summands:
            summand.stiffness = summand.stiffness or _FIRST_STIFFNESS * spectrum.sigma
        start = self.measured(x)
        d = space.zeros()
        count = _FIRST_SPELL
        last_iteration = self.iterations + _MOST_ITERATIONS
        while True:
            self._spell(x, g, d, spectrum, count)
            z = self.feasible(x + d)
            move = z - x
            end = self.measured(z)
            bent = spectrum.times(move)
            left_over = g + bent + self.pull
            linear, square, energy, unsolved = space.dots((g, move), (move, move), (move, bent), (left_over, left_over))
            change = linear + end.value + end.debt - start.value - start.debt
            unsolved /= 2 * spectrum.sigma
            self._balance(z, spectrum.sigma, is_too_stiff=unsolved > _LAG * end.excess)
            enough = max(-_GAP_SHARE * (change + energy / 2), _SLACK_SHARE * self.slack)
            if end.excess + unsolved <= enough or self.iterations >= last_iteration:
                break
            count = min(2 * count, _LONGEST_SPELL)
        self.is_idle = square == 0 and end.excess + unsolved <= enough
        return Step(
            z=z,
            d=move,
            linear=linear,
            change=min(change, -energy),
            square=square,
            stiff=spectrum.sigma * square,
            along=np.asarray(space.share((move @ metric.table).astype(float))),
            energy=energy,
        )
