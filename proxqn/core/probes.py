"""The squared norms of an operator's columns, from Opᴴ of white noise, with the noise filtered out."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from proxqn.base.spaces import Space
from proxqn.core.operator import Operator

_FIRST_SEED = 100  # apart from the seeds of other probes
_NOISE_COLUMN = 4  # in eps, relative to the longest: what a transform leaves of a zero column
_WINDOWS = (5, 25, 125, 625)  # Neighbouring columns often have one size, as in a wavelet scale.
_MOST_BELOW, _MOST_ABOVE = 2.0, 3.5  # deviations from its own probes, that smoothing may move an entry


class Filtered(NamedTuple):
    squares: np.ndarray
    error: float  # the variance that is left in their logarithms


def log_noise(samples: float) -> float:
    """Return the variance of the logarithm of a mean of so many squared Gaussians."""
    return float(special.polygamma(1, samples / 2))


def log_bias(samples: float) -> float:
    """Return the mean of that logarithm."""
    return float(special.digamma(samples / 2) - np.log(samples / 2))


def visible(space: Space, squares: np.ndarray, eps: float) -> np.ndarray:
    """Mark the squares that are more than rounding."""
    return squares > (_NOISE_COLUMN * eps) ** 2 * space.max(squares)


def _centred_logs(space: Space, squares: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the logarithms of the `chosen` squares less their mean, and 0 for the others."""
    logs = np.log(squares, out=np.zeros(squares.size), where=chosen)
    return (logs - space.sum(logs) / (space.sum(chosen) or 1.0)) * chosen


def _bands(values: np.ndarray) -> list[np.ndarray]:
    """Split values into parts that vary ever more slowly, and that add up to them."""
    bands = []
    for window in _WINDOWS:
        smooth = ndimage.uniform_filter1d(values, window) if values.size else values
        bands.append(values - smooth)
        values = smooth
    return [*bands, values]


class Probes:
    """Sums |Opᴴw|² over white noise w in two halves, whose difference shows the noise."""

    def __init__(self, op: Operator):
        self.op = op
        self.count = 0
        self.halves = np.zeros((2, op.model.count), op.model.real if op.model.is_huge else float)
        self.unit = 1.0  # of the products, which keeps their squares within single precision

    def extend(self, count: int) -> None:
        """Probe until there are `count` in all."""
        op = self.op
        while self.count < count:
            product = op.model.native(op.adjoint(op.data.noise(_FIRST_SEED + self.count)))
            sizes = abs(product).astype(self.halves.dtype, copy=False)
            if not self.count and sizes.dtype == np.float32:
                self.unit = op.model.max(sizes) or 1.0
            sizes /= self.unit
            self.halves[self.count % 2] += np.square(sizes, out=sizes)
            del product, sizes
            self.count += 1

    def sums(self) -> np.ndarray:
        return self.unit**2 * self.halves.sum(axis=0, dtype=float)

    def mean_squares(self) -> np.ndarray:
        """Return the squared norms as probed, with all their noise."""
        return self.sums() / (self.count * self.op.model.width)

    def estimate(self) -> Filtered:
        """Return the squared norms, up to one factor, with a Wiener filter on each band of their logarithms."""
        model = self.op.model
        is_seen = visible(model, self.halves.min(axis=0), self.op.eps)
        logs = _centred_logs(model, self.halves.sum(axis=0), is_seen)
        variance = log_noise(self.count * model.width)
        noise = _centred_logs(model, self.halves[0], is_seen) - _centred_logs(model, self.halves[1], is_seen)
        noise *= sqrt(variance / (2 * log_noise(self.count * model.width / 2)))
        filtered = np.zeros(logs.size)
        error = 0.0
        for band, band_noise in zip(_bands(logs), _bands(noise), strict=True):
            energy, noise_energy = model.sum(band**2), model.sum(band_noise**2)
            gain = max(1 - noise_energy / energy, 0.0) if energy else 0.0
            filtered += gain * band
            error += gain * noise_energy / model.total
        # An edge or one long column must survive the smoothing.
        filtered = filtered.clip(logs - _MOST_BELOW * sqrt(variance), logs + _MOST_ABOVE * sqrt(variance))
        return Filtered(squares=np.exp(filtered) * is_seen, error=error)
