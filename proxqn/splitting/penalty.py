"""The penalty Σ h(D x), which never changes, and the multipliers that go with it."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import hypot
from typing import NamedTuple

import numpy as np

from proxqn.base import rounding
from proxqn.base.spaces import Space
from proxqn.splitting.summands import Evaluation, Multiplier, Summand

_MOST_PROJECTIONS = 10_000


class Dual(NamedTuple):
    """A multiplier for each summand. Its arrays are never written to."""

    multipliers: tuple[Multiplier, ...]
    adjoint: np.ndarray  # Σ Dᴴp


class Standing(NamedTuple):
    """How x and the multipliers fit the sum and each other."""

    value: float
    fenchel_gap: float = 0.0  # Σ h(D x) + h*(p) - ⟨p, D x⟩, which is zero where each p is a subgradient at D x
    violation: float = 0.0  # the largest of `Evaluation.violation`
    distance: float = 0.0  # of all D x from the domains of their penalties
    price: float = 0.0  # the norm of those penalties' multipliers: what the objective gains for a unit of distance

    @property
    def priced_value(self) -> float:
        """The value plus what leaving the domains may have gained."""
        return self.value + self.price * self.distance


@dataclass(frozen=True, eq=False)
class SumPenalty:
    summands: tuple[Summand, ...]
    space: Space  # of x

    @property
    def direct(self) -> list[int]:
        """The numbers of the summands on x itself."""
        return [k for k, summand in enumerate(self.summands) if summand.is_direct]

    def evaluate(self, x: np.ndarray) -> tuple[Evaluation, ...]:
        return tuple(summand.evaluate(x) for summand in self.summands)

    def dual(self, multipliers: Iterable[Multiplier]) -> Dual:
        """Return these multipliers with their Σ Dᴴp."""
        multipliers, adjoint = tuple(multipliers), self.space.zeros()
        for summand, multiplier in zip(self.summands, multipliers, strict=True):
            summand.add_adjoint(multiplier.p, adjoint)
        return Dual(multipliers, adjoint)

    def dual_steps(self, rhos: Iterable[float]) -> list[float]:
        """Return each summand's σ = ρ / ‖D‖²."""
        return [rho / summand.transform.norm_square for rho, summand in zip(rhos, self.summands, strict=True)]

    def zero_dual(self) -> Dual:
        return Dual(tuple(Multiplier(summand.space.zeros()) for summand in self.summands), self.space.zeros())

    def standing(self, x: np.ndarray, evaluations: tuple[Evaluation, ...], dual: Dual) -> Standing:
        """Combine the `evaluations` at x with the multipliers. It takes no product."""
        constraints = [k for k, evaluation in enumerate(evaluations) if evaluation.distance is not None]
        distance = hypot(*(evaluations[k].distance or 0.0 for k in constraints))
        price = hypot(*(self.summands[k].space.norm(dual.multipliers[k].p) for k in constraints))
        value = sum(evaluation.value for evaluation in evaluations)
        conjugate = sum(multiplier.conjugate for multiplier in dual.multipliers)
        gap = value + price * distance + conjugate - self.space.dot(dual.adjoint, x)
        violation = max(evaluation.violation for evaluation in evaluations)
        return Standing(value=value, fenchel_gap=max(gap, 0.0), violation=violation, distance=distance, price=price)

    def enter(self, x: np.ndarray, sigma: float) -> np.ndarray:
        """Return x, moved into the domain of every penalty on x itself by alternating projections."""
        terms = [self.summands[k].term for k in self.direct]
        for _ in range(_MOST_PROJECTIONS):
            distance = 0.0
            for term in terms:
                moved = term.enter(x, sigma)
                distance += self.space.norm(moved - x) if moved is not x and len(terms) > 1 else 0.0
                x = moved
            if not distance or distance <= rounding.ARITHMETIC * len(terms) * terms[0].eps * self.space.norm(x):
                return x
        raise ValueError("the constraints in prox seem to have no x in common; loosen or drop one of them")

    def feasible(self, z: np.ndarray, dual: Dual) -> np.ndarray:
        """Return the point near z that has the exact zeros and bounds of the penalties on x itself."""
        direct = self.direct
        nearest = dual.multipliers[direct[-1]].argument if direct else None
        if nearest is None:
            return z
        return nearest if len(direct) == 1 else self.enter(nearest, 1.0)
