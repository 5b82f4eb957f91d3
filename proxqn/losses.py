"""Smooth data terms Σ ℓ(zᵢ, yᵢ) of z = Op x."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from proxqn.base import checks


class Loss(ABC):
    """A smooth convex loss of real predictions ``z = Op x``. Subclass it to write your own.

    ``__call__`` and `gradient` are required. The value may be inf outside a domain. These are optional:

    ``lipschitz``
        A bound on ℓ''. `imro1d` and `fimro` need it.
    ``curvature(z, y)``
        The array ℓ''(z). `imro2d` needs this or ``lipschitz``, and `solve` takes Newton steps with it.
    ``conjugate(u, y)``
        The number sup ⟨u, z⟩ - ℓ(z, y) over z, which may be inf. It gives the duality gap.
    ``values(z, y)``, ``conjugates(u, y)``
        The arrays whose sums are the loss and its conjugate. Without them, ``weights=`` calls those two on subsets of
        the data, up to a hundred times for each value.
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


class _Entrywise(Loss):
    @abstractmethod
    def values(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the loss of each entry."""

    @abstractmethod
    def conjugates(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the conjugate of each entry."""

    def __call__(self, z: np.ndarray, y: np.ndarray) -> float:
        return float(self.values(z, y).sum())

    def conjugate(self, u: np.ndarray, y: np.ndarray) -> float:
        return float(self.conjugates(u, y).sum())


class Poisson(_Entrywise):
    r"""The loss :math:`\sum_i m_i - y_i + y_i \log(y_i / m_i)` of counts y, whose mean is m = Op x + background.

    It is infinite unless m > 0, or m ≥ 0 where the count is zero. So add `Positive`, or another lower bound on x.

    Parameters
    ----------
    background : float or array_like
        The mean count ≥ 0 that x does not cause, for all data or for each.

    Examples
    --------
    >>> Poisson(1.0)(np.array([2.0, 0.5]), np.array([3.0, 0.0]))
    1.5
    """

    def __init__(self, background: ArrayLike = 0):
        self.background = checks.parameter(background, "background")

    def _means(self, z: np.ndarray) -> np.ndarray:
        is_flattened = np.size(self.background) == np.size(z) > 1
        return z + (np.reshape(self.background, np.shape(z)) if is_flattened else self.background)

    def check(self, y: np.ndarray) -> None:
        if np.any(y < 0):
            raise ValueError(
                f"y must hold counts >= 0 for this loss, got {y.min():g}; give a background, not subtract it"
            )

    def values(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return special.kl_div(y, self._means(z))

    def gradient(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 1 - y / np.where(y > 0, self._means(z), 1.0)

    def curvature(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return y / np.where(y > 0, self._means(z), 1.0) ** 2

    def conjugates(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.where(u <= 1, -special.xlog1py(y, -np.minimum(u, 1)) - self._means(0 * u) * u, np.inf)

    def __repr__(self) -> str:
        return f"Poisson(background={'<array>' if np.ndim(self.background) else self.background})"


class _Classifier(_Entrywise):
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

    def values(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, -y * z)

    def gradient(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -y * special.expit(-y * z)

    def curvature(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return special.expit(z) * special.expit(-z)

    def conjugates(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -special.entr(-y * u) - special.entr(1 + y * u)


class SquaredHinge(_Classifier):
    """Σ max(0, 1 - yᵢ zᵢ)²."""

    lipschitz = 2.0

    def values(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.maximum(1 - y * z, 0) ** 2

    def gradient(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -2 * y * np.maximum(1 - y * z, 0)

    def curvature(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 2.0 * (y * z < 1)

    def conjugates(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.where(y * u <= 0, y * u + u * u / 4, np.inf)
