"""A sum of penalties on transforms of x, with a multiplier for each."""

from math import hypot
from typing import NamedTuple, cast

import numpy as np

from proxqn.base.spaces import Space
from proxqn.core.problem import Problem
from proxqn.prox.records import Scan
from proxqn.prox.term import Term
from proxqn.splitting.bases import ENTRIES
from proxqn.splitting.null_space import FreeDirections
from proxqn.splitting.summands import Reading, Summand

_MOST_PROJECTIONS = 10_000
_PRICE_MARGIN = 2  # With more than 1, no infeasible point has a lower merit than the optimum.


class Measured(NamedTuple):
    """The sum at an x, beside the present multipliers."""

    value: float
    excess: float = 0.0  # Σ h(D x) + h*(p) - ⟨p, D x⟩, which is zero where each p is a subgradient at D x
    violation: float = 0.0  # the largest of `Reading.violation`
    distance: float = 0.0  # of all D x from the domains of their penalties
    price: float = 0.0  # more than the objective can gain for each unit of that distance

    @property
    def debt(self) -> float:
        """The most by which the objective can be too low, as far as the multipliers know."""
        return self.price * self.distance / _PRICE_MARGIN


class SumTerm(Term):
    """`pull` is Σ Dᴴp, so the gradient plus `pull` is zero at the optimum."""

    has_prox = False
    tol = 0.0  # what the run aims at

    def __init__(self, summands: list[Summand], space: Space):
        super().__init__(None, space)
        self.summands = summands
        self.direct = [summand for summand in summands if summand.is_direct]
        self.pull = space.zeros()
        self.basis = ENTRIES  # in which the steps take their metric
        self._free_directions: FreeDirections | None = None
        self._constraints: set[Summand] = set()  # those that some D x has violated
        self._last_read: tuple[np.ndarray, list[Reading]] | None = None
        self._last_measured: Measured | None = None  # at that x, until the multipliers move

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

    def excess(self, x: np.ndarray) -> float:
        return self.measured(x).excess

    def measured(self, x: np.ndarray) -> Measured:
        if self._last_measured is None or self._last_read is None or self._last_read[0] is not x:
            self._last_measured = self._measure(x)
        return self._last_measured

    def _measure(self, x: np.ndarray) -> Measured:
        if self._last_read is None or self._last_read[0] is not x:
            self._last_read = x, [summand.read(x) for summand in self.summands]
        values, violations, distances = zip(*self._last_read[1], strict=True)
        self._constraints |= {summand for summand, distance in zip(self.summands, distances, strict=True) if distance}
        forces = [summand.space.norm(summand.p) for summand in self.summands if summand in self._constraints]
        distance, force = hypot(*distances), hypot(*forces)
        conjugate = sum(summand.conjugate for summand in self.summands)
        excess = sum(values) + force * distance + conjugate - self.space.dot(self.pull, x)
        return Measured(
            value=sum(values),
            excess=max(excess, 0.0),
            violation=max(violations),
            distance=distance,
            price=_PRICE_MARGIN * force,
        )

    def arguments(self) -> list[tuple[Term, np.ndarray]]:
        """Return each penalty whose multiplier is known to be a subgradient, and where."""
        return [(summand.term, summand.nearest) for summand in self.summands if summand.nearest is not None]

    def free_directions(self, problem: Problem) -> FreeDirections:
        """Return the directions that the penalties on D x are known to leave free."""
        if self._free_directions is None:
            self._free_directions = FreeDirections(problem)
        return self._free_directions

    def scan(self, x: np.ndarray, g: np.ndarray, sigma: float) -> Scan:
        space = self.space
        residual = space.combine(1, g, 1, self.pull)
        return Scan(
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
        self._last_measured = None

    def ascend(self, x: np.ndarray) -> None:
        """Take a plain dual step at x, which makes each multiplier a subgradient."""
        try:
            for summand in self.summands:
                summand.ascend(x, 1.0)
            self.renew_pull()
        except BaseException:  # After a budget or Ctrl-C, `pull` is not that of the multipliers, and proves nothing.
            for summand in self.summands:
                summand.conjugate = np.inf
            raise

    def feasible(self, z: np.ndarray) -> np.ndarray:
        """Return the point near z that has the exact zeros and bounds of the penalties on x itself."""
        nearest = self.direct[-1].nearest if self.direct else None
        if nearest is None:
            return z
        return nearest if len(self.direct) == 1 else self.enter(nearest, 1.0)


def sum_in(problem: Problem) -> SumTerm | None:
    """Return the term of `problem` if it is a sum. One penalty with the absolute loss is split too, and has none."""
    return None if problem.term.has_prox else cast(SumTerm, problem.term)
