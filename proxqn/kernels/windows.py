"""Kernels that describe one window of traces: its dips, its slownesses, and the distances between its traces.

They are compiled because there are many windows, and threads would queue for the interpreter between them.
"""

from typing import NamedTuple

import numpy as np

from proxqn.kernels.runtime import allocating_routine, helper

_LEAST_SLOWNESSES, _MOST_SLOWNESSES = 9.0, 400.0  # Only a window across a very wide gap asks for more.
# The cost of a pass grows with the cube of its traces, and the first passes are coarse. So they use the inner ones.
_FIRST_SHARE, _CHEAP_TRACES = 0.4, 20
_SAME_DISTANCE = 1e-8  # live spacings. With a wider tolerance, the covariance could lose its definiteness.


class Design(NamedTuple):
    """What all windows of a run share. Slownesses are in samples a live line."""

    sources: np.ndarray  # (traces, axes): where each live trace lies
    scan: np.ndarray  # some slownesses
    scores: np.ndarray  # (traces, axes, scan): how well each aligns a trace with the next. Zeros leave all unsteered.
    low: np.ndarray  # the range of the slownesses along each axis
    high: np.ndarray
    density: float  # slownesses to a unit of slowness and of aperture
    prior_width: float
    samples: int
    passes: int
    events: int
    first_sharp: int
    footprints: int


class Lags(NamedTuple):
    """The distinct distances between traces along each axis. On a grid they are few."""

    rows: np.ndarray  # (traces, live traces, axes): the feature of each pair
    delays: np.ndarray  # of each lag, in samples, at one step of slowness
    angles: np.ndarray  # likewise, at one step of a footprint's wavenumber
    starts: np.ndarray  # of each axis among the lags


class Window(NamedTuple):
    live: np.ndarray  # the numbers of the traces to learn from, the innermost first
    counts: np.ndarray  # how many of them each pass uses
    shifts: np.ndarray  # of the live traces and then the targets: whole samples by which their windows come later
    turns: np.ndarray  # likewise: the delay that undoes this shift, and takes the middle slowness to zero
    prior: np.ndarray  # (axes, slownesses)
    reaches: np.ndarray  # steps of slowness either side of the middle, for each axis
    events: int
    first_sharp: int  # the pass from which each event is drawn towards a single plane
    footprints: int  # 1 if an event is kept for what repeats at fixed distances, whatever the frequency; else 0
    among_live: Lags
    among_all: Lags


@allocating_routine
def _zeros(size: int) -> np.ndarray:
    """Do what `numpy.zeros` does, which takes far longer to compile."""
    values = np.empty(size)
    for i in range(size):
        values[i] = 0
    return values


@helper
def _place(value: float, known: np.ndarray, first: int, count: int) -> tuple[int, int]:
    """Find `value` in ``known[first:count]``, or append it. Return where it is, and the new count."""
    for k in range(first, count):
        if abs(known[k] - value) <= _SAME_DISTANCE:
            return k, count
    known[count] = value
    return count, count + 1


@allocating_routine
def find_lags(points: np.ndarray, live: int, steps: np.ndarray, reaches: np.ndarray) -> Lags:
    """Return the lags from the first `live` of the `points` to all of them. `steps` is of slowness."""
    size, axes = points.shape
    lines, line_of = np.empty(size), np.empty((axes, size), np.int64)
    signed = np.empty((axes, size, live), np.int64)  # for each pair of lines: its lag, or -1 - lag if it points back
    delays, starts = np.empty(axes * size * live), np.empty(axes + 1, np.int64)
    count = starts[0] = np.int64(0)  # A literal is a type of its own, for which `_place` would be compiled again.
    for axis in range(axes):
        all_lines = live_lines = np.int64(0)
        for i in range(size):
            line_of[axis, i], all_lines = _place(points[i, axis], lines, np.int64(0), all_lines)
            live_lines = all_lines if i < live else live_lines
        for i in range(all_lines):
            for j in range(live_lines):
                lag, count = _place(abs(lines[i] - lines[j]), delays, starts[axis], count)
                signed[axis, i, j] = lag if lines[i] >= lines[j] else -1 - lag
        starts[axis + 1] = count
    angles = np.empty(count)
    for axis in range(axes):
        for lag in range(starts[axis], starts[axis + 1]):
            angles[lag] = delays[lag] * np.pi / reaches[axis]
            delays[lag] *= steps[axis]
    rows = np.empty((size, live, axes), np.uint32)
    for i in range(size):
        for j in range(live):
            for axis in range(axes):
                lag = signed[axis, line_of[axis, i], line_of[axis, j]]
                rows[i, j, axis] = lag if lag >= 0 else count - 1 - lag
    return Lags(rows, delays[:count], angles, starts)


