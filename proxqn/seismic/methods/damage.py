"""Finding spikes and noisy traces, by comparing each live trace with those nearest to it."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, spatial

_NEIGHBOURS = 4
_REACH = 65  # samples: an event lies within such a window on the neighbours too
_SPIKE = 8  # times the amplitude of the neighbours, or of the samples beside it
_SPIKE_WIDTH = 9  # samples, of which a narrow spike fills less than half
_LOUD, _AUDIBLE = 4, 1e-5  # relative to the neighbours' peak: what a wide burst, and a narrow spike, must reach
_MOST_SPIKED = 0.1  # of a trace's samples. With more, the trace is noise.
_ABOVE_ALL, _ABOVE_ALL_BUT_ONE = 10, 100  # energy of a noisy trace relative to that of its neighbours
_BATCH = 256  # traces at a time, which bounds the memory


class Damage(NamedTuple):
    """Masks of the traces."""

    spiked: np.ndarray
    noisy: np.ndarray


def bridge(traces: np.ndarray, holes: np.ndarray) -> None:
    """Fill the `holes` of each trace, in place, by a straight line in time. Each must have some good sample."""
    times = np.arange(traces.shape[-1])
    for trace in zip(*np.nonzero(holes.any(axis=-1)), strict=True):
        good = ~holes[trace]
        traces[trace][~good] = np.interp(times[~good], times[good], traces[trace][good])


def _spikes(sizes: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    peaks = np.sort(sizes.max(axis=1)[nearest], axis=1)[:, -2, None]  # One neighbour may be damaged too.
    envelopes = ndimage.maximum_filter1d(sizes, _REACH, axis=1)
    spikes = np.zeros(sizes.shape, bool)
    for start in range(0, len(sizes), _BATCH):
        rows = slice(start, start + _BATCH)
        a, b, c, d = envelopes[nearest[rows].T]
        second_largest = np.maximum(np.minimum(np.maximum(a, b), np.maximum(c, d)), np.minimum(a, b))
        second_largest = np.maximum(second_largest, np.minimum(c, d))
        spikes[rows] = (sizes[rows] > _SPIKE * second_largest) & (sizes[rows] > _AUDIBLE * peaks[rows])
    suspects = np.flatnonzero(spikes.any(axis=1))
    beside = ndimage.median_filter(sizes[suspects], (1, _SPIKE_WIDTH), mode="nearest")
    spikes[suspects] &= (sizes[suspects] > _LOUD * peaks[suspects]) | (sizes[suspects] > _SPIKE * beside)
    return spikes & (peaks > 0)


def _stands_out(traces: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    energies = np.einsum("ij,ij->i", traces, traces, dtype=float)
    second, first = np.sort(energies[nearest], axis=1).T[-2:]
    return ((energies > _ABOVE_ALL * first) | (energies > _ABOVE_ALL_BUT_ONE * second)) & (second > 0)


def find_damage(traces: np.ndarray, points: np.ndarray) -> Damage:
    """Bridge the spikes of `traces` in place, and mark those far louder or rougher than the ones at nearby `points`."""
    if len(traces) <= 2 * _NEIGHBOURS or traces.shape[-1] < _SPIKE_WIDTH:
        return Damage(*np.zeros((2, len(traces)), bool))
    nearest = spatial.KDTree(points).query(points, _NEIGHBOURS + 1)[1][:, 1:]
    spikes = _spikes(abs(traces), nearest)
    is_noise = np.count_nonzero(spikes, axis=1) > _MOST_SPIKED * traces.shape[1]
    spikes[is_noise] = False
    bridge(traces, spikes)
    is_noise |= _stands_out(traces, nearest) | _stands_out(np.diff(traces, 2), nearest)
    return Damage(spiked=spikes.any(axis=1) & ~is_noise, noisy=is_noise)
