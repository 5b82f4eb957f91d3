"""Traces that lie anywhere within the bins of a grid, and perhaps several to a bin."""

from typing import NamedTuple

import numpy as np


def within(bins: np.ndarray, region: tuple[slice, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows of `bins` that lie in `region`, and return those, counted from its corner."""
    starts, stops = np.array([(part.start, part.stop) for part in region], bins.dtype).T
    inside = np.all((bins >= starts) & (bins < stops), axis=1)
    return inside, bins[inside] - starts


class Places(NamedTuple):
    """Points among the bins of a grid."""

    bins: np.ndarray  # (points, axes): the line of each along each axis
    shifts: np.ndarray  # (points, axes): from the centre of the bin, in the units of the axes

    @classmethod
    def centres(cls, mask: np.ndarray) -> "Places":
        bins = np.argwhere(mask)
        return cls(bins, np.zeros(bins.shape))

    def flat(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the flat index of each point's bin."""
        return np.ravel_multi_index(tuple(self.bins.T), shape)

    def mask(self, shape: tuple[int, ...]) -> np.ndarray:
        """Mark the bins that hold a point."""
        mask = np.zeros(shape, bool)
        mask[tuple(self.bins.T)] = True
        return mask


class Scatter(NamedTuple):
    """Of the traces that share a bin, the one nearest to its centre comes first."""

    traces: np.ndarray  # (traces, samples)
    bins: np.ndarray  # as in `Places`
    shifts: np.ndarray

    @property
    def where(self) -> Places:
        return Places(self.bins, self.shifts)

    def some(self, which: np.ndarray) -> "Scatter":
        return Scatter(self.traces[which], self.bins[which], self.shifts[which])

    def part(self, region: tuple[slice, ...]) -> "Scatter":
        """Return the traces in `region`, whose slices have a start and a stop, and may go on to the time axis."""
        axes = self.bins.shape[1]
        inside, bins = within(self.bins, region[:axes])
        return Scatter(self.traces[:, *region[axes:]][inside], bins, self.shifts[inside])

    def on_grid(self, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Give each bin the row of `values` that belongs to its first trace, or zeros."""
        places, firsts = np.unique(self.where.flat(shape), return_index=True)
        gridded = np.zeros((np.prod(shape), *values.shape[1:]), values.dtype)
        gridded[places] = values[firsts]
        return gridded.reshape(*shape, *values.shape[1:])
