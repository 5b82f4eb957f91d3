"""The loss, tied to one problem's data."""

from collections.abc import Callable, Iterator
from math import isfinite, sqrt
from typing import Any

import numpy as np

from proxqn.base import rounding
from proxqn.base.protocols import ChecksLabels, HasConjugate, HasCurvature, SmoothLoss
from proxqn.core.operator import Operator
from proxqn.core.point import Point
from proxqn.losses import Logistic, SquaredHinge

_DIGITS = 53  # binary ones, of a weight
_RESOLVED_DIFFERENCE = 1e3  # in rounding errors of the loss; a smaller difference of values is not trusted


class Misfit:
    """The squared loss ½ ‖z - y‖², as a function of the residual z - y."""

    is_squared = True
    is_smooth = True
    takes_complex = True
    is_classifier = False
    has_conjugate = True
    has_curvature = True
    starts_at_zero = True  # whether x = 0 is a fit start. Otherwise the loss may be infinite there.
    lipschitz: float | None = 1.0
    typical_curvature = 1.0  # a guess at ℓ'', where it has no bound

    def __init__(self, op: Operator):
        self.op = op

    def fit_to(self, y: np.ndarray) -> None:
        """Learn the scale of the data. All processes call this together."""

    def row_gains(self, weights: np.ndarray) -> np.ndarray | None:
        """Return the factors on the rows of Op and y that weigh this loss, or None if it weighs itself."""
        return np.sqrt(weights)

    def residual_at_zero(self, y: np.ndarray) -> np.ndarray:
        return -y

    def first_dual(self, residual: np.ndarray) -> np.ndarray:
        """Return the gradient of the loss at x = 0, or a vector of its usual size unless it `starts_at_zero`."""
        return self.dual(residual)

    def shifted(self, y: np.ndarray, image: np.ndarray) -> np.ndarray:
        """Return the data for the unknowns x - centre, given `image` = Op centre."""
        return y - image

    def value_on(self, residual: np.ndarray, is_counted: np.ndarray) -> float:
        """Return the loss of the marked entries alone."""
        counted = np.where(self.op.data.spread(is_counted), residual, 0)
        return self.value(counted, self.op.data.dot(counted, counted))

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


def _subsets(weights: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """Yield weights and sets of rows that add up to `weights`: a set for each value, or else for each binary digit."""
    distinct = np.unique(weights[weights > 0])
    if distinct.size <= _DIGITS:
        yield from ((weight, weights == weight) for weight in distinct)
        return
    for exponent in range(np.frexp(distinct[0])[1] - _DIGITS, np.frexp(distinct[-1])[1]):
        if (rows := np.floor(np.ldexp(weights, -exponent)) % 2 == 1).any():
            yield 2.0**exponent, rows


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
        self.weights: Any = 1.0 if op.weights is None else op.weights
        if op.weights is not None and op.weights.any():  # A missing datum needs some valid stand-in.
            self.labels[op.weights == 0] = self.labels[op.weights.argmax()]
        self.is_classifier = isinstance(loss, Logistic | SquaredHinge)
        self.has_conjugate = isinstance(loss, HasConjugate)
        self.has_curvature = isinstance(loss, HasCurvature)
        self._offset: np.ndarray | None = None  # Op centre
        if isinstance(loss, ChecksLabels):
            loss.check(self.labels)

    def fit_to(self, y: np.ndarray) -> None:
        largest, bound = self.op.data.max(self.weights), getattr(self.loss, "lipschitz", None)
        self.lipschitz, self.typical_curvature = bound and bound * largest, largest
        zero = np.zeros(y.size)
        with np.errstate(all="ignore"):
            is_finite = isfinite(self.value(zero)) and np.isfinite(self._each(self.loss.gradient, zero)).all()
        self.starts_at_zero = not self.op.team.anywhere(not is_finite)

    def row_gains(self, weights: np.ndarray) -> None:
        return None

    def residual_at_zero(self, y: np.ndarray) -> np.ndarray:
        return np.zeros_like(y)

    def first_dual(self, residual: np.ndarray) -> np.ndarray:
        return self.dual(residual) if self.starts_at_zero else (-self.weights * self.labels).astype(residual.dtype)

    def level(self, image: np.ndarray, base: np.ndarray) -> float:
        """Return a t for which the predictions base + t · image are of the size of the data."""
        total = self.op.data.sum
        return total(self.weights * image * (self.labels - base)) / (total(self.weights * image**2) or 1.0)

    def shifted(self, y: np.ndarray, image: np.ndarray) -> np.ndarray:
        self._offset = image
        self.starts_at_zero = False
        return y

    def _each(self, derivative: Callable, z: np.ndarray) -> np.ndarray:
        """Return the weighted `derivative` of the loss at each entry."""
        if not np.ndim(self.weights):
            return np.asarray(derivative(z.astype(float), self.labels))
        with np.errstate(all="ignore"):  # A missing datum may be predicted outside the domain.
            return np.where(self.weights > 0, self.weights * derivative(z.astype(float), self.labels), 0.0)

    def dual(self, residual: np.ndarray) -> np.ndarray:
        dual = np.array(self._each(self.loss.gradient, residual), dtype=residual.dtype)
        if dual.shape != residual.shape or not np.isfinite(dual).all():
            raise ValueError(f"loss.gradient(z, y) must return {residual.size} finite entries, with no NaN or inf")
        return dual

    def _total(self, name: str, each: str, v: np.ndarray, weights: Any) -> float:
        """Return the weighted sum of the loss's function `name`, whose entries its function `each` may give."""
        with np.errstate(all="ignore"):
            if not np.ndim(weights):
                return self.op.data.sum(getattr(self.loss, name)(v, self.labels))
            if hasattr(self.loss, each):
                return self.op.data.sum(np.where(weights > 0, weights * getattr(self.loss, each)(v, self.labels), 0.0))
            function = getattr(self.loss, name)
            return self.op.data.sum(
                [weight * function(v[rows], self.labels[rows]) for weight, rows in _subsets(weights)]
            )

    def value(self, residual: np.ndarray, dual_square: float = 0.0) -> float:
        return self._total("__call__", "values", residual.astype(float), self.weights)

    def value_on(self, residual: np.ndarray, is_counted: np.ndarray) -> float:
        return self._total("__call__", "values", residual.astype(float), self.weights * is_counted)

    def conjugate(self, dual: np.ndarray, factor: float, dual_square: float, dual_dot_y: float) -> float:
        u, weights = factor * dual.astype(float), self.weights
        moved = 0.0 if self._offset is None else self.op.data.sum(u * self._offset)
        if np.ndim(weights):
            if self.op.data.sum((weights == 0) & (u != 0)):
                return np.inf
            u = u / np.where(weights > 0, weights, 1.0) * (1 - rounding.ARITHMETIC * self.op.eps)
        return self._total("conjugate", "conjugates", u, weights) - moved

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
            return np.broadcast_to(self._each(self.loss.curvature, z), z.shape)
        step = sqrt(np.finfo(float).eps) * (self.op.data.max(abs(z)) or 1.0)
        with np.errstate(all="ignore"):  # At the edge of the domain, one side may lie outside.
            here, ahead, behind = (self._each(self.loss.gradient, z + shift) for shift in (0.0, step, -step))
            return np.fmax(np.fmin(ahead - here, here - behind), 0.0) / step

    def leeway(self, point: Point) -> np.ndarray:
        return self.second_derivative(point)

    def weigh(self, point: Point, image: np.ndarray) -> np.ndarray:
        weights = self.second_derivative(point) if self.has_curvature else self.lipschitz or 1.0
        return (weights * image).astype(image.dtype)
