"""One pass over a file, for its headers and its dead traces, and the geometry that follows from them."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from proxqn.seismic import fields
from proxqn.seismic.fields import Headers
from proxqn.seismic.files.samples import find_format
from proxqn.seismic.files.traces import TraceFile, open_traces
from proxqn.seismic.geometry.detect import Hints, array_survey, find_survey
from proxqn.seismic.geometry.gather import Survey, counted
from proxqn.seismic.methods.pipeline import find_live

_TIME_SCALARS = (10, 100, 1000, 10_000)  # and their negatives. Anything else in that field is junk.
_MOST_LISTED = 20  # runs of dead traces


@dataclass(frozen=True, kw_only=True)
class Contents:
    """What is known of each trace of a file, short of its samples."""

    source: TraceFile
    headers: Headers
    is_live: np.ndarray
    is_listed: np.ndarray  # by --dead
    has_holes: np.ndarray  # whether it is live, with some NaN
    is_mislabelled: bool
    hints: Hints

    @property
    def is_auxiliary(self) -> np.ndarray:
        return np.isin(self.headers[fields.CODE], fields.AUXILIARY)

    @property
    def notes(self) -> list[str]:
        mislabelled = "the samples are labelled as IBM floats but look like IEEE ones; if they are, pass --format ieee"
        return [mislabelled] if self.is_mislabelled else []

    def survey(self) -> Survey:
        shape = self.source.shape
        return find_survey(self.headers, self.is_live, self.hints) if shape is None else array_survey(shape)

    def delays(self) -> np.ndarray:
        """Return the time of each trace's first sample, in samples."""
        milliseconds = self.headers[fields.DELAY]
        if milliseconds.min() == milliseconds.max():
            return np.broadcast_to(0.0, milliseconds.shape)
        intervals = self.headers[fields.INTERVAL]
        interval = self.source.layout.interval or (np.median(intervals[intervals > 0]) if intervals.any() else 0)
        if not interval:
            raise ValueError("the delay time changes from trace to trace, but no header gives the sample interval")
        scalars = self.headers[fields.TIME_SCALAR]
        is_scaled = np.isin(abs(scalars), _TIME_SCALARS) & bool(self.source.layout.revision)
        return milliseconds * fields.factor(scalars * is_scaled) * 1000 / interval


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
    return Hints(keys=tuple(dict.fromkeys(keys)), lines=lines, position=position)


def _joined(pieces: list[np.ndarray], count: int) -> np.ndarray:
    """Join the pieces of one field. Most fields are constant, and then take no memory."""
    values = np.concatenate(pieces)
    return np.broadcast_to(values[0], count) if values.min() == values.max() else values


def inspect_file(options: Namespace, listed: list[range]) -> Contents:
    """Read IN once. The traces in `listed` count as dead."""
    source = open_traces(Path(options.input), None if options.format is None else find_format(options.format))
    if any(run.stop > source.count for run in listed):
        raise ValueError(f"--dead counts traces from 0, and IN has only {source.count}")
    hints = _hints(options, source)
    pieces: dict[int, list[np.ndarray]] = {byte: [] for byte in (*fields.USUAL, *hints.fields)}
    is_live, is_listed, has_holes = np.zeros((3, source.count), bool)
    votes = []
    for batch in source.batches():
        records = source.records(batch)
        samples = source.samples(records)
        is_live[batch] = find_live(samples, 1)
        has_holes[batch] = ~np.isfinite(samples).all(axis=1)
        votes += [source.is_mislabelled(records)] if is_live[batch].any() else []
        for byte, values in source.headers(records, pieces).items():
            pieces[byte].append(_joined([values], values.size))
    headers = {byte: _joined(pieces.pop(byte), source.count) for byte in list(pieces)}
    for run in listed:
        is_listed[run.start : run.stop] = True
    is_live &= ~is_listed & ~np.isin(headers[fields.CODE], (fields.DEAD, fields.DUMMY, *fields.AUXILIARY))
    return Contents(
        source=source,
        headers=headers,
        is_live=is_live,
        is_listed=is_listed,
        has_holes=has_holes & is_live,
        is_mislabelled=options.format is None and 2 * sum(votes) > len(votes),
        hints=hints,
    )


def _runs(traces: np.ndarray) -> str:
    """Return trace numbers as --dead takes them."""
    runs = np.split(traces, np.flatnonzero(np.diff(traces) > 1)[:_MOST_LISTED] + 1)
    shown = [f"{run[0]}-{run[-1]}" if run.size > 1 else str(run[0]) for run in runs[:_MOST_LISTED]]
    return ",".join(shown) + (",…" if len(runs) > _MOST_LISTED else "")


def describe_file(options: Namespace) -> None:
    """Run ``proxqn info``."""
    contents = inspect_file(options, [])
    print(f"format: {contents.source.describe()}")
    for note in contents.notes:
        print(f"warning: {note}")
    survey = contents.survey()
    dead = np.flatnonzero(~contents.is_live & ~contents.is_auxiliary)
    print(f"geometry: {survey.description}")
    print(f"dead: {counted(dead.size, 'trace')}" + (f" ({_runs(dead)})" if dead.size else ""))
    print(f"absent: {counted(survey.absent, 'trace')}")
    for label, marked in (("auxiliary", contents.is_auxiliary), ("with some NaN", contents.has_holes)):
        if marked.any():
            print(f"{label}: {counted(marked.sum(), 'trace')} ({_runs(np.flatnonzero(marked))})")
