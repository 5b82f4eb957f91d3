"""The loss, tied to one problem's data."""

from math import isfinite, sqrt
from typing import Any

import numpy as np

from proxqn.base.protocols import ChecksLabels, HasConjugate, HasCurvature, SmoothLoss
from proxqn.core.operator import Operator
from proxqn.core.point import Point
from proxqn.losses import Logistic, SquaredHinge

_RESOLVED_DIFFERENCE = 1e3  # in rounding errors of the loss; a smaller difference of values is not trusted


class Misfit:
    """The squared loss ½ ‖z - y‖², as a function of the residual z - y."""

    is_squared = True
    is_smooth = True
    takes_complex = True
    is_classifier = False
    has_conjugate = True
    has_curvature = True
    lipschitz: float | None = 1.0

    def __init__(self, op: Operator):
        self.op = op

    def fit_to(self, y: np.ndarray) -> None:
        """Learn the scale of the data. All processes call this together."""

    def residual_at_zero(self, y: np.ndarray) -> np.ndarray:
        return -y

    def dual(self, residual: np.ndarray) -> np.ndarray:
        """Return the gradient of the loss."""
        return residual

    def value(self, residual: np.ndarray, dual_square: float) -> float:
        return dual_square / 2

    def conjugate(self, dual: np.ndarray, factor: float, dual_square: float, dual_dot_y: float) -> float:
        """Return ℓ*(factor · dual)."""
        return factor * (factor * dual_square / 2 + dual_dot_y)

    def fenchel_gap(self, point: Point) -> float:
        """Return ℓ + ℓ*(dual) - ⟨dual, Op x⟩, which is zero where `dual` is the true gradient."""
        return 0.0

    def polar(self, dual: np.ndarray) -> float:
        """Return the least t for which ℓ* is finite at dual / t, or 0 if that cannot be told or is no limit."""
        return 0.0

    def curvature(self, point: Point, image: np.ndarray, energy: float, length: float = 1.0) -> float:
        """Return the q with f(x + t d) = f(x) + t ⟨g, d⟩ + q t² / 2 at t = length, given Op d and ‖Op d‖²."""
        return energy

    def second_derivative(self, point: Point) -> np.ndarray | float:
        """Return ℓ'' at each entry of Op x."""
        return 1.0

    def leeway(self, point: Point) -> np.ndarray | float:
        """Return how far each entry of the dual point may move, relative to the others, before ℓ* is infinite."""
        return 1.0

    def weigh(self, point: Point, image: np.ndarray) -> np.ndarray:
        """Return ℓ'' at `point`, or its bound, times `image`."""
        return image


class LossMisfit(Misfit):
    """Any other loss, as a function of the real predictions z."""

    is_squared = False
    takes_complex = False

    def __init__(self, op: Operator, loss: SmoothLoss, y: np.ndarray):
        super().__init__(op)
        if np.iscomplexobj(y):
            raise TypeError("y must be real for this loss; only 'squared', 'absolute' and Huber take complex data")
        self.loss: Any = loss
        self.labels = y.astype(float)
        self.is_classifier = isinstance(loss, Logistic | SquaredHinge)
        self.has_conjugate = isinstance(loss, HasConjugate)
        self.has_curvature = isinstance(loss, HasCurvature)
        self.lipschitz = getattr(loss, "lipschitz", None)
        if isinstance(loss, ChecksLabels):
            loss.check(self.labels)

    def residual_at_zero(self, y: np.ndarray) -> np.ndarray:
        return np.zeros_like(y)

    def dual(self, residual: np.ndarray) -> np.ndarray:
        dual = np.array(self.loss.gradient(residual.astype(float), self.labels), dtype=residual.dtype)
        if dual.shape != residual.shape or not np.isfinite(dual).all():
            raise ValueError(f"loss.gradient(z, y) must return {residual.size} finite entries, with no NaN or inf")
        return dual

    def value(self, residual: np.ndarray, dual_square: float = 0.0) -> float:
        return self.op.data.sum(self.loss(residual.astype(float), self.labels))

    def conjugate(self, dual: np.ndarray, factor: float, dual_square: float, dual_dot_y: float) -> float:
        return self.op.data.sum(self.loss.conjugate(factor * dual.astype(float), self.labels))

    def curvature(self, point: Point, image: np.ndarray, energy: float, length: float = 1.0) -> float:
        data = self.op.data
        moved = point.residual + np.float64(length) * image
        with np.errstate(over="ignore", invalid="ignore"):
            excess = self.value(moved) - point.fit - length * data.dot(image, point.dual)
        if not isfinite(excess):
            return np.inf
        if excess > _RESOLVED_DIFFERENCE * self.op.eps * abs(point.fit):
            return 2 * excess / length**2
        # Rounding hides the difference of values, but not that of slopes.
        return max(data.sum((self.dual(moved) - point.dual) * image) / length, 0.0)

    def second_derivative(self, point: Point) -> np.ndarray:
        z = point.residual.astype(float)
        if self.has_curvature:
            return np.broadcast_to(self.loss.curvature(z, self.labels), z.shape)
        step = sqrt(np.finfo(float).eps) * (self.op.data.max(abs(z)) or 1.0)
        return np.maximum(self.dual(z + step) - self.dual(z - step), 0.0) / (2 * step)

    def leeway(self, point: Point) -> np.ndarray:
        return self.second_derivative(point)

    def weigh(self, point: Point, image: np.ndarray) -> np.ndarray:
        weights = self.second_derivative(point) if self.has_curvature else self.lipschitz or 1.0
        return (weights * image).astype(image.dtype)
