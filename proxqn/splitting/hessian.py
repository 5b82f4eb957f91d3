"""A diagonal ± low-rank metric, prepared for the many solves that a primal-dual run makes with it."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from proxqn.base import rounding
from proxqn.base.spaces import Space
from proxqn.kernels import dense
from proxqn.prox.records import Diagonal, LowRankMetric

_LEAST_CURVATURE = 0.3  # of the mean, in `gain`. Where the data say nothing, the penalty still limits a move.
_SINGLE_RANGE = 1e3  # Pairs with more curvature than this, over the diagonal, cancel too much for single precision.
_SINGLE_OVERLAP = 3e4  # So do nearly dependent pairs, whose whitening magnifies them by more than this.
_DEFINITE = 1e3  # in eps, of the diagonal: the curvature that is kept, lest rounding make the solves indefinite


class Hessian:
    """B = sigma (diag(shape) + U diag(signs) Uᵀ) is `metric` over `divisor`. U = rowsᵀ mixture, and shape has mean 1.

    Vectors are in the precision `real`. It may be single, as they only find a step, whose error the next one corrects.
    """

    def __init__(self, metric: LowRankMetric, space: Space, real: np.dtype, divisor: float = 1.0):
        self.space = space
        self.real = real
        self._diagonal = space.spread(metric.sigma)
        self.sigma = space.sum(metric.sigma) / space.total if np.ndim(metric.sigma) else float(metric.sigma)
        self.shape = np.multiply(self._diagonal, 1 / self.sigma).astype(real, copy=False)
        self.rows = metric.table.T.astype(real, copy=False)
        self.mixture = metric.basis / np.sqrt(self.sigma)
        self.signs = metric.signs
        self.divisor = divisor
        self.sigma /= divisor

    @property
    def diagonal(self) -> Diagonal:
        """sigma · shape, with all its digits."""
        return self._diagonal if self.divisor == 1 else self._diagonal / self.divisor

    def drop_low_rank(self) -> None:
        self.signs = self.signs[:0]

    def along_table(self, v: np.ndarray) -> np.ndarray:
        """Return tableᵀ v."""
        return np.asarray(self.space.share((self.rows @ v).astype(float)))

    def times(self, v: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, float]:
        """Return B v and the diagonal's part of vᵀB v, both in units of sigma, given along = tableᵀ v."""
        product = self.shape * v
        diagonal_part = self.space.dot(v, product)
        if self.signs.size:
            product += (self.mixture @ (self.signs * (along @ self.mixture))).astype(v.dtype) @ self.rows
        return product, diagonal_part

    def gain(self, gradient: np.ndarray) -> float:
        """Return about how much a model with this Hessian falls, in a Newton step from this `gradient`."""
        return self.space.dot(gradient, gradient / np.maximum(self.shape, _LEAST_CURVATURE)) / 2 / self.sigma

    @cached_property
    def _mixed(self) -> np.ndarray:
        """Uᵀ. It takes longer to make than many solves, but nearly dependent rows then cost no digits."""
        return self.mixture.T @ self.rows

    def _gram(self, rows: np.ndarray) -> np.ndarray:
        weights = np.full(rows.shape[1], self.inverse)
        return np.asarray(self.space.share(dense.weighted_gram(rows, weights)))

    def _gram_in_single(self) -> np.ndarray | None:
        """Return Uᵀ diag(inverse) U, or None if single precision does not suffice for it."""
        if not rounding.is_moderate(abs(self.mixture).max()):
            return None
        with np.errstate(over="ignore", invalid="ignore"):
            products = self._gram(self.rows)
            gram = self.mixture.T @ products @ self.mixture
            cancelled = products.diagonal() @ self.mixture**2
        return gram if gram.diagonal().max() <= _SINGLE_RANGE and cancelled.max() <= _SINGLE_OVERLAP else None

    def factor(self, shift: Diagonal) -> None:
        """Prepare Woodbury's formula: (B / sigma + diag(shift))⁻¹ v = inverse · (v + correction(inverse · v)).

        `real` may become double. If rounding has left B indefinite, its low-rank part is dropped.
        """
        self.inverse = np.reciprocal(self.shape + shift, dtype=self.real)
        if not self.signs.size:
            return
        if self.real == np.float64:
            self._factors, mixture = self._mixed, np.eye(self.signs.size)
            gram = self._gram(self._mixed)
        elif (in_single := self._gram_in_single()) is not None:
            self._factors, mixture, gram = self.rows, self.mixture, in_single
        else:
            self.real = np.dtype(float)
            return self.factor(shift)
        signs = np.where(self.signs < 0, -1 - _DEFINITE * float(np.finfo(self.real).eps), 1.0)
        values, vectors, failed = lapack.dsyev(gram + np.diag(signs))
        if failed or not values.all() or np.count_nonzero(values < 0) != np.count_nonzero(signs < 0):
            return self.drop_low_rank()
        vectors = mixture @ vectors
        self._gains = -vectors / values @ vectors.T

    def correction(self, v: np.ndarray) -> np.ndarray:
        return (self._gains @ self.space.share(self._factors @ v)).astype(self.real) @ self._factors
