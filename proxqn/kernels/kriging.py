"""Kernels for the covariance K of a window's traces: its factor, its inverse, and predictions from it.

Each number holds sixteen frequencies; see `lanes`. K[i, j] is a sum over the events of a product over the axes of
`features`, and ``rows[i, j]`` names the feature of each axis. The live traces come first in `rows`, then the targets.
"""

from typing import Any

import numpy as np

from proxqn.kernels.lanes import at_least, complex_of, conj, exceeds, real_of, sqrt
from proxqn.kernels.runtime import helper, routine


@helper
def _covariance(features: np.ndarray, rows: np.ndarray) -> Any:
    total = complex_of(0.0)
    for event in range(len(features)):
        term = features[event, rows[0]]
        for axis in range(1, rows.size):
            term *= features[event, rows[axis]]
        total += term
    return total


@helper
def _dot(a: np.ndarray, b: np.ndarray, start: int, stop: int) -> Any:
    """Return Σ a conj(b) over a range. An unsigned index spares the test for a negative one."""
    total = complex_of(0.0)
    for k in range(np.uint64(start), np.uint64(stop)):
        total += a[k] * conj(b[k])
    return total


@helper
def _substitute(features: np.ndarray, rows: np.ndarray, factor: np.ndarray, count: int, out: np.ndarray) -> Any:
    """Write the first `count` entries of a trace's row of the factor, and return the variance that they explain."""
    explained = real_of(0.0)
    for j in range(count):
        entry = (_covariance(features, rows[j]) - _dot(out, factor[j], 0, j)) * factor[j, j].real
        out[j] = entry
        explained += entry.real * entry.real + entry.imag * entry.imag
    return explained


@routine
def solve(features: np.ndarray, rows: np.ndarray, noise: Any, y: np.ndarray, factor: np.ndarray, z: np.ndarray) -> None:
    """Write z = K⁻¹ y, and the lower triangle C of K = C Cᴴ with the reciprocals of its diagonal."""
    count = y.size
    variance = _covariance(features, rows[0, 0]).real + noise
    for i in range(count):
        pivot = variance - _substitute(features, rows[i], factor, i, factor[i])
        # Only rounding can take a pivot under the noise. The trace then repeats others, and is left out.
        scale = exceeds(pivot, 0.5 * noise) / sqrt(at_least(pivot, 0.5 * noise))
        factor[i, i] = complex_of(scale)
        z[i] = (conj(y[i]) - _dot(z, factor[i], 0, i)) * scale
    for i in range(count - 1, -1, -1):
        entry = z[i] * factor[i, i].real
        for j in range(i):
            z[j] -= entry * factor[i, j]
        z[i] = conj(entry)


@helper
def misfit(y: np.ndarray, z: np.ndarray) -> Any:
    """Return yᴴ K⁻¹ y for each trace: the factor by which K should be scaled to fit the data best."""
    return at_least(_dot(y, z, 0, y.size).real, 0.0) / y.size


@routine
def invert(factor: np.ndarray, upper: np.ndarray) -> None:
    """Write the upper triangle U of K⁻¹ = U Uᴴ."""
    for i in range(len(factor)):
        scale = 0.0 - factor[i, i].real
        for j in range(i):
            upper[j, i] = _dot(upper[j], factor[i], j, i) * scale
        upper[i, i] = factor[i, i]


@helper
def _other_axes(features: np.ndarray, rows: np.ndarray, axis: int) -> Any:
    term = features[rows[0 if axis else 1]]
    for other in range(1 if axis else 2, rows.size):
        if other != axis:
            term *= features[rows[other]]
    return term


@routine
def gradients(features: np.ndarray, rows: np.ndarray, upper: np.ndarray, z: np.ndarray, sums: np.ndarray) -> tuple:
    """Sum z zᴴ and K⁻¹, which are what was found and what was expected, by event and feature. Return their traces.

    `sums` is (events, features, 2). Each entry of a matrix counts by the derivative of K with respect to the feature.
    """
    count, axes = z.size, rows.shape[2]
    for event in range(len(features)):
        for row in range(features.shape[1]):
            sums[event, row, 0] = sums[event, row, 1] = complex_of(0.0)
    found_trace = expected_trace = real_of(0.0)
    for i in range(count):
        for j in range(i + 1):
            found = z[i] * conj(z[j])
            expected = _dot(upper[i], upper[j], i, count)
            if i == j:
                found_trace += found.real
                expected_trace += expected.real
            else:  # It stands for the entry above the diagonal too.
                found += found
                expected += expected
            pair = rows[i, j]
            for event in range(len(features)):
                for axis in range(axes):
                    others = conj(_other_axes(features[event], pair, axis)) if axes > 1 else complex_of(1.0)
                    sums[event, pair[axis], 0] += found * others
                    sums[event, pair[axis], 1] += expected * others
    return found_trace, expected_trace


@routine
def predict(features: np.ndarray, rows: np.ndarray, z: np.ndarray, values: np.ndarray) -> None:
    """Write kᴴ K⁻¹ y for each target."""
    for target in range(values.size):
        total = complex_of(0.0)
        for j in range(z.size):
            total += _covariance(features, rows[z.size + target, j]) * z[j]
        values[target] = total


@routine
def unexplained(features: np.ndarray, rows: np.ndarray, factor: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """Write the variance of each target's plane waves, less kᴴ K⁻¹ k."""
    count = len(factor)
    variance = _covariance(features, rows[0, 0]).real
    for target in range(out.size):
        out[target] = at_least(variance - _substitute(features, rows[count + target], factor, count, work), 0.0)
