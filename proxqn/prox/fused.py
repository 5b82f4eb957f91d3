"""A separable penalty on the fused kernels."""

from types import ModuleType
from typing import Any

import numpy as np

from proxqn.kernels import radial, real, runtime
from proxqn.prox.separable_term import SeparableTerm
from proxqn.prox.term import Diagonal, LowRank, Survey, Trial

_EPS = float(np.finfo(float).eps)
_ROW_CHUNK = runtime.CHUNK // 16  # A row of the table is the work of some sixteen entries.


def _plain(sigma: Diagonal) -> Diagonal:
    """Return a number as a Python float, or the kernels would be compiled for its type too."""
    return sigma if isinstance(sigma, np.ndarray) else float(sigma)


class FusedTerm(SeparableTerm):
    """`SeparableTerm` with each pass over the vectors in one loop and one reduction."""

    @property
    def kernels(self) -> ModuleType:
        return real if self.space.width == 1 else radial

    def survey(self, x: np.ndarray, g: np.ndarray, sigma: float) -> Survey:
        p = np.empty_like(x)
        chunks = runtime.sweep(self.kernels.survey, self.space.count, (x, g, p, self.penalty.form))
        return Survey(p, *self.space.reduce(chunks, maxima=2))

    def conjugate(self, g: np.ndarray, factor: float) -> float:
        chunks = runtime.sweep(self.kernels.conjugate, self.space.count, (g, self.penalty.form), (float(factor),))
        return self.space.reduce(chunks)[0]

    def trial(
        self, x: np.ndarray, g: np.ndarray, sigma: Diagonal, u: np.ndarray | None = None, shift: float = 0.0
    ) -> Trial:
        z, d = np.empty_like(x), np.empty_like(x)
        arrays = (x, g, x if u is None else u, z, d, self.penalty.form, _plain(sigma))
        chunks = runtime.sweep(self.kernels.trial, self.space.count, arrays, (float(shift),))
        linear, change, square, stiff, along, response, size = self.space.reduce(chunks)
        return Trial(
            z=z,
            d=d,
            linear=linear,
            change=change,
            square=square,
            stiff=stiff,
            along=along,
            response=response,
            noise=_EPS * size,
        )

    def prox_step(self, x: np.ndarray, g: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
        trial = self.trial(x, g, sigma)
        return trial.z, trial.d

    def low_rank(self, x: np.ndarray, g: np.ndarray, sigma: Diagonal, table: np.ndarray) -> LowRank:
        return _FusedLowRank(self, x, g, sigma, table)


class _FusedLowRank(LowRank):
    """Touches only the rows of the table whose entries can move. All trials share one z and one d."""

    def __init__(self, term: FusedTerm, x: np.ndarray, g: np.ndarray, sigma: Diagonal, table: np.ndarray):
        super().__init__(term, x, g, _plain(sigma), table)
        self.kernels = term.kernels
        self.form = term.penalty.form
        moving = np.empty(term.space.count, bool)
        runtime.sweep(self.kernels.movable, moving.size, (x, g, moving, self.form, self.sigma), (), 2 * runtime.CHUNK)
        self.rows = moving.nonzero()[0]
        self.z = x.copy()
        self.d = np.zeros(x.size, x.dtype)
        self.responses = np.empty(self.rows.size * term.space.width)
        self._summed_responses: np.ndarray | float = 0.0
        self._summed_gram: np.ndarray | float = 0.0

    def _sweep(self, kernel: Any, responses: np.ndarray, shared: tuple) -> np.ndarray:
        chunks = runtime.sweep(kernel, self.rows.size, (self.rows, responses), shared, _ROW_CHUNK)
        return self.term.space.reduce(chunks)

    def _trial_sums(self, rows: np.ndarray, responses: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        sums = np.zeros(coefficients.size + 4)
        vectors = (self.x, self.g, self.z, self.d)
        self.kernels.low_rank_trial(rows, responses, *vectors, self.form, self.sigma, self.table, coefficients, sums)
        return sums

    def trial(self, coefficients: np.ndarray) -> Trial:
        sums = self._sweep(self._trial_sums, self.responses, (coefficients,))
        linear, change, square, stiff = sums[-4:].tolist()
        return Trial(z=self.z, d=self.d, linear=linear, change=change, square=square, stiff=stiff, along=sums[:-4])

    def gram(self) -> np.ndarray:
        # A real entry's response changes only when it joins or leaves the free set, so update those rows.
        changes = self.responses - self._summed_responses
        gram = self._summed_gram + self._sweep(self.kernels.low_rank_gram, changes, (self.z, self.table))
        if self.term.space.width == 1:
            self._summed_responses = self.responses.copy()
            self._summed_gram = gram
        return gram
