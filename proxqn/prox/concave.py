"""Penalties that are concave in |x|, and give sparser answers with less bias than l1."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from proxqn.base import checks
from proxqn.prox.separable import phase

_NEGLIGIBLE = 1e-4  # of the largest modulus. A run leaves the zeros of D x about so small, and not exact.


class Concave(ABC):
    """Σ ρ(|xᵢ|), for a concave ρ that starts with the slope `lam`. Its tangents are weighted l1 norms above it."""

    def __init__(self, lam: ArrayLike):
        self.lam = checks.parameter(lam, "lam")

    @property
    @abstractmethod
    def width(self) -> float:
        """The modulus under which ρ is nearly l1."""

    @abstractmethod
    def values(self, sizes: np.ndarray) -> np.ndarray:
        """Return ρ at these moduli."""

    @abstractmethod
    def slopes(self, sizes: np.ndarray) -> np.ndarray:
        """Return the derivative of ρ at these moduli."""

    @abstractmethod
    def _stationary(self, sizes: np.ndarray, tau: Any) -> np.ndarray:
        """Return the best modulus other than zero for the prox, where there is one."""

    def fitted(self, sizes: np.ndarray) -> Self:
        """Return this penalty with whatever it takes from the moduli of the l1 answer."""
        return self

    def replaced(self, **fields: Any) -> Self:
        twin = copy(self)
        vars(twin).update(fields)
        return twin

    def scaled(self, factor: float) -> Self:
        """Return this penalty with a `lam` that is `factor` times as large."""
        return self.replaced(lam=factor * self.lam)

    def _on(self, x: np.ndarray) -> Self:
        is_flattened = np.size(self.lam) == x.size > 1
        return self.replaced(lam=np.reshape(self.lam, x.shape) if is_flattened else self.lam).fitted(abs(x))

    def __call__(self, x: ArrayLike) -> float:
        x = checks.numeric(x, "x")
        return float(self._on(x).values(abs(x)).sum(dtype=float))

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        """Return a z that minimises h(z) + Σ |zᵢ - xᵢ|² / (2 tauᵢ)."""
        x = checks.numeric(x, "x")
        h, sizes = self._on(x), abs(x)
        moved = np.maximum(h._stationary(sizes, tau), 0)
        is_better = 2 * tau * h.values(moved) + (moved - sizes) ** 2 < sizes**2
        return (phase(x) * moved * is_better).astype(x.dtype)


class LogSum(Concave):
    r"""The penalty :math:`\lambda \sum_i s \log(1 + |x_i| / s)`, for real or complex x.

    It is l1 on entries well under s, and shrinks larger ones ever less. It is not convex: a run starts from the l1
    answer, ``converged`` means a stationary point, and ``gap`` is None.

    Parameters
    ----------
    lam : float or array_like
        Weights ≥ 0.
    scale : float, optional
        s. The default is the median of the non-zero moduli: in a run, of those of the l1 answer.

    References
    ----------
    E. J. Candès, M. B. Wakin and S. P. Boyd, J. Fourier Anal. Appl. 14, 2008.

    Examples
    --------
    >>> round(LogSum(2.0, scale=1.0)([0.0, np.e - 1]), 9)
    2.0
    """

    def __init__(self, lam: ArrayLike, scale: float | None = None):
        super().__init__(lam)
        self.scale: Any = None if scale is None else checks.number(scale, "scale", positive=True)

    def fitted(self, sizes: np.ndarray) -> Self:
        if self.scale is not None:
            return self
        sizes = sizes * (self.lam > 0) if np.shape(self.lam) == sizes.shape else sizes
        large = sizes[sizes > _NEGLIGIBLE * sizes.max()]
        return self.replaced(scale=float(np.median(large)) if large.size else 1.0)

    @property
    def width(self) -> float:
        return self.scale

    def values(self, sizes: np.ndarray) -> np.ndarray:
        return self.lam * self.scale * np.log1p(sizes / self.scale)

    def slopes(self, sizes: np.ndarray) -> np.ndarray:
        return self.lam / (1 + sizes / self.scale)

    def _stationary(self, sizes: np.ndarray, tau: Any) -> np.ndarray:
        discriminant = (sizes + self.scale) ** 2 - 4 * tau * self.lam * self.scale
        return (sizes - self.scale + np.sqrt(np.maximum(discriminant, 0))) / 2

    def __repr__(self) -> str:
        return f"LogSum(lam={'<array>' if np.ndim(self.lam) else self.lam}, scale={self.scale})"


class MCP(Concave):
    r"""The minimax concave penalty :math:`\sum_i \lambda t_i - t_i^2 / (2 \gamma)`, for real or complex x.

    Here :math:`t_i = \min(|x_i|, \gamma \lambda)`, so larger entries are not shrunk at all. It is not convex: a run
    starts from the l1 answer, ``converged`` means a stationary point, and ``gap`` is None.

    Parameters
    ----------
    lam : float or array_like
        Weights ≥ 0.
    gamma : float
        The default suits columns of Op that have unit norm. For columns of squared norm c, divide it by c.

    References
    ----------
    C.-H. Zhang, Ann. Statist. 38, 2010.

    Examples
    --------
    >>> MCP(1.0).prox([0.5, 2.0, -4.0], 1.0)
    array([ 0. ,  1.5, -4. ])
    """

    def __init__(self, lam: ArrayLike, gamma: float = 3):
        super().__init__(lam)
        self.gamma = checks.number(gamma, "gamma", positive=True)

    @property
    def width(self) -> float:
        return float(np.max(self.lam)) * self.gamma / 2 or np.inf

    def values(self, sizes: np.ndarray) -> np.ndarray:
        capped = np.minimum(sizes, self.gamma * self.lam)
        return capped * (self.lam - capped / (2 * self.gamma))

    def slopes(self, sizes: np.ndarray) -> np.ndarray:
        return np.maximum(self.lam - sizes / self.gamma, 0)

    def _stationary(self, sizes: np.ndarray, tau: Any) -> np.ndarray:
        bend = np.maximum(1 - tau / self.gamma, np.finfo(float).eps)
        return np.where(tau < self.gamma, np.minimum((sizes - tau * self.lam) / bend, sizes), sizes)

    def __repr__(self) -> str:
        return f"MCP(lam={'<array>' if np.ndim(self.lam) else self.lam}, gamma={self.gamma})"
