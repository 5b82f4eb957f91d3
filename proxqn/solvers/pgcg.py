"""The two-phase proximal gradient and conjugate gradient method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxqn.base.protocols import Callback, OperatorLike, Penalty, SmoothLoss, Vector
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.prox.steps import gradient_step
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import public, require_separable, require_squared

# The paper's values. A phase ends when a step gains less than its eta times the phase's largest gain.
_ETA_GRADIENT, _ETA_CG = 0.25, 0.1
_MOST_GRADIENT_STEPS, _MOST_CG_STEPS = 15, 20
_MU = 0.1  # the share of the first-order decrease that a step must keep

_CG_RESIDUAL = 1e-4  # of the squared one at the start
_MOST_HALVINGS = 30
_NULL_CURVATURE = 1e-6  # relative to the usual one, for a subgradient in the null space


def _free(problem: Problem, point: Point) -> np.ndarray:
    return problem.model.spread(problem.term.free(point.x))


def _gradient_step(problem: Problem, point: Point) -> tuple[Point, float]:
    """Backtrack along the proximal path from the Cauchy length. Return the point and the decrease."""
    scan = problem.scan(point)
    if scan.square == 0:
        return point, 0.0
    _, energy = problem.image(point, scan.subgradient)
    sigma = energy / scan.square or _NULL_CURVATURE * problem.sigma
    while (step := gradient_step(problem.term, point.x, point.gradient, sigma)).square > 0:
        image, energy = problem.image(point, step.d, step.linear, step.square)
        if energy / 2 <= (_MU - 1) * step.change:
            return problem.advance(point, step.z, image), -step.change - energy / 2
        sigma *= 2
    return point, 0.0


def _face_direction(problem: Problem, point: Point) -> np.ndarray:
    """Run truncated conjugate gradients on the Newton system of the free entries."""
    model = problem.model
    free = _free(problem, point)
    w = model.zeros()
    p = residual = -problem.scan(point).subgradient * free
    square = model.dot(residual, residual)
    target = _CG_RESIDUAL * square
    largest = 0.0
    for _ in range(_MOST_CG_STEPS if square else 0):
        bent = model.flatten(problem.term.penalty.curvature(model.native(point.x), model.native(p)))
        product = (problem.normal(p) + bent) * free
        curvature, length = model.dots((p, product), (p, p))
        if curvature <= problem.eps * problem.norm_square * length:
            break
        alpha = square / curvature
        w = model.combine(1, w, alpha, p)
        residual = model.combine(1, residual, -alpha, product)
        decrease = alpha * square / 2
        new_square = model.dot(residual, residual)
        if new_square <= target or decrease <= _ETA_CG * largest:
            break
        p = model.combine(1, residual, new_square / square, p)
        square = new_square
        largest = max(largest, decrease)
    return w


def _face_step(problem: Problem, point: Point) -> Point:
    """Backtrack along the conjugate gradient direction, stopping each entry at its kink or bound."""
    model = problem.model
    w = _face_direction(problem, point)
    for halvings in range(_MOST_HALVINGS):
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


@dataclass(eq=False)
class Pgcg(Method):
    def __post_init__(self) -> None:
        require_separable(self.problem, "pgcg")
        require_squared(self.problem, "pgcg")

    def iterates(self, point: Point) -> Iterator[Point]:
        problem, model = self.problem, self.problem.model
        while True:
            # Phase 1: until the active set settles, or the steps gain little.
            largest = 0.0
            for _ in range(_MOST_GRADIENT_STEPS):
                previous = point
                point, decrease = _gradient_step(problem, point)
                if point is previous:
                    return
                yield point
                is_settled = not model.sum(_free(problem, point) != _free(problem, previous))
                if is_settled or decrease <= _ETA_GRADIENT * largest:
                    break
                largest = max(largest, decrease)
            # Phase 2: while every active entry is binding.
            while (moved := _face_step(problem, point)) is not point:
                point = moved
                yield point
                if model.sum((problem.scan(point).subgradient != 0) & ~_free(problem, point)):
                    break


@public
def pgcg(
    Op: OperatorLike,
    y: Vector,
    lam: Vector | None = None,
    *,
    prox: Penalty | None = None,
    x0: Vector | None = None,
    tol: float | None = None,
    niter: int = 10_000,
    show: bool = False,
    callback: Callback | None = None,
    loss: str | SmoothLoss = "squared",
    weights: Vector | None = None,
    certify: bool = True,
    max_products: int | None = None,
    max_seconds: float | None = None,
) -> Result:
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
    return minimise(Call.among("pgcg", locals()), Pgcg)
