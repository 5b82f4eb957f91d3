"""The rows of a table of pairs that belong to the entries which can move, kept from one step to the next."""

import numpy as np

from proxqn.base.spaces import Space
from proxqn.kernels import dense

_SPARE = 0.125  # more rows than can move. With this many, a new copy costs less than carrying the idle ones along.
_WORTH_KEEPING = 4096  # rows. Fewer are copied anew in less time than it takes to find which have changed.


class Excerpt:
    """A step changes two columns and a few of the entries, so only those are copied.

    The table has up to `width` columns. Its owner tells `outdate` which of them it has written to.
    """

    def __init__(self, space: Space, width: int):
        self._space = space
        self._width = width
        self.clear()

    def clear(self) -> None:
        self._entries = np.empty(0, np.intp)
        self._is_held = np.empty(0, bool)
        self._room = np.empty((0, 0))
        self._outdated: list[slice] = []

    def outdate(self, columns: slice) -> None:
        if self._entries.size:
            self._outdated.append(columns)

    def _copy_anew(self, columns: np.ndarray, is_wanted: np.ndarray) -> None:
        self.clear()  # Free the old copy first.
        self._entries = is_wanted.nonzero()[0]
        self._is_held = is_wanted.copy()
        self._room = np.empty((self._width, int((1 + _SPARE) * self._entries.size)), columns.dtype)
        dense.take_into(columns, self._entries, self._room)

    def _update(self, columns: np.ndarray, is_wanted: np.ndarray, count: int) -> bool:
        """Bring the copy up to date, and say whether that was worth doing."""
        arrivals = (is_wanted & ~self._is_held).nonzero()[0]
        first, last = self._entries.size, self._entries.size + arrivals.size
        if last > min(self._room.shape[1], (1 + _SPARE) * count):
            return False
        for changed in self._outdated:
            dense.take_into(columns[changed], self._entries, self._room[changed])
        self._outdated = []
        if arrivals.size:
            self._room[: len(columns), first:last] = columns[:, arrivals]
            self._entries = np.concatenate([self._entries, arrivals])
            self._is_held[arrivals] = True
        return True

    def rows(self, table: np.ndarray, is_wanted: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the `count` wanted entries among a few others, in any order, and their rows of `table`."""
        columns = self._space.native(table.T)
        if count < _WORTH_KEEPING:
            self.clear()
            entries = is_wanted.nonzero()[0]
            return entries, dense.take(columns, entries).view(table.dtype).T
        if not (self._entries.size and self._update(columns, is_wanted, count)):
            self._copy_anew(columns, is_wanted)
        return self._entries, self._room[: len(columns), : self._entries.size].view(table.dtype).T
