"""Kernels for the power of the plane waves: from it to the features of the covariance, and back.

`power` is (events, axes, slownesses). Along an axis the slownesses are k steps either side of the middle one, for k up
to ``reaches[axis]``, and an event's powers sum to 1. `mass` has the share of each event. The feature of a lag δ is
Σ P exp(-i ω k step δ), whose terms are a row of the first of the `tables`. The first `footprints` events use the
second, in which ω is the same for all frequencies. The lags of an axis start at ``starts[axis]``, and a second half of
the features holds those of -δ. Each number holds sixteen frequencies; see `lanes`.
"""

from typing import Any

import numpy as np

from proxqn.kernels.lanes import WIDTH, at_least, conj, join, real_of, reals, sqrt
from proxqn.kernels.runtime import helper, routine

TINY = 1e-30
_LEAST_POWER = 1e-9  # It keeps a slowness able to return, and off subnormal numbers.
_LEAST_MASS = 1e-6
# trace K⁻¹ K' is at least trace K' / trace K, which is about 1. On clean data, rounding can take its sum to zero.
_LEAST_EXPECTED = 0.5
_SPLIT_SLOPE = 2.0  # of the border between the halves of an event, by its standard deviation
_SPLIT_DEPTH = 0.48  # Under a half, so each half keeps a little of the other side.


@routine
def transform(
    power: np.ndarray,
    mass: np.ndarray,
    tables: tuple,
    footprints: int,
    starts: np.ndarray,
    reaches: np.ndarray,
    folded: np.ndarray,
    features: np.ndarray,
) -> None:
    """Write the features. Folding the power about its middle halves the sums."""
    middle = power.shape[2] // 2
    for event in range(len(features)):
        table = tables[1 if event < footprints else 0]
        for axis in range(reaches.size):
            line = power[event, axis]
            for k in range(1, reaches[axis] + 1):
                folded[k] = join(line[middle + k] + line[middle - k], line[middle + k] - line[middle - k])
            share = real_of(1.0) if axis else mass[event]
            for lag in range(starts[axis], starts[axis + 1]):
                even, odd = line[middle], real_of(0.0)
                for k in range(1, reaches[axis] + 1):
                    even += table[lag, k].real * folded[k].real
                    odd += table[lag, k].imag * folded[k].imag
                feature = join(even, odd) * share
                features[event, lag] = feature
                features[event, len(table) + lag] = conj(feature)


@helper
def ratio(smoother: np.ndarray, pair: np.ndarray) -> Any:
    """Return found / expected, which are the rows of `pair`, each smoothed across frequencies."""
    found = expected = real_of(0.0)
    for lane in range(WIDTH):
        found += smoother[lane] * pair[0, lane]
        expected += smoother[lane] * pair[1, lane]
    return at_least(found, 0.0) / at_least(expected, TINY)


@helper
def _transpose(
    sums: np.ndarray, table: np.ndarray, first: int, last: int, reach: int, least: Any, out: np.ndarray
) -> None:
    """Write what was found and expected at each slowness of the axis with these lags, and expect `least` or more."""
    middle = len(out) // 2
    for lag in range(first, last):
        for which in range(2):
            sums[lag, which] += conj(sums[len(table) + lag, which])
    for k in range(reach + 1):
        found_even = found_odd = expected_even = expected_odd = real_of(0.0)
        for lag in range(np.uint64(first), np.uint64(last)):
            term = table[lag, k]
            found_even += term.real * sums[lag, 0].real
            found_odd += term.imag * sums[lag, 0].imag
            expected_even += term.real * sums[lag, 1].real
            expected_odd += term.imag * sums[lag, 1].imag
        out[middle + k, 0], out[middle - k, 0] = found_even + found_odd, found_even - found_odd
        out[middle + k, 1] = at_least(expected_even + expected_odd, least)
        out[middle - k, 1] = at_least(expected_even - expected_odd, least)


@routine
def reweigh(
    power: np.ndarray,
    mass: np.ndarray,
    tables: tuple,
    footprints: int,
    starts: np.ndarray,
    reaches: np.ndarray,
    sums: np.ndarray,
    smoother: np.ndarray,
    sharpens: bool,
    pairs: np.ndarray,
) -> None:
    """Multiply each power P by its `ratio` r, or if it `sharpens` by r^(3/2) P^(1/8), which favours the peaks.

    `pairs` is room for plain numbers: (slownesses, 2, lanes).
    """
    middle = power.shape[2] // 2
    for event in range(len(sums)):
        table, share = tables[1 if event < footprints else 0], mass[event]
        for axis in range(reaches.size):
            line, reach = power[event, axis], reaches[axis]
            least = _LEAST_EXPECTED * (share if axis else real_of(1.0))  # The first axis holds the mass.
            _transpose(sums[event], table, starts[axis], starts[axis + 1], reach, least, reals(pairs))
            total = growth = real_of(0.0)
            for k in range(middle - reach, middle + reach + 1):
                factor = ratio(smoother, pairs[k])
                growth += line[k] * factor
                if sharpens:
                    factor *= sqrt(factor * sqrt(sqrt(line[k])))
                line[k] = line[k] * factor + _LEAST_POWER
                total += line[k]
            scale = 1.0 / total
            for k in range(middle - reach, middle + reach + 1):
                line[k] *= scale
            if axis == 0:
                mass[event] = mass[event] * growth + _LEAST_MASS


@helper
def _moments(line: np.ndarray, shares: np.ndarray, weight: np.ndarray) -> tuple[float, float, float]:
    """Return the total, the mean and the variance of a line of powers, over all its frequencies."""
    total, first, second = TINY, 0.0, 0.0
    for k in range(len(line)):
        part: Any = np.float32(0)
        for lane in range(WIDTH):
            part += line[k, lane] * shares[lane] * weight[lane]
        total += part
        first += part * k
        second += part * k * k
    mean = first / total
    return total, mean, max(second / total - mean * mean, _LEAST_MASS)


@routine
def split(power: np.ndarray, mass: np.ndarray, weight: np.ndarray, new: int) -> None:
    """Cut the most spread out event in two along its widest axis, to make event `new`. All are plain numbers."""
    event, axis, centre, deviation, largest = 0, 0, 0.0, 1.0, -1.0
    for e in range(new):
        for a in range(power.shape[1]):
            total, mean, variance = _moments(power[e, a], mass[e], weight)
            if total * variance > largest:
                event, axis, centre, deviation, largest = e, a, mean, np.sqrt(variance), total * variance
    lines, shares = reals(power), reals(mass)
    for a in range(power.shape[1]):
        for k in range(power.shape[2]):
            lines[new, a, k] = lines[event, a, k]
    whole = shares[event]
    for half, sign in ((event, 1.0), (new, -1.0)):
        kept = real_of(TINY)
        for k in range(power.shape[2]):
            lines[half, axis, k] *= 0.5 + sign * _SPLIT_DEPTH * np.tanh(_SPLIT_SLOPE * (k - centre) / deviation)
            kept += lines[half, axis, k]
        for k in range(power.shape[2]):
            lines[half, axis, k] /= kept
        shares[half] = whole * kept
