"""A capped cache of an operator's columns and their Gram matrix."""

from collections.abc import Callable

import numpy as np

from proxqn.core.matrix import Matrix
from proxqn.core.operator import Operator
from proxqn.core.point import Point

DEFAULT_MEGABYTES = 256
_FIRST_ROWS = 64
_MATRIX_SHARE = 0.25  # of the cap, that an operator read by rows may take
_ROOM_BESIDE_MATRIX = 0.85  # Capacity goes with the root of the memory: about √(1 - _MATRIX_SHARE).
_LINEARITY_ROUNDING = 100  # in eps


class Columns:
    """Holds the columns of the entries in `index` as real rows, in double precision; a complex entry has two.

    A column costs one product, unless Op is a matrix.
    """

    def __init__(self, op: Operator, unit_image: Callable[[Point, int], np.ndarray]):
        self.op = op
        self.width = op.model.width
        self.matrix = op.matrix
        self.index = np.empty(0, int)
        self.slot = np.full(op.model.count, -1, np.int32)  # each entry's position in `index`
        self._unit_image = unit_image
        self._rows = np.empty((0, op.data.size))
        self._gram = np.empty((0, 0))
        self.cap(DEFAULT_MEGABYTES)

    def cap(self, megabytes: float) -> None:
        """Set the memory that the cache may take, and so its `capacity` in entries."""
        self._bytes = megabytes * 2**20
        m = self.op.data.size
        # Each row takes 8 m bytes, twice while the cache grows. The Gram matrix and its copies take 32 k².
        rows = (np.sqrt(m * m + self._bytes / 2) - m) / 4
        self.capacity = min(int(rows) // self.width, self.op.model.count)

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self.index.size * self.width]

    @property
    def gram(self) -> np.ndarray:
        """rows · rowsᵀ, brought up to date."""
        old, new = len(self._gram), len(self.rows)
        if old < new:
            gram = np.empty((new, new))
            gram[:old, :old] = self._gram
            gram[old:] = self.rows[old:] @ self.rows.T
            gram[:old, old:] = gram[old:, :old].T
            self._gram = gram
        return self._gram

    @property
    def matrix_fits(self) -> bool:
        """Whether `read_matrix` may be used."""
        size = 8 * self.op.model.size * self.op.data.size
        return self.matrix is None and self.width == 1 and size <= _MATRIX_SHARE * self._bytes

    def read_matrix(self) -> None:
        """Read all of Op by rows, which beats columns once the support nears their number."""
        op = self.op
        entries = np.empty((op.data.size, op.model.size))
        for i, row in enumerate(entries):
            unit = op.data.zeros()
            unit[i] = 1
            row[:] = op.adjoint(unit)
        self.matrix = Matrix(entries)
        if self.capacity < op.model.count:
            self.capacity = int(self.capacity * _ROOM_BESIDE_MATRIX)

    def gradient(self, dual: np.ndarray) -> np.ndarray | None:
        """Return Opᴴ dual if `read_matrix` has made it free."""
        if self.matrix is None or self.matrix is self.op.matrix:
            return None
        return (dual @ self.matrix.entries).astype(dual.dtype)

    def _copy(self, matrix: Matrix, entries: np.ndarray, out: np.ndarray) -> None:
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
            if mismatch**2 <= (_LINEARITY_ROUNDING * self.op.eps) ** 2 * (turned @ turned) * point.dual_square:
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
        self._gram = self._gram[np.ix_(known, known)]
        self.slot[self.index] = -1
        self.index = self.index[slots]
        self.slot[self.index] = np.arange(self.index.size)

    def add(self, entries: np.ndarray, point: Point, needed: np.ndarray) -> bool:
        """Add `entries`, dropping columns that are not `needed` if room is short. Say whether they fit."""
        if self.index.size + entries.size > self.capacity:
            kept = np.flatnonzero(needed[self.index])
            if kept.size + entries.size > self.capacity:
                return False
            self._keep(kept)
        old = self.index.size * self.width
        new = old + entries.size * self.width
        if new > len(self._rows):
            grown = np.empty((min(max(2 * new, _FIRST_ROWS), self.capacity * self.width), self._rows.shape[1]))
            grown[:old] = self._rows[:old]
            self._rows = grown
        self._fetch(entries, point, self._rows[old:new])
        self.slot[entries] = self.index.size + np.arange(entries.size)
        self.index = np.concatenate([self.index, entries])
        return True
