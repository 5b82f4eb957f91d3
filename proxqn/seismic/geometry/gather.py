"""Traces placed on a line or a grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from proxqn.seismic import codes

ABSENT = -1


@dataclass(frozen=True, eq=False, slots=True)
class Gather:
    """A gather, with one axis, or a cube, with two."""

    name: str
    axes: tuple[np.ndarray, ...]  # ascending coordinates
    traces: np.ndarray  # the number in the file of the trace at each place, or ABSENT
    key: tuple[float, ...] = ()  # the values of the fields that set it apart
    code: int = codes.LIVE  # of its component

    @property
    def is_present(self) -> np.ndarray:
        return self.traces != ABSENT

    def nearest_present(self) -> tuple[np.ndarray, ...]:
        """Return, as an index, the nearest place to each that has a trace in the file."""
        return tuple(ndimage.distance_transform_edt(~self.is_present, return_distances=False, return_indices=True))

    def lookup(self, values: np.ndarray) -> np.ndarray:
        """Return each place's entry of `values`, which has one for each trace of the file. An absent one's is zero."""
        return np.where(self.is_present, values[self.traces], values.dtype.type(0))

    def denser(self, factor: int) -> "Gather":
        """Return this gather with `factor` - 1 absent traces between any two at different positions."""
        axes, places = [], []
        for axis in self.axes:
            place = np.r_[0, np.cumsum(np.where(np.diff(axis) > 0, factor, 1))]
            axes.append(np.interp(np.arange(place[-1] + 1), place, axis))
            places.append(place)
        traces = np.full([axis.size for axis in axes], ABSENT, self.traces.dtype)
        traces[np.ix_(*places)] = self.traces
        return replace(self, axes=tuple(axes), traces=traces)


@dataclass(frozen=True)
class Survey:
    """The geometry of a file."""

    description: str
    gathers: list[Gather]
    position_fields: tuple[int, ...] = ()  # the headers that place a trace within its gather
    notes: tuple[str, ...] = ()
    key_across: str = ""  # if the gathers are shots, the flag that makes gathers across them

    @property
    def absent(self) -> int:
        return sum(int(np.sum(~gather.is_present)) for gather in self.gathers)

    def denser(self, factor: int) -> "Survey":
        return replace(self, gathers=[gather.denser(factor) for gather in self.gathers])


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
