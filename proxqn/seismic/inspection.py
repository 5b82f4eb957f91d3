"""One pass over a file, for its headers and its dead traces, and the geometry that follows from them."""

import zlib
from argparse import Namespace
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from proxqn.seismic import calibration, codes, fields, units
from proxqn.seismic.calibration import Calibration
from proxqn.seismic.fields import Headers
from proxqn.seismic.files import su
from proxqn.seismic.files.entries import Entry
from proxqn.seismic.files.nulls import find_nulls, is_constant, without_nulls
from proxqn.seismic.files.samples import find_format
from proxqn.seismic.files.traces import TraceFile, open_traces
from proxqn.seismic.geometry.detect import Hints, array_survey, find_survey
from proxqn.seismic.geometry.gather import Gather, Survey
from proxqn.seismic.methods.pipeline import find_live

_MISLABELLED = "the samples are labelled as IBM floats but look like IEEE ones; if they are, pass --format ieee"
_COORDINATE_KINDS = {"int": "i4", "ieee": "f4", "ibm": "ibm"}
_MOST_NULLS = 8
_MOST_LISTED = 20  # runs of dead traces


@dataclass(frozen=True, kw_only=True)
class Contents:
    """What is known of each trace of a file, short of its samples."""

    source: TraceFile
    headers: Headers
    is_live: np.ndarray
    is_listed: np.ndarray  # by --dead
    has_holes: np.ndarray  # whether it is live, with some NaN
    nulls: tuple[float, ...]
    su_floats: dict[int, np.ndarray]
    notes: list[str]
    checksum: int  # of the whole file
    hints: Hints

    @property
    def is_auxiliary(self) -> np.ndarray:
        return codes.is_auxiliary(self.headers[fields.CODE])

    @cached_property
    def _intervals(self) -> np.ndarray:
        return calibration.sample_intervals(self.headers, self.source.layout, self.is_live)

    def survey(self) -> Survey:
        shape = self.source.shape
        survey = find_survey(self.headers, self.is_live, self.hints) if shape is None else array_survey(shape)
        calibration.check_intervals(survey.gathers, self._intervals, self.is_live)
        return survey

    def check_one_interval(self, traces: np.ndarray) -> None:
        calibration.check_intervals([Gather("the survey", (), traces)], self._intervals, self.is_live)

    def times(self, trace: int) -> np.ndarray | None:
        """Return the time of each sample of a trace in seconds, if the headers give its interval."""
        delay = calibration.milliseconds(fields.subset(self.headers, np.array([trace])), self.source.layout.revision)
        interval = self._intervals[trace] / 1e6
        return delay / 1e3 + interval * np.arange(self.source.layout.samples) if interval else None

    def calibration(self) -> Calibration:
        revision = self.source.layout.revision
        return Calibration(
            delays=calibration.delays(self.headers, self.su_floats, self._intervals, revision),
            gains=calibration.gains(self.headers, self.is_live, revision),
            nulls=self.nulls,
        )


def _hints(options: Namespace, source: TraceFile) -> Hints:
    flags = [flag for flag in ("key", "iline", "xline", "position") if getattr(options, flag) is not None]
    if flags and source.shape is not None:
        raise ValueError(f"--{flags[0]} needs trace headers, which a .npy file lacks")
    keys = [fields.find(key, "--key") for keys in options.key or () for key in keys.split(",")]
    lines = None
    if options.iline or options.xline:
        lines = fields.find(options.iline or "inline", "--iline"), fields.find(options.xline or "crossline", "--xline")
        if lines[0] == lines[1]:
            raise ValueError("--iline and --xline name the same header")
    position = None if options.position is None else fields.find(options.position, "--position")
    is_a_frame = options.frame in ("curvelet", "fk", "wavelet")
    return Hints(keys=tuple(dict.fromkeys(keys)), lines=lines, position=position, needs_even_spacing=is_a_frame)


def _joined(pieces: list[np.ndarray], count: int) -> np.ndarray:
    """Join the pieces of one field. Most fields are constant, and then take no memory."""
    values = np.concatenate(pieces)
    return np.broadcast_to(values[0], count) if values.min() == values.max() else values


def _as_meant(headers: Headers, source: TraceFile, hints: Hints) -> tuple[Headers, dict[int, np.ndarray]]:
    """Return the headers with one unit of coordinates, and without SU's floats, which come apart."""
    if source.is_su and (packed := np.intersect1d(headers[fields.CODE], codes.PACKED_IN_SU)).size:
        raise ValueError(f"trid {packed[0]} says that IN holds complex or packed words; convert it to plain traces")
    floats = su.own_floats(headers) if source.is_su else {}
    headers = headers | {byte: np.broadcast_to(np.int32(0), source.count) for byte in floats.keys() - set(hints.fields)}
    unit = np.broadcast_to(np.int32(units.coordinate_unit(headers)), source.count)
    return headers | {fields.COORDINATE_UNIT: unit}, floats


