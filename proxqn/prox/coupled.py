"""Penalties whose prox couples all entries through one threshold."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from proxqn.base import checks
from proxqn.prox.separable import StepForEachEntry, phase, radial_derivative


def _level(values: np.ndarray, weights: Any, total: float) -> float:
    """Return the θ with Σ weights · max(values - θ, 0) = total, by Michelot's method, with no sort."""
    weights = np.broadcast_to(weights, values.shape).ravel()
    values = values.ravel()
    top = values.max()
    values = values - top  # The total may be far smaller than the values.
    while True:
        level = (np.sum(weights * values) - total) / weights.sum()
        above = values >= level
        if above.all():
            return float(level + top)
        values, weights = values[above], weights[above]


def _wide(x: ArrayLike, real_for: object = None) -> tuple[np.ndarray, np.dtype]:
    """Return x in double precision, and its own type."""
    array = checks.numeric(x, "x")
    if real_for is not None and np.iscomplexobj(array):
        raise TypeError(f"x must be real for {type(real_for).__name__}, got {array.dtype}")
    return array.astype(np.result_type(array, float), copy=False), array.dtype


class Simplex(StepForEachEntry):
    r"""The constraint :math:`x_i \ge 0,\ \sum_i x_i = \mathrm{total}`.

    Parameters
    ----------
    total : float
        Sum of the entries, ≥ 0.

    Examples
    --------
    >>> Simplex().prox([0.5, 1.0, -2.0], 1.0)
    array([0.25, 0.75, 0.  ])
    """

    real_only = True
    indicator = True

    def __init__(self, total: float = 1.0):
        self.total = checks.number(total, "total")

    def __call__(self, x: ArrayLike) -> float:
        x, dtype = _wide(x, self)
        slack = np.sqrt(np.finfo(dtype).eps) * self.total
        return 0.0 if x.min() >= -slack and abs(x.sum() - self.total) <= slack else np.inf

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        x, dtype = _wide(x, self)
        ratios = x / tau - np.max(x / tau)
        return (tau * np.maximum(ratios - _level(ratios, tau, self.total), 0)).astype(dtype)

    def prox_derivative(self, x: np.ndarray, tau: Any, directions: np.ndarray) -> np.ndarray:
        inside = self.prox(x, tau) > 0
        shares = inside * tau / (np.sum(inside * tau) or 1.0)
        return inside[:, None] * directions - np.outer(shares, directions[inside].sum(axis=0))

    def conjugate(self, v: np.ndarray) -> float:
        return self.total * float(v.max())


class L1Ball(StepForEachEntry):
    r"""The constraint :math:`\|x\|_1 \le \mathrm{radius}`.

    Parameters
    ----------
    radius : float
        Largest l1 norm, ≥ 0.
    """

    indicator = True

    def __init__(self, radius: float = 1.0):
        self.radius = checks.number(radius, "radius")

    def __call__(self, x: ArrayLike) -> float:
        x, dtype = _wide(x)
        return 0.0 if abs(x).sum() <= self.radius * (1 + np.sqrt(np.finfo(dtype).eps)) else np.inf

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        x, dtype = _wide(x)
        inside = abs(x).sum() <= self.radius
        return (x if inside else phase(x) * Simplex(self.radius).prox(abs(x), tau)).astype(dtype)

    def prox_derivative(self, x: np.ndarray, tau: Any, directions: np.ndarray) -> np.ndarray:
        if abs(x).sum() <= self.radius:
            return directions
        face = Simplex(self.radius)
        return radial_derivative(x, self.prox(x, tau), directions, lambda d: face.prox_derivative(abs(x), tau, d))

    def conjugate(self, v: np.ndarray) -> float:
        return self.radius * float(abs(v).max())


