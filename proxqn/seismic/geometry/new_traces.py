"""Where new traces go in the file, and the headers that they and the others then have."""

from collections.abc import Callable

import numpy as np
from scipy import interpolate, ndimage

from proxqn.seismic import fields
from proxqn.seismic.fields import Headers
from proxqn.seismic.geometry.gather import Gather, Survey

_WHOLE = 1e-3  # An interpolated number this near to an integer is that integer.
_EVEN_SHARE = 0.9  # of a field's values must lie on a straight line for it to count the traces along it


def _nearest_present(gather: Gather) -> tuple[np.ndarray, ...]:
    return tuple(ndimage.distance_transform_edt(~gather.is_present, return_distances=False, return_indices=True))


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
        line = interpolate.make_interp_spline(np.flatnonzero(present), values[present], k=1)
        return np.where(present, values, line(np.arange(values.size)))
    trend = _trend(gather, values)
    return np.where(present, values, trend + (values - trend)[_nearest_present(gather)])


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
            sources[start:stop] = gather.traces[_nearest_present(gather)][~gather.is_present]
        order = np.argsort(self._ranks(numbers, count, sources.size), kind="stable")
        slot = np.argsort(order)
        self.sources = sources[order]
        self.is_new = order >= count
        self.slots = [slot[own] for own in numbers]

    def _ranks(self, numbers: list[np.ndarray], count: int, total: int) -> np.ndarray:
        """Return values that sort the traces: the old ones as they were, and each new one among its neighbours."""
        ranks = np.arange(total, dtype=float)
        is_cube = numbers[0].ndim == 2
        for line in [self._cube_order(numbers, count)] if is_cube else numbers:
            old = np.flatnonzero(line < count)
            if is_cube:  # Readers find the geometry of a cube only if it is sorted.
                ranks[line[old]] = np.sort(line[old])
            forward = 1 if ranks[line[old[-1]]] >= ranks[line[old[0]]] else -1
            places = np.arange(line.size)
            anchors = old[np.maximum(np.searchsorted(old, places, "right") - 1, 0)]
            ranks[line] = ranks[line[anchors]] + forward * (places - anchors) / (2 * line.size)
        return ranks

    def _cube_order(self, numbers: list[np.ndarray], count: int) -> np.ndarray:
        """Return the traces of all cubes, sorted along the axes and in the directions that the file mostly has."""
        columns = []
        for index, (gather, own) in enumerate(zip(self.survey.gathers, numbers, strict=True)):
            inlines, crosslines = np.meshgrid(*gather.axes, indexing="ij")
            columns.append(np.stack([own.ravel(), np.full(own.size, index), inlines.ravel(), crosslines.ravel()]))
        traces, *keys = np.concatenate(columns, axis=1)
        in_file = np.argsort(traces)[: np.sum(traces < count)]
        moves = [np.diff(key[in_file]) for key in keys]
        signed = [key * (-1 if np.sum(np.sign(move)) < 0 else 1) for key, move in zip(keys, moves, strict=True)]
        fastest_first = np.argsort([-np.count_nonzero(move) for move in moves], kind="stable")
        return traces[np.lexsort([signed[k] for k in fastest_first])].astype(np.int64)

    def _spread(self, old: np.ndarray, make: Callable[[Gather, np.ndarray], np.ndarray]) -> np.ndarray:
        """Return a field of the new file, with `make(gather, its old values)` in each gather."""
        new = old[self.sources].astype(float)
        for gather, slots in zip(self.survey.gathers, self.slots, strict=True):
            new[slots] = make(gather, old[gather.traces].astype(float))
        return new

    def _numbers(self, old: np.ndarray, byte: int, density: int) -> np.ndarray:
        """Return a field that numbers things, stretched or counted anew where new traces find no room in it."""
        is_placing = byte in self.survey.position_fields
        is_sequence = byte in (fields.LINE_SEQUENCE, fields.FILE_SEQUENCE)
        is_bin = byte in (fields.CDP, fields.SHOT_POINT) and self.slots[0].ndim == 2
        if not is_placing and (is_sequence or is_bin) and np.all(np.diff(old) > 0):
            return old[0] + np.arange(self.sources.size)

        def make(gather: Gather, values: np.ndarray) -> np.ndarray:
            if is_placing or _counts_places(gather, values):
                return _interpolated(gather, values)
            return values[_nearest_present(gather)]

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
        """Return an offset, a coordinate or an elevation, in the unit that each trace's own scalar gives."""

        def make(gather: Gather, values: np.ndarray) -> np.ndarray:
            present = gather.is_present
            is_unfolded = values.ndim == 1 and np.array_equal(abs(gather.axes[0][present]), values[present])
            return abs(gather.axes[0]) if is_unfolded and byte == fields.OFFSET else _interpolated(gather, values)

        new = self._spread(fields.scaled(headers, byte), make)
        return new / fields.factor(headers[fields.SCALAR_OF[byte]][self.sources]) if byte in fields.SCALAR_OF else new

    def headers(self, headers: Headers, density: int) -> Headers:
        """Return the fields of the new file that are not plain copies."""
        changed = {fields.CODE: headers[fields.CODE][self.sources]}
        for byte in dict.fromkeys((*fields.NUMBERS, *fields.MEASURES, *self.survey.position_fields)):
            if headers[byte].min() == headers[byte].max() and byte not in fields.SCALAR_OF:
                continue
            is_measure = byte in fields.MEASURES
            values = np.rint(
                self._measures(headers, byte) if is_measure else self._numbers(headers[byte], byte, density)
            )
            if abs(values).max() >= 2 ** (8 * fields.width(byte) - 1):
                raise ValueError(f"the new traces' {fields.name(byte)} does not fit its header; lower --upsample")
            if is_measure and byte in self.survey.position_fields:
                self._check_distinct(values, byte)
            if values.any():
                changed[byte] = values.astype(np.int32)
        return changed

    def _check_distinct(self, values: np.ndarray, byte: int) -> None:
        for gather, slots in zip(self.survey.gathers, self.slots, strict=True):
            if (
                slots.ndim == 1
                and np.mean((np.diff(values[slots]) == 0) & (np.diff(gather.axes[0]) > 0)) > 1 - _EVEN_SHARE
            ):
                raise ValueError(
                    f"{fields.name(byte)} is stored too coarsely to tell the new traces apart; lower --upsample"
                )
