"""A summand that acts on one block of x."""

from collections.abc import Callable
from typing import cast

import numpy as np

from proxqn.base.spaces import Space
from proxqn.prox.records import Diagonal
from proxqn.splitting.bases import ENTRIES, Basis
from proxqn.splitting.summands import Centre, Evaluation, Multiplier, Summand
from proxqn.splitting.transform import Transform


class _Embedded:
    entries = None

    def __init__(self, inner: Transform, places: slice, model: Space):
        self._inner, self._places, self._model = inner, places, model
        self.space, self.dims, self.eps, self.norm_square = inner.space, inner.dims, inner.eps, inner.norm_square

    def padded(self, values: np.ndarray) -> np.ndarray:
        return np.pad(values, (self._places.start, self._model.size - self._places.stop))

    def forward(self, x: np.ndarray) -> np.ndarray:
        return self._inner.forward(x[self._places])

    def adjoint(self, p: np.ndarray) -> np.ndarray:
        return self.padded(self._inner.adjoint(p))


class OnBlock(Summand):
    """`inner`, which was made for the entries `span` alone, as a summand on all of x."""

    transform: _Embedded

    def __init__(self, inner: Summand, span: range, model: Space):
        self.inner = inner
        self.places = slice(model.width * span.start, model.width * span.stop)
        super().__init__(lambda: inner.term, _Embedded(inner.transform, self.places, model), model)
        self.may_be_banded, self.is_compiled = inner.may_be_banded, inner.is_compiled
        self.conjugate_at_zero, self.radii = inner.conjugate_at_zero, inner.radii

    @property
    def is_convex(self) -> bool:
        return self.inner.is_convex

    @property
    def is_correctable(self) -> bool:
        return self.inner.is_correctable

    def evaluate(self, x: np.ndarray) -> Evaluation:
        return self.inner.evaluate(x[self.places])

    def gram_bound(self, basis: Basis, real: np.dtype) -> Diagonal:
        return self.transform.padded(np.ones(self.inner.model.size, real)) if basis is ENTRIES else 1.0

    def relaxed_step(
        self, p: np.ndarray, x: np.ndarray, sigma: float, gamma: float, centre: Centre | None
    ) -> np.ndarray:
        return self.inner.relaxed_step(p, x[self.places], sigma, gamma, centre)

    def dual_step(self, p: np.ndarray, x: np.ndarray, sigma: float, centre: Centre | None = None) -> Multiplier:
        return self.inner.dual_step(p, x[self.places], sigma, centre)

    def add_adjoint(self, p: np.ndarray, total: np.ndarray) -> None:
        self.inner.add_adjoint(p, total[self.places])

    def carried_over(self, other: Summand, p: np.ndarray, rho: float) -> tuple[np.ndarray, float]:
        return self.inner.carried_over(cast(OnBlock, other).inner, p, rho)

    def gram_inverse(self) -> Callable[[np.ndarray], np.ndarray] | None:
        inverse = self.inner.gram_inverse()
        return inverse and (lambda v: self.transform.padded(inverse(v[self.places])))

    def polar(self, p: np.ndarray) -> float:
        return self.inner.polar(p)

    def conjugate(self, p: np.ndarray, factor: float) -> float:
        return self.inner.conjugate(p, factor)
