"""Kernels that involve no penalty."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from proxqn.kernels.runtime import at, helper, kernel

NO_CURVATURE = 1e-200  # Stands for zero where dividing by it must give a huge but finite step.
WORTH_COMPILING = 2048  # entries. On fewer NumPy does as well, and a first run need not wait.
_PIECE = 1024  # entries of each row, so that all stay in the cache


@kernel
def dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += np.float64(a[i]) * np.float64(b[i])
    return total


@kernel
def combine(x: np.ndarray, y: np.ndarray, out: np.ndarray, a: float, b: float) -> None:
    for i in range(x.size):
        out[i] = a * x[i] + b * y[i]


@kernel
def store_pair(
    s: np.ndarray,
    y: np.ndarray,
    step: np.ndarray,
    new: np.ndarray,
    old: np.ndarray | float,
    diagonal: np.ndarray | float,
    length: float,
) -> tuple[float]:
    """Do what `Space.store_pair` says."""
    total = 0.0
    for i in range(step.size):
        change = np.float64(new[i]) - np.float64(at(old, i))
        square = change * change / at(diagonal, i)
        total += square if step[i] != 0 else 0.0
        s[i] = length * at(diagonal, i) * step[i]
        y[i] = change
    return (total,)


@kernel
def solve_diagonal(
    residual: np.ndarray, d: np.ndarray, metric: np.ndarray | float, inverse: np.ndarray | float
) -> None:
    for i in range(d.size):
        residual[i] = (residual[i] - at(metric, i) * d[i]) * at(inverse, i)


@kernel
def relax(
    work: np.ndarray, d: np.ndarray, correction: np.ndarray | float, inverse: np.ndarray | float, relaxation: float
) -> None:
    """Move d `relaxation` times the way to d⁺ = -(work + correction · inverse). `work` becomes 2 d⁺ - d."""
    for i in range(d.size):
        target = -(work[i] + at(correction, i) * at(inverse, i))
        work[i] = target + target - d[i]
        d[i] += relaxation * (target - d[i])


@kernel
def take_into(rows: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Write rows[:, places] to the upper left corner of `out`."""
    for j in range(len(rows)):
        source, target = rows[j], out[j]
        for i in range(places.size):
            target[i] = source[np.uintp(places[i])]


def take(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return rows[:, places]."""
    if places.size < WORTH_COMPILING or not rows.size:
        return rows.take(places, -1, mode="wrap")
    out = np.empty((len(rows), places.size), rows.dtype)
    take_into(rows, places, out)
    return out


@kernel
def _put(values: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    for i in range(places.size):
        out[np.uintp(places[i])] = values[i]


def put(values: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
    """Set out[places] = values."""
    if places.size < WORTH_COMPILING:
        out[places] = values
    else:
        _put(values, places, out)


def weighted_gram(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return rows · diag(weights) · rowsᵀ, for rows that are each contiguous. On a few long rows BLAS is slow."""
    if weights.size < WORTH_COMPILING:
        return ((rows * weights) @ rows.T).astype(float, copy=False)
    gram = np.zeros((len(rows),) * 2)
    # Loops over a flat view are vectorised, wherever the rows lie in a larger array.
    stride = rows.strides[0] // rows.itemsize
    span = (len(rows) - 1) * stride + weights.size
    flat = rows.ravel() if rows.flags.c_contiguous else as_strided(rows, (span,), (rows.itemsize,))
    _weighted_gram(flat, stride, weights, np.empty((2, _PIECE), rows.dtype), gram)
    return gram


@kernel
def _weighted_gram(rows: np.ndarray, stride: int, weights: np.ndarray, room: np.ndarray, out: np.ndarray) -> None:
    """Two rows meet two others at a time, which halves the loads. An odd last row is paired with itself."""
    last = len(out) - 1
    for start in range(0, weights.size, _PIECE):
        count = _PIECE if start + _PIECE < weights.size else weights.size - start
        weight, upper, lower = weights[start:], room[0], room[1]
        for j in range(0, len(out), 2):
            below = j + (j < last)
            first, second = rows[j * stride + start :], rows[below * stride + start :]
            for i in range(count):
                upper[i] = first[i] * weight[i]
                lower[i] = second[i] * weight[i]
            for k in range(0, j + 1, 2):
                beside = k + (k < last)
                left, right = rows[k * stride + start :], rows[beside * stride + start :]
                a = b = c = d = rows.dtype.type(0)
                for i in range(count):
                    a += upper[i] * left[i]
                    b += upper[i] * right[i]
                    c += lower[i] * left[i]
                    d += lower[i] * right[i]
                out[j, k], out[j, beside], out[below, k], out[below, beside] = (
                    out[j, k] + a,
                    out[j, beside] + b,
                    out[below, k] + c,
                    out[below, beside] + d,
                )
    for j in range(len(out)):
        for k in range(j):
            out[k, j] = out[j, k]


@helper
def row_dot(table: np.ndarray, row: int, coefficients: np.ndarray) -> float:
    total = 0.0
    for k in range(coefficients.size):
        total += table[row, k] * coefficients[k]
    return total


@helper
def add_row(table: np.ndarray, row: int, factor: float, out: np.ndarray) -> None:
    for k in range(table.shape[1]):
        out[k] += factor * table[row, k]
