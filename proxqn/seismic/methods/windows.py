"""Laying overlapping windows over the traces that are wanted, along any number of axes.

Windows are measured in lines that hold a live trace, so they bridge a gap of any width.
"""

import itertools
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import spatial

from proxqn.seismic.grid import occupied
from proxqn.seismic.methods.efforts import Setting

_LONG_AXIS = 16  # lines. Longer axes stretch a window no further.
_CROWDED = 1.5  # times the usual number of traces: the most that a window learns from
_NEVER_CROWDED = 32  # traces


class Layout(NamedTuple):
    """One window."""

    sources: np.ndarray  # rows of the `bins` of the live traces, the innermost first
    targets: np.ndarray  # flat indices of the grid
    taper: np.ndarray  # of the targets


class _Span(NamedTuple):
    lines: slice
    centre: float
    taper: np.ndarray


def _sides(lines: np.ndarray, density: float, setting: Setting) -> np.ndarray:
    """Return the sides of a window that holds about the setting's traces, at `density` traces a bin."""
    shape = np.minimum(lines, _LONG_AXIS) ** float(setting.stretch)
    sides, bins = np.ones(lines.size, int), setting.traces / density
    order = np.argsort(lines / shape, kind="stable")
    for done, axis in enumerate(order):
        rest = order[done:]
        ideal = shape[axis] * (bins / shape[rest].prod()) ** (1 / rest.size)
        sides[axis] = min(max(round(ideal), 2), lines[axis])
        bins /= sides[axis]
    return sides


def _spans(ranks: np.ndarray, is_wanted: np.ndarray, side: int, overlap: float) -> Iterator[_Span]:
    """Cover the wanted lines of one axis, and an overlap beyond. `ranks` counts the occupied lines."""
    stride = max(min(side * (1 - overlap), side - 1), 1)
    low, high = ranks[is_wanted][[0, -1]]
    rim = int(side * overlap)
    first, last = np.floor(low) - rim, np.ceil(high) + rim - (side - 1)
    if first > last:
        first = last = (first + last) // 2
    first, last = np.clip([first, last], 0, ranks[-1] - (side - 1))
    for start in np.unique(np.linspace(first, last, int(np.ceil((last - first) / stride)) + 1).round()):
        lines = slice(ranks.searchsorted(start), ranks.searchsorted(start + side - 1, "right"))
        progress = ((ranks[lines] - start + 0.5) / side).clip(0.5 * (start == first), 1 - 0.5 * (start == last))
        yield _Span(lines=lines, centre=start + (side - 1) / 2, taper=np.sin(np.pi * progress) ** 2)


def lay_windows(bins: np.ndarray, wanted: np.ndarray, setting: Setting) -> list[Layout]:
    """Return the windows that hold a `wanted` trace. `bins` is (live traces, axes), with the lines that they lie on.

    A window with too few traces of its own, as in a hole, takes in the nearest ones around it.
    """
    held = [np.unique(lines) for lines in bins.T]
    counts = np.array([lines.size for lines in held])
    sides = _sides(counts, len(bins) / counts.prod(), setting)
    ranks = [np.interp(np.arange(size), at, np.arange(at.size)) for size, at in zip(wanted.shape, held, strict=True)]
    spans = []
    for axis, (rank, side) in enumerate(zip(ranks, sides, strict=True)):
        spans.append(list(_spans(rank, occupied(wanted, axis), side, setting.overlap)))
    windows = [window for window in itertools.product(*spans) if wanted[tuple(span.lines for span in window)].any()]

    tree = spatial.KDTree(np.column_stack([rank[lines] for rank, lines in zip(ranks, bins.T, strict=True)]) / sides)
    most = min(max(round(_CROWDED * setting.traces), _NEVER_CROWDED), len(bins))
    centres = np.array([[span.centre for span in window] for window in windows])
    distances, nearest = tree.query(centres / sides, np.arange(most) + 1, p=np.inf)
    taken = np.maximum(np.sum(distances < 0.5, axis=1), setting.traces)
    numbers = np.arange(wanted.size).reshape(wanted.shape)
    layouts = []
    for window, sources, count in zip(windows, nearest, taken, strict=True):
        region = tuple(span.lines for span in window)
        taper = reduce(np.multiply.outer, [span.taper for span in window])
        layouts.append(Layout(sources[:count], numbers[region][wanted[region]], taper[wanted[region]]))
    return layouts
