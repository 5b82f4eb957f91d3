"""What the library asks of the user's operators, penalties and losses.

The first protocol of each kind is required. The others are optional, and each unlocks something.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike


@runtime_checkable
class LinearMap(Protocol):
    """A PyLops or SciPy operator."""

    @property
    def shape(self) -> Any:
        """The numbers of rows and columns."""

    def matvec(self, x: Any, /) -> Any:
        """Return Op x."""

    def rmatvec(self, u: Any, /) -> Any:
        """Return Opᴴ u."""


class SparseMatrix(Protocol):
    """A SciPy sparse matrix or array, in any format."""

    def tocsc(self) -> Any:
        """Return the matrix stored by columns."""


@runtime_checkable
class Distributed(Protocol):
    """A pylops-mpi operator or array."""

    @property
    def base_comm(self) -> Any:
        """The MPI communicator."""


OperatorLike: TypeAlias = LinearMap | SparseMatrix | ArrayLike
Vector: TypeAlias = ArrayLike | Distributed
Callback: TypeAlias = Callable[[Any], object]


@runtime_checkable
class Penalty(Protocol):
    """A convex function h of a flat array."""

    def __call__(self, x: Any, /) -> Any:
        """Return h(x). A constraint may return whether x satisfies it."""

    def prox(self, x: Any, tau: Any, /) -> Any:
        """Return the z that minimises h(z) + ‖z - x‖² / (2 tau)."""


@runtime_checkable
class HasProxDerivative(Protocol):
    """A penalty whose prox in a low-rank metric takes exact Newton steps."""

    def prox_derivative(self, x: np.ndarray, tau: Any, directions: np.ndarray, /) -> np.ndarray:
        """Return the derivative of the prox at x along each column of `directions`."""


@runtime_checkable
class GivesProxValue(Protocol):
    """A penalty whose value is costly, but comes with its prox. It should declare ``costly = True`` too."""

    def prox_and_value(self, x: np.ndarray, tau: Any, /) -> tuple[np.ndarray, float]:
        """Return the prox, and h there."""


@runtime_checkable
class HasConjugate(Protocol):
    """A penalty or loss that gives a duality gap."""

    def conjugate(self, v: np.ndarray, /, *data: Any) -> float:
        """Return sup ⟨v, x⟩ - h(x), which may be inf. A loss also takes y."""


@runtime_checkable
class HasPolar(Protocol):
    """A penalty, such as a norm, whose conjugate is finite only near zero."""

    def polar(self, v: np.ndarray, /) -> float:
        """Return the least t for which the conjugate is finite at v / t."""


@runtime_checkable
class HasFreeEntries(Protocol):
    """A penalty that ignores some entries, which its `polar` must ignore too."""

    def unpenalised(self, n: int, /) -> np.ndarray:
        """Mark those among the n entries of x."""


@runtime_checkable
class Scalable(Protocol):
    """A norm whose weight continuation may raise."""

    def scaled(self, factor: float, /) -> Penalty:
        """Return `factor` times this penalty."""


@runtime_checkable
class TakesDiagonal(Protocol):
    """A penalty whose `prox` takes an array of steps, so that columns of uneven size can be scaled."""

    def diagonal(self, squares: np.ndarray, /) -> np.ndarray:
        """Return `squares`, which has one for each entry, averaged over any entries that must share their step."""


@runtime_checkable
class SmoothLoss(Protocol):
    """A smooth convex function of real predictions z = Op x, as `proxqn.Loss` describes."""

    def __call__(self, z: np.ndarray, y: np.ndarray, /) -> float:
        """Return the loss summed over all entries."""

    def gradient(self, z: np.ndarray, y: np.ndarray, /) -> np.ndarray:
        """Return the derivative with respect to each entry of z."""


@runtime_checkable
class HasCurvature(Protocol):
    """A loss that gives Newton steps."""

    def curvature(self, z: np.ndarray, y: np.ndarray, /) -> np.ndarray:
        """Return the second derivative with respect to each entry of z."""


@runtime_checkable
class ChecksLabels(Protocol):
    """A loss that takes only some data."""

    def check(self, y: np.ndarray, /) -> None:
        """Raise if y is not valid."""


@cache
def _members(protocol: type) -> list[str]:
    return [name for name in vars(protocol) if name == "__call__" or not name.startswith("_")]


def follows(item: object, protocol: type) -> bool:
    """Do what `isinstance` does for a protocol, in a hundredth of the time that Python 3.11 takes."""
    return all(getattr(item, name, None) is not None for name in _members(protocol))


def is_membership(value: object) -> bool:
    """Say whether a penalty's value only tells if x satisfies a constraint, as PyProximal's do."""
    return isinstance(value, bool | np.bool_)


def penalty_value(value: Any) -> Any:
    """Return a penalty's value as a number: 0 for a constraint that holds, and inf for one that does not."""
    if is_membership(value):
        return 0.0 if value else np.inf
    return value


def makes_real(penalty: object) -> bool:
    """Say whether the penalty involves an order, and so declares ``real_only = True``."""
    return bool(getattr(penalty, "real_only", False))
