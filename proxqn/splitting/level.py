"""A start that fits the mean, for penalties on D x that leave it free."""

import numpy as np

from proxqn.base import rounding
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.splitting.bases import ENTRIES
from proxqn.splitting.problem import LEAST_PRODUCTS, SumProblem
from proxqn.splitting.term import SumTerm

_LARGE_SHARE = 0.7  # With less, a constant may well be further from x at the edges than zero is.


def _ignores_constants(term: SumTerm) -> bool:
    ones = term.space.zeros() + 1
    transforms = [summand.transform for summand in term.penalty.summands if not summand.is_direct]
    return bool(transforms) and all(
        D.space.max(abs(D.forward(ones))) <= rounding.PRODUCT * D.eps * D.norm_square**0.5 for D in transforms
    )


def _has_large_mean(problem: Problem, point: Point, term: SumTerm) -> bool:
    """Predict, from the diagonal of the metric, whether a constant would explain most of the residual."""
    model = problem.model
    diagonal = problem.first_diagonal()
    if np.ndim(diagonal) and term.basis is ENTRIES:  # Holes are best filled from the mean, however small.
        return True
    ones = term.coordinates(model.flatten(np.ones(model.count)).astype(term.metric_real))
    curvature = problem.column_square * model.dot(ones, model.spread(diagonal) * ones)
    slopes = [model.sum(point.gradient[part :: model.width]) for part in range(model.width)]
    return sum(slope**2 for slope in slopes) >= _LARGE_SHARE * curvature * point.dual_square


def with_fitted_mean(problem: SumProblem, point: Point) -> Point:
    """Return `point` plus the constant that fits the data best, if that is better.

    The steps then do not depend on the mean of x. The product with the constant serves every later proof too.
    """
    model, data, misfit, term = problem.model, problem.data, problem.misfit, problem.term
    if not misfit.takes_complex or problem.products_left < LEAST_PRODUCTS:
        return point
    is_exact = problem.op.is_identity and misfit.is_squared  # The first step then finds the mean.
    if is_exact or not _ignores_constants(term) or not _has_large_mean(problem, point, term):
        return point
    free = problem.null_space
    if not free.directions:
        for unit in (1, 1j)[: model.width]:
            free.add(model.flatten(np.full(model.count, unit)))
    x, residual = point.x, point.residual
    for known in free.directions[: model.width]:
        length = data.dot(known.image, residual)
        x = model.combine(1, x, -length, known.v)
        residual = data.combine(1, residual, -length, known.image)
    inside = term.enter(x, problem.sigma)
    if model.sum(inside != x):
        return min(point, problem.evaluate(inside), key=lambda start: start.fit + term.value(start.x))
    if misfit.value(residual, data.dot(residual, residual)) + term.value(x) >= point.fit + term.value(point.x):
        return point
    if point is problem.origin:
        misfit.fit_to(data.native(residual))
    return problem.at(x, residual)
