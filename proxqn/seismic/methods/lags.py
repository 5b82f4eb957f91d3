"""The distances between the traces of a window, axis by axis.

Plane waves of power P give two traces a distance δ apart the covariance Σ P exp(-i ω p δ). So one sum for each distinct
distance along each axis is all that is needed, and on a grid these are few.
"""

from typing import NamedTuple

import numpy as np

from proxqn.kernels.planewaves import Lags

# Distances, in units of the live spacing, that agree to so many places share their sums. With fewer places,
# the covariance matrix could lose its definiteness.
_DECIMALS = 8


class _Axis(NamedTuple):
    distances: np.ndarray
    lags: np.ndarray  # (lines, live lines): the index into `distances`
    is_negative: np.ndarray
    rows: np.ndarray  # the line of each point
    columns: np.ndarray  # the live line of each live point


def _axis(places: np.ndarray, live: int) -> _Axis:
    lines, live_lines = np.unique(places), np.unique(places[:live])
    offsets = np.subtract.outer(lines, live_lines).round(_DECIMALS)
    distances = np.unique(abs(offsets))
    lags = distances.searchsorted(abs(offsets))
    return _Axis(distances, lags, offsets < 0, lines.searchsorted(places), live_lines.searchsorted(places[:live]))


def find_lags(points: np.ndarray, live: int, steps: np.ndarray) -> tuple[Lags, Lags]:
    """Return the lags among the first `live` of the `points`, and those from them to all. `steps` is of slowness."""
    axes = [_axis(places, live) for places in points.T]
    starts = np.cumsum([0, *(axis.distances.size for axis in axes)], dtype=np.uint32)
    delays = np.concatenate([step * axis.distances for step, axis in zip(steps, axes, strict=True)])
    rows = np.empty((len(points), live, steps.size), np.uint32)
    for number, axis in enumerate(axes):
        features = (starts[number] + axis.lags + starts[-1] * axis.is_negative).astype(np.uint32)
        rows[:, :, number] = features[:, axis.columns][axis.rows]
    is_used = np.zeros((2, delays.size), bool)
    is_used.flat[rows[:live]] = True
    is_used[:] = is_used.any(axis=0)
    renumbered = np.zeros(is_used.size + 1, np.uint32)
    np.cumsum(is_used, out=renumbered[1:])
    return Lags(renumbered[rows[:live]], delays[is_used[0]], renumbered[starts]), Lags(rows, delays, starts)
