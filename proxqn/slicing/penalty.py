"""A penalty as each slice sees it: a separable h, and total variation along the slice, Σ tᵢ |xᵢ₊₁ - xᵢ|."""

from typing import Any

import numpy as np

from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.slices import Layout, Slices
from proxqn.prox.separable import L1, Separable
from proxqn.splitting.penalty import Dual
from proxqn.splitting.problem import penalty_of
from proxqn.splitting.summands import Multiplier
from proxqn.splitting.variation import Variation


def _running_sums(
    low: np.ndarray, high: np.ndarray, steps: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """Return sums P between `least` and `most` that change by between `low` and `high`, and by about `steps`.

    The first axis is time. The way forward narrows `least` and `most` to what can be reached, and the way back chooses.
    """
    floor = ceiling = np.zeros(low.shape[1])
    for i in range(len(low)):
        floor, ceiling = np.clip([floor + low[i], ceiling + high[i]], least[i], most[i])
        least[i], most[i] = floor, ceiling
    sums = np.zeros(low.shape)
    for i in range(len(low) - 2, -1, -1):
        sums[i] = np.clip(sums[i + 1] - steps[i + 1], least[i], most[i])
    return sums


class SlicedPenalty:
    """`h` and `jumps` have a row for each slice in place of each array."""

    def __init__(self, problem: Problem, slices: Slices, h: Separable, variation: Variation | None):
        self.problem = problem
        self.slices = slices
        self.layout: Layout = slices.model
        self.h = h.mapped(lambda values, _: self.layout.rows(values))
        self.variation = variation
        self.jumps: Any = None
        if variation is not None:
            self._lam = float(variation.transform.weights[0])
            self.jumps = self._lam * (
                self.layout.rows(np.asarray(variation.guide)) if np.ndim(variation.guide) else 1.0
            )

    @classmethod
    def of(cls, problem: Problem) -> "SlicedPenalty | None":
        """Return the penalty of `problem` if it is real, and ties no slices together."""
        slices = problem.slices
        if slices is None or problem.model.width > 1 or problem.data.width > 1:
            return None
        summands = penalty_of(problem).summands
        variations = [summand for summand in summands if isinstance(summand, Variation)]
        terms = [summand.term for summand in summands if summand.is_direct and summand.term.is_separable]
        if len(variations) > 1 or len(terms) > 1 or len(variations) + len(terms) < len(summands):
            return None
        if not variations and problem.op.is_identity:
            return None
        shape = slices.model.shape
        if variations:
            axes = variations[0].transform.axes
            slices = slices.coupling(axes[0])
            is_along = variations[0].grid == shape and [a for a in slices.model.coupled if shape[a] > 1] == axes
            if not is_along or len(axes) > 1 or not slices.model.independent:
                return None
        elif slices.model.count == problem.model.count:
            slices = slices.coupling(len(shape) - 1)
        return cls(problem, slices, terms[0].penalty if terms else L1(0.0), variations[0] if variations else None)

    def _for_kernel(self, fields: list[Any], part: slice) -> np.ndarray:
        """Return (slices, fields, entries), with one slice for all if they are alike."""
        row = np.empty((1, self.problem.model.count // self.layout.count))
        arrays = np.broadcast_arrays(row, *(field[part] if np.ndim(field) else field for field in fields))
        return np.array(np.stack(arrays[1:], axis=1), float, order="C")

    def forms(self, part: slice) -> np.ndarray:
        h = self.h.mapped(lambda values, _: values[part])
        return self._for_kernel([h.weight, h.tilt * h.weight, h.kink, h.lower, h.upper], slice(None))

    def all_jumps(self, part: slice) -> np.ndarray | None:
        return None if self.jumps is None else self._for_kernel([self.jumps], part)[:, 0]

    def multipliers(self, point: Point) -> Dual:
        """Return those of the sum at a minimum: λp is the running sum of the gradient plus a subgradient of h."""
        assert self.variation is not None
        x, g = self.layout.rows(point.x), self.layout.rows(point.gradient).astype(float)
        low, high = (g + slope for slope in self.h.slopes(x))
        turns = np.sign(np.diff(x, append=x[:, -1:]))
        least, most = np.where(turns > 0, 1.0, -1.0) * self.jumps, np.where(turns < 0, -1.0, 1.0) * self.jumps
        sums = _running_sums(*(np.array(v.T, order="C") for v in (low, high, np.clip(g, low, high), least, most))).T
        on_x = np.clip(np.diff(sums, prepend=0), low, high) - g
        p, q = (self.layout.flat(v).astype(point.x.dtype) for v in (sums / self._lam, on_x))
        penalty = penalty_of(self.problem)
        return penalty.dual(
            Multiplier(p, 0.0) if summand is self.variation else summand.subgradient(q, point.x)
            for summand in penalty.summands
        )
