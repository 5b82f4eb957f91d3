"""The headers that new traces, and the others, have in the grown file."""

from collections.abc import Callable

import numpy as np
import scipy

from proxqn.seismic import fields, units
from proxqn.seismic.fields import Headers
from proxqn.seismic.geometry.gather import Gather, Survey
from proxqn.seismic.geometry.order import is_interleaved, rank_traces

_COUNTERS = (fields.LINE_SEQUENCE, fields.CHANNEL, fields.CDP_TRACE)  # of the traces of a line or an ensemble
_WHOLE = 1e-3  # An interpolated number this near to an integer is that integer.
_OFFSET_SLACK = 1.5  # in units of length. An offset that agrees with the coordinates is rounded, as they are.
_EVEN_SHARE = 0.9  # of a field's values must lie on a straight line for it to count the traces along it


def _trend(gather: Gather, values: np.ndarray) -> np.ndarray:
    """Return the straight line or plane, over the places of `gather`, that best fits the `values` of its traces."""
    places = np.indices(values.shape).reshape(values.ndim, -1).T
    design = np.column_stack([np.ones(values.size), places])
    present = gather.is_present.ravel()
    first = values.ravel()[present][0]
    return first + (design @ np.linalg.lstsq(design[present], values.ravel()[present] - first)[0]).reshape(values.shape)


def _interpolated(gather: Gather, values: np.ndarray) -> np.ndarray:
    """Return `values` with those of the absent traces interpolated, or at the edges extrapolated."""
    present = gather.is_present
    if present.sum() < 2 or not np.ptp(values[present]):
        return np.full(values.shape, values[present][0])
    if values.ndim == 1:
        line = scipy.interpolate.make_interp_spline(np.flatnonzero(present), values[present], k=1)
        return np.where(present, values, line(np.arange(values.size)))
    trend = _trend(gather, values)
    return np.where(present, values, trend + (values - trend)[gather.nearest_present()])


def _counts_places(gather: Gather, values: np.ndarray) -> bool:
    """Say whether a field goes up or down by even steps across the gather."""
    if values.ndim == 2:
        return bool(np.mean(abs(values - _trend(gather, values))[gather.is_present] < _WHOLE) >= _EVEN_SHARE)
    steps = np.diff(values[gather.is_present])
    slopes = steps / np.diff(np.flatnonzero(gather.is_present))
    return not steps.size or max(np.mean(abs(s - np.median(s)) < _WHOLE) for s in (steps, slopes)) >= _EVEN_SHARE


