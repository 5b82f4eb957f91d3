"""One part h(D x) of a sum, with its multiplier."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from proxqn.base.spaces import Space
from proxqn.kernels import real, runtime
from proxqn.prox.records import Diagonal
from proxqn.prox.term import Term
from proxqn.splitting.bases import Basis
from proxqn.splitting.stencil import read_stencil
from proxqn.splitting.transform import Identity, Transform

_EVEN = 0.05  # With a smaller weight, a move that ignores the weights would cost a proof too much.
_NEGLIGIBLE = 1e-9  # A bound loses nothing that matters by taking such a weight for zero.


def without_negligible(weights: np.ndarray, space: Space) -> np.ndarray:
    return weights * (weights > _NEGLIGIBLE * space.max(weights))


class Reading(NamedTuple):
    """What a summand makes of an x."""

    value: float  # h at the point of its domain nearest to D x
    violation: float = 0.0  # the distance to that point, beside ‖D‖ ‖x‖
    distance: float = 0.0  # the same, as it is


class Rough(Protocol):
    """A summand's multipliers during some quick iterations in single precision, near one x."""

    def advance(self, way: np.ndarray, relaxation: float, total: np.ndarray) -> None:
        """Ascend at x + reach · way, and add Dᴴp / unit to `total`."""

    def close(self) -> None:
        """Give the multipliers back. They are no subgradients until a plain `ascend`."""


class _RoughSeparable:
    """The multipliers of a separable penalty on real x itself, which one kernel moves."""

    def __init__(self, summand: "Summand", x: np.ndarray, reach: float, unit: float):
        self.summand = summand
        self.x = x
        self.p = summand.p.copy()
        self.reach = reach
        self.unit = unit

    def advance(self, way: np.ndarray, relaxation: float, total: np.ndarray) -> None:
        arrays = (self.x, way, self.p, total, self.summand.term.penalty.form)
        runtime.sweep(real.ascend, way.size, arrays, (self.reach, self.summand.dual_step, relaxation, 1 / self.unit))

    def close(self) -> None:
        self.summand.p = self.p
        self.summand.conjugate = np.inf
        self.summand.nearest = None


