"""Steps in a metric that lies above the Hessian, for the methods that need ‖Op‖."""

from math import sqrt

import numpy as np

from proxqn import checks
from proxqn.problem import Point, Problem
from proxqn.prox.metric import Step, rank_one_step


def estimate_norm_square(problem: Problem) -> float:
    """Return about ‖Op‖² from a few power iterations, which approach it from below."""
    model, estimate = problem.model, 0.0
    v = model.noise(1)
    for _ in range(15):
        v = problem.normal(model.combine(1 / sqrt(model.dot(v, v)), v, 0, v))
        previous, estimate = estimate, sqrt(model.dot(v, v))
        if estimate <= 1.005 * previous:
            break
    return 1.02 * max(estimate, problem.norm_square) or 1.0


def tangent_vector(problem: Problem, sigma: float, v: np.ndarray, hessian_v: np.ndarray) -> np.ndarray | None:
    """Return the u for which sigma I - u uᵀ lies above the Hessian and equals it along v (IMRO, Lemma 1)."""
    vv, vh, hh = problem.model.dots((v, v), (v, hessian_v), (hessian_v, hessian_v))
    room = sigma * vv - vh
    # Otherwise v is a dominant direction, or the metric would not be positive definite.
    if room <= sqrt(problem.eps) * sigma * vv or hh >= sigma * vh:
        return None
    scale = (1 - 30 * problem.eps) / sqrt(room)
    return problem.model.combine(sigma * scale, v, -scale, hessian_v)


class Majorant:
    """Holds the Lipschitz constant `sigma`, and raises it when a step shows it to be too small."""

    def __init__(self, problem: Problem, lipschitz: float | None):
        self.problem = problem
        if "lipschitz" not in problem.memo:
            given = None if lipschitz is None else checks.number(lipschitz, "lipschitz", positive=True)
            problem.memo["lipschitz"] = given or problem.loss_curvature * estimate_norm_square(problem)

    @property
    def sigma(self) -> float:
        return self.problem.memo["lipschitz"]

    def secant(self, point: Point, previous: Point) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the step between two points, and its product with the bound on the Hessian."""
        problem, model = self.problem, self.problem.model
        v = model.combine(1, point.x, -1, previous.x)
        if problem.loss is not None:
            c = problem.loss_curvature
            return v, problem.op.adjoint(problem.data.combine(c, point.residual, -c, previous.residual))
        change = model.combine(1, point.gradient, -1, previous.gradient)
        signal, level = model.dots((change, change), (point.gradient, point.gradient))
        return (v, change) if signal > problem.eps * level else None

    def step(
        self, point: Point, secant: tuple[np.ndarray, np.ndarray] | None = None
    ) -> tuple[Point, Step, np.ndarray | None]:
        """Step from `point` in a metric that is exact along `secant`. Return the new point, the step and u."""
        problem = self.problem
        while True:
            sigma = self.sigma
            u = None if secant is None else tangent_vector(problem, sigma, *secant)
            step = rank_one_step(problem.term, point.x, point.gradient, sigma, u, -1)
            image, energy = problem.image(point, step.d, step.linear, step.square)
            curvature = problem.curvature(point, image, energy)
            if curvature <= step.energy + 10 * sqrt(problem.eps) * sigma * step.square or step.square == 0:
                return problem.advance(point, step.z, image), step, u
            if curvature > sigma * step.square or u is None:
                problem.memo["lipschitz"] = min(max(1.2 * sigma, 1.05 * curvature / step.square), 1e6 * sigma)
            secant = None
