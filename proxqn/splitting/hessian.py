"""A diagonal ± low-rank metric, prepared for the many solves that a primal-dual run makes with it."""

import numpy as np

from proxqn.base.spaces import Space
from proxqn.prox.records import Diagonal, LowRankMetric

_ROWS_AT_A_TIME = 1 << 11
_LEAST_CURVATURE = 0.3  # of the mean, in `gain`. Where the data say nothing, the penalty still limits a move.


class Hessian:
    """B = diag(base) + U diag(signs) Uᵀ, with U = table · mixture. `sigma` is the mean of `base`."""

    def __init__(self, metric: LowRankMetric, space: Space):
        self.space = space
        self.base = space.spread(metric.sigma)
        self.table, self.mixture, self.signs = metric.table, metric.basis, metric.signs
        self.sigma = space.sum(metric.sigma) / space.total if np.ndim(self.base) else float(self.base)

    def drop_low_rank(self) -> None:
        self.signs = self.signs[:0]

    def along_table(self, v: np.ndarray) -> np.ndarray:
        """Return tableᵀ v."""
        return np.asarray(self.space.share((v.astype(self.table.dtype, copy=False) @ self.table).astype(float)))

    def _through(self, v: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return U · gains · Uᵀv."""
        return self.table @ (self.mixture @ (gains @ (self.along_table(v) @ self.mixture))).astype(self.table.dtype)

    def times(self, v: np.ndarray) -> np.ndarray:
        product = (self.base * v).astype(v.dtype, copy=False)
        if self.signs.size:
            product += self._through(v, np.diag(self.signs))
        return product

    def gain(self, force: np.ndarray) -> float:
        """Return about how much the model falls, if x gives way to this `force`."""
        return self.space.sum(force / np.maximum(self.base, _LEAST_CURVATURE * self.sigma) * force) / 2

    def stiffen(self, stiffness: Diagonal) -> None:
        """Prepare Woodbury's formula: (B + diag(stiffness))⁻¹ v = inverse · (v + correction(v))."""
        self.inverse = 1 / (self.base + stiffness)
        if not self.signs.size:
            return
        weights = np.broadcast_to(self.inverse, len(self.table))
        gram = np.zeros((self.table.shape[1],) * 2)
        for start in range(0, len(weights), _ROWS_AT_A_TIME):
            rows = slice(start, start + _ROWS_AT_A_TIME)
            gram += (self.table[rows].T * weights[rows]) @ self.table[rows]
        gram = self.mixture.T @ np.asarray(self.space.share(gram)) @ self.mixture
        self._gains = -np.linalg.pinv(gram + np.diag(self.signs), hermitian=True)

    def correction(self, v: np.ndarray) -> np.ndarray | float:
        return self._through(self.inverse * v, self._gains) if self.signs.size else 0.0
