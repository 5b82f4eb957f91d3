"""From a file's coordinates and the user's flags to a grid, and to each trace's place on it."""

from argparse import Namespace
from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial

from proxqn.base import checks
from proxqn.seismic import fields, units
from proxqn.seismic.geometry.bins import Lattice, fitted_lattice, is_wild, midpoint_lattice, offset_lattice
from proxqn.seismic.inspection import Contents, runs_of
from proxqn.seismic.pieces import BINS_A_TRACE, FEWEST_LIVE, Region, most_bins
from proxqn.seismic.prestack.positions import Positions
from proxqn.seismic.scatter import Places, within

_FARTHEST = 1.5  # bins beyond the centres at the edge of the grid, within which a point still counts as on it
_ONE_AZIMUTH = 1e9  # the width of the only bin across the offsets, if just their length counts
_NO_LINES = "IN has no line numbers that fit its midpoints; give the size of the bins, as in --bin 25,25"


@dataclass(frozen=True)
class Placed:
    """Traces of a file on the grid, in the order of its inlines."""

    traces: np.ndarray
    bins: np.ndarray  # (traces, 4)
    shifts: np.ndarray  # from the centres, in bins
    is_swapped: np.ndarray  # whether the trace stands where it would with its source and receiver swapped

    def __getitem__(self, which: np.ndarray | slice) -> "Placed":
        return Placed(self.traces[which], self.bins[which], self.shifts[which], self.is_swapped[which])

    @classmethod
    def joined(cls, parts: list["Placed"]) -> "Placed":
        """Return the traces of all `parts`, which may be in any order."""
        placed = cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))
        return placed[np.argsort(placed.bins[:, 0], kind="stable")]

    @property
    def where(self) -> Places:
        return Places(self.bins, self.shifts.astype(float))

    def within(self, region: Region) -> "Placed":
        """Return the traces in `region`, with their bins counted from its corner."""
        inlines = np.array([region[0].start, region[0].stop], self.bins.dtype)
        strip = self[slice(*np.searchsorted(self.bins[:, 0], inlines))]
        inside, bins = within(strip.bins, region)
        return replace(strip[inside], bins=bins)


@dataclass(frozen=True, kw_only=True)
class Bins:
    """The grid, whose axes are inline, crossline, offset x and offset y."""

    shape: tuple[int, ...]
    midpoints: Lattice
    offsets: Lattice
    inlines: np.ndarray  # the numbers of the lines
    crosslines: np.ndarray
    has_classes: bool  # whether only the length of an offset counts. It then lies along the first axis.

    def place(self, traces: np.ndarray, midpoints: np.ndarray, offsets: np.ndarray) -> Placed:
        """Return those of the `traces` that lie on the grid, or just outside it."""
        offsets = _along(self.offsets, offsets) if self.has_classes else offsets
        places = np.hstack([self.midpoints.places(midpoints), self.offsets.places(offsets)])
        lines = np.floor(places + 0.5).clip(0, np.array(self.shape) - 1)
        placed = Placed(
            traces, lines.astype(np.int32), (places - lines).astype(np.float32), np.zeros(traces.size, bool)
        )
        return placed[np.all(abs(placed.shifts) <= _FARTHEST, axis=1)]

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
        offsets = "{} × {} offsets of {} × {}".format(*self.shape[2:], *steps[2:])
        if self.has_classes:
            offsets = f"{self.shape[2]} offset classes of {steps[2]}"
        return (
            "{} × {} midpoints of {} × {}, ".format(*self.shape[:2], *steps[:2])
            + f"each with {offsets}; "
            + f"inline {self.inlines[0]} and crossline {self.crosslines[0]} at {origin.real:.2f},{origin.imag:.2f}; "
            + f"azimuth {azimuth:g}"
        )


def check_flags(options: Namespace) -> None:
    for flag, sizes in (("--bin", options.bin), ("--offset-bin", options.offset_bin)):
        for size in sizes or ():
            checks.number(size, flag, positive=True)
    for flag, length in (("--max-offset", options.max_offset), ("--offset-classes", options.offset_classes)):
        if length is not None:
            checks.number(length, flag, positive=True)
    if options.offset_classes and options.offset_bin:
        raise ValueError("--offset-classes and --offset-bin both set the offsets of the grid; give one of them")
    if not np.isfinite([*(options.origin or ()), options.azimuth or 0]).all():
        raise ValueError("--origin and --azimuth must be finite")
    if options.bin is None and (options.origin or options.azimuth is not None):
        raise ValueError("--origin and --azimuth place the bins of --bin; give that too")


def _along(classes: Lattice, offsets: np.ndarray) -> np.ndarray:
    return abs(offsets) * classes.steps[0] / abs(classes.steps[0])


def _classes(offsets: np.ndarray, step: float) -> Lattice:
    """Return classes from zero up, along the usual direction of the offsets."""
    direction = np.exp(0.5j * np.angle(np.sum(offsets**2)))
    return Lattice(step / 2 * direction, (step * direction, _ONE_AZIMUTH * 1j * direction))


