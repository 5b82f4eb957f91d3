"""Smooth data terms Σ ℓ(zᵢ, yᵢ) of z = Op x."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from proxqn.base import checks


class Loss(ABC):
    """A smooth convex loss of real predictions ``z = Op x``. Subclass it to write your own.

    ``__call__`` and `gradient` are required. These are optional:

    ``lipschitz``
        A bound on ℓ''. `imro1d` and `fimro` need it.
    ``curvature(z, y)``
        The array ℓ''(z). `imro2d` needs this or ``lipschitz``, and `solve` takes Newton steps with it.
    ``conjugate(u, y)``
        The number sup ⟨u, z⟩ - ℓ(z, y) over z, which may be inf. It gives the duality gap.
    ``check(y)``
        Raises if the data is not valid.

    Examples
    --------
    >>> import proxqn
    >>> class LogCosh(proxqn.Loss):
    ...     lipschitz = 1.0
    ...     def __call__(self, z, y):
    ...         return np.sum(np.logaddexp(z - y, y - z))
    ...     def gradient(self, z, y):
    ...         return np.tanh(z - y)
    >>> proxqn.solve(np.eye(2), [3.0, 0.1], 0.5, loss=LogCosh()).x.round(3)
    array([2.451, 0.   ])
    """

    lipschitz: float | None = None

    @abstractmethod
    def __call__(self, z: np.ndarray, y: np.ndarray) -> float:
        """Return the loss summed over all entries."""

    @abstractmethod
    def gradient(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the derivative with respect to each entry of `z`."""


class Huber(Loss):
    r"""The loss :math:`\sum_i \rho(|z_i - y_i|)`, for real or complex data with spikes.

    :math:`\rho(r)` is :math:`r^2 / 2` up to :math:`\delta`, and :math:`\delta (r - \delta / 2)` beyond it.

    Parameters
    ----------
    delta : float
        The size, > 0, from which a residual counts as an outlier.

    Examples
    --------
    >>> Huber(1.0)(np.array([0.5, 3.0]), np.zeros(2))
    2.625
    """

    lipschitz = 1.0

    def __init__(self, delta: float):
        self.delta = checks.number(delta, "delta", positive=True)

    def __call__(self, z: np.ndarray, y: np.ndarray) -> float:
        return float(special.huber(self.delta, abs(z - y)).sum())

    def gradient(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (z - y) * (self.delta / np.maximum(abs(z - y), self.delta))

    def __repr__(self) -> str:
        return f"Huber(delta={self.delta:g})"


class _Classifier(Loss):
    def check(self, y: np.ndarray) -> None:
        wrong = y[abs(y) != 1]
        if wrong.size:
            raise ValueError(
                f"y must hold only the labels -1 and +1 for this loss, got {wrong[0]:g}; "
                "for labels 0 and 1 pass 2 * y - 1"
            )


class Logistic(_Classifier):
    """Σ log(1 + exp(-yᵢ zᵢ))."""

    lipschitz = 0.25

    def __call__(self, z: np.ndarray, y: np.ndarray) -> float:
        return float(np.logaddexp(0, -y * z).sum())

    def gradient(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -y * special.expit(-y * z)

    def curvature(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return special.expit(z) * special.expit(-z)

    def conjugate(self, u: np.ndarray, y: np.ndarray) -> float:
        return -float((special.entr(-y * u) + special.entr(1 + y * u)).sum())


class SquaredHinge(_Classifier):
    """Σ max(0, 1 - yᵢ zᵢ)²."""

    lipschitz = 2.0

    def __call__(self, z: np.ndarray, y: np.ndarray) -> float:
        return float((np.maximum(1 - y * z, 0) ** 2).sum())

    def gradient(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -2 * y * np.maximum(1 - y * z, 0)

    def curvature(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 2.0 * (y * z < 1)

    def conjugate(self, u: np.ndarray, y: np.ndarray) -> float:
        return float((y * u + u * u / 4).sum()) if np.all(y * u <= 0) else np.inf
