"""The group l1 norm."""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from proxqn.base import checks
from proxqn.base.arrays import to_host


class _Layout(NamedTuple):
    """The argument `groups`, laid out for one length of x."""

    groups: Any  # the argument, so that a new one is noticed
    labels: np.ndarray  # each entry's group; one more label is for the entries in none
    summation: sparse.csr_array  # sums a vector over each label

    def norms(self, x: np.ndarray) -> np.ndarray:
        return np.sqrt(self.summation @ np.square(abs(x.ravel()), dtype=float))


def _own_copy(groups: Any) -> Any:
    """Return labels, or lists of one length, as an array, and other lists as a list of arrays."""
    if isinstance(groups, np.ndarray) and groups.dtype != object:
        return groups.copy()
    parts = [np.array(group) for group in groups]
    return np.array(parts) if len({part.shape for part in parts}) == 1 else parts


def _labels(groups: Any, n: int) -> tuple[np.ndarray, int]:
    """Return each entry's group, and the number of groups, which also labels the entries in none."""
    if np.isscalar(groups):
        size = checks.count(groups, "groups", least=1)
        if n % size:
            raise ValueError(f"groups of size {size} do not divide the {n} entries of x")
        return np.arange(n) // size, n // size
    groups = _own_copy(groups)
    is_array = isinstance(groups, np.ndarray)
    flat = groups.ravel() if is_array else np.concatenate([part.ravel() for part in groups] or [np.empty(0)])
    if flat.dtype.kind not in "iu":
        raise TypeError("groups must hold integers: a label for each entry, or lists of indices")
    repeats = np.unique(flat).size < flat.size
    if groups[0].ndim == 0 or (repeats and flat.size == n and is_array):
        if flat.size != n:
            raise ValueError(f"groups must have a label for each of the {n} entries of x, got {flat.size}")
        names, labels = np.unique(flat, return_inverse=True)
        return labels, names.size
    if repeats or flat.min() < 0 or flat.max() >= n:
        raise ValueError(f"groups must not overlap, and must hold indices from 0 to {n - 1}")
    labels = np.full(n, len(groups))
    labels[flat] = np.repeat(np.arange(len(groups)), [part.size for part in groups])
    return labels, len(groups)


class GroupL1:
    r"""Sum of the norms of disjoint groups, :math:`\sum_g \lambda_g \|x_g\|_2`.

    Parameters
    ----------
    lam : float or array_like
        Weight ≥ 0, for all groups or for each.
    groups : int, array_like of int, or sequence of index lists
        The size of consecutive groups; a label for each entry of x; or each group's flat indices.
        Entries that no index list names are not penalised.

    Examples
    --------
    >>> GroupL1(2.5, [[0, 1], [2, 3]]).prox([3.0, 4.0, 1.0, 1.0], 1.0)
    array([1.5, 2. , 0. , 0. ])
    """

    _layout: _Layout | None = None

    def __init__(self, lam: ArrayLike, groups: Any):
        self.lam = lam
        self.groups = groups if np.isscalar(groups) else _own_copy(to_host(groups))

    @property
    def lam(self) -> Any:
        return vars(self)["lam"]

    @lam.setter
    def lam(self, lam: ArrayLike) -> None:
        vars(self)["lam"] = checks.parameter(lam, "lam")

    def laid_out(self, n: int) -> tuple[_Layout, np.ndarray]:
        """Return the layout for `n` entries, and the weight of each of its labels."""
        layout = self._layout
        if layout is None or layout.labels.size != n or layout.groups is not self.groups:
            labels, count = _labels(self.groups, n)
            summation = sparse.csc_array((np.ones(n), labels, np.arange(n + 1)), shape=(count + 1, n)).tocsr()
            layout = self._layout = _Layout(self.groups, labels, summation)
        lam = self.lam
        weights = np.zeros(layout.summation.shape[0])
        if not isinstance(lam, float) and np.shape(lam) != (weights.size - 1,):
            raise ValueError(f"lam must be a number or {weights.size - 1} weights, one a group; got {np.shape(lam)}")
        weights[:-1] = lam
        return layout, weights

    def _shrink(self, x: np.ndarray, tau: Any) -> tuple[_Layout, np.ndarray, np.ndarray]:
        """Return the layout, the factor by which the prox shrinks each group, and each group's norm."""
        layout, weights = self.laid_out(x.size)
        norms = layout.norms(x)
        steps = np.zeros(weights.size)
        steps[layout.labels] = np.ravel(tau)
        if np.ndim(tau) and np.any((steps[layout.labels] != np.ravel(tau)) & (weights[layout.labels] > 0)):
            raise ValueError("tau, or the metric's diagonal, must be constant within each group of GroupL1")
        threshold = steps * weights
        kept = norms > threshold
        return layout, np.where(kept, 1 - threshold / np.where(kept, norms, 1), threshold == 0), norms

    def __call__(self, x: ArrayLike) -> float:
        x = checks.numeric(x, "x")
        layout, weights = self.laid_out(x.size)
        return float(np.sum(weights * layout.norms(x)))

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        x = checks.numeric(x, "x")
        layout, shrink, _ = self._shrink(x, tau)
        return (x * shrink[layout.labels].reshape(x.shape)).astype(x.dtype)

    def prox_derivative(self, x: np.ndarray, tau: Any, directions: np.ndarray) -> np.ndarray:
        layout, shrink, norms = self._shrink(x, tau)
        gain = np.divide(1 - shrink, norms**2, out=np.zeros(norms.size), where=(shrink > 0) & (norms > 0))
        along = gain[:, None] * (layout.summation @ (x.conj()[:, None] * directions).real)
        return shrink[layout.labels, None] * directions + x[:, None] * along[layout.labels]

    def diagonal(self, squares: np.ndarray) -> np.ndarray:
        layout, weights = self.laid_out(squares.size)
        means = layout.summation @ squares / np.maximum(np.diff(layout.summation.indptr), 1)
        return np.where(weights[layout.labels] > 0, means[layout.labels], squares)

    def scaled(self, factor: float) -> Self:
        twin = copy(self)
        twin.lam = self.lam * factor
        return twin

    def unpenalised(self, n: int) -> np.ndarray:
        layout, weights = self.laid_out(n)
        return weights[layout.labels] == 0

    def polar(self, v: np.ndarray) -> float:
        layout, weights = self.laid_out(v.size)
        weighted = weights > 0
        return float((layout.norms(v)[weighted] / weights[weighted]).max(initial=0))

    def conjugate(self, v: np.ndarray) -> float:
        layout, weights = self.laid_out(v.size)
        return 0.0 if np.all(layout.norms(v) <= weights) else np.inf