def _natural_size(sources: np.ndarray, receivers: np.ndarray) -> float:
    """Return half the distance between the neighbouring receivers of one shot: the usual size of a bin."""
    shots, counts = np.unique(sources, return_counts=True)
    own = np.unique(receivers[sources == shots[counts.argmax()]])
    if own.size < FEWEST_LIVE:
        raise ValueError(_NO_LINES)
    points = np.column_stack([own.real, own.imag])
    return float(f"{np.median(spatial.KDTree(points).query(points, [2])[0]) / 2:.2g}")


def _by_line_numbers(
    contents: Contents, traces: np.ndarray, midpoints: np.ndarray
) -> tuple[Lattice, np.ndarray, np.ndarray, np.ndarray] | None:
    """Return the file's own bins, each trace's two lines in them, and the first numbers and increments of the lines."""
    numbers = np.column_stack([contents.headers[byte][traces] for byte in contents.hints.lines or fields.LINES])
    usual = numbers[~is_wild(numbers)]
    increments = np.maximum(np.gcd.reduce(usual - usual.min(axis=0)), 1)
    lines = (numbers - usual.min(axis=0)) // increments
    lattice = fitted_lattice(midpoints, units.points(contents.headers, fields.CDP_X)[traces], lines)
    return None if lattice is None else (lattice, lines, usual.min(axis=0), increments)


def _check_size(lines: np.ndarray, traces: np.ndarray, positions: Positions, offset_flag: str) -> None:
    """Refuse a grid that so few traces could not fill, and name its cause."""
    shape, most = np.ptp(lines, axis=0) + 1, min(most_bins(traces.size), fields.MOST_TRACES)
    if shape.prod() <= most:
        return
    size = " × ".join(f"{count:.0f}" for count in shape)
    problem = f"the grid would have {size} bins, and the limit is {most}, or {BINS_A_TRACE} for each live trace"
    if positions.doubt:
        raise ValueError(f"{problem}; {positions.doubt}")
    if positions.notes and traces.size < positions.is_placed.size / 2:
        raise ValueError(f"{problem}; most traces of IN cannot be used: {'; '.join(positions.notes)}")
    wild = is_wild(lines)
    usual = np.ptp(lines[~wild], axis=0) + 1
    if usual.prod() <= most:
        runs = runs_of(traces[wild])
        raise ValueError(f"{problem}; trace {runs} lies far from the rest: mend its coordinates, or pass --dead {runs}")
    # Offsets seldom need more lines than the midpoints, so the pair with more is the likelier culprit.
    flag = "--bin" if usual[:2].prod() > usual[2:].prod() else offset_flag
    raise ValueError(f"{problem}; give a larger {flag}, in the unit of the file's coordinates")


def bin_survey(contents: Contents, positions: Positions, options: Namespace) -> tuple[Bins, Placed, Placed]:
    """Return the grid that just holds the live traces, those traces, and those that lie on it once they are swapped."""
    sources, receivers = positions.sources, positions.receivers
    traces = np.flatnonzero(positions.is_placed & (abs(receivers - sources) <= (options.max_offset or np.inf)))
    if traces.size < FEWEST_LIVE:
        limit = " within --max-offset" * bool(options.max_offset)
        raise ValueError(
            "; ".join([f"IN has {traces.size} live traces{limit}; at least {FEWEST_LIVE} are needed", *positions.notes])
        )
    sources, receivers = sources[traces], receivers[traces]
    midpoints, offsets = (sources + receivers) / 2, receivers - sources
    stated, firsts, increments = None, np.ones(2, int), np.ones(2, int)
    if options.bin is None and (numbered := _by_line_numbers(contents, traces, midpoints)):
        across, stated, firsts, increments = numbered
    elif options.bin is None and not options.like:
        raise ValueError(positions.doubt or _NO_LINES)
    else:
        origin = None if options.origin is None else complex(*options.origin)
        sizes = options.bin or (_natural_size(sources, receivers),) * 2
        across = midpoint_lattice(midpoints, sizes, options.azimuth or 0.0, origin)
    if options.offset_classes:
        within_a_bin = _classes(offsets, options.offset_classes)
        offsets = _along(within_a_bin, offsets)
    else:
        within_a_bin = offset_lattice(offsets, across, options.offset_bin)

    places = np.hstack([across.places(midpoints), within_a_bin.places(offsets)])
    lines = np.floor(places + 0.5)
    if stated is not None:  # A trace stays in the bin that the file gives it, unless that is plainly wrong.
        lines[:, :2] = np.where(abs(places[:, :2] - stated) < 1, stated, lines[:, :2])
    _check_size(lines, traces, positions, "--offset-classes" if options.offset_classes else "--offset-bin")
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
        has_classes=bool(options.offset_classes),
    )
    own = Placed(
        traces, (lines - low).astype(np.int32), (places - lines).astype(np.float32), np.zeros(traces.size, bool)
    )
    swapped = own[:0] if bins.has_classes else bins.place(traces, midpoints, -offsets)
    return bins, Placed.joined([own]), replace(swapped, is_swapped=~swapped.is_swapped)
