"""The group l1 norm."""

from copy import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from proxqn import checks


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

    def __init__(self, lam: ArrayLike, groups: Any):
        self.lam = checks.parameter(lam, "lam")
        self.groups = groups if np.isscalar(groups) else [np.array(group) for group in groups]
        self._bound: GroupL1 | None = None
        self.has_dual_bound = False  # Known once the length of x is.

    def _labels(self, n: int) -> tuple[np.ndarray, int]:
        """Return each entry's group, and the number of groups, which also labels the entries in none."""
        if not isinstance(self.groups, list):
            size = checks.count(self.groups, "groups", least=1)
            if n % size:
                raise ValueError(f"groups of size {size} do not divide the {n} entries of x")
            return np.arange(n) // size, n // size
        flat = np.concatenate([group.ravel() for group in self.groups]) if self.groups else np.empty(0)
        if flat.dtype.kind not in "iu":
            raise TypeError("groups must hold integers: a label for each entry, or lists of indices")
        repeats = np.unique(flat).size < flat.size
        if self.groups[0].ndim == 0 or (repeats and flat.size == n and len({g.shape for g in self.groups}) == 1):
            if flat.size != n:
                raise ValueError(f"groups must have a label for each of the {n} entries of x, got {flat.size}")
            names, labels = np.unique(flat, return_inverse=True)
            return labels, names.size
        if repeats or flat.min() < 0 or flat.max() >= n:
            raise ValueError(f"groups must not overlap, and must hold indices from 0 to {n - 1}")
        labels = np.full(n, len(self.groups))
        labels[flat] = np.repeat(np.arange(len(self.groups)), [group.size for group in self.groups])
        return labels, len(self.groups)

    def sized(self, n: int) -> "GroupL1":
        """Return this penalty laid out for `n` entries."""
        if self._bound is None or self._bound.labels.size != n:
            twin = copy(self)
            twin.labels, count = self._labels(n)
            if np.ndim(self.lam) and np.shape(self.lam) != (count,):
                raise ValueError(f"lam must be a number or {count} weights, one a group; got {np.shape(self.lam)}")
            twin.weights = np.append(np.broadcast_to(self.lam, count), 0.0)
            twin.summation = sparse.csr_array((np.ones(n), (twin.labels, np.arange(n))), shape=(count + 1, n))
            twin.has_dual_bound = bool(twin.weights[twin.labels].all())
            self._bound = twin._bound = twin
        return self._bound

    labels: np.ndarray
    weights: np.ndarray
    summation: sparse.csr_array

    def _norms(self, x: np.ndarray) -> np.ndarray:
        return np.sqrt(self.summation @ abs(x.ravel()).astype(float) ** 2)

    def _shrink(self, x: np.ndarray, tau: Any) -> tuple[np.ndarray, np.ndarray]:
        norms, steps = self._norms(x), np.zeros(self.weights.size)
        steps[self.labels] = np.ravel(tau)
        if np.ndim(tau) and np.any((steps[self.labels] != np.ravel(tau)) & (self.weights[self.labels] > 0)):
            raise ValueError("tau, or the metric's diagonal, must be constant within each group of GroupL1")
        threshold = steps * self.weights
        kept = norms > threshold
        return np.where(kept, 1 - threshold / np.where(kept, norms, 1), threshold == 0), norms

    def __call__(self, x: ArrayLike) -> float:
        x = checks.numeric(x, "x")
        laid = self.sized(x.size)
        return float(np.sum(laid.weights * laid._norms(x)))

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        x = checks.numeric(x, "x")
        laid = self.sized(x.size)
        return (x * laid._shrink(x, tau)[0][laid.labels].reshape(x.shape)).astype(x.dtype)

    def prox_derivative(self, x: np.ndarray, tau: Any, directions: np.ndarray) -> np.ndarray:
        laid = self.sized(x.size)
        shrink, norms = laid._shrink(x, tau)
        gain = np.divide(1 - shrink, norms**2, out=np.zeros(norms.size), where=(shrink > 0) & (norms > 0))
        along = gain[:, None] * (laid.summation @ (x.conj()[:, None] * directions).real)
        return shrink[laid.labels, None] * directions + x[:, None] * along[laid.labels]

    def scaled(self, factor: float) -> Self:
        twin = copy(self)
        twin.lam = self.lam * factor
        twin._bound = None
        if self._bound is self:
            twin.weights, twin._bound = self.weights * factor, twin
        return twin

    def polar(self, v: np.ndarray) -> float:
        laid = self.sized(v.size)
        weighted = laid.weights > 0
        return float((laid._norms(v)[weighted] / laid.weights[weighted]).max(initial=0))

    def conjugate(self, v: np.ndarray) -> float:
        laid = self.sized(v.size)
        return 0.0 if np.all(laid._norms(v) <= laid.weights) else np.inf
