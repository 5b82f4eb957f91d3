"""The Poisson loss, tied to one problem's counts."""

from typing import Any

import numpy as np

from proxqn.base import checks
from proxqn.core.misfit import LossMisfit
from proxqn.core.operator import DATA, Operator
from proxqn.losses import Poisson

_NEGLIGIBLE = 1e-3  # of `give`: a depth that is only rounding
_LEAST_LEVEL = 0.1  # of the counts, that a start explains even if the background explains them all


class _Walled(Poisson):
    """Where a count is zero, the loss m ends at m = 0 with a finite slope, and rounding alone would leave its domain.

    So it goes on below zero as m + m² / (2 `give`), for a `give` of little more than rounding. That lies under the true
    loss, so the true conjugate still gives a bound.
    """

    give = 1.0

    def _depth(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.minimum(z + self.background, 0) * (y == 0)

    def values(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        depth = self._depth(z, y)
        return np.where(depth < 0, depth * (1 + depth / (2 * self.give)), super().values(z, y))

    def gradient(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return super().gradient(z, y) + self._depth(z, y) / self.give

    def curvature(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return super().curvature(z, y) + (self._depth(z, y) < -self.give * _NEGLIGIBLE) / self.give


class PoissonMisfit(LossMisfit):
    def __init__(self, op: Operator, loss: Poisson, y: np.ndarray):
        super().__init__(op, _Walled(), y)
        self._given = loss

    def _read_background(self) -> Any:
        background, op = self._given.background, self.op
        if np.ndim(background) and np.size(background) != op.shape[0]:
            background = checks.broadcast(background, op.dimsd)
            if np.size(background) != op.shape[0]:
                raise ValueError(f"background must be a number, or have the shape {op.dimsd} of y")
        return op.space(DATA, float).read(np.ravel(background), "background", ()) if np.ndim(background) else background

    def fit_to(self, y: np.ndarray) -> None:
        data, weights = self.op.data, np.broadcast_to(self.weights, y.shape)
        self.loss.background = self._read_background()
        self._mean = data.sum(weights * (self.labels + self.loss.background)) / data.sum(weights) or 1.0
        self.loss.give = self.op.eps ** (2 / 3) * max(data.max(self.labels), self._mean)
        self.lipschitz, self.typical_curvature = None, data.sum(weights) / data.total / self._mean
        self.starts_at_zero = False

    def first_dual(self, residual: np.ndarray) -> np.ndarray:
        return (self.weights * (1 - self.labels / self._mean)).astype(residual.dtype)

    def level(self, image: np.ndarray, base: np.ndarray) -> float:
        counts, explained, added = (
            self.op.data.sum(self.weights * v) for v in (self.labels, base + self.loss.background, image)
        )
        return max(counts - explained, _LEAST_LEVEL * counts) / (added or 1.0)

    def polar(self, dual: np.ndarray) -> float:
        return self.op.data.max(dual / np.where(self.weights > 0, self.weights, np.inf))
