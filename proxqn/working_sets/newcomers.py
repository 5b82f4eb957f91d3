"""Which columns join a working set."""

from math import sqrt

import numpy as np

from proxqn.core.point import Point
from proxqn.core.problem import Problem

_WITHIN_REACH = 0.3  # of the largest violation
_FEW = 32  # columns or groups. A round on fewer costs no less, as its overhead dominates.
_DATA_A_COLUMN = 8  # With more columns than that allows, a first round would fit the data with wrong ones.
_TINY_GRAM = 5e6  # operations: about the overhead of one round
_NEAR_SUPPORTS = 1.5  # So many times the support are taken by their gradient alone.
_NEARLY = 0.85  # of its weight: an entry with such a gradient may well join at the next weight, or in this round


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """Return where up to `count` of the largest positive values are."""
    found = np.flatnonzero(values > 0)
    return found if found.size <= count else np.sort(found[np.argpartition(-values[found], count)[:count]])


def _peaks(violation: np.ndarray) -> np.ndarray:
    """Keep only local maxima within reach of the largest.

    Neighbouring columns of a convolution or a running sum are nearly parallel, and one of them is enough.
    """
    keep = violation >= _WITHIN_REACH * violation.max()
    keep[1:] &= violation[1:] > violation[:-1]
    keep[:-1] &= violation[:-1] >= violation[1:]
    return violation * keep


def over_tasks(problem: Problem, values: np.ndarray) -> np.ndarray:
    """Return, for each column of Op, the largest of its values for the columns of y."""
    return values if problem.op.tasks == 1 else values.reshape(-1, problem.op.tasks).max(axis=1)


def _how_many(problem: Problem, support: int) -> int:
    """The support may double if columns are free, and else grow by a quarter."""
    columns, tasks = problem.columns, problem.op.tasks
    if columns.matrix is None:
        return 2 + support // 4
    # Columns whose Gram matrix costs little relative to a round, but too few to fit the data by themselves
    cheap = min(sqrt(columns.entries), columns.length / _DATA_A_COLUMN)
    least = tasks * max(int(cheap), _FEW)
    takes_all = columns.entries <= least or columns.entries**2 * columns.length <= _TINY_GRAM
    if takes_all and columns.entries <= columns.gram_capacity:
        return columns.entries
    return max(support, min(least, columns.capacity // 2), 1)


def with_near_violators(
    problem: Problem, point: Point, entries: np.ndarray, needed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add to `entries` those that nearly violate an l1 weight, which saves rounds. Also mark all worth keeping."""
    term, columns = problem.term, problem.columns
    if columns.matrix is None or not term.is_norm or term.has_flat_sides:
        return entries, np.ones(needed.size, bool)
    pulls = problem.model.native(point.gradient)
    ratios = over_tasks(problem, term.ratios(pulls))
    wanted = needed | (ratios > _NEARLY)
    count = min(int(_NEAR_SUPPORTS * needed.sum()), columns.capacity // 2)
    if term.is_grouped or entries.size >= needed.sum():
        return entries, wanted
    nearest = _largest(ratios - _NEARLY, count)
    return np.union1d(entries, nearest[columns.slot[nearest] < 0]), wanted


def violators(problem: Problem, violation: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Return the entries to fetch, given each one's `violation`, which is 0 if it is cached. Groups come whole."""
    columns, term = problem.columns, problem.term
    support = int(needed.sum())
    count = _how_many(problem, support)
    are_free = columns.matrix is not None
    labels = term.units(problem.op.tasks).labels if term.is_grouped else None
    if labels is not None:
        violation = np.bincount(labels, violation**2) ** 0.5
        needed = np.bincount(labels, needed) > 0
        count = max(-(-count * violation.size // labels.size), _FEW if are_free else 1)
    chosen = np.zeros(violation.size, bool)
    chosen[_largest(violation if are_free else _peaks(violation), count)] = True
    if are_free or support > 2 * columns.index.size:
        chosen |= needed & (violation > 0)
    return np.flatnonzero(chosen if labels is None else chosen[labels] & (columns.slot < 0))
