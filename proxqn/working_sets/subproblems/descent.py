"""Coordinate descent on the rows themselves. Sparse rows stay sparse, and no G is made.

It is sped up by Anderson extrapolation (Bertrand and Massias, 2021).
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from proxqn.kernels import descent
from proxqn.prox.separable import Separable
from proxqn.working_sets.subproblems.radial import Radial

_SPELL = 5  # sweeps between extrapolations
_MOST_SPELLS = 30
_MOST_FOLLOWERS = 8
_RIDGE = 1e-10  # relative to the diagonal of a small Gram matrix, whose rows may be dependent


def _storage(rows: Any) -> tuple:
    """Return the rows and their indices as the kernels take them."""
    if not sparse.issparse(rows):
        return (rows.ravel(), np.arange(len(rows) + 1) * rows.shape[1]), None
    return (rows.data, rows.indptr), rows.indices.view(f"u{rows.indices.itemsize}")


def _squared_norms(rows: Any) -> np.ndarray:
    if not sparse.issparse(rows):
        return np.vecdot(rows, rows)
    is_filled = np.diff(rows.indptr) > 0
    squares = np.zeros(is_filled.size)
    squares[is_filled] = np.add.reduceat(rows.data**2, rows.indptr[:-1][is_filled])
    return squares


class Sweeper(Protocol):
    """Holds the point `z` of a descent. Its units are entries or groups."""

    z: np.ndarray

    def sweep(self, units: np.ndarray) -> float:
        """Minimise over each of `units` in turn, and return the largest force."""

    def units(self, *, only_free: bool) -> np.ndarray:
        """List all units, or those that no kink or bound holds."""

    def try_point(self, mixed: np.ndarray) -> None:
        """Move the free units to `mixed`, if that is better."""

    def solution(self) -> np.ndarray:
        """Return the point as (tasks, places)."""


class Entries:
    """Real entries. A few that have no penalty, such as an intercept, follow each move exactly.

    That projects their columns off the others, to which they are often nearly parallel.
    """

    def __init__(self, rows: Any, g: np.ndarray, x: np.ndarray, h: Separable):
        self.rows, self.g, self.h = rows, g, h
        self.z = x.copy()
        self.image = np.zeros(rows.shape[1])  # (z - x) · rows
        self.is_swept = np.ones(x.size, bool)
        self.followers = np.flatnonzero(
            self.is_swept & (h.weight + h.ridge == 0) & np.isinf(h.lower) & np.isinf(h.upper)
        )
        self.whitener = np.empty((0, 0))  # of the followers' Gram matrix
        products = np.empty((x.size, 0))
        if 0 < self.followers.size <= _MOST_FOLLOWERS:
            theirs = rows[self.followers]
            products = rows @ (theirs.toarray() if sparse.issparse(theirs) else theirs).T
            factor, failed = lapack.dpotrf(products[self.followers] * (1 + _RIDGE * np.eye(self.followers.size)))
            self.whitener = self.whitener if failed else lapack.dtrtri(factor)[0]
        self.followers = self.followers[: len(self.whitener)]
        self.is_swept[self.followers] = False
        self.overlaps = products[:, : self.followers.size] @ self.whitener
        self.absorbed = g[self.followers] @ self.whitener
        squares = _squared_norms(rows)
        curvatures = np.maximum(squares - _squared_norms(self.overlaps), _RIDGE * squares)
        self._state = (*_storage(rows), curvatures, g, self.z, h.form, self.image, self.overlaps, self.absorbed)

    def sweep(self, units: np.ndarray) -> float:
        return descent.on_rows(units, *self._state)

    def units(self, *, only_free: bool) -> np.ndarray:
        return np.flatnonzero(self.is_swept & self.h.free(self.z) if only_free else self.is_swept)

    def try_point(self, mixed: np.ndarray) -> None:
        mixed = np.where(self.is_swept & self.h.free(self.z), self.h.project_face(self.z, mixed), self.z)
        step = mixed - self.z
        image, absorbed = step @ self.rows, step @ self.overlaps
        bend = image @ (self.image + image / 2) - absorbed @ (self.absorbed + absorbed / 2)
        if self.g @ step + bend + self.h.difference(self.z, mixed) < 0:
            self.z[:] = mixed
            self.image += image
            self.absorbed += absorbed

    def solution(self) -> np.ndarray:
        z = self.z.copy()
        z[self.followers] -= self.whitener @ self.absorbed
        return z[None]


class Groups:
    """A plain sum of norms, each of whose groups spans all tasks. `z` is (places, tasks), in the groups' eigenvectors.

    `members` lists the rows group by group, with the groups in order of size.
    """

    def __init__(self, rows: Any, g: np.ndarray, x: np.ndarray, members: np.ndarray, penalty: Radial):
        self.rows, self.penalty = rows, penalty
        storage = _storage(rows)
        sizes = penalty.spread(penalty.sizes)
        curvatures, vectors, columns = [], [], []
        for size in np.unique(sizes):
            places = members[sizes == size].reshape(-1, size)
            grams = np.zeros((len(places), size, size))
            descent.group_grams(places, *storage, np.zeros(rows.shape[1]), grams)
            values, eigenvectors = np.linalg.eigh(grams)
            curvatures.append(np.maximum(values, _RIDGE * values[:, -1:]).ravel())
            vectors.append(eigenvectors.swapaxes(1, 2).ravel())
            columns.append(np.repeat(places, size, axis=0).ravel())
        parts = (np.concatenate(vectors), np.concatenate(columns), np.append(0, sizes.cumsum()))
        self.rotation = sparse.csr_array(parts, shape=(members.size, members.size))
        self.g, self.z = self.rotation @ g.T, self.rotation @ x.T
        self.image = np.zeros((len(x), rows.shape[1]))
        layout = (penalty.starts, penalty.h.weight, members, np.concatenate(curvatures), parts[2], parts[0])
        self._state = (*storage, layout, self.g, self.z, self.image, np.empty(self.z.shape), np.empty(members.size))

    def _norms(self, point: np.ndarray) -> np.ndarray:
        return np.sqrt(self.penalty.sums(np.vecdot(point, point)))

    def sweep(self, units: np.ndarray) -> float:
        return descent.on_groups(units, *self._state)

    def units(self, *, only_free: bool) -> np.ndarray:
        return np.flatnonzero(self._norms(self.z)) if only_free else np.arange(self.penalty.sizes.size)

    def try_point(self, mixed: np.ndarray) -> None:
        step = (mixed - self.z) * self.penalty.spread(self._norms(self.z) > 0)[:, None]
        image = (self.rotation.T @ step).T @ self.rows
        rise = self.penalty.h.weight @ (self._norms(self.z + step) - self._norms(self.z))
        if np.vdot(self.g, step) + np.vdot(image, self.image + image / 2) + rise < 0:
            self.z += step
            self.image += image

    def solution(self) -> np.ndarray:
        return (self.rotation.T @ self.z).T


def _extrapolated(trail: np.ndarray) -> np.ndarray:
    """Return the mixture of the rows, with weights that sum to 1, that best cancels the steps between them."""
    steps = np.diff(trail, axis=0)
    gram = steps @ steps.T
    gram.flat[:: len(gram) + 1] *= 1 + _RIDGE
    _, weights, failed = lapack.dposv(gram, np.ones(len(gram)))
    return trail[-1] if failed or not 0 < weights.sum() < np.inf else weights / weights.sum() @ trail[1:]


def descend(sweeper: Sweeper, floor: float, share: float, pulse: Callable) -> bool:
    """Sweep until the forces fall to `floor`, or to a `share` of the first. Say whether they did in good time."""
    # In their own order, neighbours that are alike would undo each other's moves.
    shuffle = np.random.default_rng(0).permutation
    trail = np.empty((_SPELL + 1, sweeper.z.size))
    for spell in range(_MOST_SPELLS):
        pulse()
        force = sweeper.sweep(shuffle(sweeper.units(only_free=False)))
        floor = floor if spell else max(floor, share * force)
        if force <= floor:
            return True
        free = shuffle(sweeper.units(only_free=True))
        trail[0] = sweeper.z.ravel()
        for kept in trail[1:]:
            if sweeper.sweep(free) <= floor:
                break
            kept[:] = sweeper.z.ravel()
        else:
            sweeper.try_point(_extrapolated(trail).reshape(sweeper.z.shape))
    return False
