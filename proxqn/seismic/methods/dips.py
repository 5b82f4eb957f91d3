"""What the live traces say about a patch before any fit: its band, and the slownesses of its events."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.spectra import ShortTime

_KEPT_ENERGY = 1 - 1e-6  # Higher frequencies are left to linear interpolation.
_RESOLVED_ENERGY = 0.99  # The slownesses are spaced finely enough for the frequencies that hold this share.
_STEEPEST = 3.0  # periods between live traces. Beyond it, neighbours have too little in common.
_SCAN_STEP = 1 / 12  # of a period
_SCAN_WINDOW = 12  # periods
_SCAN_PAIRS = 5  # Neighbouring pairs are stacked, so that one pair's side lobe does not pass for a dip.
_MOST_PAIRS = 1024  # of a cube: more say nothing new about the range
_COHERENT = 0.6  # correlation, from which a peak counts as an event
_STRAY = 0.01  # The share of the events, at either end, that may lie outside the range.
_STRETCH = 1.2  # Events are steeper than their peaks where they curve.
_MARGIN = {1: 0.7, 2: 0.3}  # periods between live traces, for weak events. In a cube it costs the square.


@dataclass(frozen=True)
class Band:
    """The spectrum of a patch, in cycles a sample."""

    period: float  # samples, at the mean frequency
    resolved: float
    highest: float

    @classmethod
    def of(cls, traces: np.ndarray) -> "Band":
        taper = np.sin(np.pi * (np.arange(traces.shape[1]) + 0.5) / traces.shape[1]) ** 0.5  # Cut ends are no signal.
        power = np.sum(abs(fft.rfft(traces * taper.astype(np.float32))) ** 2, axis=0, dtype=float)
        frequencies = fft.rfftfreq(traces.shape[1])
        shares = np.cumsum(power) / power.sum()
        resolved, highest = np.interp([_RESOLVED_ENERGY, _KEPT_ENERGY], shares, frequencies)
        lowest = 2 / traces.shape[1]
        mean = max(float(power @ frequencies / power.sum()), lowest)
        return cls(period=1 / mean, resolved=max(resolved, mean), highest=max(highest, mean))

    def windows(self, samples: int, periods: float, reach: int = 0) -> ShortTime:
        """Return the transform in windows of about so many `periods`."""
        half = fft.next_fast_len(max(4, round(min(periods * self.period, 2 * samples) / 2)), real=True)
        return ShortTime(samples, 2 * half, int(np.ceil(self.highest * 2 * half)) + 2, reach)


class Dips:
    """The correlation of neighbouring live traces along one axis, against slowness in samples a unit of length."""

    def __init__(self, traces: np.ndarray, grid: Grid, axis: int, band: Band):
        place = grid.coordinates(axis)
        after = grid.neighbours(axis).after
        first = np.flatnonzero(grid.live.ravel() & (after >= 0))
        first = first[np.unique(np.linspace(0, first.size - 1, min(first.size, _MOST_PAIRS)).astype(int))]
        distances = place[after[first]] - place[first]
        self.unit = band.period / grid.spacing(axis)  # the slowness of one period between live traces
        self.slownesses = np.arange(-_STEEPEST, _STEEPEST + _SCAN_STEP / 2, _SCAN_STEP) * self.unit

        transform = band.windows(traces.shape[1], _SCAN_WINDOW)
        still = np.zeros(first.size, int)
        left, right = transform.forward(traces[first], still), transform.forward(traces[after[first]], still)
        unique, which = np.unique(distances, return_inverse=True)
        phases = unique[:, None, None] * np.outer(self.slownesses, transform.omega)
        undo = np.exp(1j * phases.astype(np.float32))
        correlations = (undo[which] @ (right * left.conj())).real  # (pairs, slownesses, windows)
        energies = np.sum(abs(left) ** 2 + abs(right) ** 2, axis=1) / 2

        self._by_trace = np.zeros((grid.live.size, self.slownesses.size))
        self._by_trace[first] = correlations.sum(axis=2)
        low, high = self._extremes(correlations, energies)
        margin = _MARGIN[grid.live.ndim] * self.unit
        self.low = _STRETCH * min(low, 0.0) - margin
        self.high = _STRETCH * max(high, 0.0) + margin

    def _extremes(self, correlations: np.ndarray, energies: np.ndarray) -> tuple[float, float]:
        stacked = ndimage.uniform_filter1d(correlations, _SCAN_PAIRS, axis=0)
        energies = ndimage.uniform_filter1d(energies, _SCAN_PAIRS, axis=0)
        coherent = (stacked.max(axis=1) > _COHERENT * energies) & (energies > 0)
        if not coherent.any():
            return 0.0, 0.0
        peaks = self.slownesses[stacked.argmax(axis=1)[coherent]]
        low, high = np.quantile(peaks, [_STRAY, 1 - _STRAY], weights=np.sqrt(energies[coherent]), method="inverted_cdf")
        return float(low), float(high)

    def dominant(self, traces: np.ndarray) -> float:
        """Return the slowness that best aligns the traces with these flat indices."""
        stacked = self._by_trace[traces].sum(axis=0)
        return float(np.clip(self.slownesses[stacked.argmax()], self.low, self.high)) if stacked.any() else 0.0
