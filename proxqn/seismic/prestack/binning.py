"""From a file's coordinates and the user's flags to a grid, and to each trace's place on it."""

from argparse import Namespace
from dataclasses import dataclass

import numpy as np

from proxqn.base import checks
from proxqn.seismic import codes, fields, units
from proxqn.seismic.geometry.bins import Lattice, fitted_lattice, is_wild, midpoint_lattice, offset_lattice
from proxqn.seismic.inspection import Contents, runs_of
from proxqn.seismic.pieces import BINS_A_TRACE, FEWEST_LIVE, most_bins


@dataclass(frozen=True, kw_only=True)
class Bins:
    """The grid, whose axes are inline, crossline, offset x and offset y."""

    shape: tuple[int, ...]
    midpoints: Lattice
    offsets: Lattice
    inlines: np.ndarray  # the numbers of the lines
    crosslines: np.ndarray

    @property
    def offset_vectors(self) -> np.ndarray:
        return self.offsets.centres(*np.indices(self.shape[2:]))

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The line numbers, and the offsets along the two axes."""
        zero = self.offsets.places(np.zeros(1))[0]
        parts = zip(self.shape[2:], zero, self.offsets.steps, strict=True)
        return (
            self.inlines,
            self.crosslines,
            *[((np.arange(size) - at) * abs(step)).round(6) for size, at, step in parts],
        )

    def __str__(self) -> str:
        steps = [f"{abs(step):.4g}" for step in (*self.midpoints.steps, *self.offsets.steps)]
        azimuth = round(90 - np.degrees(np.angle(self.midpoints.steps[1])), 2) % 360
        origin = self.midpoints.origin
        return (
            "{} × {} midpoints of {} × {}, ".format(*self.shape[:2], *steps[:2])
            + "each with {} × {} offsets of {} × {}; ".format(*self.shape[2:], *steps[2:])
            + f"inline {self.inlines[0]} and crossline {self.crosslines[0]} at {origin.real:.2f},{origin.imag:.2f}; "
            + f"azimuth {azimuth:g}"
        )


@dataclass(frozen=True)
class Placed:
    """Traces of the file on the grid."""

    traces: np.ndarray
    bins: np.ndarray  # (traces, 4)
    shifts: np.ndarray  # from the centres, in bins

    def __getitem__(self, which: np.ndarray | slice) -> "Placed":
        return Placed(self.traces[which], self.bins[which], self.shifts[which])


def _check_flags(options: Namespace) -> None:
    for flag, sizes in (("--bin", options.bin), ("--offset-bin", options.offset_bin)):
        for size in sizes or ():
            checks.number(size, flag, positive=True)
    if options.max_offset is not None:
        checks.number(options.max_offset, "--max-offset", positive=True)
    if not np.isfinite([*(options.origin or ()), options.azimuth or 0]).all():
        raise ValueError("--origin and --azimuth must be finite")
    if options.bin is None and (options.origin or options.azimuth is not None):
        raise ValueError("--origin and --azimuth place the bins of --bin; give that too")


def _coordinates(contents: Contents) -> tuple[np.ndarray, np.ndarray]:
    """Return each trace's midpoint and its offset vector, from source to receiver."""
    headers = contents.headers
    if headers[fields.COORDINATE_UNIT][0] != units.LENGTH:
        raise ValueError("the coordinates of IN are angles (bytes 89-90); project them to metres or feet first")
    sources, receivers = (units.points(headers, byte) for byte in (fields.SOURCE_X, fields.RECEIVER_X))
    if not (sources.any() or receivers.any()):
        raise ValueError("IN has no source and receiver coordinates (bytes 73-88); use interpolate for such a file")
    components = np.setdiff1d(codes.plain(headers[fields.CODE][contents.is_live]), [codes.UNKNOWN])
    if components.size > 1:
        raise ValueError(f"IN mixes the components {components.tolist()} (bytes 29-30); give each a file of its own")
    return (sources + receivers) / 2, receivers - sources


