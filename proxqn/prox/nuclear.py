"""The nuclear norm. Its prox shrinks the singular values (Cai, Candès and Shen, 2010)."""

from collections.abc import Sequence
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from proxqn.base import checks

# Of the Frobenius norm. Singular values above it keep twelve digits as roots of the Gram matrix's eigenvalues, which
# take under half of the time.
_RESOLVED = 1e-4


class Nuclear:
    r"""The penalty :math:`\lambda \sum_k \sigma_k(X)` on the singular values of x as a matrix, real or complex.

    Parameters
    ----------
    lam : float
        Weight ≥ 0.
    dims : (int, int)
        The shape of the matrix, whose rows follow each other in x.

    Examples
    --------
    >>> Nuclear(2.0, (2, 2))([3.0, 0.0, 0.0, -1.0])
    8.0
    """

    costly = True

    def __init__(self, lam: float, dims: Sequence[int]):
        self.lam = checks.number(lam, "lam")
        if np.shape(dims) != (2,):
            raise ValueError(f"dims must be the two sides of a matrix, got {dims!r}")
        self.dims = tuple(checks.count(size, "dims", least=1) for size in dims)

    def _tall(self, x: np.ndarray) -> np.ndarray:
        """Return the matrix or its transpose, in double precision."""
        if x.size != np.prod(self.dims):
            raise ValueError(f"dims={self.dims} of Nuclear hold {np.prod(self.dims)} entries, but x has {x.size}")
        matrix = x.reshape(self.dims).astype(np.result_type(x, float), copy=False)
        return matrix if self.dims[0] >= self.dims[1] else matrix.T

    def __call__(self, x: ArrayLike) -> float:
        x = checks.numeric(x, "x")
        matrix = self._tall(x)
        return self.lam * float(np.linalg.svdvals(matrix).sum()) if x.any() else 0.0

    def prox_and_value(self, x: np.ndarray, tau: float) -> tuple[np.ndarray, float]:
        """Return the prox and the penalty's value there."""
        matrix, threshold = self._tall(x), tau * self.lam
        if threshold > _RESOLVED * np.linalg.norm(matrix):
            squares, right = linalg.eigh(matrix.conj().T @ matrix, subset_by_value=(threshold**2, np.inf))
            values = np.sqrt(squares)
        else:
            values, rows = np.linalg.svd(matrix, full_matrices=False)[1:]
            right = rows.conj().T
        is_kept = values > threshold
        values, right = values[is_kept], right[:, is_kept]
        shrunk = (matrix @ right * (1 - threshold / values)) @ right.conj().T
        z = shrunk if self.dims[0] >= self.dims[1] else shrunk.T
        return z.reshape(x.shape).astype(x.dtype, copy=False), self.lam * float(np.sum(values - threshold))

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        return self.prox_and_value(checks.numeric(x, "x"), tau)[0]

    def scaled(self, factor: float) -> Self:
        twin = copy(self)
        twin.lam = self.lam * factor
        return twin

    def unpenalised(self, n: int) -> np.ndarray:
        return np.full(n, self.lam == 0)

    def polar(self, v: np.ndarray) -> float:
        matrix = self._tall(v)
        largest = np.linalg.eigvalsh(matrix.conj().T @ matrix)[-1]
        return float(np.sqrt(max(largest, 0)) * (1 + _RESOLVED**3) / self.lam) if self.lam else 0.0

    def conjugate(self, v: np.ndarray) -> float:
        is_within = self.polar(v) <= 1 + _RESOLVED**3 if self.lam else not v.any()
        return 0.0 if is_within else np.inf

    def __repr__(self) -> str:
        return f"Nuclear(lam={self.lam:g}, dims={self.dims})"
