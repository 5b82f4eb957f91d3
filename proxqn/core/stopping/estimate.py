"""An estimate of the error, where there is no dual bound: what a Newton step would gain."""

from math import inf, sqrt

import numpy as np

from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.newton import ProofBudget, settle

_SAFETY = 4  # A loss that is not quadratic may fall further than its model.
_LEAST_CURVATURE = 1e-14  # among unit columns. Dependence closer than its root, 1e-7, may go unseen.
_DISTANCE = 10  # from x to the optimum, relative to the size of x
_BAND = 10.0  # Columns within this factor of each other share one proximal step.
_ADJOINT_SENSITIVITY = 100  # A wrong gradient moves the objective by its square, times a condition number.


def _units(problem: Problem) -> np.ndarray:
    """Return the norms of the columns, with the largest in place of zero."""
    norms = problem.column_norms()
    return np.where(norms > 0, norms, problem.model.max(norms) or 1.0)


def _bands(problem: Problem) -> list[tuple[float, np.ndarray]]:
    """Return the curvature and the places of each band of column norms."""
    units = _units(problem)
    longest = problem.model.max(units)
    band = np.floor(np.log(longest / units) / np.log(_BAND))
    return [(problem.loss_curvature * (longest / _BAND**k) ** 2, band == k) for k in np.unique(band)]


def estimate_error(problem: Problem, point: Point, budget: ProofBudget) -> float:
    """Return about how far the objective lies above the optimum, or inf if it is not seen to be under the ceiling.

    The estimate is ½ pᵀH⁻¹p, for the least subgradient p and the Hessian H on the entries that can move.
    It leaves out the curvature of h, which would only lower it.
    """
    model, term = problem.model, problem.term
    error = _ADJOINT_SENSITIVITY * problem.adjoint_test.gradient_error**2 * abs(point.fit)
    if term.is_separable:
        bands = [(1.0, np.ones(model.size, bool))]
        moving = model.spread(term.free(point.x))
    else:
        # A prox shows an entry's slope only at a step that suits its column: a shorter one is rounded away.
        bands = _bands(problem)
        moving = np.zeros(model.size, bool)
        # Next to a kink the gradient mapping is small, and the gain of reaching the kink is not.
        error += max(0.0, *(-term.trial(point.x, point.gradient, sigma).change for sigma, _ in bands))

    room = (budget.ceiling - error) / _SAFETY
    if room < 0:
        return inf
    units = _units(problem)
    accuracy = sqrt(2 * room * _LEAST_CURVATURE)
    if not term.is_separable and (problem.data.total < model.total or budget.is_last):
        # Along the null space of Op only the curvature of h holds x, and no step removes the slope there.
        # What is left of it can gain no more than its product with the distance that x has to go.
        distance = _DISTANCE * model.sum(units * abs(point.x))
        accuracy = max(accuracy, room / distance) if distance else accuracy

    def excess_of(gradient: np.ndarray) -> np.ndarray:
        excess = np.zeros(model.size)
        for sigma, places in bands:
            excess[places] = term.subgradient(point.x, gradient.astype(model.real), sigma)[places]
        excess[(problem.column_norms() == 0) & (abs(excess) <= accuracy * units)] = 0
        return excess

    settled = settle(problem, point, moving, excess_of, budget._replace(ceiling=room), accuracy)
    return inf if settled is None else error + _SAFETY * settled[0].length ** 2 / 2
