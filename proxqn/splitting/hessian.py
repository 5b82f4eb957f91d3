"""A diagonal ± low-rank metric, prepared for the many solves that a primal-dual run makes with it."""

import numpy as np

from proxqn.base.spaces import Space
from proxqn.kernels import dense
from proxqn.prox.records import Diagonal, LowRankMetric

_ROWS_AT_A_TIME = 1 << 12
_LEAST_CURVATURE = 0.3  # of the mean, in `gain`. Where the data say nothing, the penalty still limits a move.
_SINGLE_RANGE = 1e3  # Pairs with more curvature than this, beside the diagonal, cancel too much for single precision.
_DEFINITE = 1e3  # in eps, of the diagonal: the curvature that is kept, lest rounding make the solves indefinite


class Hessian:
    """B = diag(base) + U diag(signs) Uᵀ, with U = table · mixture. `sigma` is the mean of `base`.

    The solves have curvatures in units of `sigma`, and are in the precision `real`. That is single where it can be,
    as they only find a step, whose error the next one corrects.
    """

    def __init__(self, metric: LowRankMetric, space: Space):
        self.space = space
        self.base = space.spread(metric.sigma)
        self.table, self.mixture, self.signs = metric.table, metric.basis, metric.signs
        self.sigma = space.sum(metric.sigma) / space.total if np.ndim(self.base) else float(self.base)
        self._softness = 1 / np.maximum(self.base, _LEAST_CURVATURE * self.sigma)
        self.real: type = np.float32

    def drop_low_rank(self) -> None:
        self.signs = self.signs[:0]

    def prepare(self) -> None:
        """Choose the precision, and lay out U in it."""
        if not self.signs.size:
            return
        self._columns = self._mixed(np.float32)
        curvatures = self.space.share(np.square(self._columns) @ self._weights(self.sigma / self.base))
        if not np.max(curvatures) <= _SINGLE_RANGE:
            self.real = np.float64
            self._columns = self._mixed(np.float64)

    def _mixed(self, real: type) -> np.ndarray:
        mixture = (self.mixture / np.sqrt(self.sigma)).T.astype(self.table.dtype)
        columns: np.ndarray = np.empty((self.signs.size, len(self.table)), real)
        for start in range(0, len(self.table), _ROWS_AT_A_TIME):
            rows = slice(start, start + _ROWS_AT_A_TIME)
            columns[:, rows] = mixture @ self.table[rows].T
        return columns

    def _weights(self, values: Diagonal) -> np.ndarray:
        return np.full(len(self.table), values, self.real)

    def along_table(self, v: np.ndarray) -> np.ndarray:
        """Return tableᵀ v."""
        return np.asarray(self.space.share((v.astype(self.table.dtype, copy=False) @ self.table).astype(float)))

    def times(self, v: np.ndarray, along: np.ndarray) -> np.ndarray:
        """Return B v, given along = tableᵀ v."""
        product = (self.base * v).astype(v.dtype, copy=False)
        if self.signs.size:
            product += self.table @ (self.mixture @ (self.signs * (along @ self.mixture))).astype(self.table.dtype)
        return product

    def gain(self, force: np.ndarray) -> float:
        """Return about how much the model falls, if x gives way to this `force`."""
        return self.space.dot(force, self._softness * force) / 2

    def stiffen(self, stiffness: Diagonal) -> None:
        """Prepare Woodbury's formula: (B / sigma + diag(stiffness))⁻¹ v = inverse · (v + correction(inverse · v))."""
        self.inverse = np.reciprocal(self.base / self.sigma + stiffness, dtype=self.real)
        if not self.signs.size:
            return
        gram = dense.weighted_gram(self._columns, self._weights(self.inverse))
        signs = np.where(self.signs < 0, -1 - _DEFINITE * float(np.finfo(self.real).eps), 1.0)
        values, vectors = np.linalg.eigh(np.asarray(self.space.share(gram)) + np.diag(signs))
        is_definite = np.sum(values < 0) == np.sum(signs < 0) and values.all()
        self._gains = -vectors / values @ vectors.T if is_definite else np.zeros(gram.shape)

    def correction(self, v: np.ndarray) -> np.ndarray:
        return (self._gains @ self.space.share(self._columns @ v)).astype(self.real) @ self._columns
