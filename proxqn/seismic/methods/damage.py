"""Finding the faults of field traces, by comparing each live trace with those nearest to it."""

from collections.abc import Callable
from enum import IntEnum

import numpy as np
from scipy import fft, ndimage, spatial

from proxqn.seismic.methods.misfits import find_misfits

_NEIGHBOURS = 4
_REACH = 65  # samples: an event lies within such a window on the neighbours too
_SPIKE = 8  # times the amplitude of the neighbours, or of the samples beside it
_SPIKE_WIDTH = 9  # samples, of which a narrow spike fills less than half
_LOUD, _AUDIBLE = 4, 1e-5  # relative to the neighbours' peak: what a wide burst, and a narrow spike, must reach
_MOST_SPIKED = 0.1  # of a trace's samples. With more, the trace is noise.
_ABOVE_ALL, _ABOVE_ALL_BUT_ONE = 10, 100  # energy of a noisy trace relative to that of its neighbours
_BATCH = 256  # traces at a time, which bounds the memory
_LINE_SHARE = 0.05  # of a trace's energy, that a spectral line must have
_ABOVE_NEIGHBOURS, _ABOVE_BAND = 10, 8  # its power, over theirs at that frequency and over that of the trace's own band
_LINE_WIDTH, _BESIDE_LINE = 3, 15  # frequencies: of the line, and of the band that it stands out from
_PARTS, _STEADY = 8, 0.6  # Nearly all parts of the trace have this share of the line's usual size.
_SHORTEST_SPECTRUM = 48  # samples. In fewer, a wavelet looks like a line.
_CLIPPED_SHARE, _CLIPPED_BY = 0.02, 1.2  # samples at the limit, and the neighbours' peak relative to it


class Fault(IntEnum):
    """Spikes are bridged. A trace with any later fault is not learnt from."""

    NONE = 0
    SPIKES = 1
    NAN = 2
    NOISE = 3
    BIAS = 4
    HUM = 5
    CLIPPING = 6
    POLARITY = 7
    DELAY = 8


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


def _is_steady(traces: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Say whether each trace has its frequency throughout. A few wavelets make spectral lines too."""
    samples = traces.shape[1]
    turned = traces * np.exp(-2j * np.pi * np.outer(frequencies, np.arange(samples)) / samples)
    sizes = abs(np.add.reduceat(turned, np.arange(_PARTS) * samples // _PARTS, axis=1))
    return np.sort(sizes, axis=1)[:, 1] > _STEADY * np.median(sizes, axis=1).clip(min=sizes.mean(axis=1) / 2)


def _tukey(samples: int) -> np.ndarray:
    """Return a taper over each outer quarter. Importing SciPy's would take longer than filling a shot."""
    quarters = 4 * (0.5 - abs(np.linspace(-0.5, 0.5, samples)))
    return (np.sin(np.pi / 2 * np.minimum(quarters, 1)) ** 2).astype(np.float32)


def _line_frequencies(traces: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """Return the index of a frequency at which each trace has a loud line that its neighbours lack, or -1."""
    if traces.shape[1] < _SHORTEST_SPECTRUM:
        return np.full(len(traces), -1)
    scaled = (traces / abs(traces).max()).astype(np.float32)
    powers = abs(fft.rfft(scaled * _tukey(traces.shape[1]))) ** 2
    lines = _LINE_WIDTH * ndimage.uniform_filter1d(powers, _LINE_WIDTH)
    rows, frequencies = np.nonzero(lines > _LINE_SHARE * powers.sum(axis=1, keepdims=True))
    theirs = np.sort(lines[nearest[rows], frequencies[:, None]], axis=1)[:, 1]  # Two neighbours may have it too.
    around = abs(frequencies[:, None] + np.arange(_BESIDE_LINE) - _BESIDE_LINE // 2).clip(max=powers.shape[1] - 1)
    own, band = lines[rows, frequencies], np.median(lines[rows[:, None], around], axis=1)
    is_narrow = (own > _ABOVE_NEIGHBOURS * theirs) & (own > _ABOVE_BAND * band)
    is_narrow[is_narrow] = _is_steady(scaled[rows[is_narrow]], frequencies[is_narrow])
    found = np.full(len(traces), -1)
    found[rows[is_narrow]] = frequencies[is_narrow]
    return found


def _is_clipped(sizes: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    peaks = sizes.max(axis=1)
    at_limit = np.count_nonzero(sizes == peaks[:, None], axis=1)
    is_flat = at_limit > max(_CLIPPED_SHARE * sizes.shape[1], 2)
    return is_flat & (np.sort(peaks[nearest], axis=1)[:, -2] > _CLIPPED_BY * peaks) & (peaks > 0)


def find_faults(traces: np.ndarray, points: np.ndarray, predict: Callable) -> np.ndarray:
    """Return the `Fault` of each of the `traces` at `points`, and bridge their spikes in place.

    `predict` is as in `find_misfits`.
    """
    faults = np.full(len(traces), Fault.NONE)
    if len(traces) <= 2 * _NEIGHBOURS or traces.shape[-1] < _SPIKE_WIDTH or not traces.any():
        return faults
    nearest = spatial.KDTree(points).query(points, _NEIGHBOURS + 1)[1][:, 1:]
    spikes = _spikes(abs(traces), nearest)
    is_noise = np.count_nonzero(spikes, axis=1) > _MOST_SPIKED * traces.shape[1]
    spikes[is_noise] = False
    bridge(traces, spikes)
    faults[spikes.any(axis=1)] = Fault.SPIKES
    faults[is_noise | _stands_out(traces, nearest) | _stands_out(np.diff(traces, 2), nearest)] = Fault.NOISE
    lines = _line_frequencies(traces, nearest)
    faults[lines >= 0] = np.where(lines[lines >= 0] < _LINE_WIDTH, Fault.BIAS, Fault.HUM)
    faults[_is_clipped(abs(traces), nearest)] = Fault.CLIPPING
    unsound = np.flatnonzero(faults > Fault.SPIKES)

    def from_sound_ones(rows: np.ndarray) -> list[np.ndarray]:
        left_out = np.union1d(rows, unsound)
        return [part[np.searchsorted(left_out, rows)] for part in predict(left_out)]

    for fault, rows in zip(
        (Fault.POLARITY, Fault.DELAY), find_misfits(traces, points, nearest, from_sound_ones), strict=True
    ):
        faults[np.setdiff1d(rows, unsound)] = fault
    return faults
