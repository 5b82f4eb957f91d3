"""Keeping a filled trace silent where its neighbours are muted."""

import numpy as np
from scipy import ndimage

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.linear import linear_weights

_INNER_MARGIN = 24  # samples. A steep event may cross a gap where both neighbours are briefly silent.


def muted(data: np.ndarray, grid: Grid, wanted: np.ndarray) -> np.ndarray:
    """Mark the samples of the `wanted` dead traces where all the live traces around them are muted.

    A mute is the zeros before a trace's first sample or after its last, and the middle of a long run of them.
    """
    is_nonzero = data[grid.live] != 0
    if is_nonzero.all():
        return np.zeros((wanted.sum(), data.shape[-1]), bool)
    has_begun = np.logical_or.accumulate(is_nonzero, axis=1)
    is_unfinished = np.logical_or.accumulate(is_nonzero[:, ::-1], axis=1)[:, ::-1]
    is_near = ndimage.maximum_filter1d(is_nonzero, 2 * _INNER_MARGIN + 1, axis=1)
    neighbours = linear_weights(grid)[np.flatnonzero(wanted)][:, np.flatnonzero(grid.live)] > 0
    is_unmuted = (neighbours @ has_begun) & (neighbours @ is_unfinished) & (neighbours @ is_near)
    return ~is_unmuted & ~grid.live[wanted][:, None]
