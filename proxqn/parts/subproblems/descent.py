"""Coordinate descent on the rows themselves. Sparse rows stay sparse, and no G is made.

It is sped up by Anderson extrapolation (Bertrand and Massias, 2021).
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from proxqn.kernels import descent
from proxqn.parts.subproblems.radial import Radial
from proxqn.prox.separable import Separable

_SPELL = 5  # sweeps between extrapolations
_MOST_SPELLS = 30
_RIDGE = 1e-10


def _storage(rows: Any) -> tuple:
    """Return the rows as the kernels take them, with their squared norms."""
    if not sparse.issparse(rows):
        return (rows.ravel(), np.arange(len(rows) + 1) * rows.shape[1]), None, np.vecdot(rows, rows)
    is_filled = np.diff(rows.indptr) > 0
    squares = np.zeros(is_filled.size)
    squares[is_filled] = np.add.reduceat(rows.data**2, rows.indptr[:-1][is_filled])
    return (rows.data, rows.indptr), rows.indices.view(f"u{rows.indices.itemsize}"), squares


class _Sweeper(Protocol):
    """Holds the point `z` and its `image`, (z - x) · rows. Its units are entries or groups."""

    z: np.ndarray
    image: np.ndarray

    def sweep(self, units: np.ndarray) -> float:
        """Minimise over each of `units` in turn, and return the largest force."""

    def free(self) -> np.ndarray:
        """Mark the units that no kink or bound holds."""

    def try_point(self, mixed: np.ndarray) -> None:
        """Move the free units to `mixed`, if that is better."""


class _Entries:
    def __init__(self, rows: Any, g: np.ndarray, x: np.ndarray, h: Separable):
        self.rows, self.g, self.x, self.h = rows, g, x, h
        self.z = x.copy()
        self.image = np.zeros(rows.shape[1])
        self._state = (*_storage(rows), g, self.z, h.form, self.image)

    def sweep(self, units: np.ndarray) -> float:
        return descent.on_rows(units, *self._state)

    def free(self) -> np.ndarray:
        return self.h.free(self.z)

    def try_point(self, mixed: np.ndarray) -> None:
        mixed = np.where(self.free(), self.h.project_face(self.z, mixed), self.z)
        change = (mixed - self.z) @ self.rows
        if self.g @ (mixed - self.z) + change @ (self.image + change / 2) + self.h.difference(self.z, mixed) < 0:
            self.z[:] = mixed
            self.image += change


class _Groups:
    def __init__(self, rows: Any, g: np.ndarray, x: np.ndarray, penalty: Radial):
        self.rows, self.g, self.penalty = rows, np.ascontiguousarray(g), penalty
        self.z = x.copy(order="C")
        self.image = np.zeros((x.shape[1], rows.shape[1]))
        room = (np.empty(x.shape), np.empty(len(x)))
        self._state = (*_storage(rows), self.g, self.z, penalty.starts, penalty.h.weight, self.image, *room)

    def _norms(self, point: np.ndarray) -> np.ndarray:
        return np.sqrt(self.penalty.sums(np.vecdot(point, point)))

    def sweep(self, units: np.ndarray) -> float:
        return descent.on_groups(units, *self._state)

    def free(self) -> np.ndarray:
        return self._norms(self.z) > 0

    def try_point(self, mixed: np.ndarray) -> None:
        step = (mixed - self.z) * self.penalty.spread(self.free())[:, None]
        change = step.T @ self.rows
        rise = self.penalty.h.weight @ (self._norms(self.z + step) - self._norms(self.z))
        if np.vdot(self.g, step) + np.vdot(change, self.image + change / 2) + rise < 0:
            self.z += step
            self.image += change


def _extrapolated(trail: np.ndarray) -> np.ndarray:
    """Return the mixture of the rows, with weights that sum to 1, that best cancels the steps between them."""
    steps = np.diff(trail, axis=0)
    gram = steps @ steps.T
    gram.flat[:: len(gram) + 1] *= 1 + _RIDGE
    _, weights, failed = lapack.dposv(gram, np.ones(len(gram)))
    return trail[-1] if failed or not 0 < weights.sum() < np.inf else weights / weights.sum() @ trail[1:]


def _run(sweeper: _Sweeper, floor: float, pulse: Callable) -> bool:
    """Say whether the forces fell to `floor` in good time."""
    # In their own order, neighbours that are alike would undo each other's moves.
    shuffle = np.random.default_rng(0).permutation
    trail = np.empty((_SPELL + 1, sweeper.z.size))
    for _ in range(_MOST_SPELLS):
        pulse()
        if sweeper.sweep(shuffle(sweeper.free().size)) <= floor:
            return True
        free = shuffle(np.flatnonzero(sweeper.free()))
        trail[0] = sweeper.z.ravel()
        for kept in trail[1:]:
            if sweeper.sweep(free) <= floor:
                break
            kept[:] = sweeper.z.ravel()
        else:
            sweeper.try_point(_extrapolated(trail).reshape(sweeper.z.shape))
    return False


def descend(
    rows: Any, g: np.ndarray, x: np.ndarray, h: Separable, floor: float, pulse: Callable
) -> tuple[np.ndarray, bool]:
    """Return the point that descent on real entries reaches, and whether its forces fell to `floor`."""
    sweeper = _Entries(rows, g, x, h)
    is_solved = _run(sweeper, floor, pulse)
    return sweeper.z, is_solved


def _orthogonalised(rows: Any, places: np.ndarray) -> tuple[Any, np.ndarray]:
    """Rotate each group of rows, given as (groups, size) `places`, to be orthogonal. Return them and the rotations."""
    count, size = places.shape
    if not sparse.issparse(rows):
        blocks = rows[places]
        rotations = np.linalg.eigh(blocks @ blocks.swapaxes(1, 2))[1].swapaxes(1, 2)
        return (rotations @ blocks).reshape(places.size, -1), rotations
    members = [rows[places[:, k]] for k in range(size)]
    grams = np.zeros((count, size, size))
    for i, j in zip(*np.tril_indices(size), strict=True):
        grams[:, i, j] = members[i].multiply(members[j]).sum(axis=1)
    rotations = np.linalg.eigh(grams)[1].swapaxes(1, 2)
    return sparse.bsr_array((rotations, np.arange(count), np.arange(count + 1))).tocsr() @ rows[
        places.ravel()
    ], rotations


def descend_groups(
    rows: Any, g: np.ndarray, x: np.ndarray, members: np.ndarray, penalty: Radial, floor: float, pulse: Callable
) -> tuple[np.ndarray, bool]:
    """Do the same for a plain sum of norms. g and x are (places, tasks), and each group spans all tasks.

    `members` lists the places group by group, with the groups in order of size.
    """
    if penalty.sizes.max() == 1 and np.array_equal(members, np.arange(members.size)):
        sweeper = _Groups(rows, g, x, penalty)
        is_solved = _run(sweeper, floor, pulse)
        return sweeper.z, is_solved
    sizes = penalty.spread(penalty.sizes)
    classes = [members[sizes == size].reshape(-1, size) for size in np.unique(sizes)]
    blocks, rotations = zip(*(_orthogonalised(rows, places) for places in classes), strict=True)

    def rotated(values: np.ndarray) -> np.ndarray:
        parts = [rotation @ values[places] for rotation, places in zip(rotations, classes, strict=True)]
        return np.concatenate([part.reshape(-1, values.shape[1]) for part in parts])

    stack = sparse.vstack if sparse.issparse(rows) else np.vstack
    sweeper = _Groups(blocks[0] if len(blocks) == 1 else stack(blocks), rotated(g), rotated(x), penalty)
    is_solved = _run(sweeper, floor, pulse)
    z = np.empty(x.shape)
    for rotation, places in zip(rotations, classes, strict=True):
        z[places] = rotation.swapaxes(1, 2) @ sweeper.z[sizes == places.shape[1]].reshape(*places.shape, -1)
    return z, is_solved
