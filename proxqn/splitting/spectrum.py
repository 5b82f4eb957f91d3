"""A low-rank metric in its eigenvectors, for the many products that a primal-dual solve makes with it."""

import numpy as np

from proxqn.base.spaces import Space
from proxqn.prox.steps import LowRankMetric

_DEPENDENT = 1e-10  # beside the largest eigenvalue of the Gram matrix
_NEGLIGIBLE = 0.05  # of sigma. An eigenvalue that differs by less is not worth a pass over its vector.
_LEAST_CURVATURE = 1e-5  # of sigma: what single precision can still keep positive
_ROWS_AT_A_TIME = 1 << 14


class Spectrum:
    """B = sigma I + Qᵀ diag(shifts) Q, for orthonormal rows Q.

    Q has single precision. That halves the memory traffic, and only changes the model a little.
    """

    def __init__(self, metric: LowRankMetric, space: Space):
        self.space = space
        self.sigma = float(metric.sigma)
        blocks = np.array_split(metric.table, len(metric.table) // _ROWS_AT_A_TIME + 1)
        wide = (block.astype(float, copy=False) for block in blocks)
        gram = metric.basis.T @ np.asarray(space.share(sum(block.T @ block for block in wide))) @ metric.basis
        values, vectors = np.linalg.eigh(gram)
        kept = values > _DEPENDENT * values.max(initial=0)
        root = vectors[:, kept] * np.sqrt(values[kept])
        shifts, rotation = np.linalg.eigh(root.T * metric.signs @ root)
        matters = abs(shifts) > _NEGLIGIBLE * self.sigma
        self.shifts = np.maximum(shifts[matters], (_LEAST_CURVATURE - 1) * self.sigma)
        mixture = metric.basis @ (root / values[kept]) @ rotation[:, matters]
        self.rows = np.empty((self.shifts.size, len(metric.table)), np.float32)
        for block, out in zip(blocks, np.array_split(self.rows, len(blocks), axis=1), strict=True):
            out[:] = mixture.T @ block.T

    def _through(self, v: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Return Qᵀ diag(gains) Q v."""
        along = np.asarray(self.space.share(self.rows @ v.astype(np.float32, copy=False)))
        return (gains * along).astype(np.float32) @ self.rows

    def times(self, v: np.ndarray) -> np.ndarray:
        return self.space.combine(self.sigma, v, self.sigma, self._through(v, self.shifts / self.sigma).astype(v.dtype))

    def correction(self, v: np.ndarray, stiffness: float) -> np.ndarray:
        """Return the c with (B + stiffness I)⁻¹ v = (v + c) / (sigma + stiffness), which is Woodbury's formula."""
        return self._through(v, -self.shifts / (self.sigma + stiffness + self.shifts))
