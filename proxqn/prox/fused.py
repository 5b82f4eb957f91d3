"""A separable penalty on the fused kernels."""

from typing import Any

import numpy as np

from proxqn.kernels import radial, real, runtime
from proxqn.prox.term import LowRank, Survey, Term, Trial
from proxqn.vectors import Space

_EPS = float(np.finfo(float).eps)


class FusedTerm(Term):
    """`Term` with each pass over the vectors in one loop and one reduction."""

    @property
    def kernels(self) -> Any:
        return real if self.space.width == 1 else radial

    def survey(self, x: np.ndarray, g: np.ndarray, sigma: float) -> Survey:
        p = np.empty_like(x)
        chunks = runtime.sweep(self.kernels.survey, self.space.count, (x, g, p, self.penalty.form))
        return Survey(p, *self.space.reduce(chunks, maxima=2))

    def conjugate(self, g: np.ndarray, factor: float) -> float:
        chunks = runtime.sweep(self.kernels.conjugate, self.space.count, (g, self.penalty.form), (float(factor),))
        return self.space.reduce(chunks)[0]

    def trial(
        self, x: np.ndarray, g: np.ndarray, sigma: Any, u: np.ndarray | None = None, shift: float = 0.0
    ) -> tuple[Trial, float, float]:
        if isinstance(sigma, np.ndarray):
            return super().trial(x, g, sigma, u, shift)
        z, d = np.empty_like(x), np.empty_like(x)
        arrays = (x, g, x if u is None else u, z, d, self.penalty.form)
        chunks = runtime.sweep(self.kernels.trial, self.space.count, arrays, (float(sigma), float(shift)))
        linear, change, square, along, slope, size = self.space.reduce(chunks)
        return Trial(z, d, linear, change, square, along), slope, _EPS * size

    def low_rank(self, x: np.ndarray, g: np.ndarray, sigma: float, table: np.ndarray) -> LowRank:
        return _FusedLowRank(self, x, g, sigma, table)


class _FusedLowRank(LowRank):
    """Touches only the rows of the table whose entries can move. All trials share one z and one d."""

    def __init__(self, term: FusedTerm, x: np.ndarray, g: np.ndarray, sigma: float, table: np.ndarray):
        self.space, self.kernels, self.table = term.space, term.kernels, table
        form, moving = term.penalty.form, np.empty(self.space.count, bool)
        runtime.sweep(self.kernels.movable, moving.size, (x, g, moving, form), (float(sigma),), 2 * runtime.CHUNK)
        self.rows = moving.nonzero()[0]
        self.z, self.d = x.copy(), np.zeros(x.size, x.dtype)
        self.shared = (x, g, self.z, self.d, form, float(sigma), table)
        self.responses = np.empty(self.rows.size * self.space.width)
        self.known: tuple[np.ndarray, np.ndarray] | None = None

    def _sweep(self, kernel: Any, responses: np.ndarray, shared: tuple) -> np.ndarray:
        chunks = runtime.sweep(kernel, self.rows.size, (self.rows, responses), shared, runtime.CHUNK // 16)
        return self.space.reduce(chunks)

    def trial(self, coefficients: np.ndarray) -> Trial:
        sums = self._sweep(self.kernels.low_rank_trial, self.responses, (*self.shared, coefficients))
        linear, change, square = sums[-3:].tolist()
        return Trial(self.z, self.d, linear, change, square, sums[:-3])

    def gram(self) -> np.ndarray:
        # A real entry's response changes only when it joins or leaves the free set, so update those rows.
        responses, gram = self.known or (0.0, 0.0)
        gram = gram + self._sweep(self.kernels.low_rank_gram, self.responses - responses, (self.z, self.table))
        if self.space.width == 1:
            self.known = self.responses.copy(), gram
        return gram


def bind(penalty: Any, space: Space, dims: tuple[int, ...]) -> Term:
    """Tie `penalty` to `space`, on the kernels where they apply."""
    fused = space.fused and Term.is_separable(penalty)
    return (FusedTerm if fused else Term)(penalty, space, dims)
