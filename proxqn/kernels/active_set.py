"""A primal active-set method for many small problems, each with a banded matrix A and G = AᵀA:

    min  ⟨g₀, d⟩ + ½ dᵀG d + Σ hᵢ(xᵢ) + Σ tᵢ |xᵢ₊₁ - xᵢ|,    x = x₀ + d.

A *run* is a stretch of entries that total variation holds at one value; without it, each entry is its own. A round
releases the runs that violate optimality most, and takes Newton steps on all free ones, by a banded LDLᵀ factor. A step
ends where a run meets a kink, a bound or its neighbour, which then holds it (Lawson and Hanson, 1974).
Columns more than `reach` apart hardly interact, so each neighbourhood releases its own run and has its own step length.
If such a round fails to lower the objective, `reach` grows. Once it spans x, this is the classic method, which ends.

`form` has the rows of h: the slopes left and right of the kink, the kink, and the two bounds. `jumps` is t, or None.
"""

from typing import Any

import numpy as np

from proxqn.kernels.lanes import WIDTH, load, store
from proxqn.kernels.runtime import helper, kernel, routine

_JITTER = 1e-13  # of the diagonal. Dependent columns then give a long step, which the next kink cuts short.
_TINY = 1e-300
_ROUNDING = 1e-14  # of the largest entry of the gradient
_ROUNDS_AN_ENTRY = 20  # Only cycling on rounding errors takes so many.
_RIVAL = 0.3  # of the largest violation within the band. A smaller one may vanish once that is mended.
_FORCE, _LOW, _HIGH, _RATIO, _LENGTH, _PIVOT = range(6)  # the rows of `runs`


@helper
def _larger(a: int, b: int) -> int:
    return a if a > b else b


@helper
def _smaller(a: int, b: int) -> int:
    return a if a < b else b


@routine
def _gram_row(columns: np.ndarray, starts: np.ndarray, rows: int, j: int, first: int, out: np.ndarray) -> None:
    """Write the products of column j with those from `first` on."""
    step, width = len(columns) > 1, columns.shape[1]
    for a in range(out.size):
        i = first + a
        top = _larger(_larger(starts[i], starts[j]), np.int64(0))
        bottom = _smaller(_smaller(starts[i], starts[j]) + width, rows)
        mine, other = np.uint64(top - starts[j]), np.uint64(top - starts[i])
        total = 0.0
        for r in range(np.uint64(_larger(bottom - top, np.int64(0)))):
            total += columns[j * step, mine + r] * columns[i * step, other + r]
        out[a] = total


@helper
def _add(source: np.ndarray, start: int, factor: float, count: int, target: np.ndarray, place: int) -> None:
    """Add `factor` times `count` entries of `source`, and the zeros after them, to `target`."""
    for k in range(0, count, WIDTH):
        store(target, place + k, load(target, place + k) + factor * load(source, start + k))


@routine
def _price_entries(x: np.ndarray, g: np.ndarray, form: np.ndarray, ridge: float, share: float, out: np.ndarray) -> None:
    """Write how fast the objective falls as each entry rises, or minus that as it falls, less `share` of its weight."""
    for i in range(x.size):
        left, right, kink = form[0, i], form[1, i], form[2, i]
        slope, slack = g[i] + ridge * x[i], share * (left + right)
        rising = -slope - (right if x[i] >= kink else -left) - slack
        falling = slope + (right if x[i] > kink else -left) - slack
        rising = rising if (rising > 0) & (x[i] < form[4, i]) else 0.0
        out[i] = -falling if (falling > 0) & (x[i] > form[3, i]) else rising


@routine
def _release_entries(
    x: np.ndarray,
    form: np.ndarray,
    gains: np.ndarray,
    floor: float,
    reach: int,
    band: int,
    sides: np.ndarray,
    entries: np.ndarray,
) -> tuple[int, bool]:
    """List the entries that are free or released. Return their number, and whether any violates optimality."""
    count, is_violated, n = 0, False, x.size
    for i in range(n):
        is_free = (x[i] > form[3, i]) & (x[i] < form[4, i]) & ((x[i] != form[2, i]) | (form[0, i] + form[1, i] == 0))
        size, sides[i] = abs(gains[i]), 0
        if size > floor:
            is_violated, is_best = True, not is_free
            for distance in range(1, _larger(reach, band) + 1 if is_best else 0):
                before, after = i - distance, i + distance
                limit = size if distance <= reach else size / _RIVAL
                if (before >= 0 and abs(gains[before]) >= limit) or (after < n and abs(gains[after]) > limit):
                    is_best = False
                    break
            sides[i] = (1 if gains[i] > 0 else -1) * is_best
        entries[count] = i
        count += is_free | (sides[i] != 0)
    return count, is_violated


