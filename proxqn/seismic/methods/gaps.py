"""Wide gaps, and copies of them among the live traces. One hidden trace says little of how a method fills a hole."""

import numpy as np
import scipy
from scipy import ndimage, spatial

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.linear import nearest_live

_DEEP = 2  # times the distance within which nearly all live traces have a live neighbour
_NEARLY_ALL = 0.9
_LEAST_SHARE = 0.05  # of the wanted traces. Fewer in wide gaps are not worth a run of their own.
_CLEARANCE = 2  # lines that a copy leaves to the gaps and to the edges


def wide_gaps(grid: Grid, wanted: np.ndarray) -> np.ndarray:
    """Mark the `wanted` dead traces that lie between live ones, in gaps far wider than a hidden trace would leave."""
    points, live = grid.points(), grid.live.ravel()
    neighbours = spatial.KDTree(points[live]).query(points[live], [2])[0]
    depth = _DEEP * np.quantile(neighbours, _NEARLY_ALL)
    is_deep = nearest_live(grid)[0] >= depth
    if not depth or not is_deep.any():
        return np.zeros(wanted.shape, bool)
    is_near = spatial.KDTree(points[is_deep]).query(points, distance_upper_bound=depth)[0] < depth
    wide = is_near.reshape(wanted.shape) & wanted & np.isfinite(grid.gap_widths()) & ~grid.live
    return wide & (wide.sum() >= _LEAST_SHARE * wanted.sum())


def copy_of(gaps: np.ndarray, live: np.ndarray, avoided: np.ndarray) -> np.ndarray:
    """Move `gaps` to where they cover the most `live` traces clear of the `avoided` ones, and mark those traces."""
    box = ndimage.find_objects(gaps.astype(np.int8))[0]
    shape = gaps[box]
    clearances = [min(_CLEARANCE, part.start, size - part.stop) for part, size in zip(box, live.shape, strict=True)]
    inner = tuple(slice(lines, size - lines) for lines, size in zip(clearances, live.shape, strict=True))
    room = (live & ~ndimage.maximum_filter(avoided, 2 * _CLEARANCE + 1, mode="constant"))[inner]
    covered = np.rint(scipy.signal.correlate(room.astype(float), shape.astype(float), "valid"))
    corners = np.argwhere(covered == covered.max())
    moves = corners + clearances - [part.start for part in box]
    corner = corners[np.square(moves).sum(axis=1).argmin()]  # The nearest data is the most alike.
    place = tuple(map(slice, corner, corner + shape.shape))
    hidden = np.zeros(live.shape, bool)
    hidden[inner][place] = shape & room[place]
    return hidden