class Summand:
    """Holds p, a subgradient of h once `ascend` has taken a plain step, and `conjugate`, which is then h*(p)."""

    may_be_banded = True  # whether it is worth reading D to find that out

    def __init__(self, term: Term | Callable[[], Term], transform: Transform, model: Space):
        self._term = term
        self.transform = transform
        self.model = model
        self.space = transform.space
        self.is_direct = isinstance(transform, Identity)
        self.p = self.space.zeros()
        self.conjugate = np.inf
        self.nearest: np.ndarray | None = None  # where p is a subgradient
        self.stiffness = 0.0  # the dual step, times ‖D‖²
        self.shape: Diagonal = 1.0  # at least DᴴD / ‖D‖², in the basis of the primal steps

    @cached_property
    def term(self) -> Term:
        """h. Total variation makes its own only if asked, as its kernels need none."""
        return self._term if isinstance(self._term, Term) else self._term()

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape that D gives x, if it gives it one."""
        return ()

    @property
    def dual_step(self) -> float:
        return self.stiffness / self.transform.norm_square

    def use_basis(self, basis: Basis, precision: np.dtype) -> None:
        """Lower `shape`, if D allows that in `basis`."""

    def _ratio_to(self, other: "Summand") -> float:
        """Return how many times as large the weights are as those of `other`."""
        probe = self.term.enter(self.space.noise(), 1.0)
        theirs = other.term.value(probe)
        return abs(self.term.value(probe) / theirs) if theirs else 1.0

    def inherit(self, other: "Summand") -> None:
        """Start from the multiplier of the same summand with other weights."""
        ratio = self._ratio_to(other)
        self.p = self.space.scale(ratio, other.p)
        self.stiffness = ratio * other.stiffness

    def ascend(self, x: np.ndarray, relaxation: float) -> None:
        """Take a dual proximal step at x, or `relaxation` times one."""
        space, step = self.space, self.dual_step
        self.nearest = None  # Free it first.
        w, move = self.term.prox_step(self.transform.forward(x), space.scale(-1, self.p), step)
        self.p = space.combine(1, self.p, -relaxation * step, move)
        self.conjugate = np.inf
        if relaxation == 1:
            self.take(self.p, w)

    def tether(self, is_wanted: bool) -> bool:
        """Let later steps pull p back towards where it is now, or end that. Say whether they will.

        A tether smooths h. The iterations then converge linearly, to a nearly optimal p that cancels the gradient.
        """
        return False

    def rough(self, x: np.ndarray, reach: float, unit: float) -> Rough | None:
        """Return a quicker way to ascend, if there is one."""
        is_plain = self.is_direct and self.term.is_separable and self.model.width == 1
        return _RoughSeparable(self, x, reach, unit) if is_plain else None

    def take(self, p: np.ndarray, w: np.ndarray) -> None:
        """Take the multiplier p, which is a subgradient of h at w."""
        self.p = p
        self.conjugate = self.space.dot(p, w) - self.term.value(w)
        self.nearest = w

    @cached_property
    def conjugate_at_zero(self) -> float:
        return self.term.conjugate(self.space.zeros(), 1.0) if self.term.has_conjugate else np.inf

    @cached_property
    def stencil(self) -> Any:
        """D as a sparse matrix, or None if it is not one."""
        return read_stencil(self.transform, self.model)

    @property
    def can_take(self) -> bool:
        """Whether h* is finite on both sides of zero, in each entry whose multiplier need not be zero."""
        sides = self.term.flat_sides()
        is_one_sided = self.space.team.anywhere(bool((sides.down != sides.up).any()))
        return self.term.has_conjugate and not is_one_sided and self.space.max(self.capacity) > 0

    @cached_property
    def capacity(self) -> Diagonal:
        """About how far the multiplier at each place can move, and 0 where it must be zero."""
        term, space = self.term, self.space
        weights = term.norm_weights() if term.is_separable and term.is_norm else np.ones(1)
        if not term.is_separable or not term.is_norm:
            weights = weights / (term.polar(space.zeros() + 1) or 1.0) * ~term.flat_sides().up
        return without_negligible(space.spread(weights), space) if weights.size == space.count else float(weights[0])

    @property
    def is_even(self) -> bool:
        """Whether no capacity is much smaller than the largest."""
        return bool(np.min(self.capacity) >= _EVEN * np.max(self.capacity))

    def inverse(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return the pseudo-inverse of DᴴD, if it has a fast one."""
        return None

    def polar(self, p: np.ndarray) -> float:
        """Return the least t ≥ 0 for which h*(p / t) is known to be finite."""
        return self.term.least_polar(-p)

    def conjugate_of(self, p: np.ndarray, factor: float) -> float:
        """Return h*(factor · p), for a factor that `polar` allows."""
        return 0.0 if self.term.is_cone else self.term.conjugate(p, factor)

    def solve_alone(self, x: np.ndarray, g: np.ndarray, curvatures: Diagonal) -> np.ndarray | None:
        """If there is a direct method for the step in this diagonal metric, set p and return the point reached."""
        return None

    def add_pull(self, total: np.ndarray) -> None:
        """Add Dᴴp to `total`."""
        total += self.transform.adjoint(self.p)

    def read(self, x: np.ndarray) -> Reading:
        image = self.transform.forward(x)
        if self.is_direct:
            return Reading(value=self.term.value(image))
        inside = self.term.enter(image, 1.0)
        if inside is image:
            return Reading(value=self.term.value(image))
        distance = self.space.norm(inside - image)
        size = self.transform.norm_square**0.5 * self.model.norm(x)
        return Reading(
            value=self.term.value(inside),
            violation=distance / max(size, distance) if distance else 0.0,
            distance=distance,
        )
