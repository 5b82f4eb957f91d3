"""Sweeps of coordinate descent, in place. Each returns the largest force that it met."""

from math import sqrt

import numpy as np

from proxqn.kernels.dense import add_row, row_dot
from proxqn.kernels.real import move, unpack
from proxqn.kernels.runtime import helper, kernel

TINY = 1e-100  # Keeps a column of zeros from dividing by zero.
_NEWTON_STEPS = 50
_ROOT_ROUNDING = 1e-15


@kernel
def on_gram(gram: np.ndarray, g: np.ndarray, x: np.ndarray, form: tuple, has_moved: np.ndarray, sweeps: int) -> float:
    """Keep the gradient g up to date. Only the first and the last sweep look at entries that have not moved."""
    largest = 0.0
    for sweep in range(sweeps):
        largest = 0.0
        for j in range(x.size):
            if (0 < sweep < sweeps - 1) & (not has_moved[j]):
                continue
            curvature = gram[j, j] + TINY
            z = move(x[j], g[j], curvature, unpack(form, j))[0]
            change = z - x[j]
            has_moved[j] = change != 0
            if change != 0:
                force = abs(change) * curvature
                largest = force if force > largest else largest
                x[j] = z
                for i in range(g.size):
                    g[i] += change * gram[j, i]
    return largest


@helper
def _row_dot(rows: tuple, indices: np.ndarray | None, j: int, v: np.ndarray) -> float:
    data, starts = rows
    first = np.uint64(starts[j])
    total = 0.0
    for p in range(first, np.uint64(starts[j + 1])):
        total += data[p] * v[p - first if indices is None else indices[p]]
    return total


@helper
def _add_row(rows: tuple, indices: np.ndarray | None, j: int, factor: float, v: np.ndarray) -> None:
    data, starts = rows
    first = np.uint64(starts[j])
    for p in range(first, np.uint64(starts[j + 1])):
        v[p - first if indices is None else indices[p]] += factor * data[p]


@kernel
def on_rows(
    entries: np.ndarray,
    rows: tuple,
    indices: np.ndarray | None,
    curvatures: np.ndarray,
    first_g: np.ndarray,
    x: np.ndarray,
    form: tuple,
    image: np.ndarray,
    overlaps: np.ndarray,
    absorbed: np.ndarray,
) -> float:
    """Sweep once over `entries`, whose gradient is first_g + rows · image - overlaps · absorbed.

    `rows` holds the data and the starts of the CSR form. Dense rows have no `indices`.
    """
    largest = 0.0
    for k in range(entries.size):
        j = entries[k]
        g = first_g[j] + _row_dot(rows, indices, j, image) - row_dot(overlaps, j, absorbed)
        z = move(x[j], g, curvatures[j] + TINY, unpack(form, j))[0]
        change = z - x[j]
        if change != 0:
            force = abs(change) * curvatures[j]
            largest = force if force > largest else largest
            x[j] = z
            _add_row(rows, indices, j, change, image)
            add_row(overlaps, j, change, absorbed)
    return largest


@helper
def _group_norm(curvatures: np.ndarray, squares: np.ndarray, first: int, last: int, weight: float) -> float:
    """Return the t with Σ squares / (curvature · t + weight)² = 1. Newton's method rises to it from 0."""
    t = 0.0
    for _ in range(_NEWTON_STEPS):
        total = slope = 0.0
        for j in range(first, last):
            inverse = 1 / (curvatures[j] * t + weight)
            total += squares[j] * inverse * inverse
            slope += squares[j] * inverse * inverse * inverse * curvatures[j]
        if total <= 1 + _ROOT_ROUNDING:
            break
        t += total * (sqrt(total) - 1) / (slope + TINY)
    return t


@kernel
def group_grams(
    members: np.ndarray, rows: tuple, indices: np.ndarray | None, zeros: np.ndarray, out: np.ndarray
) -> None:
    """Write the lower triangle of each group's Gram matrix. `members` is (groups, size), and `zeros` a blank row."""
    for group in range(members.shape[0]):
        for a in range(members.shape[1]):
            _add_row(rows, indices, members[group, a], 1.0, zeros)
            for b in range(a + 1):
                out[group, a, b] = _row_dot(rows, indices, members[group, b], zeros)
            _add_row(rows, indices, members[group, a], -1.0, zeros)


@kernel
def on_groups(
    groups: np.ndarray,
    rows: tuple,
    indices: np.ndarray | None,
    layout: tuple,
    first_g: np.ndarray,
    x: np.ndarray,
    image: np.ndarray,
    pulls: np.ndarray,
    squares: np.ndarray,
) -> float:
    """Minimise over each of `groups` in turn. `pulls` and `squares` are room to work in.

    x and first_g are (places, tasks) in each group's eigenvectors, and `image` is (tasks, data). `layout` has, for
    each group, its start and its weight, and for each place, its row, its eigenvalue and where its eigenvector starts.
    """
    starts, weights, members, curvatures, vector_starts, vectors = layout
    largest = 0.0
    for group in groups:
        first, last, weight = starts[group], starts[group + 1], weights[group]
        squares[first:last] = 0.0
        for task in range(x.shape[1]):
            for j in range(first, last):
                pulls[j, task] = curvatures[j] * x[j, task] - first_g[j, task]
            for i in range(first, last):
                along = _row_dot(rows, indices, members[i], image[task])
                for j in range(first, last):
                    pulls[j, task] -= vectors[vector_starts[j] + i - first] * along
            for j in range(first, last):
                squares[j] += pulls[j, task] * pulls[j, task]
        norm = _group_norm(curvatures, squares, first, last, weight) if weight > 0 else 1.0
        for task in range(x.shape[1]):
            for j in range(first, last):
                z = pulls[j, task] * norm / (curvatures[j] * norm + weight + TINY)
                pulls[j, task] = z - x[j, task]  # the change, from here on
                x[j, task] = z
                force = abs(pulls[j, task]) * curvatures[j]
                largest = force if force > largest else largest
            for i in range(first, last):
                change = 0.0
                for j in range(first, last):
                    change += vectors[vector_starts[j] + i - first] * pulls[j, task]
                if change != 0:
                    _add_row(rows, indices, members[i], change, image[task])
    return largest
