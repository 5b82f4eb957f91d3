"""Sparse Bayesian learning of the plane waves in one window of traces, and prediction from them.

In each cell of frequency ω and time, the live traces y, scaled to unit power, have the covariance

    K = A diag(P) Aᴴ + ν I,    A[x, p] = exp(-i ω p x).

The power P of each slowness p and the noise ν are raised where the data has more than K expects:

    P ← P (smooth |Aᴴ K⁻¹ y|² / smooth diag(Aᴴ K⁻¹ A))^¾,    ν ← ν (smooth ‖K⁻¹ y‖² / smooth trace K⁻¹)^¾.

Smoothing across frequencies is what undoes aliasing: an event keeps its slowness, and its alias does not.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from proxqn.kernels import kriging
from proxqn.seismic.methods.lags import Lags

_PASSES = 10  # More passes help clean data a little, and fit the noise of field data.
_FIRST_NOISE = 0.05
_NOISE_RANGE = (1e-6, 100.0)
_NOISE_FLOOR = np.float32(2e-4)  # It keeps K within reach of single precision.
_EXPONENT = 0.75  # as in `kriging.reweigh`
_AMPLITUDE_WEIGHT = 0.75  # A cell's say grows with its amplitude to this power.
_FREQUENCY_WIDTH = 0.6  # of the smoothing, beside the mean frequency
_FREQUENCY_TAIL = 0.05  # All frequencies have at least this say in each other's slownesses.
_LOW_FREQUENCY = 0.35  # beside the mean. The first passes listen to what lies below, as it is least aliased.
_TIME_WIDTH = 0.6  # of the smoothing, in windows
_SILENCE = 1e-12


class Prediction(NamedTuple):
    values: np.ndarray  # (targets, frequencies, times)
    variances: np.ndarray  # of their errors


def _gaussian(count: int, width: float) -> np.ndarray:
    weights = np.exp(-0.5 * (np.subtract.outer(np.arange(count), np.arange(count)) / width) ** 2)
    return np.where(weights > 1e-6, weights, 0).astype(np.float32)  # Subnormal numbers are slow.


@lru_cache(maxsize=16)
def _smoothers(frequencies: int, times: int, mean_bin: float) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the matrix that smooths across frequencies at each pass, and the one across times."""
    across = _gaussian(frequencies, _FREQUENCY_WIDTH * mean_bin) + _FREQUENCY_TAIL
    low_pass = 1 / (1 + (np.arange(frequencies) / (_LOW_FREQUENCY * mean_bin)) ** 2)
    passes = [(across * low_pass**strength).astype(np.float32) for strength in np.linspace(1, 0, _PASSES)]
    return passes, _gaussian(times, _TIME_WIDTH)


class Window:
    """Learns from `spectra`, which is (live traces, frequencies, times), at the `points` (live traces, axes).

    `prior` is the first P, flat over the product of the `slownesses` of each axis. `mean_bin` is the mean
    frequency, as an index into `omega`.
    """

    def __init__(
        self,
        spectra: np.ndarray,
        points: np.ndarray,
        *,
        omega: np.ndarray,
        mean_bin: float,
        slownesses: Sequence[np.ndarray],
        prior: np.ndarray,
    ):
        count, frequencies, times = spectra.shape
        self._points = points
        self._omega = omega
        self._slownesses = slownesses
        self._amplitude = np.sqrt(np.mean(abs(spectra) ** 2, axis=0)) + np.float32(_SILENCE)
        self._cells = frequencies * times
        self._padded = -(-self._cells // kriging.BLOCK) * kriging.BLOCK
        self._y = np.zeros((count, 2, self._padded), np.float32)
        self._y[:, 0, : self._cells] = (spectra.real / self._amplitude).reshape(count, -1)
        self._y[:, 1, : self._cells] = (spectra.imag / self._amplitude).reshape(count, -1)
        self._power = np.empty((frequencies, prior.size, times), np.float32)
        self._power[:] = (prior / prior.sum())[:, None]
        self._noise = np.full(self._padded, _FIRST_NOISE, np.float32)
        self._learn(*_smoothers(frequencies, times, mean_bin))

    def _learn(self, across_frequencies: list[np.ndarray], across_times: np.ndarray) -> None:
        frequencies, _, times = shape = self._power.shape
        cells = self._cells
        lags = Lags(self._points, self._points, self._omega, self._slownesses)
        weight = np.zeros(self._padded, np.float32)
        weight[:cells] = self._amplitude.ravel() ** _AMPLITUDE_WEIGHT
        features = np.zeros((lags.size, self._padded), np.float32)
        sums = np.empty((2, lags.size + 1, self._padded), np.float32)
        for smoother in across_frequencies:
            lags.transform(self._power, features)
            kriging.lag_sums(features, lags.index, lags.sign, self._noise + _NOISE_FLOOR, self._y, weight, sums)
            # Smoothing in time commutes with the transform, and is far cheaper on this side of it.
            found, expected = (sums[:, :, :cells].reshape(-1, times) @ across_times).reshape(2, -1, cells)
            found_power = smoother @ lags.transpose(found[:-1], times)
            expected_power = smoother @ lags.transpose(expected[:-1], times)
            kriging.reweigh(self._power, found_power.reshape(shape), expected_power.reshape(shape))
            found_noise = smoother @ found[-1].reshape(frequencies, times)
            expected_noise = smoother @ expected[-1].reshape(frequencies, times)
            noise = self._noise[:cells] * (found_noise / expected_noise).ravel() ** _EXPONENT
            self._noise[:cells] = noise.clip(*_NOISE_RANGE)

    def predict(self, targets: np.ndarray) -> Prediction:
        """Return the expected spectra at the points `targets`, without noise, and how far a trace there may differ."""
        lags = Lags(np.vstack([self._points, targets]), self._points, self._omega, self._slownesses)
        features = np.zeros((lags.size, self._padded), np.float32)
        lags.transform(self._power, features)
        values = np.empty((len(targets), 2, self._padded), np.float32)
        explained = np.empty((len(targets), self._padded), np.float32)
        noise = self._noise + _NOISE_FLOOR
        kriging.predict(features, lags.index, lags.sign, noise, self._y, values, explained)
        shape = (len(targets), *self._amplitude.shape)
        spectra = (values[:, 0] + 1j * values[:, 1])[:, : self._cells].reshape(shape)
        variances = np.maximum(1 + noise - explained, noise)[:, : self._cells].reshape(shape)
        return Prediction(values=spectra * self._amplitude, variances=variances * self._amplitude**2)