def _as_flagged(source: TraceFile, options: Namespace) -> TraceFile:
    """Return `source` with its coordinates where the flags say, and of that type."""
    entries = dict(source.layout.entries)
    ends = {fields.SOURCE_X: "source_bytes", fields.RECEIVER_X: "receiver_bytes"}
    for first, flag in ends.items() if source.shape is None else ():
        given, kind = getattr(options, flag), _COORDINATE_KINDS[options.coordinate_type or "int"]
        if given is not None or options.coordinate_type:
            names = given.split(",") if given else (str(first), str(first + 4))
            places = [fields.find(name, "--" + flag.replace("_", "-")) for name in names]
            if len(places) != 2 or max(places) > fields.HEADER_SIZE - 3:
                raise ValueError(f"--{flag.replace('_', '-')} must name two fields of four bytes, as in 73,77")
            entries |= {first + 4 * k: Entry(place, kind, is_scaled=kind == "i4") for k, place in enumerate(places)}
    return (
        source if entries == source.layout.entries else TraceFile(source.path, replace(source.layout, entries=entries))
    )


def inspect_file(options: Namespace, label: str = "IN") -> Contents:
    """Read IN once. The traces that ``--dead`` lists count as dead."""
    source = open_traces(Path(options.input), None if options.format is None else find_format(options.format), label)
    if any(run.stop > source.count for run in options.dead):
        raise ValueError(f"--dead counts traces from 0, and IN has only {source.count}")
    hints = _hints(options, source)
    pieces: dict[int, list[np.ndarray]] = {byte: [] for byte in (*fields.USUAL, *hints.fields)}
    is_live, is_listed, has_holes, is_flat = np.zeros((4, source.count), bool)
    given = nulls = tuple(null for null in options.null if np.isfinite(null))
    votes = []
    flagged = _as_flagged(source, options) if label == "IN" else source
    checksum = zlib.crc32(source.surroundings())
    for batch in source.batches():
        records = source.records(batch)
        checksum = zlib.crc32(records.data, checksum)
        samples = without_nulls(source.samples(records), nulls)
        if found := find_nulls(samples)[: max(_MOST_NULLS - len(nulls), 0)]:
            nulls, samples = (*nulls, *found), without_nulls(samples, tuple(found))
        is_live[batch] = find_live(samples, 1)
        is_flat[batch] = is_constant(samples)
        has_holes[batch] = ~np.isfinite(samples).all(axis=1)
        votes += [source.is_mislabelled(records)] if is_live[batch].any() else []
        for byte, values in flagged.headers(records, pieces).items():
            pieces[byte].append(_joined([values], values.size))
    headers, floats = _as_meant({byte: _joined(pieces.pop(byte), source.count) for byte in list(pieces)}, source, hints)
    for run in options.dead:
        is_listed[run.start : run.stop] = True
    is_live &= ~is_listed & ~codes.is_dead(headers[fields.CODE]) & ~codes.is_auxiliary(headers[fields.CODE])

    notes = [_MISLABELLED] if options.format is None and 2 * sum(votes) > len(votes) else []
    notes += [*source.layout.notes, *calibration.time_notes(headers, source.layout.revision)]
    notes += [f"{null:.6g} is taken for a null value, and its samples for missing" for null in nulls[len(given) :]]
    if np.any(is_live & is_flat) and np.any(is_live & ~is_flat):
        notes.append(
            f"traces that hold one value throughout count as dead: {runs_of(np.flatnonzero(is_live & is_flat))}"
        )
        is_live &= ~is_flat
    return Contents(
        source=source,
        headers=headers,
        is_live=is_live,
        is_listed=is_listed,
        has_holes=has_holes & is_live,
        nulls=nulls,
        su_floats=floats,
        notes=notes,
        checksum=checksum,
        hints=hints,
    )


def runs_of(traces: np.ndarray) -> str:
    """Return trace numbers as --dead takes them."""
    runs = np.split(traces, np.flatnonzero(np.diff(traces) > 1)[:_MOST_LISTED] + 1)
    shown = [f"{run[0]}-{run[-1]}" if run.size > 1 else str(run[0]) for run in runs[:_MOST_LISTED]]
    return ",".join(shown) + (",…" if len(runs) > _MOST_LISTED else "")
