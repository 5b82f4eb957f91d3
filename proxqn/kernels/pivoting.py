"""The inner loops of the active-set solver in `proxqn.working_sets.subproblems.pivoting`.

`pieces` has a row for each entry: the slope of the smooth piece of the penalty that it moves on, and its two ends.
"""

from math import sqrt

import numpy as np

from proxqn.kernels.dense import row_dot
from proxqn.kernels.real import unpack
from proxqn.kernels.runtime import kernel


@kernel
def price(
    entries: np.ndarray,
    gram: np.ndarray,
    first_g: np.ndarray,
    moved: np.ndarray,
    xs: np.ndarray,
    form: tuple,
    is_free: np.ndarray,
    pieces: np.ndarray,
    forces: np.ndarray,
    violations: np.ndarray,
) -> tuple[int, float, float]:
    """Renew the force on `entries`, and the piece and violation of those that are fixed.

    Return the worst violator, its violation, and the largest force on a free entry.
    """
    chosen = 0
    worst = inner = 0.0
    for k in range(entries.size):
        j = entries[k]
        left, right, kink, ridge, lower, upper = unpack(form, j)
        x = xs[j]
        slope = first_g[j] + row_dot(gram, j, moved) + ridge * x
        violation = 0.0
        if not is_free[j]:
            rising = -slope - (right if x >= kink else -left) if x < upper else 0.0
            falling = slope + (right if x > kink else -left) if x > lower else 0.0
            violation = rising if rising > falling else falling
            is_above = (x > kink) | ((x == kink) & (rising > 0))
            has_kink = left + right > 0
            pieces[j, 0] = right if is_above else -left
            pieces[j, 1] = kink if has_kink & is_above & (kink > lower) else lower
            pieces[j, 2] = kink if has_kink & (not is_above) & (kink < upper) else upper
        violations[j] = violation
        forces[j] = -slope - pieces[j, 0]
        if violation > worst:
            worst = violation
            chosen = j
        if is_free[j] & (abs(forces[j]) > inner):
            inner = abs(forces[j])
    return chosen, worst, inner


@kernel
def advance(
    free: np.ndarray, direction: np.ndarray, pieces: np.ndarray, xs: np.ndarray, moved: np.ndarray, forces: np.ndarray
) -> int:
    """Move the `free` entries along a Newton `direction`, as far as the first end of a piece.

    Their `forces`, in any basis, shrink with the step. Return the position in `free` of the entry that met one, or -1.
    """
    length = 1.0
    blocker = -1
    for a in range(free.size):
        room = abs(pieces[free[a], 2 if direction[a] > 0 else 1] - xs[free[a]])
        if (room <= length * abs(direction[a])) & (direction[a] != 0):
            length = room / abs(direction[a])
            blocker = a
    for a in range(free.size):
        j = free[a]
        end = pieces[j, 2 if direction[a] > 0 else 1]
        z = xs[j] + length * direction[a]
        if (a == blocker) | (z < pieces[j, 1]) | (z > pieces[j, 2]):
            z = end
        forces[a] *= 1 - length
        moved[j] += z - xs[j]
        xs[j] = z
    return blocker


@kernel
def remove(upper: np.ndarray, carried: np.ndarray, order: np.ndarray, count: int, place: int) -> None:
    """Delete one column of a Cholesky factor and one entry of `order`. Restore the factor by rotations of its rows.

    The vector `carried` is rotated with them.
    """
    # Unsigned indices spare the test for negative ones, which would keep these loops from being vectorised.
    one, last = np.uint64(1), np.uint64(count - 1)
    for a in range(count):
        for b in range(np.uint64(place if place >= a else a - 1), last):
            upper[a, b] = upper[a, b + one]
    for a in range(place, count - 1):
        order[a] = order[a + 1]
        length = sqrt(upper[a, a] * upper[a, a] + upper[a + 1, a] * upper[a + 1, a])
        c = upper[a, a] / length
        s = upper[a + 1, a] / length
        carried[a], carried[a + 1] = c * carried[a] + s * carried[a + 1], c * carried[a + 1] - s * carried[a]
        for b in range(np.uint64(a), last):
            top = upper[a, b]
            upper[a, b] = c * top + s * upper[a + 1, b]
            upper[a + 1, b] = c * upper[a + 1, b] - s * top
