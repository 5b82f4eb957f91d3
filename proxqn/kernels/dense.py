"""Kernels that involve no penalty."""

import numpy as np

from proxqn.kernels.runtime import at, helper, kernel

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
    s: np.ndarray,
    y: np.ndarray,
    step: np.ndarray,
    new: np.ndarray,
    old: np.ndarray,
    diagonal: np.ndarray | float,
    length: float,
) -> tuple[float]:
    """Do what `Space.store_pair` says."""
    total = 0.0
    for i in range(step.size):
        change = np.float64(new[i]) - np.float64(old[i])
        square = change * change / at(diagonal, i)
        total += square if step[i] != 0 else 0.0
        s[i] = length * at(diagonal, i) * step[i]
        y[i] = change
    return (total,)


@kernel
def relax(
    x: np.ndarray,
    d: np.ndarray,
    right: np.ndarray,
    bent: np.ndarray | float,
    inverse: np.ndarray | float,
    ahead: np.ndarray,
    g: np.ndarray,
    stiffness: np.ndarray | float,
    relaxation: float,
) -> None:
    """Take the primal half of a primal-dual step, to -(right + bent) · inverse, and start the next `right`."""
    for i in range(x.size):
        target = -(right[i] + at(bent, i)) * at(inverse, i)
        ahead[i] = x[i] + (2 * target - d[i])
        d[i] += relaxation * (target - d[i])
        right[i] = g[i] - at(stiffness, i) * d[i]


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
