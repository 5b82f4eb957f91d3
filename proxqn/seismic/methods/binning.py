"""From traces at scattered points to a grid of bins, each with a bounded number of them."""

import numpy as np
import scipy
from scipy import spatial

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.spectra import spread_out
from proxqn.seismic.scatter import Scatter

# Positions are rounded to so many parts of a bin, so that pairs of traces share their lags. One axis has few pairs.
_PARTS, _PARTS_ON_A_LINE = 32, 1024
_MOST_IN_A_BIN = 8  # More are averaged, in ever larger parts of the bin down to its halves.
_BINS_A_TRACE = {1: 1, 2: 1.5, 3: 3, 4: 4}  # where the bins are ours to choose, by the number of axes
_FEWEST_LINES = 6  # along an axis, however little the traces change
_ROUNDS, _MOST_COMPARED, _COMPARED_WITH = 3, 500, 12  # to measure that change: traces, and neighbours of each
_OWN_LINES = 2  # Points on up to so many times the lines that an axis would get keep those lines.


def rounded(shifts: np.ndarray) -> np.ndarray:
    """Return `shifts`, which is (traces, axes) in bins, as the plane waves take them."""
    parts = _PARTS if shifts.shape[1] > 1 else _PARTS_ON_A_LINE
    return np.rint(shifts * parts) / parts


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
    scatter = _merged(scatter, scatter.where.flat(shape), rounded(scatter.shifts))
    for parts in (8, 4, 2):
        places = scatter.where.flat(shape)
        is_crowded = np.bincount(places)[places] > _MOST_IN_A_BIN
        if is_crowded.any():
            own_cells = np.arange(places.size)[:, None]
            scatter = _merged(
                scatter, places, np.where(is_crowded[:, None], np.floor(scatter.shifts * parts), own_cells)
            )
    order = np.lexsort([np.sum(scatter.shifts**2, axis=1), scatter.where.flat(shape)])
    return Scatter(scatter.traces[order], scatter.bins[order], rounded(scatter.shifts[order]))


def binned(scatter: Scatter, axes: tuple[np.ndarray, ...]) -> tuple[np.ndarray, Grid]:
    """Return the trace nearest to the centre of each bin, or zeros, and the grid. The unit of `axes` is about a bin."""
    shape = tuple(axis.size for axis in axes)
    scatter = _thinned(scatter, shape)
    live = scatter.on_grid(np.ones(len(scatter.bins), bool), shape)
    return scatter.on_grid(scatter.traces, shape), Grid(axes, live, scatter)


def _line_counts(rates: np.ndarray, bins: float) -> np.ndarray:
    """Share so many `bins` among the axes, in proportion to their `rates`, but with some lines for each."""
    fewest = min(_FEWEST_LINES, bins ** (1 / rates.size))
    counts = np.full(rates.size, fewest, float)
    order = np.argsort(rates, kind="stable")
    for done, axis in enumerate(order):
        rest = rates[order[done:]]
        counts[axis] = max(rates[axis] * (bins / rest.prod()) ** (1 / rest.size), fewest)
        bins /= counts[axis]
    return counts


def _rates(traces: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Fit the squared difference of nearby traces by c + Σ (rate δ)², for their distance δ along each axis."""
    some = spread_out(np.arange(len(traces)), _MOST_COMPARED)
    nearest = spatial.KDTree(places).query(places[some], np.arange(min(_COMPARED_WITH, len(traces) - 1)) + 2)[1]
    used, which = np.unique(np.column_stack([some, nearest]), return_inverse=True)
    units = np.nan_to_num(traces[used].astype(float), posinf=0, neginf=0)
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    own, *others = which.reshape(some.size, -1).T
    differences = np.column_stack([np.sum((units[own] - units[rows]) ** 2, axis=1) for rows in others]).ravel()
    squares = (places[nearest] - places[some, None]).reshape(differences.size, -1) ** 2
    slopes = scipy.optimize.nnls(np.column_stack([squares, np.ones(differences.size)]), differences)[0][:-1]
    return np.sqrt(slopes / (slopes.max() or 1.0) + 1 / _FEWEST_LINES**2)  # One round changes no axis by more.


def suitable_lines(traces: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """Return the lines of a grid for traces at `points`, along which they change about equally from bin to bin."""
    spans = np.ptp(points, axis=0)
    varied = np.flatnonzero(spans)
    counts = np.ones(spans.size)
    if varied.size:
        places = (points - points.min(axis=0))[:, varied] / spans[varied]
        bins = _BINS_A_TRACE[varied.size] * len(points)
        for _ in range(_ROUNDS):
            counts[varied] = _line_counts(counts[varied] * _rates(traces, places * counts[varied]), bins)
    lines = []
    for column, count in zip(points.T, counts, strict=True):
        own = np.unique(column)
        is_lattice = own.size <= min(_OWN_LINES * count, len(points) / 2) or own.size == 1
        lines.append(own if is_lattice else np.linspace(own[0], own[-1], max(round(count), 2)))
    return lines
