"""An active-set solver for a small dense quadratic with a real separable penalty."""

from math import sqrt

import numpy as np

from proxqn.kernels.dense import row_dot
from proxqn.kernels.real import move, unpack
from proxqn.kernels.runtime import helper, kernel


@helper
def _shift(gram: np.ndarray, g: np.ndarray, j: int, amount: float) -> None:
    for i in range(g.size):
        g[i] += amount * gram[j, i]


@helper
def _forward(upper: np.ndarray, count: int, v: np.ndarray) -> None:
    for a in range(count):
        v[a] /= upper[a, a]
        value, row, tail = v[a], upper[a, a + 1 : count], v[a + 1 : count]
        for b in range(tail.size):
            tail[b] -= value * row[b]


@helper
def _remove(upper: np.ndarray, count: int, place: int) -> None:
    """Delete one column of a Cholesky factor and restore its shape by rotations."""
    for a in range(count):
        for b in range(max(place, a - 1), count - 1):
            upper[a, b] = upper[a, b + 1]
    for a in range(place, count - 1):
        top, bottom = upper[a, a : count - 1], upper[a + 1, a : count - 1]
        length = sqrt(top[0] ** 2 + bottom[0] ** 2)
        c, s = top[0] / length, bottom[0] / length
        for b in range(top.size):
            top[b], bottom[b] = c * top[b] + s * bottom[b], c * bottom[b] - s * top[b]


@kernel
def descend(gram: np.ndarray, g: np.ndarray, x: np.ndarray, form: tuple, sweeps: int, floor: float) -> bool:
    """Run coordinate descent on x and its gradient g, in place. Say whether all forces fell below `floor`."""
    for _ in range(sweeps):
        largest = 0.0
        for j in range(x.size):
            curvature = gram[j, j] + 1e-100
            z = move(x[j], g[j], curvature, unpack(form, j))[0]
            if z != x[j]:
                largest = max(largest, abs(z - x[j]) * curvature)
                _shift(gram, g, j, z - x[j])
                x[j] = z
        if largest <= floor:
            return True
    return False


@kernel
def pivot(gram: np.ndarray, g: np.ndarray, x: np.ndarray, form: tuple, floor: float, jitter: float) -> None:
    """Solve to the end, in place: take Newton steps on the free entries, fix one at the first kink or
    bound in the way, and free the worst violator at each face's minimum.

    The factor has `jitter` on its diagonal. Dependent columns then give a long step along their null
    direction, which the next kink cuts short, so ties and duplicates need no case of their own.
    Between full passes over the Gram matrix, only the last pass's large violators are watched.
    """
    n = x.size
    upper, work = np.zeros((n, n)), np.zeros(n)
    order, member = np.zeros(n, np.int64), np.zeros(n, np.int64)
    low, high, pull = np.zeros(n), np.zeros(n), np.zeros(n)
    initial, moved, violation, watched = g.copy(), np.zeros(n), np.zeros(n), 0.0
    count, refinements, blocked, full = 0, 0, False, True
    for turn in range(60 * n + 100):
        worst, chosen, inner = floor, -1, 0.0
        for j in range(0 if blocked else n):
            if not full and (member[j] or violation[j] < watched):
                continue
            g[j] = initial[j] + row_dot(gram, j, moved)
            left, right, kink, ridge, lower, top = unpack(form, j)
            force = g[j] + ridge * x[j]
            if member[j]:
                inner = max(inner, abs(force + pull[j]))
                continue
            rising = force + (right if x[j] >= kink else -left) if x[j] < top else 0.0
            falling = force + (right if x[j] > kink else -left) if x[j] > lower else 0.0
            above = x[j] > kink or (x[j] == kink and rising < 0)
            pull[j], smooth = (right if above else -left), left + right == 0
            low[j] = max(lower, kink) if above and not smooth else lower
            high[j] = top if above or smooth else min(top, kink)
            violation[j] = max(-rising, falling) if full else violation[j]
            if turn == 0 and low[j] < x[j] < high[j]:
                member[j] = 2
            elif max(-rising, falling) > worst:
                worst, chosen = max(-rising, falling), j
        if not blocked and turn > 0:
            if not full and (chosen < 0 or worst < watched / 2):
                full = True
                continue
            refinements = refinements + 1 if chosen < 0 else 0
            watched, full = (worst / 2 if full else watched), chosen < 0 or worst <= inner or n < 100
            if chosen >= 0 and worst > inner:
                member[chosen] = 2
            elif chosen < 0 and (inner <= floor or refinements > 3):
                return
        for j in range(0 if blocked else n):
            if member[j] == 2:
                for a in range(count):
                    work[a] = gram[j, order[a]]
                _forward(upper, count, work)
                diagonal = gram[j, j] + form[3] + 1e-100
                rest = diagonal
                for a in range(count):
                    upper[a, count] = work[a]
                    rest -= work[a] ** 2
                upper[count, count] = sqrt(max(rest, 0.0) + jitter * diagonal)
                order[count], member[j] = j, 1
                count += 1
        for a in range(count):
            work[a] = -(g[order[a]] + form[3] * x[order[a]] + pull[order[a]])
        _forward(upper, count, work)
        length, place = 1.0, -1
        for a in range(count - 1, -1, -1):
            total, row, tail = work[a], upper[a, a + 1 : count], work[a + 1 : count]
            for b in range(tail.size):
                total -= row[b] * tail[b]
            work[a], j = total / upper[a, a], order[a]
            room = (high[j] if work[a] > 0 else low[j]) - x[j]
            if abs(room) < length * abs(work[a]):
                length, place = abs(room / work[a]), a
        for a in range(count):
            j = order[a]
            z = (high[j] if work[a] > 0 else low[j]) if a == place else x[j] + length * work[a]
            z = min(max(z, low[j]), high[j])
            # On the face, a Newton step shrinks the force in proportion.
            g[j] -= length * (g[j] + form[3] * x[j] + pull[j]) + form[3] * (z - x[j])
            moved[j] += z - x[j]
            x[j] = z
        blocked = place >= 0
        if blocked:
            member[order[place]] = 0
            _remove(upper, count, place)
            count -= 1
            for a in range(place, count):
                order[a] = order[a + 1]
