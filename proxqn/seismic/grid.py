"""Where the traces of a gather or cube lie, and which of them are live."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from proxqn.seismic.scatter import Places, Scatter

_ADJACENT = 0.25  # of the adjacent pairs that a random pattern of the same density would have
_EVEN = 0.05  # of the spacing. Rounded header values wobble by less.


def occupied(traces: np.ndarray, axis: int) -> np.ndarray:
    """Mark the lines across `axis` that hold one of the marked `traces`."""
    others = tuple(other for other in range(traces.ndim) if other != axis)
    return np.asarray(traces.any(axis=others))


def _spacing(line: np.ndarray, is_occupied: np.ndarray) -> float:
    steps = np.diff(line[is_occupied])
    steps = steps[steps > 0]
    if not steps.size:
        return float(np.ptp(line)) or 1.0
    if steps.min() == steps.max():
        return float(steps[0])
    return float(np.minimum(steps, np.quantile(steps, 0.9)).mean())  # A few wide gaps do not count.


class Neighbours(NamedTuple):
    """The nearest live trace on either side along one axis, as flat indices, or -1 where there is none."""

    before: np.ndarray
    after: np.ndarray


@dataclass(frozen=True, eq=False)
class Grid:
    """Traces on the product of some axes, each with ascending coordinates in any unit."""

    axes: tuple[np.ndarray, ...]
    live: np.ndarray
    scatter: Scatter | None = None  # the live traces, if they are not on the centres of their bins
    targets: Places | None = None  # where traces are wanted, if not on the centres of the wanted bins

    @classmethod
    def even(cls, live: np.ndarray) -> "Grid":
        return cls(tuple(np.arange(size, dtype=float) for size in live.shape), live)

    def with_live(self, live: np.ndarray) -> "Grid":
        return replace(self, live=live)

    def part(self, region: tuple[slice, ...]) -> "Grid":
        """Return the traces in `region`, whose slices may go on to the time axis. Targets must all lie in it."""
        lines = region[: self.live.ndim]
        axes = tuple(axis[part] for axis, part in zip(self.axes, lines, strict=True))
        return Grid(axes, self.live[lines], None if self.scatter is None else self.scatter.part(region), self.targets)

    def bins_of(self, wanted: np.ndarray) -> np.ndarray:
        """Return the flat index of the bin of each trace that is to be predicted."""
        return np.flatnonzero(wanted) if self.targets is None else self.targets.flat(wanted.shape)

    @property
    def is_even(self) -> bool:
        lines = [np.linspace(axis[0], axis[-1], axis.size) for axis in self.axes]
        wobbles = [abs(axis - line).max() * (axis.size - 1) for axis, line in zip(self.axes, lines, strict=True)]
        return all(wobble <= _EVEN * np.ptp(axis) for wobble, axis in zip(wobbles, self.axes, strict=True))

    def coordinates(self, axis: int) -> np.ndarray:
        """Return each trace's coordinate along `axis`, flat."""
        return self.axes[axis][np.indices(self.live.shape)[axis]].ravel()

    @cached_property
    def spacings(self) -> np.ndarray:
        """The usual distance, along each axis, between the lines that hold a live trace."""
        return np.array([_spacing(line, occupied(self.live, axis)) for axis, line in enumerate(self.axes)])

    def neighbours(self, axis: int) -> Neighbours:
        """Return the neighbours of every trace, flat. A live trace is not its own."""
        live = np.moveaxis(self.live, axis, 0)
        numbers = np.moveaxis(np.arange(live.size).reshape(self.live.shape), axis, 0)
        before = np.full(live.shape, -1)
        before[1:] = np.maximum.accumulate(np.where(live, numbers, -1), axis=0)[:-1]
        after = np.full(live.shape, live.size)
        after[:-1] = np.minimum.accumulate(np.where(live, numbers, live.size)[::-1], axis=0)[::-1][1:]
        after[after == live.size] = -1
        return Neighbours(np.moveaxis(before, 0, axis).ravel(), np.moveaxis(after, 0, axis).ravel())

    @property
    def is_decimated(self) -> bool:
        """Whether, along some axis, hardly any live trace has a live one next to it. Dips then have aliases."""
        lines = [np.moveaxis(self.live, axis, 0) for axis in range(self.live.ndim)]
        return any(
            len(live) > 2 and np.sum(live[1:] & live[:-1]) < _ADJACENT * live.mean() * live.sum() for live in lines
        )

    def gap_widths(self) -> np.ndarray:
        """Return, for each dead trace, the least number of lines from a live trace before it to one after it.

        A trace on no line with such a pair may still lie between traces that do. Outside them all it is inf.
        """
        widths = np.where(self.live, 0.0, np.inf).ravel()
        for _ in range(self.live.ndim):
            known = self.with_live(np.isfinite(widths).reshape(self.live.shape))
            found = np.full(widths.size, np.inf)
            for axis in range(self.live.ndim):
                before, after = known.neighbours(axis)
                between = np.flatnonzero((before >= 0) & (after >= 0) & np.isinf(widths))
                before, after = before[between], after[between]
                lines = (after - before) / np.prod(self.live.shape[axis + 1 :])
                found[between] = np.minimum(found[between], np.max([lines, widths[before], widths[after]], axis=0))
            widths = np.minimum(widths, found)
        return widths.reshape(self.live.shape)

    def points(self) -> np.ndarray:
        """Return a row for each trace, with its coordinates in units of `spacings`."""
        return np.column_stack([self.coordinates(axis) for axis in range(self.live.ndim)]) / self.spacings
