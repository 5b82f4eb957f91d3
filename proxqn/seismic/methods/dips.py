"""What neighbouring live traces say before any fit: the slownesses of the events, and how coherent they are.

It is a slant scan. For two traces a distance δ apart, with the short-time spectra U and V, the correlation at the
slowness p is Re Σ_ω V conj(U) exp(i ω p δ), over the mean of their energies.
"""

import numpy as np
from scipy import ndimage

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.spectra import Band, spread_out

_STEEPEST = 3.0  # periods between live traces. Beyond it, neighbours have too little in common.
_SCAN_STEP = 1 / 12  # of a period
_SCAN = np.arange(-_STEEPEST, _STEEPEST + _SCAN_STEP / 2, _SCAN_STEP)
_SCAN_WINDOW = 12  # periods
_SCAN_PAIRS = 5  # Neighbouring pairs are stacked, so that one pair's side lobe does not pass for a dip.
_MOST_PAIRS = 512  # More say nothing new about the range.
_DISTANCE_STEPS = 16  # to a live spacing. Pairs at one distance share their scan.
COHERENT = 0.6  # correlation, from which a peak counts as an event
_STRAY = 0.01  # The share of the events, at either end, that may lie outside the range.
_STRETCH = 1.2  # Events are steeper than their peaks where they curve.
_MARGIN = 0.5  # periods a line, for weak events. The sparser the traces, the more of those the scan misses.


def correlate(
    traces: np.ndarray, left: np.ndarray, right: np.ndarray, distances: np.ndarray, band: Band, spacing: float = 1.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scan pairs of traces for dips that suit live traces `spacing` apart.

    Return the slownesses, the correlations as (pairs, windows, slownesses), and the energies as (pairs, windows).
    """
    slownesses = _SCAN * band.period / spacing
    used, which = np.unique([left, right], return_inverse=True)
    spectra, omega = band.short_time(traces[used], _SCAN_WINDOW)
    left, right = which.reshape(2, -1)
    products = spectra[right] * spectra[left].conj()
    correlations = np.empty((*products.shape[:2], slownesses.size), np.float32)
    for distance in np.unique(distances):
        angles = (distance * np.outer(omega, slownesses)).astype(np.float32)
        undo = np.stack([np.cos(angles), -np.sin(angles)], axis=1).reshape(-1, slownesses.size)
        pairs = products[distances == distance].view(np.float32)
        correlations[distances == distance] = (pairs.reshape(-1, len(undo)) @ undo).reshape(*pairs.shape[:2], -1)
    own = np.sum(spectra.real**2 + spectra.imag**2, axis=2)
    return slownesses, correlations, (own[left] + own[right]) / 2


def _coherence(correlations: np.ndarray, energies: np.ndarray, distances: np.ndarray) -> float:
    """Return the usual correlation of the nearer pairs. Neither the gaps nor the loudest events sway it much."""
    if not energies.any():
        return 0.0
    is_near = distances <= np.median(distances)
    amplitudes = np.sqrt(energies[is_near]) + np.finfo(np.float32).tiny
    return float(np.sum(correlations[is_near].max(axis=2) / amplitudes) / amplitudes.sum())


class Dips:
    """The correlation of neighbouring live traces along one axis, against slowness in samples a live line.

    `traces` is flat over the grid, and `places` has their coordinates along the axis. Live traces are
    `spacing` apart, on the whole.
    """

    def __init__(self, traces: np.ndarray, grid: Grid, axis: int, places: np.ndarray, band: Band, spacing: float):
        after = grid.neighbours(axis).after
        first = spread_out(np.flatnonzero(grid.live.ravel() & (after >= 0)), _MOST_PAIRS)
        distances = np.rint((places[after[first]] - places[first]) * _DISTANCE_STEPS) / _DISTANCE_STEPS
        self.unit = band.period / spacing  # the slowness of one period between live traces
        self.slownesses, correlations, energies = correlate(traces, first, after[first], distances, band, spacing)

        self.scores = np.zeros((grid.live.size, _SCAN.size), np.float32)  # of each trace with the next
        self.scores[first] = correlations.sum(axis=1)
        self.coherence = _coherence(correlations, energies, distances)
        stacked = ndimage.uniform_filter1d(correlations, _SCAN_PAIRS, axis=0)
        energies = ndimage.uniform_filter1d(energies, _SCAN_PAIRS, axis=0)
        peaks = stacked.argmax(axis=2)
        heights = np.take_along_axis(stacked, peaks[..., None], 2)[..., 0]
        is_event = (heights > COHERENT * energies) & (energies > 0)
        low, high = self._extremes(self.slownesses[peaks[is_event]], energies[is_event])
        self.low = _STRETCH * min(low, 0.0) - _MARGIN * band.period
        self.high = _STRETCH * max(high, 0.0) + _MARGIN * band.period

    @staticmethod
    def _extremes(slownesses: np.ndarray, energies: np.ndarray) -> tuple[float, float]:
        if not slownesses.size:
            return 0.0, 0.0
        low, high = np.quantile(slownesses, [_STRAY, 1 - _STRAY], weights=np.sqrt(energies), method="inverted_cdf")
        return float(low), float(high)
