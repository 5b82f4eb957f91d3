"""Kernels of the plane-wave method: many small Hermitian systems, one for each cell of time and frequency.

The cells are the last axis of every array, so each loop runs over a block of them in vector registers.
A complex number is a pair along an axis of its own. The covariance of two traces is a signed sum of
`features`: `index[i, j, part]` lists those of its real or imaginary part, and `sign` has their signs.
"""

import numpy as np

from proxqn.kernels.runtime import allocating_kernel, helper

BLOCK = 64  # cells at a time. The number of cells must be a multiple of it.
_ONE = np.float32(1)
_ZERO = np.float32(0)
_TINY = np.float32(1e-30)
_LEAST_POWER = np.float32(1e-9)  # beside a total of 1. It keeps a slowness able to return, and off subnormals.
_LEAST_PIVOT = np.float32(1e-6)  # Rounding in single precision could make a smaller one negative.


@helper
def _covariance(features: np.ndarray, index: np.ndarray, sign: np.ndarray, start: int, out: np.ndarray) -> None:
    """Write one covariance for a block of cells."""
    for part in range(2):
        target = out[part]
        for b in range(BLOCK):
            target[b] = _ZERO
        for term in range(index.shape[1]):
            source = features[index[part, term], start : start + BLOCK]
            factor = sign[part, term]
            for b in range(BLOCK):
                target[b] += factor * source[b]


@helper
def _invert(a: np.ndarray, column: np.ndarray, scaled: np.ndarray) -> None:
    """Replace the lower triangle of a positive definite matrix with that of minus its inverse, by sweeps."""
    n = a.shape[0]
    for k in range(n):
        for b in range(BLOCK):
            scaled[k, 0, b] = _ONE / max(a[k, k, 0, b], _LEAST_PIVOT)
        for i in range(n):
            if i == k:
                continue
            entry = a[i, k] if i > k else a[k, i]
            conjugate = _ONE if i > k else -_ONE
            for b in range(BLOCK):
                column[i, 0, b] = entry[0, b]
                column[i, 1, b] = conjugate * entry[1, b]
            for b in range(BLOCK):
                scaled[i, 0, b] = column[i, 0, b] * scaled[k, 0, b]
                scaled[i, 1, b] = column[i, 1, b] * scaled[k, 0, b]
            for b in range(BLOCK):
                entry[0, b] = scaled[i, 0, b]
                entry[1, b] = conjugate * scaled[i, 1, b]
        for i in range(n):
            if i == k:
                continue
            for j in range(i + 1):
                if j == k:
                    continue
                for b in range(BLOCK):
                    a[i, j, 0, b] -= scaled[i, 0, b] * column[j, 0, b] + scaled[i, 1, b] * column[j, 1, b]
                    a[i, j, 1, b] -= scaled[i, 1, b] * column[j, 0, b] - scaled[i, 0, b] * column[j, 1, b]
        for b in range(BLOCK):
            a[k, k, 0, b] = -scaled[k, 0, b]
            a[k, k, 1, b] = _ZERO


@helper
def _solve(a: np.ndarray, y: np.ndarray, z: np.ndarray) -> None:
    """Write z = K⁻¹ y, given the `a` that `_invert` left."""
    for i in range(a.shape[0]):
        for b in range(BLOCK):
            z[i, 0, b] = _ZERO
            z[i, 1, b] = _ZERO
        for j in range(a.shape[0]):
            entry = a[i, j] if i >= j else a[j, i]
            conjugate = _ONE if i >= j else -_ONE
            for b in range(BLOCK):
                z[i, 0, b] -= entry[0, b] * y[j, 0, b] - conjugate * entry[1, b] * y[j, 1, b]
                z[i, 1, b] -= entry[0, b] * y[j, 1, b] + conjugate * entry[1, b] * y[j, 0, b]


@allocating_kernel
def invert(
    features: np.ndarray,
    index: np.ndarray,
    sign: np.ndarray,
    noise: np.ndarray,
    y: np.ndarray,
    start: int,
    a: np.ndarray,
    z: np.ndarray,
) -> None:
    """For the block of cells at `start`, write the lower triangle of -K⁻¹ to `a`, and K⁻¹ y to `z`."""
    n = y.shape[0]
    for i in range(n):
        for j in range(i + 1):
            _covariance(features, index[i, j], sign[i, j], start, a[i, j])
        for b in range(BLOCK):
            a[i, i, 0, b] += noise[start + b]
    work = np.empty((n, 2, BLOCK), np.float32)
    _invert(a, work, z)
    for i in range(n):
        for part in range(2):
            for b in range(BLOCK):
                work[i, part, b] = y[i, part, start + b]
    _solve(a, work, z)


