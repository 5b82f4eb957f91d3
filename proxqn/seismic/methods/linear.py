"""Linear interpolation across traces: (b u + a v) / (a + b), for live traces u and v at the distances a and b."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse, spatial

from proxqn.seismic.grid import Grid

_COINCIDENT = 1e-6  # of the spacing: traces nearer than this count as being this far apart
_WEIGHTS: WeakKeyDictionary[Grid, sparse.csr_array] = WeakKeyDictionary()  # Several steps ask for those of one grid.


def nearest_live(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return each trace's distance to the nearest live one, in units of the live spacing, and its flat index."""
    points = grid.points()
    live = np.flatnonzero(grid.live)
    distances, nearest = spatial.KDTree(points[live]).query(points)
    return distances, live[nearest]


def _between(grid: Grid) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the matrix that keeps the live traces and makes those with a live pair around them, and mark both."""
    live = grid.live.ravel()
    rows, columns, entries = [np.flatnonzero(live)], [np.flatnonzero(live)], [np.ones(live.sum())]
    for axis, line in enumerate(grid.axes):
        before, after = grid.neighbours(axis)
        inside = np.flatnonzero(~live & (before >= 0) & (after >= 0))
        place = grid.coordinates(axis) * (line.size - 1) / (np.ptp(line) or 1.0)
        left = np.maximum(place[inside] - place[before[inside]], _COINCIDENT)
        right = np.maximum(place[after[inside]] - place[inside], _COINCIDENT)
        weight = (left * right) ** -2.0 / (left + right)
        rows += [inside, inside]
        columns += [before[inside], after[inside]]
        entries += [weight * right, weight * left]
    row, column, entry = map(np.concatenate, (rows, columns, entries))
    totals = np.bincount(row, entry, live.size)
    return sparse.csr_array((entry / totals[row], (row, column)), (live.size, live.size)), totals > 0


def linear_weights(grid: Grid) -> sparse.csr_array:
    """Return the matrix that makes all traces from the live ones.

    With several trace axes, each axis counts by the inverse square of its interpolation error, which is
    the product of the two distances. A trace with no live pair around it is made from traces that have
    one, and failing that copies the nearest live trace.
    """
    if grid in _WEIGHTS:
        return _WEIGHTS[grid]
    matrix, is_made = _between(grid)
    if grid.live.ndim > 1 and not is_made.all():
        further, is_made = _between(grid.with_live(is_made.reshape(grid.live.shape)))
        matrix = further @ matrix
    if (alone := np.flatnonzero(~is_made)).size:
        matrix += sparse.csr_array((np.ones(alone.size), (alone, nearest_live(grid)[1][alone])), matrix.shape)
    matrix.eliminate_zeros()  # Dead traces may hold NaN.
    return _WEIGHTS.setdefault(grid, sparse.csr_array(matrix))


def fill_linearly(data: np.ndarray, grid: Grid) -> np.ndarray:
    """Return `data` with the dead traces of `grid` filled from their live neighbours, in its own precision."""
    weights = linear_weights(grid).astype(np.finfo(data.dtype).dtype)
    return (weights @ data.reshape(grid.live.size, -1)).reshape(data.shape)


def interpolate_linearly(data: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Fill the traces where the mask `live` is false, as ``interpolate(frame="linear")`` does, with no checks.

    Parameters
    ----------
    data : numpy.ndarray
        Evenly spaced traces.
    live : numpy.ndarray
        A mask over the leading axes of `data`.

    Returns
    -------
    numpy.ndarray
    """
    return fill_linearly(data if data.dtype.kind in "fc" else data.astype(float), Grid.even(live))
