"""The short-time Fourier transform of traces, in half-overlapping sine windows that may follow a dip."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft


class ShortTime:
    """Windows of `width` samples on traces of `samples`, each trace's windows moved by up to `reach` samples.

    The phase is that of the unmoved window, so an event has its true slowness however the windows lie.
    Only the lowest `frequencies` are kept.
    """

    def __init__(self, samples: int, width: int, frequencies: int | None = None, reach: int = 0):
        self.samples = samples
        self.width = width
        self.hop = width // 2
        self.reach = reach
        self.count = -(-(samples + 2 * reach) // self.hop) + 1
        self.omega = 2 * np.pi * fft.rfftfreq(width)[:frequencies]  # radians a sample
        self._taper = np.sin(np.pi * (np.arange(width) + 0.5) / width).astype(np.float32)

    def _turn(self, delays: np.ndarray) -> np.ndarray:
        return np.exp(-1j * np.outer(delays, self.omega)).astype(np.complex64)[:, :, None]

    def _places(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return where each trace starts in its padded copy."""
        return np.arange(delays.size), self.hop + self.reach - delays

    def forward(self, traces: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Return (traces, frequencies, windows), with each trace's windows later by its whole number in `delays`."""
        padded = np.zeros((len(traces), (self.count + 1) * self.hop), np.float32)
        sliding_window_view(padded, self.samples, axis=1, writeable=True)[self._places(delays)] = traces
        pieces = sliding_window_view(padded, self.width, axis=1)[:, :: self.hop] * self._taper
        return fft.rfft(pieces)[:, :, : self.omega.size].swapaxes(1, 2) * self._turn(delays)

    def inverse(self, spectra: np.ndarray, delays: np.ndarray) -> np.ndarray:
        pieces = fft.irfft((spectra * self._turn(-delays)).swapaxes(1, 2), self.width) * self._taper
        padded = np.zeros((len(spectra), self.count + 1, self.hop), np.float32)
        padded[:, :-1] = pieces[:, :, : self.hop]
        padded[:, 1:] += pieces[:, :, self.hop :]
        return sliding_window_view(padded.reshape(len(spectra), -1), self.samples, axis=1)[self._places(delays)]

    def energy(self, squares: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Spread the expected |coefficient|² of each trace, frequency and window over the trace's samples."""
        levels = squares.sum(axis=1) * (2 / self.width / self.hop)
        window = (np.arange(self.samples) + self._places(delays)[1][:, None]) / self.hop
        first = np.minimum(window.astype(int), self.count - 1)
        rising = np.sin(np.pi / 2 * (window - first)) ** 2
        return rising * np.take_along_axis(levels, first, 1) + (1 - rising) * np.take_along_axis(levels, first - 1, 1)
