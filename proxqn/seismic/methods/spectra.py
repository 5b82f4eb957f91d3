"""The band of a patch, and short-time Fourier transforms of its traces in half-overlapping sine windows."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from proxqn.kernels.lanes import WIDTH
from proxqn.kernels.planewaves import Bank
from proxqn.seismic.methods.efforts import Setting

_KEPT_ENERGY = 1 - 1e-6  # Higher frequencies are left to linear interpolation.
_RESOLVED_ENERGY = 0.99  # The plane waves are learnt from the frequencies that hold this share.
_MOST_TRACES = 256  # More say nothing new about the band.
_WIDEST = 1024  # samples of a window, whose transform costs the square
_WRAP = 2  # periods of silence after traces that fit into one window
_FREQUENCY_TAIL = 0.05  # All frequencies have at least this weight in each other's slownesses.
_NOISE_WIDTH, _NOISE_TAIL = 0.3, 0.003  # of its smoothing. It changes faster with frequency than the dips do.
_LOW_FREQUENCY = 0.35  # relative to the mean. The first passes favour lower ones, as they alias least.


def spread_out(items: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many of `items`, evenly spaced from the first to the last."""
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)]


def _taper(width: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(width) + 0.5) / width).astype(np.float32)


def _smoother(relative: np.ndarray, width: float, tail: float) -> np.ndarray:
    """Return the weight of each frequency, given relative to the mean one, in each other one."""
    return (np.exp(-0.5 * (np.subtract.outer(relative, relative) / width) ** 2) + tail).astype(np.float32)


@dataclass(frozen=True)
class Band:
    """The spectrum of a patch, in cycles a sample."""

    samples: int
    period: float  # samples, at the mean frequency
    resolved: float
    highest: float

    @classmethod
    def of(cls, traces: np.ndarray) -> "Band":
        samples = traces.shape[1]
        some = traces[spread_out(np.flatnonzero(traces.any(axis=1)), _MOST_TRACES)]
        spectra = fft.rfft(some * np.sqrt(_taper(samples)))  # Cut ends are no signal.
        power = np.sum(abs(spectra) ** 2, axis=0, dtype=float)
        power += np.finfo(np.float32).tiny
        frequencies = fft.rfftfreq(samples)
        shares = np.cumsum(power) / power.sum()
        resolved, highest = np.interp([_RESOLVED_ENERGY, _KEPT_ENERGY], shares, frequencies)
        mean = max(float(power @ frequencies / power.sum()), 2 / samples)
        return cls(samples=samples, period=1 / mean, resolved=max(resolved, mean), highest=max(highest, mean))

    def _width(self, periods: float) -> int:
        half = round(min(periods * self.period, 2 * self.samples, _WIDEST) / 2)
        return 2 * fft.next_fast_len(max(4, half), real=True)

    def _count(self, frequency: float, width: int) -> int:
        """Return how many frequencies of a window reach a little beyond `frequency`."""
        return min(int(np.ceil(frequency * width)) + 2, width // 2 + 1)

    def short_time(self, traces: np.ndarray, periods: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the resolved band as (traces, windows, frequencies), and its frequencies in radians a sample."""
        width = self._width(periods)
        hop, count = width // 2, self._count(self.resolved, width)
        padded = np.zeros((len(traces), (-(-self.samples // hop) + 2) * hop), np.float32)
        padded[:, hop : hop + self.samples] = traces
        pieces = sliding_window_view(padded, width, axis=1)[:, ::hop] * _taper(width)
        return fft.rfft(pieces)[:, :, :count], 2 * np.pi / width * np.arange(count)

    def bank(self, setting: Setting) -> Bank:
        """Return the transform that the kernel uses, in windows of about the setting's periods.

        Traces that fit into one window need no taper, which would bend their plane waves, unless the window moves.
        """
        periods, passes = setting.periods, setting.passes
        is_whole = self.samples <= min(periods * self.period, _WIDEST) and not setting.steered
        width = self._width(self.samples / self.period + _WRAP if is_whole else periods)
        width = max(width, self.samples + self.samples % 2) if is_whole else width
        taper = np.ones(width, np.float32) if is_whole else _taper(width)
        hop = width if is_whole else width // 2
        count = self._count(self.highest, width)
        resolved = np.arange(min(max(self._count(self.resolved, width), WIDTH), count))
        learnt = spread_out(resolved[1:], WIDTH) if resolved.size > WIDTH else resolved
        bins = np.zeros(-(-count // WIDTH) * WIDTH, int)
        bins[:count] = np.r_[learnt, np.setdiff1d(np.arange(count), learnt)]
        omega = 2 * np.pi / width * bins.reshape(-1, WIDTH)
        angles = 2 * np.pi / width * np.arange(width)
        circle = np.array([np.cos(angles), -np.sin(angles)], np.float32)
        waves = circle[:, np.outer(bins, np.arange(width)) % width] * taper
        waves[:, count:] = 0
        multiplicity = np.where(bins % (width // 2) == 0, 1, 2).astype(np.float32)[:, None]
        relative = (bins[:WIDTH] * self.period / width).astype(np.float32)
        low_pass = 1 / (1 + (relative[:, None] / _LOW_FREQUENCY) ** 2)
        band_weights = low_pass ** np.linspace(1, 0, passes, dtype=np.float32)[:, None, None]
        grouped = (2, -1, WIDTH, width)
        return Bank(
            first=hop - width,
            hop=hop,
            omega=omega,
            nearest=abs(bins[:, None] - learnt).argmin(axis=1).reshape(-1, WIDTH),
            analysis=np.ascontiguousarray(waves.reshape(grouped).transpose(1, 3, 0, 2)),
            synthesis=np.ascontiguousarray((waves * multiplicity / width).reshape(grouped).swapaxes(0, 1)),
            spread=2 / (width * hop) * taper**2,
            smoothers=_smoother(relative, setting.smoothing, _FREQUENCY_TAIL) * band_weights,
            noise_smoother=_smoother(relative, _NOISE_WIDTH, _NOISE_TAIL) * (np.arange(WIDTH) < count)[:, None],
        )
