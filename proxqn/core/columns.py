"""A capped cache of an operator's columns and their Gram matrix."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from proxqn.base import rounding
from proxqn.core.blocks import BlockOperator
from proxqn.core.matrix import Matrix
from proxqn.core.operator import Operator
from proxqn.core.point import Point

DEFAULT_MEGABYTES = 256
_FIRST_ROWS = 64
_WORTH_PRUNING = 0.7  # Pruning copies the columns that stay, so it waits until they are under this share.
_MATRIX_SHARE = 0.25  # of the cap, that an operator read by rows may take
_ROOM_BESIDE_MATRIX = 0.85  # Capacity goes with the root of the memory: about √(1 - _MATRIX_SHARE).


class Columns:
    """Holds the columns of the entries in `index` as real rows, in double precision; a complex entry has two.

    A column costs one product, unless Op is a matrix.
    """

    def __init__(self, op: Operator, unit_image: Callable[[Point, int], np.ndarray], most_megabytes: float):
        self.op = op
        self.width = op.model.width
        self.length = op.data.size // op.tasks  # of a row
        self.matrix = op.matrix
        self.index = np.empty(0, int)
        self.entries = op.model.count // op.tasks
        self._unit_image = unit_image
        self._most_megabytes = most_megabytes
        self._rows: Any = np.empty((0, self.length))
        self._gram = np.empty((0, 0))
        self.cap(DEFAULT_MEGABYTES)

    @cached_property
    def slot(self) -> np.ndarray:
        """Each entry's position in `index`, or -1."""
        return np.full(self.entries, -1, np.int32)

    def cap(self, megabytes: float) -> None:
        """Set the memory that the cache may take, and so the entries that fit: at all, in a Gram matrix, and dense."""
        self._bytes = min(megabytes, self._most_megabytes) * 2**20
        # Each row takes 8 m bytes, twice while the cache grows. The Gram matrix and its copies take 32 k².
        rows = (np.sqrt(self.length**2 + self._bytes / 2) - self.length) / 4
        self.capacity = self.gram_capacity = self.dense_capacity = min(int(rows) // self.width, self.entries)

    @property
    def rows(self) -> Any:
        return self._rows[: self.index.size * self.width]

    def dense_rows(self, places: np.ndarray) -> np.ndarray:
        return self.rows[places]

    def gram_among(self, places: np.ndarray) -> np.ndarray:
        return self.gram[np.ix_(places, places)]

    def _products(self, first: int) -> np.ndarray:
        """Return the inner products of the rows from `first` on with all rows."""
        new = self.rows[first:]
        return np.hstack([new @ self.rows[:first].T, new @ new.T]) if first else new @ new.T

    @property
    def gram(self) -> np.ndarray:
        """rows · rowsᵀ, brought up to date."""
        old, new = len(self._gram), self.index.size * self.width
        if old < new:
            gram = np.empty((new, new))
            gram[:old, :old] = self._gram
            gram[old:] = self._products(old)
            gram[:old, old:] = gram[old:, :old].T
            self._gram = gram
        return self._gram

    @property
    def matrix_fits(self) -> bool:
        """Whether `read_matrix` may be used."""
        is_readable = self.op.can_be_read if isinstance(self.op, BlockOperator) else self.width == 1
        return self.matrix is None and is_readable and 8 * self.entries * self.length <= _MATRIX_SHARE * self._bytes

    def _read_rows(self) -> Matrix:
        op = self.op
        entries = np.empty((op.data.size, op.model.size))
        for i, row in enumerate(entries):
            unit = op.data.zeros()
            unit[i] = 1
            row[:] = op.adjoint(unit)
        return Matrix(entries)

    def read_matrix(self) -> None:
        """Read all of Op. By rows, that beats columns once the support nears their number."""
        self.matrix = self.op.read_matrix() if isinstance(self.op, BlockOperator) else self._read_rows()
        if self.capacity < self.entries:
            self.capacity = self.gram_capacity = self.dense_capacity = int(self.capacity * _ROOM_BESIDE_MATRIX)

    def gradient(self, dual: np.ndarray) -> np.ndarray | None:
        """Return Opᴴ dual if `read_matrix` has made it free."""
        if self.matrix is None or self.matrix is self.op.matrix:
            return None
        return (dual @ self.matrix.entries).astype(dual.dtype)

    def _copy(self, matrix: Matrix, entries: np.ndarray, out: np.ndarray) -> None:
        if (
            self.width == self.op.data.width == 1
            and matrix.entries.dtype == float
            and matrix.entries.flags.f_contiguous
        ):
            matrix.entries.T.take(entries, axis=0, out=out, mode="clip")  # Only this mode needs no buffer.
            return
        block = matrix.columns(entries)
        if self.op.data.width == 2 and matrix is self.op.matrix:
            out = out.view(complex)
        out[:: self.width] = block
        if self.width == 2:
            out[1::2] = 1j * block

    def _imaginary_column(self, entry: int, real_column: np.ndarray, point: Point) -> np.ndarray:
        place = 2 * entry + 1
        if self.op.data.width == 2 and self.op.clinear:
            turned = (1j * real_column.view(complex)).view(float)
            # Some real-linear operators do not say so, but the gradient gives them away.
            mismatch = turned @ point.dual - point.gradient[place]
            if mismatch**2 <= (rounding.TRANSFORMS * self.op.eps) ** 2 * (turned @ turned) * point.dual_square:
                return turned
        return self._unit_image(point, place)

    def _fetch(self, entries: np.ndarray, point: Point, out: np.ndarray) -> None:
        if self.matrix is not None:
            self._copy(self.matrix, entries, out)
            return
        for j, entry in enumerate(entries):
            out[self.width * j] = self._unit_image(point, self.width * entry)
            if self.width == 2:
                out[2 * j + 1] = self._imaginary_column(entry, out[2 * j], point)

    def _keep(self, slots: np.ndarray) -> None:
        places = self.op.model.places(slots)
        known = places[places < len(self._gram)]
        self._rows = self._rows[places]
        self._gram = self._gram.take(known, 0).take(known, 1)
        self.slot[self.index] = -1
        self.index = self.index[slots]
        self.slot[self.index] = np.arange(self.index.size)

    def prune(self, wanted: np.ndarray) -> None:
        """Drop the columns that are not `wanted`, if they are enough to slow the others down."""
        kept = np.flatnonzero(wanted[self.index])
        if kept.size < _WORTH_PRUNING * self.index.size and self.index.size > _FIRST_ROWS:
            self._keep(kept)

    def _append(self, entries: np.ndarray, point: Point) -> None:
        old = self.index.size * self.width
        new = old + entries.size * self.width
        if new > len(self._rows):
            grown = np.empty((min(max(2 * new, _FIRST_ROWS), self.capacity * self.width), self.length))
            grown[:old] = self._rows[:old]
            self._rows = grown
        self._fetch(entries, point, self._rows[old:new])

    def add(self, entries: np.ndarray, point: Point, needed: np.ndarray, room: int) -> bool:
        """Add `entries`, dropping columns that are not `needed` if there are more than `room`. Say whether they fit."""
        if self.index.size + entries.size > room:
            kept = np.flatnonzero(needed[self.index])
            if kept.size + entries.size > room:
                return False
            self._keep(kept)
        if entries.size:
            self._append(entries, point)
        self.slot[entries] = self.index.size + np.arange(entries.size)
        self.index = np.concatenate([self.index, entries])
        return True


class SparseColumns(Columns):
    """The same for a sparse matrix, whose rows stay sparse. They all fit, as the matrix itself does."""

    matrix: Matrix

    def __init__(self, op: Operator, unit_image: Callable[[Point, int], np.ndarray], most_megabytes: float):
        super().__init__(op, unit_image, most_megabytes)
        self._rows = sparse.csr_array((0, self.length))

    def cap(self, megabytes: float) -> None:
        super().cap(megabytes)
        self.capacity = self.entries
        self.gram_capacity = min(int(np.sqrt(self._bytes / 32)) // self.width, self.capacity)

    @property
    def rows(self) -> Any:
        return self._rows

    def dense_rows(self, places: np.ndarray) -> np.ndarray:
        return self._rows[places].toarray()

    def gram_among(self, places: np.ndarray) -> np.ndarray:
        rows = self._rows[places]
        return (rows @ rows.T).toarray()

    def _products(self, first: int) -> np.ndarray:
        return (self._rows[first:] @ self._rows.T).toarray()

    def _append(self, entries: np.ndarray, point: Point) -> None:
        block = sparse.csr_array(self.matrix.entries[:, entries].T)
        if self.op.data.width == 2:  # Multiplying by a + ib is this block on the interleaved parts.
            times_one, times_i = np.eye(2)[: self.width], np.array([[0.0, 1.0], [-1.0, 0.0]])[: self.width]
            block = sparse.kron(block.real, times_one, "csr") + sparse.kron(block.imag, times_i, "csr")
        self._rows = sparse.vstack([self._rows, block.astype(float, copy=False)], format="csr")
