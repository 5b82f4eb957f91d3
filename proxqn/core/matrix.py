"""An operator whose entries are at hand."""

from typing import Any

import numpy as np
from scipy import sparse


class Matrix:
    """A dense or sparse matrix, with products that never copy it."""

    def __init__(self, entries: Any):
        self.is_sparse = sparse.issparse(entries)
        self.entries: Any = entries.tocsc() if self.is_sparse else np.asarray(entries)
        self.shape = self.entries.shape
        self._transpose = self.entries.T

    def in_precision(self, real: np.dtype) -> "Matrix":
        """Return this matrix with the precision of the type `real`."""
        dtype = np.result_type(real, np.complex64 if self.entries.dtype.kind == "c" else np.float32)
        return Matrix(self.entries.astype(dtype, copy=False))

    def matvec(self, x: np.ndarray) -> np.ndarray:
        return _times(self.entries, x)

    def rmatvec(self, u: np.ndarray) -> np.ndarray:
        if self.entries.dtype.kind != "c":
            return _times(self._transpose, u)
        return _times(self._transpose, u.conj()).conj()

    matmat, rmatmat = matvec, rmatvec

    def columns(self, index: np.ndarray) -> np.ndarray:
        """Return the columns in `index` as rows."""
        return self._transpose[index]

    def column_norms(self) -> np.ndarray:
        if self.is_sparse:
            return np.sqrt(np.asarray(abs(self.entries).astype(float).power(2).sum(axis=0)).ravel())
        parts = (self.entries.real, self.entries.imag) if self.entries.dtype.kind == "c" else (self.entries,)
        return np.sqrt(sum(np.einsum("ij,ij->j", part, part, dtype=float) for part in parts))


def _times(matrix: Any, x: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):  # The caller reports NaN and inf.
        if x.dtype.kind == "c" and matrix.dtype.kind != "c":
            return matrix @ np.ascontiguousarray(x.real) + 1j * (matrix @ np.ascontiguousarray(x.imag))
        return matrix @ x
