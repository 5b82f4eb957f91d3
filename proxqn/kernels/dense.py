"""Kernels that involve no penalty."""

import numpy as np

from proxqn.kernels.runtime import at, helper, kernel

GRAM_BLOCK = 128  # rows of a table that are gathered at a time; they fit the first cache
NO_CURVATURE = 1e-200  # Stands for zero where dividing by it must give a huge but finite step.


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
    step: np.ndarray,
    new: np.ndarray,
    old: np.ndarray,
    diagonal: np.ndarray | float,
    table: np.ndarray,
    length: float,
    column: int,
) -> tuple[float]:
    """Do what `Space.store_pair` says."""
    total = 0.0
    for i in range(step.size):
        change = np.float64(new[i]) - np.float64(old[i])
        table[i, column] = length * at(diagonal, i) * step[i]
        table[i, column + 1] = change
        total += change * change / at(diagonal, i) if step[i] != 0 else 0.0
    return (total,)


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


@helper
def add_gram(block: np.ndarray, weights: np.ndarray, count: int, gram: np.ndarray) -> None:
    """Add Σ weights[j] block[:, j] block[:, j]ᵀ over j < count. The long axis is the one to vectorise."""
    for a in range(0, gram.shape[0], 2):
        for b in range(0, a + 1, 2):
            t00 = t01 = t10 = t11 = 0.0
            for j in range(count):
                first, second = weights[j] * block[a, j], weights[j] * block[a + 1, j]
                t00 += first * block[b, j]
                t01 += first * block[b + 1, j]
                t10 += second * block[b, j]
                t11 += second * block[b + 1, j]
            gram[a, b] += t00
            gram[a, b + 1] += t01
            gram[a + 1, b] += t10
            gram[a + 1, b + 1] += t11
            if b < a:
                gram[b, a] += t00
                gram[b + 1, a] += t01
                gram[b, a + 1] += t10
                gram[b + 1, a + 1] += t11