class Arrangement:
    """The traces of the grown file.

    `sources` holds, for each, its trace in the old file, or for a new one the nearest there. `slots` holds, for
    each gather, the number in the new file of each place.
    """

    def __init__(self, survey: Survey, count: int):
        self.survey = survey
        gathers = survey.gathers
        starts = count + np.cumsum([0, *(np.sum(~gather.is_present) for gather in gathers)])
        # At first the new traces are numbered after all the old ones.
        numbers = [gather.traces.astype(np.int64) for gather in gathers]
        sources = np.arange(starts[-1])
        for gather, own, start, stop in zip(gathers, numbers, starts, starts[1:], strict=False):
            own[~gather.is_present] = np.arange(start, stop)
            sources[start:stop] = gather.traces[gather.nearest_present()][~gather.is_present]
        order = np.argsort(rank_traces(gathers, numbers, count, sources.size), kind="stable")
        slot = np.argsort(order)
        self.sources = sources[order]
        self.is_new = order >= count
        self.slots = [slot[own] for own in numbers]
        self._has_components_in_turn = len({gather.code for gather in gathers}) > 1 and is_interleaved(gathers, count)

    def _spread(self, old: np.ndarray, make: Callable[[Gather, np.ndarray], np.ndarray]) -> np.ndarray:
        """Return a field of the new file, with `make(gather, its old values)` in each gather."""
        new = old[self.sources].astype(float)
        for gather, slots in zip(self.survey.gathers, self.slots, strict=True):
            new[slots] = make(gather, old[gather.traces].astype(float))
        return new

    def _recounted(self, first: int, runs: np.ndarray) -> np.ndarray:
        """Count the traces of each run from `first`."""
        runs = np.maximum.accumulate(runs)
        return first + np.arange(runs.size) - np.searchsorted(runs, runs)

    def _numbers(self, old: np.ndarray, byte: int, density: int) -> np.ndarray:
        """Return a field that numbers things, stretched or counted anew where new traces find no room in it."""
        is_placing = byte in self.survey.position_fields
        is_sequence = byte in (fields.LINE_SEQUENCE, fields.FILE_SEQUENCE)
        is_bin = byte in (fields.CDP, fields.SHOT_POINT) and self.slots[0].ndim == 2
        if not is_placing and (is_sequence or is_bin) and np.all(np.diff(old) > 0):
            return old[0] + np.arange(self.sources.size)
        goes_on = np.diff(old) == 1
        counts_all = byte in _COUNTERS and goes_on.any() and np.all(goes_on | (old[1:] == old[0]))
        if self._has_components_in_turn and counts_all:
            return self._recounted(old[0], np.r_[0, np.cumsum(~goes_on)][self.sources])

        def make(gather: Gather, values: np.ndarray) -> np.ndarray:
            if is_placing or _counts_places(gather, values):
                return _interpolated(gather, values)
            return values[gather.nearest_present()]

        new = self._spread(old, make)
        placed = np.concatenate([slots.ravel() for slots in self.slots])
        lowest = new[placed].min()
        for stretch in (k for k in range(1, density + 1) if density % k == 0):
            stretched = lowest + stretch * (new[placed] - lowest)
            if np.all(abs(stretched - stretched.round()) < _WHOLE):
                new[placed] = stretched
                return new
        for slots in self.slots:  # The traces were numbered one after the other, across their gaps.
            values = new[slots]
            if slots.ndim == 1 and np.any(abs(values - values.round()) >= _WHOLE):
                new[slots] = np.ceil(values.min()) + np.argsort(np.argsort(values))
        return new

    def _measures(self, headers: Headers, byte: int) -> np.ndarray:
        """Return a coordinate or an elevation in its true unit."""
        old = units.scaled(headers, byte)
        if not (turn := units.full_turn(headers, byte)):
            return self._spread(old, _interpolated)

        def across_the_date_line(gather: Gather, values: np.ndarray) -> np.ndarray:
            first = values[gather.is_present][0]
            return _interpolated(gather, (values - first + turn / 2) % turn + first - turn / 2)

        least = -turn / 2 if old.min() < 0 else 0.0
        return np.where(
            self.is_new, (self._spread(old, across_the_date_line) - least) % turn + least, old[self.sources]
        )

    def _offsets(self, headers: Headers, grown: Headers) -> np.ndarray:
        """Return offsets that follow the gather's axis if they are that, and else the coordinates if they did."""
        distances = abs(units.points(grown, fields.RECEIVER_X) - units.points(grown, fields.SOURCE_X))
        new = headers[fields.OFFSET][self.sources].astype(float)
        for gather, slots in zip(self.survey.gathers, self.slots, strict=True):
            present, values = gather.is_present, headers[fields.OFFSET][gather.traces].astype(float)
            between = _interpolated(gather, values)
            signs = np.where((between < 0) & (values[present].min() < 0), -1, 1)
            if (
                values.ndim > 1
                or not np.ptp(values[present])
                or np.array_equal(gather.axes[0][present], values[present])
            ):
                new[slots] = between
            elif np.array_equal(abs(gather.axes[0][present]), values[present]):
                new[slots] = abs(gather.axes[0])
            elif np.allclose(distances[slots][present], abs(values[present]), rtol=0, atol=_OFFSET_SLACK):
                new[slots] = np.where(present, values, signs * distances[slots])
            else:
                is_placed_by_them = fields.OFFSET in self.survey.position_fields
                new[slots] = signs * _interpolated(gather, abs(values)) if is_placed_by_them else between
        return new

    def headers(self, headers: Headers, density: int) -> Headers:
        """Return the fields of the new file that are not plain copies."""
        grown = {
            byte: np.broadcast_to(values[0], self.sources.shape) if not np.ptp(values) else values[self.sources]
            for byte, values in headers.items()
        }
        changed = {fields.CODE: grown[fields.CODE]}
        for byte in dict.fromkeys((*fields.NUMBERS, *fields.SCALAR_OF, fields.OFFSET, *self.survey.position_fields)):
            if not headers[byte].any() or (not np.ptp(headers[byte]) and byte not in fields.SCALAR_OF):
                continue
            if byte in fields.MEASURES:
                true = self._offsets(headers, grown) if byte == fields.OFFSET else self._measures(headers, byte)
                values = units.stored(true, grown, byte)
            else:
                values = np.rint(self._numbers(headers[byte], byte, density))
            if not fields.is_long(headers[byte]) and abs(values).max() >= 2 ** (8 * fields.width(byte) - 1):
                raise ValueError(f"the new traces' {fields.name(byte)} does not fit its header; lower --upsample")
            if byte in fields.MEASURES and byte in self.survey.position_fields:
                self._check_distinct(values, byte)
            changed[byte] = grown[byte] = values.astype(headers[byte].dtype)
        return changed

    def _check_distinct(self, values: np.ndarray, byte: int) -> None:
        for gather, slots in zip(self.survey.gathers, self.slots, strict=True):
            if slots.ndim > 1 or slots.size == 1:
                continue
            # Offsets level off where a line passes beside the source, so there they may repeat.
            is_the_axis = np.allclose(abs(gather.axes[0]), abs(values[slots]), atol=1) or byte != fields.OFFSET
            repeats = (np.diff(values[slots]) == 0) & (np.diff(gather.axes[0]) > 0)
            if is_the_axis and repeats.mean() > 1 - _EVEN_SHARE:
                raise ValueError(
                    f"{fields.name(byte)} is stored too coarsely to tell the new traces apart; lower --upsample"
                )
