"""From traces at scattered points to the task of predicting a grid."""

from typing import NamedTuple

import numpy as np

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.cleaning import MOST_HOLES
from proxqn.seismic.methods.damage import bridge, find_damage
from proxqn.seismic.methods.notes import damage_notes, listed
from proxqn.seismic.scatter import Scatter

# Positions are rounded to so many parts of a bin, so that pairs of traces share their lags. One axis has few pairs.
_PARTS, _PARTS_ON_A_LINE = 32, 1024
_MOST_IN_A_BIN = 8  # More are averaged, in ever larger parts of the bin down to its halves.
_ON_THE_CENTRE = 1e-3  # of a bin


class Binned(NamedTuple):
    data: np.ndarray  # the trace nearest to the centre of each bin, or zeros
    grid: Grid
    is_exact: np.ndarray  # the bins whose only trace lies on the centre
    notes: list[str]


def _merged(scatter: Scatter, places: np.ndarray, cells: np.ndarray) -> Scatter:
    """Average the traces that share a bin and a cell of it."""
    _, firsts, groups = np.unique(np.column_stack([places, cells]), axis=0, return_index=True, return_inverse=True)
    if firsts.size == places.size:
        return scatter
    order = np.argsort(groups.ravel(), kind="stable")
    counts = np.bincount(groups.ravel())

    def means(values: np.ndarray) -> np.ndarray:
        return (np.add.reduceat(values[order], np.cumsum(counts) - counts) / counts[:, None]).astype(values.dtype)

    return Scatter(means(scatter.traces), scatter.bins[firsts], means(scatter.shifts))


def _thinned(scatter: Scatter, shape: tuple[int, ...]) -> Scatter:
    """Round the positions, and leave a bounded number of traces in each bin, in the order that `Scatter` asks for."""
    finest = _PARTS if len(shape) > 1 else _PARTS_ON_A_LINE
    scatter = _merged(scatter, scatter.places(shape), np.rint(scatter.shifts * finest))
    for parts in (8, 4, 2):
        places = scatter.places(shape)
        is_crowded = np.bincount(places)[places] > _MOST_IN_A_BIN
        if is_crowded.any():
            own_cells = np.arange(places.size)[:, None]
            scatter = _merged(
                scatter, places, np.where(is_crowded[:, None], np.floor(scatter.shifts * parts), own_cells)
            )
    order = np.lexsort([np.sum(scatter.shifts**2, axis=1), scatter.places(shape)])
    return Scatter(scatter.traces[order], scatter.bins[order], np.rint(scatter.shifts[order] * finest) / finest)


def bin_traces(scatter: Scatter, axes: tuple[np.ndarray, ...], numbers: np.ndarray) -> Binned:
    """Clean the traces and put them on the `axes`, whose unit is about a bin. Notes call them by their `numbers`."""
    shape = tuple(axis.size for axis in axes)
    holes = ~np.isfinite(scatter.traces)
    is_whole = np.count_nonzero(holes, axis=1) <= MOST_HOLES * holes.shape[1]
    notes = [] if is_whole.all() else [f"too many NaN: {listed(numbers[~is_whole])}, not used for filling"]
    scatter, numbers = scatter.some(is_whole), numbers[is_whole]
    bridge(scatter.traces, holes[is_whole])
    centres = np.column_stack([axis[lines] for axis, lines in zip(axes, scatter.bins.T, strict=True)])
    damage = find_damage(scatter.traces, centres + scatter.shifts)
    notes += damage_notes(numbers[damage.spiked], numbers[damage.noisy])
    scatter = scatter.some(~damage.noisy)

    places = scatter.places(shape)
    fold = np.bincount(places, minlength=np.prod(shape)).reshape(shape)
    is_exact = (fold == 1) & scatter.on_grid(abs(scatter.shifts).max(axis=1) < _ON_THE_CENTRE, shape)
    scatter = _thinned(scatter, shape) if places.size else scatter
    return Binned(scatter.on_grid(scatter.traces, shape), Grid(axes, fold > 0, scatter), is_exact, notes)