@allocating_kernel
def lag_sums(
    features: np.ndarray,
    index: np.ndarray,
    sign: np.ndarray,
    noise: np.ndarray,
    y: np.ndarray,
    weight: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sum z zᴴ into `sums[0]` and K⁻¹ into `sums[1]`, feature by feature, each cell times its `weight`.

    The transposed transform then gives |Aᴴz|² and diag(Aᴴ K⁻¹ A). The last row gets the two traces.
    """
    n = y.shape[0]
    a = np.empty((n, n, 2, BLOCK), np.float32)
    z = np.empty((n, 2, BLOCK), np.float32)
    outer = np.empty((2, BLOCK), np.float32)
    block = np.empty((2, sums.shape[1], BLOCK), np.float32)
    last = sums.shape[1] - 1
    for start in range(0, noise.size, BLOCK):
        invert(features, index, sign, noise, y, start, a, z)
        block.fill(0)
        for i in range(n):
            for j in range(i + 1):
                for b in range(BLOCK):
                    outer[0, b] = z[i, 0, b] * z[j, 0, b] + z[i, 1, b] * z[j, 1, b]
                    outer[1, b] = z[i, 1, b] * z[j, 0, b] - z[i, 0, b] * z[j, 1, b]
                for part in range(2):
                    for term in range(index.shape[3]):
                        row = index[i, j, part, term]
                        factor = sign[i, j, part, term] * (_ONE if i == j else _ONE + _ONE)
                        for b in range(BLOCK):
                            block[0, row, b] += factor * outer[part, b]
                        for b in range(BLOCK):
                            block[1, row, b] -= factor * a[i, j, part, b]
            for b in range(BLOCK):
                block[0, last, b] += outer[0, b]
                block[1, last, b] -= a[i, i, 0, b]
        for which in range(2):
            for row in range(last + 1):
                for b in range(BLOCK):
                    sums[which, row, start + b] = weight[start + b] * block[which, row, b]


@allocating_kernel
def reweigh(power: np.ndarray, found: np.ndarray, expected: np.ndarray) -> None:
    """Multiply `power` by (found / expected)^¾ and scale it to sum to 1. All are (frequencies, slownesses, times)."""
    count, times = power.shape[1:]
    total = np.empty(times, np.float32)
    for f in range(power.shape[0]):
        flat, above, below = power[f].reshape(-1), found[f].reshape(-1), expected[f].reshape(-1)
        for k in range(flat.size):
            root = np.sqrt(max(above[k], _ZERO) / max(below[k], _TINY))
            flat[k] = flat[k] * root * np.sqrt(root) + _LEAST_POWER
        total.fill(0)
        for p in range(count):
            for t in range(times):
                total[t] += power[f, p, t]
        for t in range(times):
            total[t] = _ONE / total[t]
        for p in range(count):
            for t in range(times):
                power[f, p, t] *= total[t]


@allocating_kernel
def predict(
    features: np.ndarray,
    index: np.ndarray,
    sign: np.ndarray,
    noise: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    explained: np.ndarray,
) -> None:
    """Write kᴴ K⁻¹ y to `values` and kᴴ K⁻¹ k to `explained` for each target, whose rows follow the n live ones."""
    n = y.shape[0]
    a = np.empty((n, n, 2, BLOCK), np.float32)
    z = np.empty((n, 2, BLOCK), np.float32)
    k = np.empty((n, 2, BLOCK), np.float32)
    solved = np.empty((n, 2, BLOCK), np.float32)
    total = np.empty((3, BLOCK), np.float32)
    for start in range(0, noise.size, BLOCK):
        invert(features, index, sign, noise, y, start, a, z)
        for target in range(values.shape[0]):
            for j in range(n):
                _covariance(features, index[n + target, j], sign[n + target, j], start, k[j])
                for b in range(BLOCK):
                    k[j, 1, b] = -k[j, 1, b]
            _solve(a, k, solved)
            total.fill(0)
            for j in range(n):
                for b in range(BLOCK):
                    total[0, b] += k[j, 0, b] * z[j, 0, b] + k[j, 1, b] * z[j, 1, b]
                    total[1, b] += k[j, 0, b] * z[j, 1, b] - k[j, 1, b] * z[j, 0, b]
                    total[2, b] += k[j, 0, b] * solved[j, 0, b] + k[j, 1, b] * solved[j, 1, b]
            for b in range(BLOCK):
                values[target, 0, start + b] = total[0, b]
                values[target, 1, start + b] = total[1, b]
                explained[target, start + b] = total[2, b]