@helper
def _dominant(design: Design, live: np.ndarray, axis: int) -> float:
    """Return the slowness that best aligns the live traces."""
    best, best_score = 0.0, 0.0
    for k in range(design.scan.size):
        score = 0.0
        for trace in live:
            score += design.scores[trace, axis, k]
        if score > best_score:
            best, best_score = design.scan[k], score
    return min(max(best, design.low[axis]), design.high[axis])


@helper
def _extent(places: np.ndarray) -> tuple[float, float, float]:
    low, high, total = places[0], places[0], 0.0
    for place in places:
        low, high, total = min(low, place), max(high, place), total + place
    return low, high, total / places.size


@allocating_routine
def describe(design: Design, live: np.ndarray, targets: np.ndarray) -> Window:
    """Return the window with the traces `live`, which predicts at the points `targets`."""
    size, axes = live.size + len(targets), targets.shape[1]
    points = np.empty((size, axes))
    for i in range(size):
        for axis in range(axes):
            points[i, axis] = design.sources[live[i], axis] if i < live.size else targets[i - live.size, axis]
    steps, from_peak, reaches = np.empty(axes), np.empty(axes), np.empty(axes, np.int64)
    moves, turns = _zeros(size), _zeros(size)
    longest = 0
    for axis in range(axes):
        first, last, _ = _extent(points[:, axis])
        width = design.high[axis] - design.low[axis]
        count = min(max(width * design.density * (last - first + 1), _LEAST_SLOWNESSES), _MOST_SLOWNESSES)
        steps[axis], reaches[axis] = width / count, np.ceil(count / 2)
        longest = max(longest, reaches[axis])
        middle = steps[axis] * np.rint((design.low[axis] + width / 2) / steps[axis])  # Zero is among the slownesses.
        steering = _dominant(design, live, axis)
        from_peak[axis] = middle - steering
        first, last, centre = _extent(points[: live.size, axis])
        for i in range(size):
            turns[i] -= middle * (points[i, axis] - centre)
            # A trace far outside the window gets the stretches of time of its edge.
            moves[i] += steering * (min(max(points[i, axis], first - 1), last + 1) - centre)

    prior = _zeros(axes * (2 * longest + 1)).reshape(axes, 2 * longest + 1)
    for axis in range(axes):
        for k in range(-reaches[axis], reaches[axis] + 1):
            deviation = (from_peak[axis] + k * steps[axis]) / design.prior_width
            prior[axis, longest + k] = 1 / (1 + deviation * deviation)
        total = _extent(prior[axis])[2] * prior.shape[1]
        for k in range(prior.shape[1]):
            prior[axis, k] /= total
    shifts, counts = np.empty(size, np.int64), np.empty(design.passes, np.int64)
    for i in range(size):
        shifts[i] = np.rint(min(max(moves[i], -design.samples), design.samples))
        turns[i] += shifts[i]
    fewest = min(max(_FIRST_SHARE * live.size, _CHEAP_TRACES), live.size)
    for step in range(design.passes):
        counts[step] = np.rint(fewest + (live.size - fewest) * step / (design.passes - 1))
    among_live, among_all = (
        find_lags(points[: live.size], live.size, steps, reaches),
        find_lags(points, live.size, steps, reaches),
    )
    return Window(
        live,
        counts,
        shifts,
        turns,
        prior,
        reaches,
        design.events,
        design.first_sharp,
        design.footprints,
        among_live,
        among_all,
    )
