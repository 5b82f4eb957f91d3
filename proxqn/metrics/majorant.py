"""Steps in a metric that lies above the Hessian, for the methods that need ‖Op‖."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from proxqn.base import checks
from proxqn.core.driver import NoDescent
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.prox.records import Step
from proxqn.prox.steps import step_from
from proxqn.prox.term import Term

_POWER_STEPS = 15
_POWER_SETTLED = 1.005
_POWER_MARGIN = 1.02  # Power iterations approach ‖Op‖² from below.
_LEAST_RAISE, _MOST_RAISE = 1.2, 1e6  # of L, when a step proves it too small
_RAISE_MARGIN = 1.05  # above the curvature that was met
_OUTSIDE_RAISE = 4  # where the step has left the domain of the loss
_MOST_EVALUATIONS = 30
DEFINITE_MARGIN = 30  # in eps: how far sigma I - u uᵀ stays from singular


class Secant(NamedTuple):
    """A step, and its product with the bound on the Hessian."""

    v: np.ndarray
    hessian_v: np.ndarray


class MajorantStep(NamedTuple):
    point: Point
    step: Step
    u: np.ndarray | None  # The metric was sigma I - u uᵀ.
    curvature: float  # that the step met, for each unit of its square


def estimate_norm_square(problem: Problem) -> float:
    """Return about ‖Op‖², from a few power iterations."""
    model = problem.model
    v = model.noise(1)
    estimate = 0.0
    for _ in range(_POWER_STEPS):
        v = problem.normal(model.scale(1 / model.norm(v), v))
        previous = estimate
        estimate = model.norm(v)
        if estimate <= _POWER_SETTLED * previous:
            break
    return _POWER_MARGIN * max(estimate, problem.norm_square) or 1.0


def tangent_vector(problem: Problem, sigma: float, v: np.ndarray, hessian_v: np.ndarray) -> np.ndarray | None:
    """Return the u for which sigma I - u uᵀ lies above the Hessian and equals it along v (IMRO, Lemma 1)."""
    vv, vh, hh = problem.model.dots((v, v), (v, hessian_v), (hessian_v, hessian_v))
    room = sigma * vv - vh
    # Otherwise v is a dominant direction, or the metric would not be positive definite.
    if room <= sqrt(problem.eps) * sigma * vv or hh >= sigma * vh:
        return None
    scale = (1 - DEFINITE_MARGIN * problem.eps) / sqrt(room)
    return problem.model.combine(sigma * scale, v, -scale, hessian_v)


class Majorant:
    """Holds the Lipschitz constant `sigma`, and raises it when a step shows it to be too small."""

    def __init__(self, problem: Problem, lipschitz: float | None):
        self.problem = problem
        self._diagonal = 1.0 if problem.is_linear else problem.first_diagonal()
        if not problem.is_linear:
            self.sigma = problem.sigma
        elif lipschitz is None:
            self.sigma = problem.loss_curvature * estimate_norm_square(problem)
        else:
            self.sigma = checks.number(lipschitz, "lipschitz", positive=True)

    def secant(self, point: Point, previous: Point) -> Secant | None:
        """Return the secant between two points, unless rounding hides it."""
        problem, model = self.problem, self.problem.model
        v = model.combine(1, point.x, -1, previous.x)
        if not problem.misfit.is_squared:
            c = problem.loss_curvature
            return Secant(v, problem.op.adjoint(problem.data.combine(c, point.residual, -c, previous.residual)))
        change = model.combine(1, point.gradient, -1, previous.gradient)
        signal, level = model.dots((change, change), (point.gradient, point.gradient))
        return Secant(v, change) if signal > problem.eps * level else None

    def _try(self, point: Point, step: Step) -> tuple[float, Callable[[], Point]]:
        """Return the curvature along a step, and the way to its end."""
        problem = self.problem
        if problem.is_linear:
            image, energy = problem.image(point, step.d, step.linear, step.square)
            return problem.misfit.curvature(point, image, energy), lambda: problem.advance(point, step.z, image)
        reached, curvature = problem.trial(point, step, 1.0) if step.square else (point, 0.0)
        return curvature, lambda: reached or point

    def step(self, point: Point, secant: Secant | None = None, term: Term | None = None) -> MajorantStep:
        """Step from `point` in a metric that is exact along `secant`, by default with the problem's own `term`."""
        problem = self.problem
        for _ in count() if problem.is_linear else range(_MOST_EVALUATIONS):
            sigma = self.sigma
            u = None if secant is None else tangent_vector(problem, sigma, *secant)
            step = step_from(term or problem.term, point, sigma * self._diagonal, u)
            curvature, finish = self._try(point, step)
            square = step.sigma_square / sigma if np.ndim(self._diagonal) else step.square
            rounding = 10 * sqrt(problem.eps) * sigma * square
            if curvature <= step.energy + rounding or step.square == 0:
                return MajorantStep(point=finish(), step=step, u=u, curvature=curvature / (square or 1.0))
            if curvature > sigma * square or u is None:
                met = _RAISE_MARGIN * curvature / square if curvature < inf else _OUTSIDE_RAISE * sigma
                self.sigma = min(max(_LEAST_RAISE * sigma, met), _MOST_RAISE * sigma)
            secant = None
        raise NoDescent


@dataclass(eq=False, kw_only=True)
class MajorantMethod(Method):
    """A method that steps by a `Majorant`. The constant is estimated only once a step needs it."""

    lipschitz: float | None = None

    @cached_property
    def majorant(self) -> Majorant:
        return Majorant(self.problem, self.lipschitz)
