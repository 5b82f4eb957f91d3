"""A separable penalty, tied to one problem's vectors, in plain NumPy."""

from typing import Any

import numpy as np

from proxqn.base.spaces import Space
from proxqn.prox.records import FlatSides, LowRankMetric, Quadratic
from proxqn.prox.separable import Argument, Separable
from proxqn.prox.term import LowRank, Term


def _any(flags: Any) -> bool:
    """Do what np.any does, which is slow on the plain numbers that most parameters are."""
    return bool(flags.any() if isinstance(flags, np.ndarray) else flags)


def _laid_out(h: Separable, space: Space, dims: tuple[int, ...]) -> Separable:
    """Return h with a flat array, of the entries held here, for each parameter that is not a number."""

    def flat(values: Any, argument: Argument) -> np.ndarray:
        same_axes = isinstance(values, np.ndarray) and values.ndim == len(dims) > 1
        if same_axes and all(have in (1, want) for have, want in zip(values.shape, dims, strict=True)):
            values = np.broadcast_to(values, dims)
        return space.read(values, argument.name, dims, argument.check)

    def single(values: Any) -> Any:
        with np.errstate(over="ignore"):
            rounded = np.asarray(values, np.float32).astype(float)
        return rounded if rounded.ndim else float(rounded)

    h = h.mapped(flat)
    if space.real == np.float32:  # Otherwise a stored entry never equals its kink or bound.
        h = h.replaced(kink=single(h.kink), lower=single(h.lower), upper=single(h.upper))
    with space.team.together():
        h.check_bounds()
    return h


class SeparableTerm(Term):
    """`Term` with the exact subgradients, faces and differences that the separable form gives."""

    penalty: Separable
    is_separable = True
    is_convex = True

    def __init__(self, penalty: Separable, space: Space, dims: tuple[int, ...]):
        h = _laid_out(penalty, space, dims)
        super().__init__(h, space)
        has_flat_side = any(_any(side) for side in self._flat_sides(np.inf))
        has_open_side = _any(h.lower == -np.inf) or _any(h.upper == np.inf)
        is_shifted = any(_any((edge != 0) & (abs(edge) < np.inf)) for edge in (h.kink, h.lower, h.upper))
        is_bounded = _any(h.lower > -np.inf) or _any(h.upper < np.inf)
        anywhere = space.team.anywhere
        self._is_bounded = anywhere(bool(is_bounded))
        self.has_flat_sides = anywhere(has_flat_side)
        self.is_cone = h.ridge == 0 and not anywhere(is_shifted)
        self.may_skip_shrinking = (h.ridge > 0 or not anywhere(bool(has_open_side))) and not self.is_cone
        self.is_half_open = self._is_bounded and not self.is_cone and not self.may_skip_shrinking
        if not self._is_bounded and not anywhere(_any(h.weight)):
            self.quadratic = Quadratic(h.ridge, 0.0)
        # A bound or a ridge can hold the gradient above the weight for good, so only cones count as norms.
        self.is_norm = self.is_cone

    def _flat_sides(self, reach: float) -> tuple[Any, Any]:
        h = self.penalty
        down = (h.ridge == 0) & (h.weight == 0) & (h.lower <= -reach)
        up = (h.ridge == 0) & (h.weight * h.tilt == 0) & (h.upper >= reach)
        return down, up

    def flat_sides(self, reach: float = np.inf) -> FlatSides:
        return FlatSides(*(np.broadcast_to(side, self.space.count) for side in self._flat_sides(reach)))

    def acts_on_rows(self, tasks: int) -> bool:
        return True

    def ratios(self, g: np.ndarray) -> np.ndarray:
        return self.penalty.polars(-g)

    def norm_weights(self) -> np.ndarray:
        return np.ravel(self.penalty.weight * self.is_norm)

    def least_polar(self, g: np.ndarray) -> float:
        if not self.is_half_open:
            return super().least_polar(g)
        h = self.penalty
        return self.space.max(h.polars(-g) * np.where(g > 0, h.lower == -np.inf, h.upper == np.inf))

    def enter(self, x: np.ndarray, sigma: float) -> np.ndarray:
        return self.prox(x, 0.0) if self._is_bounded else x

    def subgradient(self, x: np.ndarray, g: np.ndarray, sigma: float) -> np.ndarray:
        """Return the element of g + ∂h(x) with the least norm."""
        space = self.space
        return space.flatten(self.penalty.subgradient(space.native(x), space.native(g)))

    def free(self, x: np.ndarray) -> np.ndarray:
        return self.penalty.free(self.space.native(x))

    def rise(self, x: np.ndarray, z: np.ndarray, scale: float) -> float:
        space = self.space
        return space.sum(self.penalty.difference(space.native(x), space.native(z)))

    def low_rank(self, x: np.ndarray, g: np.ndarray, metric: LowRankMetric) -> LowRank:
        pushed = self.space.native(self.subgradient(x, g, 1.0)) != 0
        return LowRank(self, x, g, metric.sigma, metric.table, self.space.spread(self.free(x) | pushed))
