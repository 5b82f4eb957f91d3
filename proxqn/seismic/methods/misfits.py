"""Finding traces of reversed polarity or with a wrong delay, which look sound by themselves.

Correlation with the nearest traces picks the suspects. A steep dip can mimic either fault there, so the verdict comes
from the correlation of each suspect with its prediction from the other traces.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft

_COHERENT = 0.3  # correlation. Among neighbours with less, nothing stands out.
_UNLIKE = 0.5  # of the correlation that a sound trace would have
_NEGATIVE = 0.05  # by which the deepest trough of a correlation exceeds its highest peak
_LEAST_LAG, _ODD_LAG = 1.5, 4  # samples, and times the median: a lag that no dip explains
_MOST_SUSPECTS = 0.15  # of the traces. The rest must be enough to predict them.
_REVERSED, _DELAYED = 0.5, 0.7  # the least correlation with the prediction, once the fault is undone
_TRUSTED = 0.7  # the most error that a prediction may be expected to have, relative to its energy


def _spectra(traces: np.ndarray) -> np.ndarray:
    """Return those of the traces scaled to unit energy."""
    norms = np.sqrt(np.einsum("ij,ij->i", traces, traces, dtype=float))
    scaled = (traces / np.where(norms > 0, norms, 1)[:, None]).astype(np.float32)
    return fft.rfft(scaled, 2 * fft.next_fast_len(-(-traces.shape[1] // 2), real=True))


def _lags(correlations: np.ndarray) -> np.ndarray:
    """Return the lag of the peak of each circular correlation."""
    size = correlations.shape[-1]
    return (correlations.argmax(axis=-1) + size // 2) % size - size // 2


def _unexplained(lags: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Fit each trace's lags to its neighbours by a dip and a constant, and return the size of the constant."""
    centres = distances.mean(axis=1, keepdims=True)
    dips = np.linalg.pinv(distances - centres) @ lags[..., None]
    return abs(lags.mean(axis=1) - (centres @ dips).ravel())


def _suspects(traces: np.ndarray, points: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    spectra = _spectra(traces)
    at_zero, peaks, troughs, lags = np.empty((4, *nearest.shape))
    for k, others in enumerate(nearest.T):
        correlations = fft.irfft(spectra * spectra[others].conj())
        at_zero[:, k], lags[:, k] = correlations[:, 0], _lags(correlations)
        peaks[:, k], troughs[:, k] = correlations.max(axis=1), correlations.min(axis=1)
    best = at_zero.max(axis=1)
    usual = np.median(best[nearest], axis=1)
    is_suspect = (usual > _COHERENT) & (best < _UNLIKE * usual)
    signs = np.median(peaks + troughs, axis=1)
    is_suspect |= signs < -_NEGATIVE
    clear = np.flatnonzero(peaks.min(axis=1) > _DELAYED)
    if clear.size and points.shape[1] < nearest.shape[1] - 1:
        constants = _unexplained(lags[clear], points[nearest[clear]] - points[clear, None])
        is_suspect[clear] |= constants > max(_LEAST_LAG, _ODD_LAG * np.median(constants))
    suspects = np.flatnonzero(is_suspect)
    worst_first = np.argsort((best - usual + signs)[suspects], kind="stable")
    return np.sort(suspects[worst_first[: max(int(_MOST_SUSPECTS * len(traces)), 1)]])


def find_misfits(
    traces: np.ndarray, points: np.ndarray, nearest: np.ndarray, predict: Callable
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the reversed traces, and those of the delayed ones.

    `predict` takes some rows, and returns their predictions from the others, with the energies of their errors.
    """
    suspects = _suspects(traces, points, nearest)
    if not suspects.size:
        return suspects, suspects
    predictions, errors = predict(suspects)
    is_trusted = errors < _TRUSTED * np.square(predictions, dtype=float).sum(axis=1)
    correlations = fft.irfft(_spectra(traces[suspects]) * _spectra(predictions).conj())
    at_zero, peaks = correlations[:, 0], correlations.max(axis=1)
    is_reversed = -at_zero > np.maximum(peaks, _REVERSED)
    is_delayed = ~is_reversed & (peaks > _DELAYED) & (at_zero < _UNLIKE * peaks)
    return suspects[is_trusted & is_reversed], suspects[is_trusted & is_delayed]
