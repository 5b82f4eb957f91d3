"""The Newton step on a set of entries, seen from the dual side.

Moving the entries S by -d changes the dual point by -ℓ'' Op d, and its gradient by -Opᴴ ℓ'' Op d. The d that
brings the gradient on S to a target serves both stopping tests: the new dual point proves a bound, and the
energy of d estimates the error. Neither depends on the size of a column.
"""

from collections.abc import Callable, Iterator
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from proxqn.base import rounding
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.scales import reciprocal

_MOST_ROUNDS = 6
_REFINEMENTS = 4
_BLOCK_SPEEDUP = 8  # of a matrix-matrix over a matrix-vector product, for each operation


Excess = Callable[[np.ndarray], np.ndarray]  # from a gradient to the part of it that must go


class ProofBudget(NamedTuple):
    """What one attempt may spend, and when it is pointless."""

    products: float  # on conjugate gradients
    columns: float  # products, or their worth in time, on fetching and factoring columns
    ceiling: float  # Give up once the step lowers the objective by more than this.
    is_last: bool = False  # whether to fetch any columns that fit, should conjugate gradients fall short


class Corrected(NamedTuple):
    """A dual point after a Newton step, in double precision."""

    dual: np.ndarray
    gradient: np.ndarray  # Opᴴ dual
    length: float  # of the step, in the Hessian's norm. It lowers the objective by length² / 2.


def can_factor(problem: Problem, chosen: np.ndarray, budget: float) -> bool:
    """Say whether the columns at the places `chosen` fit in the cache, and cost at most `budget` products."""
    if problem.op.team.distributed or problem.op.tasks > 1 or not problem.is_composite:
        return False
    columns = problem.columns
    wanted = chosen[:: problem.model.width]
    count = int(wanted.sum())
    missing = int((wanted & (columns.slot < 0)).sum())
    cost = missing if columns.matrix is None else missing * count / (_BLOCK_SPEEDUP * problem.model.count)
    return count <= columns.dense_capacity and cost <= budget


def _solvers(rows: np.ndarray, gram: np.ndarray) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
    """Yield ways to find the shortest q with rows · q = excess: a quick one, then one that survives dependence."""
    factor, failed = lapack.dpotrf(gram)
    if not failed:
        yield lambda excess: lapack.dpotrs(factor, excess)[0] @ rows
    left, values, right = linalg.svd(rows, full_matrices=False, check_finite=False)
    kept = values > rounding.INNER_PRODUCT / 2
    yield lambda excess: (excess @ left[:, kept] / values[kept]) @ right[kept]


def _by_columns(
    problem: Problem, point: Point, start: Corrected, chosen: np.ndarray, target: np.ndarray, accuracy: float
) -> Corrected | None:
    model, columns = problem.model, problem.columns
    wanted = chosen[:: model.width]
    columns.add(np.flatnonzero(wanted & (columns.slot < 0)), point, wanted, columns.capacity)
    slots = model.places(columns.slot[wanted])
    inverse = reciprocal(problem.column_norms()[chosen])
    if np.any(target[chosen][inverse == 0]):  # No step changes the gradient of a column of zeros.
        return None
    rows = columns.dense_rows(slots) * inverse[:, None]
    goal = target[chosen] * inverse
    root = np.sqrt(problem.misfit.second_derivative(point))
    if problem.misfit.is_squared:
        weighted = rows
        gram = columns.gram_among(slots) * np.outer(inverse, inverse)
    else:
        weighted = rows * root
        gram = weighted @ weighted.T
    for solve in _solvers(weighted, gram):
        step = np.zeros(start.dual.size)
        for _ in range(_REFINEMENTS):
            dual = start.dual - root * step
            excess = rows @ dual - goal
            if abs(excess).max() <= accuracy:
                gradient = problem.op.adjoint(dual.astype(model.real)).astype(float)
                gradient[chosen] = (goal + excess) * problem.column_norms()[chosen]
                return Corrected(dual=dual, gradient=gradient, length=start.length + float(np.linalg.norm(step)))
            step += solve(excess)
    return None


def _by_conjugate_gradients(
    problem: Problem,
    point: Point,
    start: Corrected,
    chosen: np.ndarray,
    target: np.ndarray,
    accuracy: float,
    last_call: float,
    ceiling: float,
) -> Corrected | None:
    model, norms = problem.model, problem.column_norms()
    inverse = reciprocal(norms) * chosen
    if model.sum(chosen & (norms == 0) & (target != 0)):
        return None
    second_derivative = problem.misfit.second_derivative(point)
    dual, gradient = start.dual, start.gradient
    direction = np.zeros(model.size)
    energy = 0.0
    previous_square = np.inf
    while True:
        excess = (gradient - target) * inverse
        length = start.length + sqrt(energy)
        if model.max(abs(excess)) <= accuracy or length**2 / 2 > ceiling:
            return Corrected(dual=dual, gradient=gradient, length=length)
        if problem.op.calls >= last_call:
            return None
        square = model.sum(excess**2)
        direction = excess * inverse + square / previous_square * direction
        # A direction of unit size keeps single precision from underflow.
        bend = problem.bend((direction / sqrt(square)).astype(model.real), second_derivative)
        if bend.energy <= 0:
            return None
        stride = np.float64(sqrt(square) / bend.energy)
        dual = dual - stride * bend.dual
        gradient = gradient - stride * bend.gradient
        energy += square / bend.energy
        previous_square = square


def settle(
    problem: Problem,
    point: Point,
    moving: np.ndarray,
    excess_of: Excess,
    budget: ProofBudget,
    accuracy: float = 0.0,
) -> tuple[Corrected, np.ndarray] | None:
    """Remove ``excess_of(gradient)``, by moving the places `moving` and all others where it is or becomes non-zero.

    What may remain of it is `accuracy` times the norm of a column, or else rounding. Return the corrected
    point and its gradient without that remainder, or None if `budget` is not enough.
    """
    model = problem.model

    def whole_entries(marked: np.ndarray) -> np.ndarray:
        return model.spread(np.asarray(marked.reshape(-1, model.width).any(axis=1)))

    state = Corrected(dual=point.dual.astype(float), gradient=point.gradient.astype(float), length=0.0)
    excess = excess_of(state.gradient)
    target = state.gradient - excess
    if not model.sum(excess != 0) and not model.sum(moving):
        return state, target
    # The others wait for the first round: a near twin of a moving column may violate by rounding alone.
    chosen = whole_entries(moving if model.sum(moving) else excess != 0)
    exact_accuracy = max(accuracy, rounding.INNER_PRODUCT * sqrt(point.dual_square))
    product_accuracy = max(exact_accuracy, rounding.PRODUCT * problem.eps * sqrt(point.dual_square))
    last_call = problem.op.calls + budget.products
    for _ in range(_MOST_ROUNDS):
        corrected = None
        is_cheap = can_factor(problem, chosen, budget.columns)
        if not is_cheap:
            left_over = product_accuracy
            corrected = _by_conjugate_gradients(
                problem, point, state, chosen, target, left_over, last_call, budget.ceiling
            )
        if is_cheap or (corrected is None and budget.is_last and can_factor(problem, chosen, np.inf)):
            left_over = exact_accuracy
            corrected = _by_columns(problem, point, state, chosen, target, left_over)
        if corrected is None or corrected.length**2 / 2 > budget.ceiling:
            return None
        state = corrected
        excess = excess_of(state.gradient)
        target = np.where(chosen, target, state.gradient - excess)
        joining = ~chosen & (abs(excess) > left_over * problem.column_norms())
        if not model.sum(joining):
            return state, target
        chosen |= whole_entries(joining)
    return None
