"""One part h(D x) of a sum. It never changes: multipliers go in and come back."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from proxqn.base.spaces import Space
from proxqn.prox.records import Diagonal
from proxqn.prox.term import Term
from proxqn.splitting.bases import Basis
from proxqn.splitting.transform import Identity, Transform

_NEGLIGIBLE = 1e-9  # of the largest weight. A bound loses nothing that matters by taking such a one for zero.


def without_negligible(weights: np.ndarray, space: Space) -> np.ndarray:
    return weights * (weights > _NEGLIGIBLE * space.max(weights))


class Multiplier(NamedTuple):
    p: np.ndarray
    conjugate: float = np.inf  # h*(p), if it is known
    argument: np.ndarray | None = None  # a w with p ∈ ∂h(w), if one was kept


class Evaluation(NamedTuple):
    """A summand at some x."""

    value: float  # h at the point of its domain nearest to D x
    distance: float | None = None  # to that point, if h constrains D x
    violation: float = 0.0  # that distance, over ‖D‖ ‖x‖


class Centre(NamedTuple):
    """A prox centre. A small multiple of ‖p - centre‖², added to h*, smooths h (Nesterov, 2005)."""

    p: np.ndarray
    sigma: float  # the dual step that the multiple was sized for


class Summand:
    may_be_banded = True  # whether it is worth reading D to find that out
    is_compiled = False
    grid: tuple[int, ...] = ()  # the shape that D gives x, if it gives it one

    def __init__(self, term: Term | Callable[[], Term], transform: Transform, model: Space):
        self._term = term
        self.transform = transform
        self.model = model
        self.space = transform.space
        self.is_direct = isinstance(transform, Identity)  # whether h acts on x itself

    @cached_property
    def term(self) -> Term:
        """h. Total variation makes its own only if asked, as its kernels need none."""
        return self._term if isinstance(self._term, Term) else self._term()

    @property
    def is_convex(self) -> bool:
        """Whether h is known to be."""
        return self.term.is_convex

    def evaluate(self, x: np.ndarray) -> Evaluation:
        image = self.transform.forward(x)
        inside = image if self.is_direct else self.term.enter(image, 1.0)
        if inside is image:
            return Evaluation(self.term.value(image))
        distance = self.space.norm(inside - image)
        size = self.transform.norm_square**0.5 * self.model.norm(x)
        return Evaluation(self.term.value(inside), distance, distance / max(size, distance) if distance else 0.0)

    def gram_bound(self, basis: Basis, real: np.dtype) -> Diagonal:
        """Return a diagonal in `basis` that is at least DᴴD / ‖D‖²."""
        return 1.0

    def _moved(self, p: np.ndarray, x: np.ndarray, sigma: float, gamma: float) -> tuple[np.ndarray, np.ndarray]:
        w, move = self.term.prox_step(self.transform.forward(x), self.space.scale(-1, p), sigma)
        return self.space.combine(1, p, -gamma * sigma, move), w

    def relaxed_step(
        self, p: np.ndarray, x: np.ndarray, sigma: float, gamma: float, centre: Centre | None
    ) -> np.ndarray:
        """Move p, perhaps in place, `gamma` times the way to the prox of σ h* at p + σ D x."""
        return self._moved(p, x, sigma, gamma)[0]

    def dual_step(self, p: np.ndarray, x: np.ndarray, sigma: float, centre: Centre | None = None) -> Multiplier:
        """Move p to that prox itself, which is a subgradient of h."""
        return self.subgradient(*self._moved(p, x, sigma, 1.0))

    def subgradient(self, p: np.ndarray, w: np.ndarray) -> Multiplier:
        """Return the multiplier p ∈ ∂h(w). If h is convex, h*(p) = ⟨p, w⟩ - h(w)."""
        return Multiplier(p, self.space.dot(p, w) - self.term.value(w), w)

    def add_adjoint(self, p: np.ndarray, total: np.ndarray) -> None:
        """Add Dᴴp to `total`."""
        total += self.transform.adjoint(p)

    def carried_over(self, other: "Summand", p: np.ndarray, rho: float) -> tuple[np.ndarray, float]:
        """Return the p and ρ that correspond to those of `other`, which is this summand with other weights."""
        probe = self.term.enter(self.space.noise(), 1.0)
        theirs = other.term.value(probe)
        ratio = abs(self.term.value(probe) / theirs) if theirs else 1.0
        return self.space.scale(ratio, p), ratio * rho

    def solve_alone(self, x: np.ndarray, g: np.ndarray, diagonal: Diagonal) -> tuple[np.ndarray, Multiplier] | None:
        """Return the proximal step in a `diagonal` metric and its multiplier, if there is a direct method."""
        return None

    @cached_property
    def conjugate_at_zero(self) -> float:
        return self.term.conjugate(self.space.zeros(), 1.0) if self.term.has_conjugate else np.inf

    @cached_property
    def radii(self) -> Diagonal:
        """About how far p can move at each place before h* is infinite, and 0 where it must be zero."""
        term, space = self.term, self.space
        weights = term.norm_weights() if term.is_separable and term.is_norm else np.ones(1)
        if not term.is_separable or not term.is_norm:
            weights = weights / (term.polar(space.zeros() + 1) or 1.0) * ~term.flat_sides().up
        return without_negligible(space.spread(weights), space) if weights.size == space.count else float(weights[0])

    @property
    def is_correctable(self) -> bool:
        """Whether h* is finite on both sides of zero, in each entry whose multiplier need not be zero."""
        sides = self.term.flat_sides()
        is_one_sided = self.space.team.anywhere(bool((sides.down != sides.up).any()))
        return self.term.has_conjugate and not is_one_sided and self.space.max(self.radii) > 0

    def gram_inverse(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return the pseudo-inverse of DᴴD, if it has a fast one."""
        return None

    def polar(self, p: np.ndarray) -> float:
        """Return the least t ≥ 0 for which h*(p / t) is known to be finite."""
        return self.term.least_polar(-p)

    def conjugate(self, p: np.ndarray, factor: float) -> float:
        """Return h*(factor · p), for a factor that `polar` allows."""
        return 0.0 if self.term.is_cone else self.term.conjugate(p, factor)