@routine
def _best_stretch(
    x: np.ndarray, g: np.ndarray, form: np.ndarray, ridge: float, jumps: np.ndarray, share: float, ends: tuple
) -> tuple[float, int, int, int]:
    """Find the stretch of one run that gains most by moving alone (Kadane). Return the gain, its ends and its way."""
    first, last = ends
    best, best_first, best_last, best_side = 0.0, first, last, 0
    for side in range(-1, 2, 2):
        cost, start = np.inf, first
        for i in range(first, last + 1):
            opening = closing = 0.0
            if i > 0:
                opening = jumps[i - 1] * (share + (1.0 if side * (x[i] - x[i - 1]) >= 0 else -1.0))
            if i < x.size - 1:
                closing = jumps[i] * (share + (1.0 if side * (x[i] - x[i + 1]) >= 0 else -1.0))
            if opening < cost:
                cost, start = opening, i
            is_above = (x[i] > form[2, i]) | ((x[i] == form[2, i]) & (side > 0))
            is_blocked = x[i] >= form[4, i] if side > 0 else x[i] <= form[3, i]
            slope = g[i] + ridge * x[i] + (form[1, i] if is_above else -form[0, i])
            cost = np.inf if is_blocked else cost + side * slope
            if -cost - closing > best:
                best, best_first, best_last, best_side = -cost - closing, start, i, side
    return best, best_first, best_last, best_side


@routine
def _release_stretches(
    x: np.ndarray,
    g: np.ndarray,
    form: np.ndarray,
    ridge: float,
    jumps: np.ndarray,
    share: float,
    floor: float,
    reach: int,
    sides: np.ndarray,
    turns: np.ndarray,
) -> bool:
    """Release the best stretch of each run, or of all once `reach` spans x. Say whether there is any."""
    first: Any = np.int64(0)  # A literal would be a type of its own.
    n = x.size
    kept = (0.0, first, first, first)
    for i in range(n):
        sides[i] = turns[i] = 0
    for i in range(n + 1):
        if i < n - 1 and jumps[i] > 0 and x[i] == x[i + 1]:
            continue
        found = _best_stretch(x, g, form, ridge, jumps, share, (first, i)) if i < n else kept
        first = i + 1
        if i < n and found[0] <= floor:
            continue
        if kept[0] > 0 and (i == n or reach < n):
            _, start, stop, side = kept
            for j in range(start, stop + 1):
                sides[j] = side
            turns[stop] = -side
            turns[start - 1] = side if start else turns[start - 1]
        kept = found if found[0] > kept[0] or reach < n else kept
    return kept[0] > 0


@routine
def _find_runs(
    z: np.ndarray,
    g: np.ndarray,
    form: np.ndarray,
    ridge: float,
    jumps: Any,
    marks: np.ndarray,
    count: int,
    spans: np.ndarray,
    runs: np.ndarray,
) -> int:
    """List the free runs, with the force on each and the ends of its smooth piece of h. Return their number."""
    entries, sides, turns = marks[0], marks[1], marks[2]
    found, first, force, low, high, is_held = 0, -1, 0.0, -np.inf, np.inf, False
    for k in range(count):
        i = entries[k]
        left, right, kink, lower, upper = form[0, i], form[1, i], form[2, i], form[3, i], form[4, i]
        is_above = (z[i] > kink) | ((z[i] == kink) & (sides[i] > 0))
        lower = kink if (left + right > 0) & is_above & (kink > lower) else lower
        upper = kink if (left + right > 0) & (not is_above) & (kink < upper) else upper
        first = i if first < 0 else first
        force -= g[i] + ridge * z[i] + (right if is_above else -left)
        low, high = (lower if lower > low else low), (upper if upper < high else high)
        is_held |= (sides[i] == 0) & ((z[i] <= lower) | (z[i] >= upper))
        if jumps is not None:
            if i < z.size - 1:
                turns[i] = turns[i] if z[i + 1] == z[i] else (1 if z[i + 1] > z[i] else -1)
                if jumps[i] > 0 and turns[i] == 0:
                    continue
                force += jumps[i] * turns[i]
            if first:
                force -= jumps[first - 1] * turns[first - 1]
        spans[0, found], spans[1, found] = first, i
        runs[_FORCE, found], runs[_LOW, found], runs[_HIGH, found] = force, low, high
        found += not is_held
        first, force, low, high, is_held = -1, 0.0, -np.inf, np.inf, False
    return found


