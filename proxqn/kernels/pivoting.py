"""An active-set solver for a small dense quadratic with a real separable penalty."""

from math import sqrt

import numpy as np

from proxqn.kernels.dense import row_dot
from proxqn.kernels.real import move, unpack
from proxqn.kernels.runtime import helper, kernel

_FIXED, _FREE, _JOINING = 0, 1, 2  # the states of an entry
_TINY = 1e-100  # Keeps a column of zeros from dividing by zero.
_TURNS_AN_ENTRY, _LEAST_TURNS = 60, 100  # Only cycling on rounding errors takes so many.
_MOST_REFINEMENTS = 3  # Newton steps on one face, each of which undoes more of the jitter
_ALWAYS_FULL = 100  # entries, under which a full pass costs no more than a partial one


@helper
def _shift(gram: np.ndarray, g: np.ndarray, j: int, amount: float) -> None:
    for i in range(g.size):
        g[i] += amount * gram[j, i]


@helper
def _forward(upper: np.ndarray, count: int, v: np.ndarray) -> None:
    for a in range(count):
        v[a] /= upper[a, a]
        value = v[a]
        row, tail = upper[a, a + 1 : count], v[a + 1 : count]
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
            curvature = gram[j, j] + _TINY
            z = move(x[j], g[j], curvature, unpack(form, j))[0]
            if z != x[j]:
                largest = max(largest, abs(z - x[j]) * curvature)
                _shift(gram, g, j, z - x[j])
                x[j] = z
        if largest <= floor:
            return True
    return False


@helper
def _backward(upper: np.ndarray, count: int, v: np.ndarray) -> None:
    for a in range(count - 1, -1, -1):
        total = v[a]
        row, tail = upper[a, a + 1 : count], v[a + 1 : count]
        for b in range(tail.size):
            total -= row[b] * tail[b]
        v[a] = total / upper[a, a]


@helper
def _append(upper: np.ndarray, count: int, column: np.ndarray, diagonal: float, jitter: float) -> None:
    """Extend a Cholesky factor by one column of the Gram matrix, which is overwritten."""
    _forward(upper, count, column)
    rest = diagonal
    for a in range(count):
        upper[a, count] = column[a]
        rest -= column[a] ** 2
    upper[count, count] = sqrt(max(rest, 0.0) + jitter * diagonal)


@helper
def _face(x: float, g: float, entry: tuple) -> tuple[float, float, float, float]:
    """Return an entry's violation, and the slope and the ends of the smooth piece that it would move on."""
    left, right, kink, ridge, lower, upper = entry
    force = g + ridge * x
    rising = force + (right if x >= kink else -left) if x < upper else 0.0
    falling = force + (right if x > kink else -left) if x > lower else 0.0
    is_above = x > kink or (x == kink and rising < 0)
    is_smooth = left + right == 0
    low = max(lower, kink) if is_above and not is_smooth else lower
    high = upper if is_above or is_smooth else min(upper, kink)
    return max(-rising, falling), (right if is_above else -left), low, high


@kernel
def pivot(gram: np.ndarray, g: np.ndarray, x: np.ndarray, form: tuple, floor: float, jitter: float) -> None:
    """Solve to the end, in place: take Newton steps on the free entries, fix one at the first kink or
    bound in the way, and free the worst violator at each face's minimum.

    The factor has `jitter` on its diagonal. Dependent columns then give a long step along their null
    direction, which the next kink cuts short, so ties and duplicates need no case of their own.
    Between full passes over the Gram matrix, only the last pass's large violators are watched.
    """
    n = x.size
    ridge = form[3]
    upper = np.zeros((n, n))  # the Cholesky factor of the free entries' Gram matrix
    order = np.zeros(n, np.int64)  # the free entries, as the factor has them
    count = 0  # how many they are
    state = np.zeros(n, np.int64)
    low, high, pull = np.zeros(n), np.zeros(n), np.zeros(n)  # each entry's smooth piece, and its slope
    first_g = g.copy()
    moved = np.zeros(n)
    violations = np.zeros(n)  # at the last full pass
    watched = 0.0  # the least of those that other passes look at
    work = np.zeros(n)
    refinements = 0
    is_blocked = False  # whether the last step was cut short, so that the face's minimum is still ahead
    is_full_pass = True
    for turn in range(_TURNS_AN_ENTRY * n + _LEAST_TURNS):
        # Price: find the largest force on a free entry, and the worst violator among the others.
        worst = floor
        chosen = -1
        inner = 0.0
        for j in range(0 if is_blocked else n):
            if not is_full_pass and (state[j] != _FIXED or violations[j] < watched):
                continue
            g[j] = first_g[j] + row_dot(gram, j, moved)
            if state[j] != _FIXED:
                inner = max(inner, abs(g[j] + ridge * x[j] + pull[j]))
                continue
            violation, pull[j], low[j], high[j] = _face(x[j], g[j], unpack(form, j))
            if is_full_pass:
                violations[j] = violation
            if turn == 0 and low[j] < x[j] < high[j]:
                state[j] = _JOINING
            elif violation > worst:
                worst = violation
                chosen = j
        if not is_blocked and turn > 0:
            if not is_full_pass and (chosen < 0 or worst < watched / 2):
                is_full_pass = True
                continue
            refinements = refinements + 1 if chosen < 0 else 0
            if is_full_pass:
                watched = worst / 2
            is_full_pass = chosen < 0 or worst <= inner or n < _ALWAYS_FULL
            if chosen >= 0 and worst > inner:
                state[chosen] = _JOINING
            elif chosen < 0 and (inner <= floor or refinements > _MOST_REFINEMENTS):
                return

        for j in range(0 if is_blocked else n):
            if state[j] == _JOINING:
                for a in range(count):
                    work[a] = gram[j, order[a]]
                _append(upper, count, work, gram[j, j] + ridge + _TINY, jitter)
                order[count] = j
                state[j] = _FREE
                count += 1

        # Take the Newton step on the face, as far as the first kink or bound.
        for a in range(count):
            j = order[a]
            work[a] = -(g[j] + ridge * x[j] + pull[j])
        _forward(upper, count, work)
        _backward(upper, count, work)
        length = 1.0
        blocker = -1
        for a in range(count - 1, -1, -1):
            j = order[a]
            room = (high[j] if work[a] > 0 else low[j]) - x[j]
            if abs(room) < length * abs(work[a]):
                length = abs(room / work[a])
                blocker = a
        for a in range(count):
            j = order[a]
            z = (high[j] if work[a] > 0 else low[j]) if a == blocker else x[j] + length * work[a]
            z = min(max(z, low[j]), high[j])
            # On the face, a Newton step shrinks the force in proportion.
            g[j] -= length * (g[j] + ridge * x[j] + pull[j]) + ridge * (z - x[j])
            moved[j] += z - x[j]
            x[j] = z

        is_blocked = blocker >= 0
        if is_blocked:
            state[order[blocker]] = _FIXED
            _remove(upper, count, blocker)
            count -= 1
            for a in range(blocker, count):
                order[a] = order[a + 1]
