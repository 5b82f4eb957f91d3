"""One part h(D x) of a sum, with its multiplier."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from proxqn.base.spaces import Space
from proxqn.prox.records import Diagonal
from proxqn.prox.term import Term
from proxqn.splitting.bases import Basis
from proxqn.splitting.transform import Identity, Transform


class Reading(NamedTuple):
    """What a summand makes of an x."""

    value: float  # h at the point of its domain nearest to D x
    violation: float = 0.0  # the distance to that point, beside ‖D‖ ‖x‖
    debt: float = 0.0  # the most by which the objective can be too low for that


class Summand:
    """Holds p, a subgradient of h once `ascend` has taken a plain step, and `conjugate`, which is then h*(p)."""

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

    def use_basis(self, basis: Basis) -> None:
        """Lower `shape`, if D allows that in `basis`."""

    def ascend(self, x: np.ndarray, relaxation: float) -> None:
        """Take a dual proximal step at x, or `relaxation` times one."""
        space = self.space
        step = self.stiffness / self.transform.norm_square
        self.nearest = None  # Free it first.
        w, move = self.term.prox_step(self.transform.forward(x), space.scale(-1, self.p), step)
        self.p = space.combine(1, self.p, -relaxation * step, move)
        if relaxation == 1:
            self.take(self.p, w)

    def take(self, p: np.ndarray, w: np.ndarray) -> None:
        """Take the multiplier p, which is a subgradient of h at w."""
        self.p = p
        self.conjugate = self.space.dot(p, w) - self.term.value(w)
        self.nearest = w

    @cached_property
    def conjugate_at_zero(self) -> float:
        return self.term.conjugate(self.space.zeros(), 1.0) if self.term.has_conjugate else np.inf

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
            debt=distance * self.space.norm(self.p),
        )
