"""The two-phase proximal gradient and conjugate gradient method."""

from collections.abc import Iterator

import numpy as np

from proxqn.problem import Point, Problem
from proxqn.prox.metric import gradient_step
from proxqn.solvers.interface import require, solver

# The paper's values.
_ETA_CG, _ETA_PG, _MU, _MOST_PG, _MOST_CG = 0.1, 0.25, 0.1, 15, 20


def _free(problem: Problem, point: Point) -> np.ndarray:
    return np.repeat(problem.term.penalty.free(problem.model.native(point.x)), problem.model.width)


def _gradient_step(problem: Problem, point: Point) -> tuple[Point, float]:
    """Backtrack along the proximal path from the Cauchy length. Return the point and the decrease."""
    survey = problem.survey(point)
    if survey.square == 0:
        return point, 0.0
    sigma = problem.image(point, survey.subgradient, 0.0, 0.0)[1] / survey.square or 1e-6 * problem.sigma
    while (step := gradient_step(problem.term, point.x, point.gradient, sigma)).square > 0:
        image, energy = problem.image(point, step.d, step.linear, step.square)
        if energy / 2 <= (_MU - 1) * step.change:
            return problem.advance(point, step.z, image), -step.change - energy / 2
        sigma *= 2
    return point, 0.0


def _face_direction(problem: Problem, point: Point) -> np.ndarray:
    """Run truncated conjugate gradients on the Newton system of the free entries."""
    model, free = problem.model, _free(problem, point)
    residual = -problem.survey(point).subgradient * free
    w, p, square = model.zeros(), residual, model.dot(residual, residual)
    target, largest = 1e-4 * square, 0.0
    for _ in range(_MOST_CG if square else 0):
        bent = model.flatten(problem.term.penalty.curvature(model.native(point.x), model.native(p)))
        product = (problem.normal(p) + bent) * free
        curvature, length = model.dots((p, product), (p, p))
        if curvature <= problem.eps * problem.norm_square * length:
            break
        alpha = square / curvature
        w, residual = model.combine(1, w, alpha, p), model.combine(1, residual, -alpha, product)
        decrease, before, square = alpha * square / 2, square, model.dot(residual, residual)
        if square <= target or decrease <= _ETA_CG * largest:
            break
        p, largest = model.combine(1, residual, square / before, p), max(largest, decrease)
    return w


def _face_step(problem: Problem, point: Point) -> Point:
    """Backtrack along the conjugate gradient direction, stopping each entry at its kink or bound."""
    model, w = problem.model, _face_direction(problem, point)
    for halvings in range(30):
        target = model.native(model.combine(1, point.x, 0.5**halvings, w))
        z = model.flatten(problem.term.penalty.project_face(model.native(point.x), target))
        trial = problem.term.measure(point.x, point.gradient, z)
        if trial.square == 0:
            break
        if trial.change < 0:
            image, energy = problem.image(point, trial.d, trial.linear, trial.square)
            if energy / 2 <= (_MU - 1) * trial.change:
                return problem.advance(point, z, image)
    return point


@solver
def pgcg(problem: Problem, point: Point) -> Iterator[Point]:
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2 + h(x)`, for separable h, in two alternating phases.

    Proximal gradient steps settle the active set, where h has a kink or a bound. Conjugate gradients
    then work on the other entries for as long as every active entry is binding. With `Box` this is
    the method of Moré and Toraldo. For complex x the Newton system includes the curvature of the modulus.

    Parameters
    ----------
    {common}

    Returns
    -------
    Result

    References
    ----------
    J. Nutini, Putting the curvature back into sparse solvers, 2013.
    """
    require(problem.term.separable, "pgcg", "a separable penalty")
    require(problem.loss is None, "pgcg", "loss='squared'")
    model = problem.model
    while True:
        largest = 0.0
        for _ in range(_MOST_PG):
            previous, (point, decrease) = point, _gradient_step(problem, point)
            if point is previous:
                return
            yield point
            if not model.sum(_free(problem, point) != _free(problem, previous)) or decrease <= _ETA_PG * largest:
                break
            largest = max(largest, decrease)
        while (moved := _face_step(problem, point)) is not point:
            point = moved
            yield point
            if model.sum((problem.survey(point).subgradient != 0) & ~_free(problem, point)):
                break
