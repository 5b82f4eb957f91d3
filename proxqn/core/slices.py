"""Finding the axes along which Op treats slices of x independently, as it does the traces of a volume.

The random vector of the set-up has zeros on a few planes across each long axis. If the same planes of its image are
zero too, nothing crosses that axis. This takes no product, and proves nothing: whatever uses it must confirm its
result with Op itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from proxqn.base import rounding
from proxqn.core.operator import Operator

_LONG = 8  # entries. A plane of a shorter axis is too large a share of x for the set-up to go without.
_PLANES, _PLANE_SPACING = 3, 16  # Some may meet dead traces.
_WORTH_A_PRODUCT = 4096  # entries of x, from which the short axes are tested


@dataclass(frozen=True)
class Layout:
    """A flat array as a grid. Each choice of the `independent` axes is one slice."""

    shape: tuple[int, ...]
    independent: tuple[int, ...]

    @property
    def count(self) -> int:
        return prod(self.shape[axis] for axis in self.independent)

    @property
    def coupled(self) -> tuple[int, ...]:
        """The other axes. The longest comes first, so that the channels of one time are neighbours."""
        others = [axis for axis in range(len(self.shape)) if axis not in self.independent]
        return tuple(sorted(others, key=lambda axis: -self.shape[axis]))

    def rows(self, values: np.ndarray) -> np.ndarray:
        """Return an array with a row for each slice. It may be a view."""
        ordered = values.reshape(self.shape).transpose(self.independent + self.coupled)
        return np.ascontiguousarray(ordered).reshape(self.count, -1)

    def flat(self, rows: np.ndarray) -> np.ndarray:
        """Undo `rows`."""
        order = self.independent + self.coupled
        return rows.reshape([self.shape[axis] for axis in order]).transpose(np.argsort(order)).ravel()

    def sums(self, values: np.ndarray) -> np.ndarray:
        return self.rows(values).sum(axis=1, dtype=float)

    def times(self, factors: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Multiply each slice by its factor."""
        return self.flat(self.rows(values) * factors[:, None])


class Slices(NamedTuple):
    """The layouts of the x and the y that are held here. Their slices correspond in order."""

    model: Layout
    data: Layout

    def coupling(self, axis: int) -> "Slices":
        """Return these slices joined along an `axis` of x."""
        kept = [k for k, other in enumerate(self.model.independent) if other != axis]
        return Slices(*(Layout(side.shape, tuple(side.independent[k] for k in kept)) for side in self))


def _planes(axis: int, size: int) -> np.ndarray:
    """They differ from axis to axis, so that axes of one size can be told apart."""
    count = min(-(-size // _PLANE_SPACING), _PLANES)
    return ((2 * np.arange(count) + 1) * size // (2 * count) + axis) % size


def _axes(op: Operator, *, are_long: bool) -> list[int]:
    grid = op.grid
    if len(grid) < 2 or op.matrix is not None or op.tasks > 1 or prod(grid) != op.model.count:
        return []
    return [axis for axis, size in enumerate(grid) if size > 1 and (size >= _LONG) == are_long]


def with_empty_planes(op: Operator, vector: np.ndarray, *, are_long: bool = True) -> np.ndarray:
    """Put the zeros into a vector of the model, and return it."""
    for axis in _axes(op, are_long=are_long):
        op.model.native(vector).reshape(op.grid).swapaxes(0, axis)[_planes(axis, op.grid[axis])] = 0
    return vector


def _data_grids(op: Operator) -> Iterator[tuple[int, ...]]:
    """Yield the shapes that y may have. Products and stacks of operators often lose theirs."""
    size, grid = op.data.count, op.grid
    for shape in (
        op.data_grid,
        (size // prod(grid), *grid),
        (*grid[:-1], size // prod(grid[:-1])),
        (size // prod(grid[1:]), *grid[1:]),
    ):
        if len(shape) > 1 and prod(shape) == size:
            yield shape


def _match(op: Operator, axes: list[int], image: np.ndarray, y: np.ndarray) -> Slices | None:
    floor = rounding.TRANSFORMS * op.eps * max(image.max(), -image.min()) / 10 if axes else 0.0
    image, y = op.data.native(image), op.data.native(y)
    for shape in _data_grids(op) if axes else ():
        pairs: dict[int, int] = {}
        for axis in axes:
            planes = _planes(axis, op.grid[axis])
            for other in (k for k, size in enumerate(shape) if size == op.grid[axis] and k not in pairs.values()):
                response, recorded = (v.reshape(shape).swapaxes(0, other)[planes] for v in (image, y))
                if abs(response).max() < floor and recorded.any():  # Rows that Op never reaches tell nothing.
                    pairs[axis] = other
                    break
        if pairs:
            return Slices(Layout(op.grid, tuple(pairs)), Layout(shape, tuple(pairs.values())))
    return None


def find_slices(op: Operator, image: np.ndarray, y: np.ndarray) -> Slices | None:
    """Return the slices along the long axes, given the `image` of a vector `with_empty_planes`."""
    if op.tasks > 1:
        return Slices(*(Layout(shape, (len(shape) - 1,)) for shape in op.task_grids))
    found = _match(op, _axes(op, are_long=True), image, y)
    return None if op.team.anywhere(found is None) else found


def with_short_axes(op: Operator, found: Slices | None, y: np.ndarray) -> Slices | None:
    """Add short axes, such as colours, to the slices that were `found`. If there may be any, that takes a product."""
    short = [axis for axis in _axes(op, are_long=False) if any(op.grid[axis] in shape for shape in _data_grids(op))]
    if not op.team.anywhere(bool(short)) or (found is None and op.model.total < _WORTH_A_PRODUCT):
        return found
    vector = with_empty_planes(op, with_empty_planes(op, op.model.noise()), are_long=False)
    more = _match(op, sorted(short + _axes(op, are_long=True)), op.forward(vector), y)
    return found if op.team.anywhere(more is None) else more