@routine
def _assemble(
    gram: np.ndarray,
    firsts: np.ndarray,
    band: int,
    ridge: float,
    jumps: Any,
    spans: np.ndarray,
    count: int,
    sums: np.ndarray,
    factor: np.ndarray,
    runs: np.ndarray,
) -> None:
    """Write the Hessian of the runs, each row from its diagonal on, and the lengths of those rows."""
    end, width = 0, _smaller(2 * band + 1, firsts.size)
    for a in range(count):
        first, last = spans[0, a], spans[1, a]
        while end < count and spans[0, end] <= last + band:
            end += 1
        spans[2, a] = end - a
        size = gram[first, first - firsts[first]]
        if jumps is None:
            for b in range(np.uint64(a), np.uint64(end)):
                factor[a, np.uint64(b - a)] = gram[first, np.uint64(spans[0, b] - firsts[first])]
        else:
            for j in range(firsts[first], spans[1, end - 1] + 1):
                sums[j] = 0
            for i in range(first, last + 1):
                _add(gram[i], np.int64(0), 1.0, width, sums, firsts[i])
                size += gram[i, i - firsts[i]]
            for b in range(a, end):
                total = 0.0
                for j in range(spans[0, b], spans[1, b] + 1):
                    total += sums[np.uint64(j)]
                factor[a, b - a] = total
        store(factor[a], end - a, 0.0 * load(gram[first], 0))
        factor[a, 0] += ridge * (last + 1 - first)
        runs[_PIVOT, a] = _JITTER * (size + ridge) + _TINY


@routine
def _newton(factor: np.ndarray, lengths: np.ndarray, count: int, pivots: np.ndarray, forces: np.ndarray) -> None:
    """Turn `forces` into the Newton step. `pivots` come in as the least that each may be."""
    for a in range(count):
        row = factor[a]
        inverse = pivots[a] = 1 / (pivots[a] + (row[0] if row[0] > 0 else 0.0))
        for b in range(1, lengths[a]):
            multiple = -inverse * row[np.uint64(b)]
            forces[np.uint64(a + b)] += multiple * forces[a]
            _add(row, b, multiple, lengths[a] - b, factor[np.uint64(a + b)], np.int64(0))
    for a in range(count - 1, -1, -1):
        total = forces[a]
        for b in range(lengths[a] - 1, 0, -1):
            total -= factor[a, np.uint64(b)] * forces[np.uint64(a + b)]
        forces[a] = total * pivots[a]


@helper
def _meeting(z: np.ndarray, spans: np.ndarray, steps: np.ndarray, count: int, a: int, way: int, turn: int) -> float:
    """Return the length at which run a meets its neighbour on the side `way`, which lies `turn` from it."""
    end = spans[int(way > 0), a]
    moves_too = 0 <= a + way < count and spans[int(way < 0), a + way] == end + way
    speed = turn * (steps[a] - (steps[a + way] if moves_too else 0.0))
    return turn * (z[end + way] - z[end]) / speed if speed > 0 else np.inf


@routine
def _limit(
    z: np.ndarray, jumps: Any, turns: np.ndarray, spans: np.ndarray, count: int, reach: int, runs: np.ndarray
) -> bool:
    """Write each run's own limit on the step, what sets it, and the least limit near it. Say if any is under 1."""
    steps, ratios, lengths = runs[_FORCE], runs[_RATIO], runs[_LENGTH]
    for a in range(count):
        first, last = spans[0, a], spans[1, a]
        room = abs(runs[_HIGH if steps[a] > 0 else _LOW, a] - z[first])
        ratios[a] = room / abs(steps[a]) if room < abs(steps[a]) else 1.0
        lengths[a], spans[2, a] = 1.0, 0
        if jumps is not None:
            for way in range(-1, 2, 2):
                edge = last if way > 0 else first - 1
                if 0 <= edge < z.size - 1 and jumps[edge] > 0:
                    ratio = _meeting(z, spans, steps, count, a, way, way * turns[edge])
                    if ratio < ratios[a]:
                        ratios[a], spans[2, a] = ratio, way
    is_limited = False
    for a in range(count):
        if ratios[a] < 1:
            is_limited, b = True, a
            while b > 0 and spans[0, a] - spans[1, b - 1] <= reach:
                b -= 1
            while b < count and spans[0, b] - spans[1, a] <= reach:
                lengths[b] = ratios[a] if ratios[a] < lengths[b] else lengths[b]
                b += 1
    return is_limited


