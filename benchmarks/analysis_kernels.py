"""Compiled steps of total variation for the peers, on 2-D arrays, real or complex. They share nothing with proxqn."""

import numba
import numpy as np

compiled = numba.njit(fastmath=True, error_model="numpy", cache=True)


@compiled
def descend(v, p, step, lower, out):
    """Write v - step · Dᴴp to `out`, which is x viewed as real numbers, and clip it at `lower`."""
    width = p.shape[3]
    down, across = p[0].reshape(v.shape), p[1].reshape(v.shape)
    for i in range(v.shape[0]):
        row, here, above, beside, target = v[i], down[i], down[i - 1], across[i], out[i]
        for j in range(width):
            target[j] = max(row[j] + step * (here[j] - above[j] + beside[j]), lower)
        row, here, above, right, target = row[width:], here[width:], above[width:], beside[width:], target[width:]
        for j in range(row.size):
            target[j] = max(row[j] + step * (here[j] - above[j] + right[j] - beside[j]), lower)


@compiled
def ascend(x, start, last, step, lam, is_isotropic, momentum, relaxation):
    """Project start + step · D x on the balls. `last` moves there, and `start` on past it by `momentum`."""
    width, size = start.shape[3], x.shape[1]
    moved, sizes = np.zeros((2, size)), np.zeros((2, size))
    for i in range(x.shape[0]):
        row, below, right = x[i], x[min(i + 1, x.shape[0] - 1)], x[i, width:]
        down, across, old_down, old_across = moved[0], moved[1], start[0, i].ravel(), start[1, i].ravel()
        for j in range(size):
            down[j] = old_down[j] + step * (below[j] - row[j])
        for j in range(right.size):
            across[j] = old_across[j] + step * (right[j] - row[j])
        for axis in range(1 if is_isotropic else 2):
            own, other, square = moved[axis], moved[1 - axis], sizes[axis]
            for j in range(size):
                square[j] = own[j] * own[j] + is_isotropic * other[j] * other[j]
            if width == 2:
                for j in range(size // 2):
                    square[2 * j] = square[2 * j + 1] = square[2 * j] + square[2 * j + 1]
            for j in range(size):
                square[j] = lam / np.sqrt(max(square[j], lam * lam))
        for axis in range(2):
            own, factor = moved[axis], sizes[0 if is_isotropic else axis]
            ahead, kept = start[axis, i].ravel(), last[axis, i].ravel()
            for j in range(size):
                change = own[j] * factor[j] - kept[j]
                ahead[j] = kept[j] + (relaxation + momentum) * change
                kept[j] += relaxation * change


@compiled
def prox(v, p, tau, lam, is_isotropic, lower, steps, norm_square):
    """Return the prox of tau times total variation, by accelerated steps on its dual, which carry on from p."""
    x, ahead = np.empty_like(v), p.copy()
    for k in range(steps):
        descend(v, ahead, tau, lower, x)
        ascend(x, ahead, p, 1 / (norm_square * tau), lam, is_isotropic, k / (k + 3), 1.0)
    descend(v, p, tau, lower, x)
    return x
