"""Kernels of total variation. They go line by line, so that each inner loop is plain and stays in the cache.

A line is a run of places along the last axis, or a piece of a long one. `grid` holds, for each weighted axis, the
distance between neighbours, the places in one whole run of that axis, and the weight. `p` has a row for each.
`radii` has the weight of each place, or is one line of ones.
"""

import numpy as np

from proxqn.kernels.runtime import helper, kernel


@helper
def _clipped(value: int, most: int) -> int:
    """Clip to [0, most]. Numba's own min and max take long to compile."""
    return 0 if value < 0 else (value if value < most else most)


@helper
def _inner(first: int, count: int, stride: int, run: int) -> int:
    """Return how many places of a line, from its start, have a neighbour ahead."""
    return _clipped(run - stride - first % run, count)


@helper
def _squares(values: np.ndarray, count: int, width: int, is_isotropic: bool, out: np.ndarray) -> None:
    """Write the squared norm of the group that each value belongs to: to row 0 if isotropic, and else to its own."""
    for axis in range(values.shape[0]):
        source, target = values[axis], out[0 if is_isotropic else axis]
        kept = 1.0 if is_isotropic and axis > 0 else 0.0
        if width == 1:
            for i in range(count):
                target[i] = kept * target[i] + source[i] * source[i]
        else:
            for i in range(count // 2):
                real, imaginary = source[2 * i], source[2 * i + 1]
                target[2 * i] = kept * target[2 * i] + real * real + imaginary * imaginary
                target[2 * i + 1] = target[2 * i]


@helper
def _difference(x: np.ndarray, first: int, count: int, stride: int, run: int, scale: float, out: np.ndarray) -> None:
    inner = _inner(first, count, stride, run)
    here, ahead = x[first:], x[first + stride :]
    for i in range(inner):
        out[i] = scale * (ahead[i] - here[i])
    for i in range(inner, count):
        out[i] = 0


@helper
def _differences(x: np.ndarray, first: int, count: int, grid: tuple, factor: float, out: np.ndarray) -> None:
    strides, runs, weights = grid
    for axis in range(weights.size):
        _difference(x, first, count, strides[axis], runs[axis], factor * weights[axis], out[axis])


def ascend(firsts: np.ndarray, counts: np.ndarray, x: np.ndarray, p: np.ndarray, *settings: object) -> None:
    """Move p towards the projection of p + step · D x on its balls. Each thread needs its own room to work in."""
    moved, factors = np.zeros((2, len(p), counts.max()), x.dtype)
    _ascend(firsts, counts, x, p, moved, factors, *settings)


@kernel
def _ascend(
    firsts: np.ndarray,
    counts: np.ndarray,
    x: np.ndarray,
    p: np.ndarray,
    moved: np.ndarray,
    factors: np.ndarray,
    grid: tuple,
    radii: np.ndarray,
    width: int,
    is_isotropic: bool,
    step: float,
    relaxation: float,
) -> None:
    tiny, share = x.dtype.type(1e-30), x.dtype.type(relaxation)
    for line in range(firsts.size):
        first, count = firsts[line], counts[line]
        _differences(x, first, count, grid, step, moved)
        for axis in range(p.shape[0]):
            old, new = p[axis, first:], moved[axis]
            for i in range(count):
                new[i] += old[i]
        _squares(moved, count, width, is_isotropic, factors)
        radius = radii[first if radii.size == x.size else 0 :]
        for axis in range(p.shape[0]):
            old, new, factor = p[axis, first:], moved[axis], factors[0 if is_isotropic else axis]
            if axis == 0 or not is_isotropic:
                for i in range(count):
                    size = np.sqrt(factor[i]) + tiny
                    factor[i] = radius[i] / (size if size > radius[i] else radius[i])
            for i in range(count):
                old[i] += share * (factor[i] * new[i] - old[i])


@kernel
def add_adjoint(firsts: np.ndarray, counts: np.ndarray, p: np.ndarray, grid: tuple, out: np.ndarray) -> None:
    """Add Dᴴp to `out`. p is zero at the far edges, which serves as the zero before the next near edge too."""
    strides, _, weights = grid
    for line in range(firsts.size):
        first, count = firsts[line], counts[line]
        for axis in range(weights.size):
            weight = weights[axis]
            skipped = _clipped(strides[axis] - first, count)
            here, target = p[axis, first:], out[first:]
            for i in range(count):
                target[i] -= weight * here[i]
            behind, target = p[axis, _clipped(first - strides[axis], first) :], out[first + skipped :]
            for i in range(count - skipped):
                target[i] += weight * behind[i]


@kernel
def forward(firsts: np.ndarray, counts: np.ndarray, x: np.ndarray, grid: tuple, out: np.ndarray) -> None:
    """Write D x to the rows of `out`."""
    strides, runs, weights = grid
    for line in range(firsts.size):
        first, count = firsts[line], counts[line]
        for axis in range(weights.size):
            _difference(x, first, count, strides[axis], runs[axis], weights[axis], out[axis, first:])


def value(firsts: np.ndarray, counts: np.ndarray, x: np.ndarray, grid: tuple, *settings: object) -> float:
    slopes, squares = np.zeros((2, grid[0].size, counts.max()))
    return _value(firsts, counts, x, slopes, squares, grid, *settings)


@kernel
def _value(
    firsts: np.ndarray,
    counts: np.ndarray,
    x: np.ndarray,
    slopes: np.ndarray,
    squares: np.ndarray,
    grid: tuple,
    radii: np.ndarray,
    width: int,
    is_isotropic: bool,
) -> float:
    total = 0.0
    for line in range(firsts.size):
        first, count = firsts[line], counts[line]
        radius = radii[first if radii.size == x.size else 0 :]
        _differences(x, first, count, grid, 1.0, slopes)
        _squares(slopes, count, width, is_isotropic, squares)
        for axis in range(1 if is_isotropic else slopes.shape[0]):
            for i in range(count):
                total += radius[i] * np.sqrt(squares[axis, i])
    return total / width