@routine
def _advance(
    z: np.ndarray,
    g: np.ndarray,
    gram: np.ndarray,
    firsts: np.ndarray,
    width: int,
    jumps: Any,
    marks: np.ndarray,
    spans: np.ndarray,
    count: int,
    runs: np.ndarray,
) -> None:
    """Move each run by its length, or onto what limits it, and keep the gradient up to date."""
    sides, turns = marks[1], marks[2]
    for a in range(count):
        first, last, step, way = spans[0, a], spans[1, a], runs[_FORCE, a], spans[2, a]
        is_stopped = (runs[_RATIO, a] < 1) & (runs[_RATIO, a] <= runs[_LENGTH, a])
        value = z[first] + runs[_LENGTH, a] * step
        if is_stopped and not way:
            value = runs[_HIGH if step > 0 else _LOW, a]
        if jumps is not None and is_stopped and way:
            turns[last if way > 0 else first - 1] = 0
            value = z[last + 1] if way > 0 else z[first - 1]
            if way > 0 and a + 1 < count and spans[0, a + 1] == last + 1:  # The neighbour has yet to move.
                value += runs[_LENGTH, a + 1] * runs[_FORCE, a + 1]
        value = runs[_LOW, a] if value < runs[_LOW, a] else (runs[_HIGH, a] if value > runs[_HIGH, a] else value)
        change = value - z[first]
        for i in range(first, last + 1):
            sides[i] *= not (is_stopped & (not way)) and change == 0
            z[i] = value
            _add(gram[i], np.int64(0), change, width, g, firsts[i])


@routine
def _change(x: np.ndarray, z: np.ndarray, gs: np.ndarray, form: np.ndarray, ridge: float, jumps: Any) -> float:
    """Return the change of the objective from x to z, given the gradient at each."""
    total = 0.0
    for i in range(x.size):
        kink, d = form[2, i], z[i] - x[i]
        below = (x[i] if x[i] < kink else kink) - (z[i] if z[i] < kink else kink)
        above = (z[i] if z[i] > kink else kink) - (x[i] if x[i] > kink else kink)
        total += d * (gs[0, i] + gs[1, i] + ridge * (x[i] + z[i])) / 2 + form[0, i] * below + form[1, i] * above
    if jumps is not None:
        for i in range(x.size - 1):
            total += jumps[i] * (abs(z[i + 1] - z[i]) - abs(x[i + 1] - x[i]))
    return total


