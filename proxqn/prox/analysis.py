"""Penalties on D x, and sums of penalties. They have no prox of their own; `proxqn.splitting` solves with them."""

from collections.abc import Sequence
from copy import copy
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from proxqn.base import checks
from proxqn.base.arrays import to_host
from proxqn.base.protocols import LinearMap, OperatorLike, Penalty, follows, makes_real, penalty_value
from proxqn.prox.coupled import GroupBall
from proxqn.prox.groups import GroupL1
from proxqn.prox.separable import L1


class Compound:
    """A penalty that `proxqn.prox.nesting` takes apart, since it need not have a prox."""


def checked_penalty(penalty: Any, name: str) -> Any:
    """Return `penalty`, if it is one or a list of them."""
    if isinstance(penalty, list | tuple):
        return [checked_penalty(part, name) for part in penalty]
    if isinstance(penalty, type) or not (isinstance(penalty, Compound) or follows(penalty, Penalty)):
        raise TypeError(f"{name} must be an object with __call__(x) and prox(x, tau), such as L1, got {penalty!r}")
    return penalty


def checked_operator(D: OperatorLike) -> Any:
    return checks.numeric(D, "D") if isinstance(D, list | tuple) else to_host(D)


def applied(D: Any, x: np.ndarray) -> np.ndarray:
    """Return D x, flat, for an operator or a matrix."""
    return np.ravel(D.matvec(x) if follows(D, LinearMap) else D @ x)


def value_of(penalty: Any, x: np.ndarray) -> float:
    """Return the value of a penalty, or of the sum that a list stands for."""
    if isinstance(penalty, list | tuple):
        return sum(value_of(part, x) for part in penalty)
    return float(penalty_value(penalty(x)))


class Analysis(Compound):
    r"""The penalty :math:`h(D x)`.

    Parameters
    ----------
    penalty : penalty
        Any penalty h of the flat vector D x, or a list of them. A constraint holds only to within the tolerance.
    D : LinearOperator, 2-D array or sparse matrix
        A derivative, a frame, redundant or not, or any other operator with an adjoint.

    Examples
    --------
    >>> from proxqn import L1
    >>> Analysis(L1(2.0), [[1.0, -1.0]])([5.0, 2.0])
    6.0
    """

    def __init__(self, penalty: "PenaltyLike", D: OperatorLike):
        if follows(penalty, LinearMap) or isinstance(penalty, np.ndarray):
            raise TypeError("penalty is an operator; write Analysis(penalty, D), with the penalty first")
        self.penalty = checked_penalty(penalty, "penalty")
        self.D = checked_operator(D)

    @property
    def real_only(self) -> bool:
        return makes_real(self.penalty)

    def __call__(self, x: ArrayLike) -> float:
        return value_of(self.penalty, applied(self.D, checks.numeric(x, "x").ravel()))

    def __repr__(self) -> str:
        return f"Analysis({self.penalty!r}, <D of shape {np.shape(self.D)}>)"


def differences(x: np.ndarray, axis: int) -> np.ndarray:
    """Return the forward differences along `axis`, with zeros at its far edge."""
    return np.diff(x, axis=axis, append=x.take([-1], axis))


