"""The losses for data with spikes, as functions of a real or complex residual, and the choice among all losses."""

from typing import Any

import numpy as np

from proxqn.base import checks
from proxqn.base.protocols import SmoothLoss, follows
from proxqn.core.counts import PoissonMisfit
from proxqn.core.misfit import LossMisfit, Misfit
from proxqn.core.operator import Operator
from proxqn.core.point import Point
from proxqn.losses import Huber, Logistic, Poisson, SquaredHinge

_NAMED = {"logistic": Logistic(), "squared_hinge": SquaredHinge(), "poisson": Poisson()}
# Of the curvature of an outlier's majorant. With none, Newton's step has no end while few residuals are small.
_OUTLIER_CURVATURE = 1e-3
_FIRST_DELTA = 0.3  # of the mean of |y|


class HuberMisfit(Misfit):
    """gain · Σ ρ(|residual + shift|), for Huber's ρ that is quadratic up to `delta`."""

    is_squared = False

    def __init__(self, op: Operator, delta: float):
        super().__init__(op)
        self.delta: Any = delta  # a number, or one for each entry
        self.gain = 1.0
        self.shift: np.ndarray | None = None

    def row_gains(self, weights: np.ndarray) -> np.ndarray:
        """w ρ(r) is ρ(√w r), with √w times the delta."""
        gains = np.sqrt(weights)
        self.delta = self.delta * np.where(gains > 0, gains, 1.0)
        return gains

    def _deltas(self, moduli: np.ndarray) -> Any:
        return self.delta if moduli.size == self.op.data.count else self.op.data.spread(self.delta)

    def _moduli(self, v: np.ndarray) -> np.ndarray:
        """Return the modulus of the entry at each place."""
        data = self.op.data
        return abs(v) if v.size == data.count else data.spread(np.hypot(v[0::2], v[1::2]))

    def _shifted(self, residual: np.ndarray) -> np.ndarray:
        return residual if self.shift is None else residual + self.shift

    def _slopes(self, shifted: np.ndarray) -> np.ndarray:
        slopes = self._moduli(shifted)  # Worked on in place, as the line search has the peak of the memory.
        deltas = self._deltas(slopes)
        np.maximum(slopes, deltas, out=slopes)
        np.divide(self.gain * deltas, slopes, out=slopes)
        return np.multiply(slopes, shifted, out=None if np.iscomplexobj(shifted) else slopes)

    def _smooth_values(self, shifted: np.ndarray) -> np.ndarray:
        moduli = self._moduli(shifted)[:: self.op.data.width]
        inner = np.minimum(moduli, self.delta)
        return self.gain * inner * (moduli - inner / 2)

    def dual(self, residual: np.ndarray) -> np.ndarray:
        return self._slopes(self._shifted(residual)).astype(residual.dtype, copy=False)

    def value(self, residual: np.ndarray, dual_square: float = 0.0) -> float:
        return self.op.data.sum(self._smooth_values(residual.astype(float, copy=False)))

    def polar(self, dual: np.ndarray) -> float:
        return self.op.data.max(self._moduli(dual) / self._deltas(dual)) / self.gain

    def curvature(self, point: Point, image: np.ndarray, energy: float, length: float = 1.0) -> float:
        # Simpson's rule on the slopes, which unlike a difference of values suffers no cancellation.
        start = self._shifted(point.residual).astype(float, copy=False)
        total = self.op.data.sum
        first, middle, last = (total(self._slopes(start + share * length * image) * image) for share in (0.0, 0.5, 1.0))
        return max((4 * middle + last - 5 * first) / (3 * length), 0.0)

    def second_derivative(self, point: Point) -> np.ndarray:
        moduli = self._moduli(self._shifted(point.residual)).astype(float)
        # A complex outlier does bend, across its own direction.
        share = _OUTLIER_CURVATURE if self.op.data.width == 1 else 1.0
        deltas = self._deltas(moduli)
        return self.gain * np.where(moduli <= deltas, 1.0, share * deltas / np.maximum(moduli, deltas))

    def weigh(self, point: Point, image: np.ndarray) -> np.ndarray:
        return (self.second_derivative(point) * image).astype(image.dtype)


class AbsoluteMisfit(HuberMisfit):
    """Σ |residual|. Its value is exact, and its derivatives are those of its augmented Lagrangian.

    That is Huber's function, scaled to slopes of 1 and shifted by the multipliers. `recentre` moves them.
    """

    is_smooth = False

    def __init__(self, op: Operator):
        super().__init__(op, 1.0)

    def row_gains(self, weights: np.ndarray) -> np.ndarray:
        return weights

    def fit_to(self, y: np.ndarray) -> None:
        data = self.op.data
        self.recentre(None, _FIRST_DELTA * data.sum(abs(y)) / data.total or 1.0)

    def recentre(self, multipliers: np.ndarray | None, delta: float) -> None:
        self.delta = delta
        self.gain = self.lipschitz = 1 / delta
        self.multipliers = 0.0 if multipliers is None else multipliers
        self.shift = None if multipliers is None else self.op.data.scale(delta, multipliers)

    def value(self, residual: np.ndarray, dual_square: float = 0.0) -> float:
        return self.op.data.sum(self._moduli(residual)) / self.op.data.width

    def fenchel_gap(self, point: Point) -> float:
        return point.fit - self.op.data.dot(point.dual, point.residual)

    def conjugate(self, dual: np.ndarray, factor: float, dual_square: float, dual_dot_y: float) -> float:
        return factor * dual_dot_y


def choose_misfit(loss: Any, op: Operator, y: np.ndarray) -> Misfit:
    """Return the misfit that the argument `loss` describes."""
    names = ("squared", "absolute", *_NAMED)
    if isinstance(loss, str):
        checks.choice(loss, "loss", names)
        if loss in _NAMED:
            return choose_misfit(_NAMED[loss], op, y)
        return Misfit(op) if loss == "squared" else AbsoluteMisfit(op)
    if type(loss) is Poisson:
        return PoissonMisfit(op, loss, y)
    if type(loss) is Huber:
        return HuberMisfit(op, checks.number(loss.delta, "delta", positive=True))
    if isinstance(loss, type) or not follows(loss, SmoothLoss):
        raise TypeError(
            f"loss must be one of {', '.join(map(repr, names))} or a Loss object with "
            f"__call__(z, y) and gradient(z, y), got {loss!r}"
        )
    return LossMisfit(op, loss, y)