@helper
def _copy(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@routine
def _fetch(
    columns: np.ndarray, starts: np.ndarray, rows: int, band: int, marks: np.ndarray, count: int, gram: np.ndarray
) -> None:
    """Make the rows of G that the listed entries lack. Away from the ends, a convolution's are all the same."""
    entries, firsts, is_known = marks[0], marks[3], marks[4]
    width, template = _smaller(2 * band + 1, starts.size), -1
    for k in range(count):
        j = entries[k]
        is_whole = starts[j] >= 0 and starts[j] + columns.shape[1] <= rows
        is_plain = len(columns) == 1 and firsts[j] == j - band and is_whole
        if not is_known[j] and is_plain and template >= 0:
            _copy(gram[template], gram[j], width)
        elif not is_known[j]:
            _gram_row(columns, starts, rows, j, firsts[j], gram[j, :width])
        is_known[j] = 1
        template = j if is_plain else template


@kernel
def _solve(
    xs: np.ndarray,
    gradients: np.ndarray,
    columns: np.ndarray,
    forms: np.ndarray,
    all_jumps: Any,
    starts: np.ndarray,
    rows: int,
    band: int,
    first_reach: int,
    ridge: float,
    share: float,
    gram: np.ndarray,
    factor: np.ndarray,
    vectors: np.ndarray,
    runs: np.ndarray,
    marks: np.ndarray,
    spans: np.ndarray,
) -> int:
    n, steps = starts.size, 0
    width = _smaller(2 * band + 1, n)
    g, trial_g, z, work = vectors[0], vectors[1], vectors[2, :n], vectors[3]
    entries, sides, turns, firsts = marks[0], marks[1], marks[2], marks[3]
    for block in range(len(xs)):
        x, form, own = xs[block], forms[block * (len(forms) > 1)], columns[block * (len(columns) > 1)]
        jumps = None if all_jumps is None else all_jumps[block * (len(all_jumps) > 1)]
        floor, reach, count = 0.0, first_reach, n
        for i in range(n):
            g[i] = gradients[block, i]
            floor = abs(g[i]) * _ROUNDING if abs(g[i]) * _ROUNDING > floor else floor
            marks[4, i] *= len(columns) == 1
        for _ in range(_ROUNDS_AN_ENTRY * n):
            if all_jumps is None:
                _price_entries(x, g, form, ridge, share, work)
                count, is_violated = _release_entries(x, form, work, floor, reach, band, sides, entries)
            else:
                is_violated = _release_stretches(x, g, form, ridge, jumps, share, floor, reach, sides, turns)
            if not is_violated:
                break
            _fetch(own, starts, rows, band, marks, count, gram)
            _copy(x, z, n)
            _copy(g, trial_g, n)
            for _ in range(2 * count + 1):
                steps += 1
                free = _find_runs(z, trial_g, form, ridge, jumps, marks, count, spans, runs)
                _assemble(gram, firsts, band, ridge, jumps, spans, free, work, factor, runs)
                _newton(factor, spans[2], free, runs[_PIVOT], runs[_FORCE])
                is_limited = _limit(z, jumps, turns, spans, free, reach, runs)
                _advance(z, trial_g, gram, firsts, width, jumps, marks, spans, free, runs)
                if not is_limited:
                    break
            if _change(x, z, vectors, form, ridge, jumps) < 0:
                _copy(z, x, n)
                _copy(trial_g, g, n)
                reach = _larger(reach // 2, first_reach)
            elif reach >= n:
                break
            else:
                reach = 4 * reach + 4
    return steps


def solve(
    xs: np.ndarray,
    gradients: np.ndarray,
    columns: np.ndarray,
    forms: np.ndarray,
    jumps: np.ndarray | None,
    starts: np.ndarray,
    rows: int,
    band: int,
    *settings: float,
) -> int:
    """Move each row of `xs` to its minimum, in place, and return the number of Newton steps.

    Column j of A holds ``columns[block, j]`` from the row ``starts[j]`` on, among so many `rows`. An axis of length 1
    stands for all blocks or all columns. G has `band` diagonals on each side. The `settings` are the first reach, the
    ridge of h, and the share of its weight by which an entry may violate optimality.
    """
    n = starts.size
    width = min(2 * band + 1, n)
    marks = np.zeros((5, n), np.int64)
    marks[0] = np.arange(n)
    marks[3] = np.clip(marks[0] - band, 0, n - width)
    gram, factor = np.zeros((n, width + WIDTH)), np.zeros((n, band + 1 + 2 * WIDTH))
    room = gram, factor, np.zeros((4, n + WIDTH)), np.empty((6, n)), marks, np.empty((3, n), np.int64)
    return _solve(xs, gradients, columns, forms, jumps, starts, rows, band, *settings, *room)


@kernel
def mismatches(
    columns: np.ndarray, starts: np.ndarray, duals: np.ndarray, gradients: np.ndarray, stride: int, out: np.ndarray
) -> None:
    """Write the largest |Aᵀu - gradient| of each block, over every `stride`-th column and the last."""
    n, width = starts.size, columns.shape[2]
    for block in range(len(duals)):
        own, largest = columns[block * (len(columns) > 1)], 0.0
        for k in range(0, n + stride - 1, stride):
            j = _smaller(k, n - 1)
            top, bottom = _larger(starts[j], np.int64(0)), _smaller(starts[j] + width, duals.shape[1])
            total = -gradients[block, j]
            for r in range(top, bottom):
                total += own[j * (len(own) > 1), np.uint64(r - starts[j])] * duals[block, np.uint64(r)]
            largest = abs(total) if abs(total) > largest else largest
        out[block] = largest
