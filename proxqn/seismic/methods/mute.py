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
    sounding = data[grid.live] != 0
    if sounding.all():
        return np.zeros((wanted.sum(), data.shape[-1]), bool)
    has_begun = np.logical_or.accumulate(sounding, axis=1)
    is_unfinished = np.logical_or.accumulate(sounding[:, ::-1], axis=1)[:, ::-1]
    is_near = ndimage.maximum_filter1d(sounding, 2 * _INNER_MARGIN + 1, axis=1)
    neighbours = linear_weights(grid)[np.flatnonzero(wanted)][:, np.flatnonzero(grid.live)] > 0
    heard = (neighbours @ has_begun) & (neighbours @ is_unfinished) & (neighbours @ is_near)
    return ~heard & ~grid.live[wanted][:, None]
