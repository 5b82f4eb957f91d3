"""The two kinds of OUT: a regular grid, and the traces of a template."""

from argparse import Namespace
from collections.abc import Iterator
from typing import BinaryIO, Protocol

import numpy as np
from scipy import ndimage

from proxqn.seismic import codes, fields
from proxqn.seismic.fields import Headers
from proxqn.seismic.files.fresh import fresh_layout, layout_like, write_fresh, write_like
from proxqn.seismic.files.layout import Layout
from proxqn.seismic.inspection import Contents, inspect_file
from proxqn.seismic.pieces import Region
from proxqn.seismic.prestack.binning import Bins, Placed
from proxqn.seismic.prestack.headers import RegularHeaders
from proxqn.seismic.prestack.positions import Positions, read_positions
from proxqn.seismic.prestack.surfaces import Surfaces
from proxqn.seismic.scatter import Places

_REACH = np.array([3, 3, 2, 2])  # bins along each axis, within which a bin needs a trace. Offset bins are coarser.
_FAR = "too far from any trace"


def _reached(live: np.ndarray) -> np.ndarray:
    return ndimage.maximum_filter(live, 2 * _REACH + 1, mode="constant")


class Output(Protocol):
    wanted: np.ndarray  # the bins that hold a trace to be made
    left: dict[str, int]  # how many stay dead, by the reason
    noun: str  # for one of them
    checksum: int  # of any further file that it rests on
    layout: Layout

    def targets(self, region: Region) -> Placed:
        """Return the traces to be made in `region`, with their numbers in OUT."""

    def notes(self) -> Iterator[str]:
        """Yield its warnings."""

    def begin(self, out: BinaryIO, same: Headers) -> None:
        """Write dead traces. All have the fields `same`."""


class RegularOutput:
    noun = "bin"
    checksum = 0

    def __init__(self, contents: Contents, positions: Positions, bins: Bins, live: np.ndarray, options: Namespace):
        self._contents, self._positions, self._bins = contents, positions, bins
        is_within = abs(bins.offset_vectors) <= (options.max_offset or np.inf)
        self.wanted = _reached(live) & is_within
        beyond = int(np.sum(~is_within)) * bins.shape[0] * bins.shape[1]
        self.left = {"beyond --max-offset": beyond, _FAR: int(np.sum(~self.wanted)) - beyond}
        self.layout = fresh_layout(contents.source, live.size)
        self._headers = RegularHeaders(bins)

    def targets(self, region: Region) -> Placed:
        slots = np.ravel_multi_index(tuple(np.ogrid[region]), self._bins.shape)[self.wanted[region]]
        return Placed(slots, *Places.centres(self.wanted[region]), np.zeros(slots.size, bool))

    def notes(self) -> Iterator[str]:
        return self._headers.notes()

    def begin(self, out: BinaryIO, same: Headers) -> None:
        contents, (sources, receivers, is_placed, *_) = self._contents, self._positions
        headers = fields.subset(contents.headers, is_placed)
        surfaces = Surfaces(
            headers, sources[is_placed], receivers[is_placed], min(map(abs, self._bins.midpoints.steps))
        )

        def all_fields(traces: np.ndarray) -> Headers:
            return self._headers(traces) | surfaces(*self._headers.ends(traces)) | same

        write_fresh(out, contents.source, self.layout, self._bins.offset_vectors.size, all_fields)


class TemplateOutput:
    """If the data `is_reciprocal`, a trace that is out of reach may be predicted with its ends swapped."""

    noun = "trace"

    def __init__(self, contents: Contents, bins: Bins, live: np.ndarray, options: Namespace, *, is_reciprocal: bool):
        plain: dict[str, object] = {"input": options.like, "dead": [], "null": [], "format": None}
        template = inspect_file(Namespace(**vars(options) | plain), "--like")
        self._source, self._template, self.checksum = contents.source, template.source, template.checksum
        self.layout = layout_like(template.source, contents.source)
        is_seismic = ~codes.is_auxiliary(template.headers[fields.CODE])
        positions = read_positions(template.headers, is_seismic, "--like", ignores_offsets=options.ignore_offsets)
        self._notes = positions.notes
        midpoints, offsets = (positions.sources + positions.receivers) / 2, positions.receivers - positions.sources
        is_within = abs(offsets) <= (options.max_offset or np.inf)
        is_open, reached, parts = positions.is_placed & is_within, _reached(live), []
        for sign in (1, -1)[: 1 + is_reciprocal]:
            placed = bins.place(np.flatnonzero(is_open), midpoints[is_open], sign * offsets[is_open])
            parts.append(placed[reached[tuple(placed.bins.T)]])
            is_open[parts[-1].traces] = False
        self._targets = Placed.joined(parts)
        if not self._targets.traces.size:
            raise ValueError("no trace of --like lies near those of IN; check that both have the same coordinates")
        self.wanted = self._targets.where.mask(bins.shape)
        self.left = {
            "whose coordinates cannot be used": int(np.sum(is_seismic & ~positions.is_placed)),
            "beyond --max-offset": int(np.sum(positions.is_placed & ~is_within)),
            _FAR: int(is_open.sum()),
        }

    def targets(self, region: Region) -> Placed:
        return self._targets.within(region)

    def notes(self) -> Iterator[str]:
        yield from self._notes

    def begin(self, out: BinaryIO, same: Headers) -> None:
        write_like(out, self._template, self.layout, same)