class TotalVariation(Compound):
    r"""Total variation: :math:`\sum_i w_i (\sum_a \lambda_a^2 |\Delta_a x|_i^2)^{1/2}`.

    :math:`\Delta_a` is the forward difference along axis a, and is zero at the far edge.

    Parameters
    ----------
    lam : float or array_like
        Weight ≥ 0: a number, one :math:`\lambda_a` for each axis, or one :math:`w_i` for each pixel, flat or shaped
        like `dims`. An axis with weight 0 is not differenced, and a pixel with weight 0 may hold an edge for free.
    dims : int or tuple of int
        The shape of x.
    isotropic : bool
        If False, the penalty is :math:`\sum_i w_i \sum_a \lambda_a |\Delta_a x|_i`, which favours edges
        along the axes.

    Examples
    --------
    >>> TotalVariation(1.0, (2, 2))([[0.0, 3.0], [4.0, 3.0]])
    6.0
    >>> TotalVariation([2.0, 1.0], (2, 2), isotropic=False)([[0.0, 3.0], [4.0, 3.0]])
    12.0
    """

    _guide: Any = 1.0
    span: range | None = None  # the entries of x that it acts on, unless it takes all

    def __init__(self, lam: ArrayLike, dims: int | Sequence[int], isotropic: bool = True):
        sizes: Any = dims if np.iterable(dims) else [dims]
        self.dims = tuple(checks.count(size, "dims", least=1) for size in sizes)
        if not self.dims:
            raise ValueError("dims must have at least one axis")
        checks.choice(isotropic, "isotropic", (True, False))
        self.isotropic = bool(isotropic)
        self.lam = lam

    @property
    def lam(self) -> Any:
        return vars(self)["lam"]

    @lam.setter
    def lam(self, lam: ArrayLike) -> None:
        weights = checks.parameter(lam, "lam")
        shape, axes, size = np.shape(weights), len(self.dims), int(np.prod(self.dims))
        if shape not in ((), (axes,), (size,), self.dims):
            raise ValueError(
                f"lam must be a number, {axes} weights, one an axis, or a weight a pixel, of shape {self.dims}; "
                f"got {shape}"
            )
        vars(self)["lam"] = weights

    @property
    def _is_by_pixel(self) -> bool:
        return np.shape(self.lam) not in ((), (len(self.dims),))

    @property
    def weights(self) -> np.ndarray:
        """The weight of each axis. With a weight for each pixel, it is the largest of those."""
        return np.full(len(self.dims), self.lam.max() if self._is_by_pixel else self.lam)

    @property
    def guide(self) -> Any:
        """The weight of each pixel relative to the largest, shaped like `dims`, or 1 if they have none of their own."""
        return self.lam.reshape(self.dims) / (self.lam.max() or 1.0) if self._is_by_pixel else self._guide

    def scaled(self, factor: float) -> "TotalVariation":
        """Return `factor` times this penalty."""
        twin = copy(self)
        twin.lam = self.lam * factor
        return twin

    def repeated(self, count: int) -> "TotalVariation":
        """Return the sum of this penalty over a further, last axis of so many entries."""
        twin = TotalVariation(np.append(self.weights, 0), (*self.dims, count), self.isotropic)
        twin._guide = np.repeat(self.guide[..., None], count, -1) if np.ndim(self.guide) else 1.0
        return twin

    def norm_of_differences(self) -> Any:
        """Return the h for which this is h(D x), where D stacks the weighted differences along the `axes`."""
        size, guide = int(np.prod(self.dims)), np.ravel(self.guide) if np.ndim(self.guide) else 1.0
        if self.isotropic and len(self.axes) > 1:
            return GroupL1(guide, np.arange(len(self.axes) * size) % size)
        return L1(np.tile(guide, len(self.axes)) if np.ndim(guide) else guide)

    @property
    def axes(self) -> list[int]:
        """Those that have a weight and a difference."""
        return [axis for axis, weight in enumerate(self.weights) if weight and self.dims[axis] > 1]

    def check_size(self, size: int) -> None:
        if np.prod(self.dims) != (size if self.span is None else len(self.span)):
            raise ValueError(
                f"dims={self.dims} of {type(self).__name__} hold {np.prod(self.dims)} entries, but x has {size}"
            )

    def __call__(self, x: ArrayLike) -> float:
        x = checks.numeric(x, "x")
        self.check_size(x.size)
        x = x.reshape(self.dims).astype(np.result_type(x, float))
        slopes = [weight * abs(differences(x, axis)) for axis, weight in enumerate(self.weights)]
        return float(np.sum(self.guide * np.linalg.norm(slopes, 2 if self.isotropic else 1, axis=0)))

    def __repr__(self) -> str:
        lam = "<array>" if self._is_by_pixel else self.lam
        return f"TotalVariation(lam={lam}, dims={self.dims}, isotropic={self.isotropic})"


class TotalVariationBall(TotalVariation):
    r"""The constraint :math:`\sum_i (\sum_a |\Delta_a x|_i^2)^{1/2} \le \mathrm{radius}` on isotropic total variation.

    Like any constraint on D x, it holds to within the tolerance.

    Parameters
    ----------
    radius : float
        The largest total variation, ≥ 0. That of a model m is ``TotalVariation(1, dims)(m)``.
    dims : int or tuple of int
        The shape of x.

    Examples
    --------
    >>> TotalVariationBall(5.0, 3)([0.0, 4.0, 2.0])
    inf
    """

    def __init__(self, radius: float, dims: int | Sequence[int]):
        super().__init__(1.0, dims)
        self.radius = checks.number(radius, "radius")

    def scaled(self, factor: float) -> TotalVariation:
        return self

    def norm_of_differences(self) -> Any:
        return GroupBall(self.radius, len(self.axes))

    def __call__(self, x: ArrayLike) -> float:
        slack = np.sqrt(np.finfo(checks.numeric(x, "x").dtype).eps)
        return 0.0 if super().__call__(x) <= self.radius * (1 + slack) else np.inf

    def __repr__(self) -> str:
        return f"TotalVariationBall(radius={self.radius:g}, dims={self.dims})"


class Sum:
    """The sum of `parts`, for which users write a list."""

    def __init__(self, parts: Sequence[Any]):
        self.parts = parts

    @property
    def real_only(self) -> bool:
        return any(map(makes_real, self.parts))


Summand: TypeAlias = Penalty | Compound
PenaltyLike: TypeAlias = Summand | Sequence[Summand]
