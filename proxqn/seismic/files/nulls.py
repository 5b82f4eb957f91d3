"""Null values: numbers that a file holds in place of the samples that it lacks."""

import numpy as np

_CUSTOMARY = (-999.25, -999.99, -999.0, -9999.0, -9999.25, -9999.99, -99_999.0, -999_999.0)
_HUGE = 1e20  # No sensor gives this, in any unit.
_RUN = 8  # equal samples in a row. Signal may pass through a customary value, but does not stay there.
_STORED = 1e-6  # the relative precision of an IBM float


def is_null(samples: np.ndarray, nulls: tuple[float, ...]) -> np.ndarray:
    marked = np.zeros(samples.shape, bool)
    for null in nulls:
        marked |= abs(samples - np.float64(null)) <= _STORED * abs(null)
    return marked


def without_nulls(samples: np.ndarray, nulls: tuple[float, ...]) -> np.ndarray:
    """Return the samples with NaN for each null."""
    return np.where(is_null(samples, nulls), np.nan, samples) if nulls else samples


def find_nulls(samples: np.ndarray) -> list[float]:
    """Return the huge or customary values at which some of these traces stay."""
    if np.iscomplexobj(samples):
        return []
    length = min(_RUN, samples.shape[1])
    starts = samples[:, : samples.shape[1] - length + 1]
    is_run = (starts != 0) & np.isfinite(starts) & (length > 1)
    for lag in range(1, length):
        is_run &= samples[:, lag : lag + starts.shape[1]] == starts
    values = np.unique(starts[is_run])
    return values[(abs(values) >= _HUGE) | is_null(values, _CUSTOMARY)].tolist()


def is_constant(samples: np.ndarray) -> np.ndarray:
    """Mark the traces that hold one value throughout, and so no signal."""
    return np.all(samples == samples[:, :1], axis=1) & (samples.shape[1] >= _RUN)