class GroupBall:
    """The constraint Σᵢ ‖(xᵢ, xₙ₊ᵢ, …)‖ ≤ radius, on so many `parts` of equal length."""

    indicator = True

    def __init__(self, radius: float, parts: int):
        self.radius = radius
        self.parts = parts

    def _norms(self, x: np.ndarray) -> np.ndarray:
        return np.sqrt(np.square(abs(x.reshape(self.parts, -1)), dtype=float).sum(axis=0))

    def __call__(self, x: np.ndarray) -> float:
        return L1Ball(self.radius)(self._norms(x))

    def prox(self, x: np.ndarray, tau: Any) -> np.ndarray:
        norms = self._norms(x)
        shares = L1Ball(self.radius).prox(norms, 1.0) / np.where(norms > 0, norms, 1.0)
        return (x.reshape(self.parts, -1) * shares).astype(x.dtype).ravel()

    def prox_derivative(self, x: np.ndarray, tau: Any, directions: np.ndarray) -> np.ndarray:
        """The norms of the groups move as on the l1 ball, and each group turns by the share that is kept of it."""
        ball, norms = L1Ball(self.radius), self._norms(x)
        if norms.sum() <= self.radius:
            return directions
        divisors = np.where(norms > 0, norms, 1.0)
        units = (x.reshape(self.parts, -1) / divisors)[..., None]
        moves = directions.reshape(self.parts, norms.size, -1)
        outward = (units.conj() * moves).real.sum(axis=0)
        shares = ball.prox(norms, 1.0) / divisors
        turned = shares[:, None] * (moves - units * outward)
        return (turned + units * ball.prox_derivative(norms, 1.0, outward)).reshape(directions.shape)

    def conjugate(self, v: np.ndarray) -> float:
        return self.radius * float(self._norms(v).max())


class Max(StepForEachEntry):
    r"""The penalty :math:`\lambda \max_i x_i`. Its prox is the Moreau complement of a simplex projection.

    Parameters
    ----------
    lam : float
        Weight ≥ 0.
    """

    real_only = True

    def __init__(self, lam: float = 1.0):
        self.lam = checks.number(lam, "lam")

    def __call__(self, x: ArrayLike) -> float:
        return self.lam * float(_wide(x, self)[0].max())

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        x, dtype = _wide(x, self)
        return np.minimum(x, _level(x, 1 / tau, self.lam)).astype(dtype)

    def prox_derivative(self, x: np.ndarray, tau: Any, directions: np.ndarray) -> np.ndarray:
        steps = np.reshape(tau, (-1, 1))
        return directions - steps * Simplex(self.lam).prox_derivative(x / tau, 1 / tau, directions / steps)


class L2Ball:
    r"""The constraint :math:`\|x - c\|_2 \le \mathrm{radius}`, which stands in for PyProximal's."""

    indicator = True

    def __init__(self, centre: ArrayLike, radius: float):
        self.centre = checks.finite(centre, "center")
        self.radius = checks.number(radius, "radius")

    def __call__(self, x: ArrayLike) -> float:
        x, dtype = _wide(x)
        slack = np.sqrt(np.finfo(dtype).eps) * np.linalg.norm(x)
        return 0.0 if np.linalg.norm(x - self.centre) <= self.radius + slack else np.inf

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        x, dtype = _wide(x)
        distance = np.linalg.norm(x - self.centre)
        nearest = x if distance <= self.radius else self.centre + self.radius / distance * (x - self.centre)
        return nearest.astype(dtype)

    def prox_derivative(self, x: np.ndarray, tau: Any, directions: np.ndarray) -> np.ndarray:
        distance = np.linalg.norm(x - self.centre)
        if distance <= self.radius:
            return directions
        outward = (x - self.centre) / distance
        return self.radius / distance * (directions - np.outer(outward, (outward.conj() @ directions).real))

    def conjugate(self, v: np.ndarray) -> float:
        return float(np.sum(v.conj() * self.centre).real + self.radius * np.linalg.norm(v))


class Linf(StepForEachEntry):
    r"""The penalty :math:`\lambda \max_i |x_i|`. Its prox is the Moreau complement of an l1 projection.

    Parameters
    ----------
    lam : float
        Weight ≥ 0.
    """

    def __init__(self, lam: float = 1.0):
        self.lam = checks.number(lam, "lam")

    def __call__(self, x: ArrayLike) -> float:
        return self.lam * float(abs(_wide(x)[0]).max())

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        x, dtype = _wide(x)
        return (phase(x) * np.maximum(Max(self.lam).prox(abs(x), tau), 0)).astype(dtype)

    def prox_derivative(self, x: np.ndarray, tau: Any, directions: np.ndarray) -> np.ndarray:
        steps = np.reshape(tau, (-1, 1))
        return directions - steps * L1Ball(self.lam).prox_derivative(x / tau, 1 / tau, directions / steps)

    def scaled(self, factor: float) -> Self:
        return type(self)(self.lam * factor)

    def unpenalised(self, n: int) -> np.ndarray:
        return np.full(n, self.lam == 0)

    def polar(self, v: np.ndarray) -> float:
        return float(abs(v).sum(dtype=float)) / self.lam if self.lam else 0.0

    def conjugate(self, v: np.ndarray) -> float:
        return 0.0 if abs(v).sum(dtype=float) <= self.lam else np.inf