def _by_line_numbers(
    contents: Contents, traces: np.ndarray, midpoints: np.ndarray
) -> tuple[Lattice, np.ndarray, np.ndarray, np.ndarray]:
    """Return the file's own bins, each trace's two lines in them, and the first numbers and increments of the lines."""
    numbers = np.column_stack([contents.headers[byte][traces] for byte in contents.hints.lines or fields.LINES])
    usual = numbers[~is_wild(numbers)]
    increments = np.maximum(np.gcd.reduce(usual - usual.min(axis=0)), 1)
    lines = (numbers - usual.min(axis=0)) // increments
    lattice = fitted_lattice(midpoints, units.points(contents.headers, fields.CDP_X)[traces], lines)
    if lattice is None:
        raise ValueError("IN has no line numbers that fit its midpoints; give the size of the bins, as in --bin 25,25")
    return lattice, lines, usual.min(axis=0), increments


def _check_size(lines: np.ndarray, traces: np.ndarray) -> None:
    """Refuse a grid that so few traces could not fill, and name its cause."""
    shape, most = np.ptp(lines, axis=0) + 1, min(most_bins(traces.size), fields.MOST_TRACES)
    if shape.prod() <= most:
        return
    size = " × ".join(f"{count:.0f}" for count in shape)
    problem = f"the grid would have {size} bins, and the limit is {most}, or {BINS_A_TRACE} for each live trace"
    wild = is_wild(lines)
    usual = np.ptp(lines[~wild], axis=0) + 1
    if usual.prod() <= most:
        runs = runs_of(traces[wild])
        raise ValueError(f"{problem}; trace {runs} lies far from the rest: mend its coordinates, or pass --dead {runs}")
    # Offsets seldom need more lines than the midpoints, so the pair with more is the likelier culprit.
    flag = "--bin" if usual[:2].prod() > usual[2:].prod() else "--offset-bin"
    raise ValueError(f"{problem}; give a larger {flag}, in the unit of the file's coordinates")


def bin_survey(contents: Contents, options: Namespace) -> tuple[Bins, Placed]:
    """Return the grid that just holds the live traces, and those traces in the order of its inlines."""
    _check_flags(options)
    midpoints, offsets = _coordinates(contents)
    traces = np.flatnonzero(contents.is_live & (abs(offsets) <= (options.max_offset or np.inf)))
    if traces.size < FEWEST_LIVE:
        within = " within --max-offset" * bool(options.max_offset)
        raise ValueError(f"IN has {traces.size} live traces{within}; at least {FEWEST_LIVE} are needed")
    midpoints, offsets = midpoints[traces], offsets[traces]
    stated, firsts, increments = None, np.ones(2, int), np.ones(2, int)
    if options.bin is None:
        across, stated, firsts, increments = _by_line_numbers(contents, traces, midpoints)
    else:
        origin = None if options.origin is None else complex(*options.origin)
        across = midpoint_lattice(midpoints, options.bin, options.azimuth or 0.0, origin)
    within_a_bin = offset_lattice(offsets, across, options.offset_bin)

    places = np.hstack([across.places(midpoints), within_a_bin.places(offsets)])
    lines = np.floor(places + 0.5)
    if stated is not None:  # A trace stays in the bin that the file gives it, unless that is plainly wrong.
        lines[:, :2] = np.where(abs(places[:, :2] - stated) < 1, stated, lines[:, :2])
    _check_size(lines, traces)
    low = lines.min(axis=0).astype(int)
    shape = tuple((np.ptp(lines, axis=0) + 1).astype(int).tolist())
    inlines, crosslines = (firsts[axis] + increments[axis] * (low[axis] + np.arange(shape[axis])) for axis in range(2))
    if max(abs(inlines).max(), abs(crosslines).max()) > fields.MOST_TRACES:
        raise ValueError("--origin is too far from the survey for its lines to be numbered")
    bins = Bins(
        shape=shape,
        midpoints=across.moved(*low[:2]),
        offsets=within_a_bin.moved(*low[2:]),
        inlines=inlines,
        crosslines=crosslines,
    )
    placed = Placed(traces, (lines - low).astype(np.int32), (places - lines).astype(np.float32))
    return bins, placed[np.argsort(placed.bins[:, 0], kind="stable")]
