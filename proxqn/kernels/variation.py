"""Kernels of total variation. They go piece by piece, so that each inner loop is plain and stays in the cache.

`grid` holds, for each weighted axis, the distance between neighbours, the places in one whole run of that axis, and
the weight. `p` has a row for each. `radii` has the weight of each place, or is one piece of ones. `parts` is 2 for
complex x. For real x it is None, and then the code for complex x is not compiled.
"""

import numpy as np

from proxqn.kernels.runtime import helper, kernel

PIECE = 1024  # places


@helper
def _clipped(value: int, most: int) -> int:
    """Clip to [0, most]. Numba's own min and max take long to compile."""
    return 0 if value < 0 else (value if value < most else most)


@helper
def _squares(values: np.ndarray, count: int, parts: int | None, is_isotropic: bool, out: np.ndarray) -> None:
    """Write the squared norm of the group that each value belongs to: to row 0 if isotropic, and else to its own."""
    zero = out.dtype.type(0)
    for axis in range(values.shape[0]):
        source, target = values[axis], out[0 if is_isotropic else axis]
        is_added = is_isotropic and axis > 0
        if parts is None:
            for i in range(count):
                target[i] = source[i] * source[i] + (target[i] if is_added else zero)
        else:
            for i in range(count // 2):
                real, imaginary = source[2 * i], source[2 * i + 1]
                square = real * real + imaginary * imaginary + (target[2 * i] if is_added else zero)
                target[2 * i] = square
                target[2 * i + 1] = square


@helper
def _clear_edges(first: int, count: int, stride: int, run: int, out: np.ndarray) -> None:
    """Put zeros in the places of a piece that have no neighbour ahead."""
    edge = run - stride - first % run
    while edge < count:
        for i in range(_clipped(edge, count), _clipped(edge + stride, count)):
            out[np.uintp(i)] = 0
        edge += run


def dual_step(firsts: np.ndarray, x: np.ndarray, p: np.ndarray, *settings: object) -> None:
    """Move p towards the projection of (p + step · D x + w centre) / (1 + w). `centre` may be one piece of zeros."""
    moved, factors = np.empty((2, len(p), PIECE), x.dtype)  # Each thread needs its own room to work in.
    _dual_step(firsts, x, p, moved, factors, *settings)


@kernel
def _dual_step(
    firsts: np.ndarray,
    x: np.ndarray,
    p: np.ndarray,
    moved: np.ndarray,
    factors: np.ndarray,
    centre: np.ndarray,
    grid: tuple,
    radii: np.ndarray,
    parts: int | None,
    is_isotropic: bool,
    w: float,
    step: float,
    relaxation: float,
) -> None:
    strides, runs, weights = grid
    tiny, share = x.dtype.type(1e-30), x.dtype.type(relaxation)
    smoothing, keep = x.dtype.type(w), x.dtype.type(1 / (1 + w))
    for first in firsts:
        count = _clipped(x.size - first, PIECE)
        for axis in range(len(p)):
            old, new, middle = p[axis, first:], moved[axis], centre[axis, first if centre.size == p.size else 0 :]
            here, ahead, scale = x[first:], x[first + strides[axis] :], x.dtype.type(step * weights[axis])
            for i in range(_clipped(ahead.size, count)):
                new[i] = keep * (old[i] + smoothing * middle[i] + scale * (ahead[i] - here[i]))
            _clear_edges(first, count, strides[axis], runs[axis], new)
        _squares(moved, count, parts, is_isotropic, factors)
        radius = radii[first if radii.size == x.size else 0 :]
        for axis in range(len(p)):
            old, new, factor = p[axis, first:], moved[axis], factors[0 if is_isotropic else axis]
            if axis == 0 or not is_isotropic:
                for i in range(count):
                    size = np.sqrt(factor[i]) + tiny
                    factor[i] = radius[i] / (size if size > radius[i] else radius[i])
            for i in range(count):
                old[i] += share * (factor[i] * new[i] - old[i])


@kernel
def add_adjoint(firsts: np.ndarray, p: np.ndarray, grid: tuple, out: np.ndarray) -> None:
    """Add Dᴴp to `out`. p is zero at the far edges, which serves as the zero before the next near edge too."""
    strides, _, weights = grid
    for first in firsts:
        count = _clipped(out.size - first, PIECE)
        for axis in range(weights.size):
            weight = out.dtype.type(weights[axis])
            skipped = _clipped(strides[axis] - first, count)
            here, target = p[axis, first:], out[first:]
            for i in range(skipped):
                target[i] -= weight * here[i]
            here, behind, target = here[skipped:], p[axis, _clipped(first - strides[axis], first) :], target[skipped:]
            for i in range(count - skipped):
                target[i] += weight * (behind[i] - here[i])


def value(firsts: np.ndarray, x: np.ndarray, grid: tuple, *settings: object) -> float:
    slopes, squares = np.empty((2, grid[0].size, PIECE))
    return _value(firsts, x, slopes, squares, grid, *settings)


@kernel
def _value(
    firsts: np.ndarray,
    x: np.ndarray,
    slopes: np.ndarray,
    squares: np.ndarray,
    grid: tuple,
    radii: np.ndarray,
    parts: int | None,
    is_isotropic: bool,
) -> float:
    strides, runs, weights = grid
    total = 0.0
    for first in firsts:
        count = _clipped(x.size - first, PIECE)
        radius = radii[first if radii.size == x.size else 0 :]
        for axis in range(weights.size):
            here, ahead, slope = x[first:], x[first + strides[axis] :], slopes[axis]
            for i in range(_clipped(ahead.size, count)):
                slope[i] = weights[axis] * (ahead[i] - here[i])
            _clear_edges(first, count, strides[axis], runs[axis], slope)
        _squares(slopes, count, parts, is_isotropic, squares)
        for axis in range(1 if is_isotropic else len(slopes)):
            for i in range(count):
                total += radius[i] * np.sqrt(squares[axis, i])
    return total if parts is None else total / parts
