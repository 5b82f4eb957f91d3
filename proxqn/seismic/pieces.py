"""Cutting the work on a grid into pieces of bounded size, which follow the traces that are to be filled.

A piece fills its core, and reads a margin around it. So pieces share nothing, and the result does not depend on who
runs which.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from proxqn.seismic.grid import Grid, occupied

FEWEST_LIVE = 4
BINS_A_TRACE = 100  # More could not be filled, and point to a wrong unit or a wild coordinate.
_SMALL_GRID = 4096
Region = tuple[slice, ...]


class _Sizes(NamedTuple):
    """In lines that hold live traces."""

    core: int
    margin: int  # about half a window of the plane waves
    widest_margin: int  # to reach across a gap


_SIZES = {1: _Sizes(256, 32, 2048), 2: _Sizes(64, 4, 96), 3: _Sizes(24, 2, 16), 4: _Sizes(12, 2, 8)}
_SPARSEST = 2  # A core grows with the spacing of the live lines up to this factor, which bounds its memory.
_HELPFUL = 0.5  # A wider margin must leave only this share of the traces that were outside the live ones.


def most_bins(traces: int) -> int:
    """Return the largest grid that so many scattered traces may ask for."""
    return max(BINS_A_TRACE * traces, _SMALL_GRID)


class Piece(NamedTuple):
    region: Region
    core: Region

    @property
    def is_own(self) -> np.ndarray:
        """Mark the core within the region."""
        pairs = list(zip(self.core, self.region, strict=True))
        mask = np.zeros([outer.stop - outer.start for _, outer in pairs], bool)
        mask[tuple(slice(inner.start - outer.start, inner.stop - outer.start) for inner, outer in pairs)] = True
        return mask


def whole(shape: tuple[int, ...]) -> Piece:
    region = tuple(slice(0, size) for size in shape)
    return Piece(region, region)


def _cores(to_do: np.ndarray, box: Region, longest: np.ndarray, margins: np.ndarray) -> Iterator[Region]:
    """Shrink `box` to the work in it, and cut it where it is idle for two margins, or else where it is too long."""
    busy = [np.flatnonzero(occupied(to_do[box], axis)) + part.start for axis, part in enumerate(box)]
    if not busy[0].size:
        return
    box = tuple(slice(int(lines[0]), int(lines[-1]) + 1) for lines in busy)
    cuts = [lines[1:][np.diff(lines) > 2 * margin] for lines, margin in zip(busy, margins, strict=True)]
    if not any(map(len, cuts)):
        for axis, (part, most, margin) in enumerate(zip(box, longest, margins, strict=True)):
            if part.stop - part.start > most + 2 * margin:
                count = -(-(part.stop - part.start) // most)
                cuts[axis] = np.linspace(part.start, part.stop, count + 1)[1:-1].round().astype(int)
    if not any(map(len, cuts)):
        yield box
        return
    edges = [[part.start, *inner.tolist(), part.stop] for part, inner in zip(box, cuts, strict=True)]
    for smaller in itertools.product(*[itertools.starmap(slice, itertools.pairwise(line)) for line in edges]):
        yield from _cores(to_do, smaller, longest, margins)


def _with_margin(core: Region, live: np.ndarray, to_do: np.ndarray, margins: np.ndarray, widenings: int) -> Piece:
    """Widen `core` until its traces lie between live ones, as far as a wider margin helps with that."""
    best, fewest_outside = Piece(core, core), np.inf
    for doubling in range(widenings + 1):
        region = tuple(
            slice(max(part.start - reach, 0), min(part.stop + reach, size))
            for part, reach, size in zip(core, (margins << doubling).tolist(), live.shape, strict=True)
        )
        piece, is_all = Piece(region, core), live[region].shape == live.shape
        if is_all and np.isinf(fewest_outside):
            return piece
        if live[region].sum() >= FEWEST_LIVE:
            outside = np.sum(np.isinf(Grid.even(live[region]).gap_widths()) & piece.is_own & to_do[region])
            if outside < _HELPFUL * fewest_outside:
                best, fewest_outside = piece, outside
        if is_all or not fewest_outside:
            break
    return best


def cut(live: np.ndarray, to_do: np.ndarray, kind: int, largest: tuple[int, ...] | None = None) -> Iterator[Piece]:
    """Yield pieces that cover `to_do`, sized for data with `kind` axes before its last, or else by `largest`."""
    sizes, spacings = _SIZES[kind], Grid.even(live).spacings
    margins = np.ceil(sizes.margin * spacings).astype(int)
    longest = np.ceil(sizes.core * np.minimum(spacings, _SPARSEST)).astype(int)
    if largest is not None:
        margins = np.minimum(margins, np.array(largest) // 4)
        longest = largest - 2 * margins
    widenings = int(np.log2(sizes.widest_margin / sizes.margin))
    for core in _cores(to_do, whole(live.shape).region, longest, margins):
        # A small piece gets room to hide a copy of its gap, on which the methods are tried.
        sides = np.array([part.stop - part.start for part in core])
        roomy = np.maximum(margins, np.minimum(sides + margins, (longest - sides) // 2))
        yield _with_margin(core, live, to_do, roomy if largest is None else margins, widenings)
