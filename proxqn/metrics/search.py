"""The line search on the segment from x to a proximal point."""

from typing import NamedTuple

import numpy as np

from proxqn.core.driver import NoDescent
from proxqn.core.point import Point
from proxqn.core.problem import OutsideDomain, Problem
from proxqn.prox.records import Step

_MOST_TRIALS = 60
_MOST_SPENT = 0.9  # Curvature may use up this share of the first-order decrease.
_MOST_EVALUATIONS = 12
_ARMIJO = 1e-4
_UNSTABLE_CUT = 4  # after a value that is not finite
_LARGEST_CUT = 10  # One trial says little about a loss that is not quadratic.


class Move(NamedTuple):
    point: Point  # x + length · d
    length: float
    image: np.ndarray  # Op d, if it was asked for, and else empty
    energy: float  # ‖Op d‖²


def step_length(problem: Problem, point: Point, image: np.ndarray, energy: float, change: float) -> float:
    """Return a length up to 1 that descends along a step d, given Op d, ‖Op d‖² and its first-order change.

    The residual is linear in the length, so trials cost no product. The full step is preferred,
    because only it lands exactly on kinks and bounds. Convexity bounds the change at length t by
    t · change + t² · curvature / 2.
    """
    length = 1.0
    for _ in range(_MOST_TRIALS):
        curvature = problem.misfit.curvature(point, image, energy, length)
        if length * curvature / 2 <= -_MOST_SPENT * change:
            break
        shortest = 0.0 if problem.misfit.is_squared else length / _LARGEST_CUT
        length = max(-change / curvature, shortest)
    return length


def _by_evaluations(problem: Problem, point: Point, step: Step) -> Move:
    """Armijo's search, for a function whose every value is costly. A trial goes to the least of the last parabola."""
    length = problem.first_length(step)
    for _ in range(_MOST_EVALUATIONS):
        reached, curvature = problem.trial(point, step, length)
        if reached is not None and length * curvature / 2 <= -(1 - _ARMIJO) * step.change:
            problem.term.arrive(point, step, reached, length)
            return Move(point=reached, length=length, image=step.d, energy=step.square)
        lowest = length / _UNSTABLE_CUT if reached is None else -step.change / curvature
        length = min(max(lowest, length / _LARGEST_CUT), length / 2)
    raise NoDescent


def search(problem: Problem, point: Point, step: Step, *, line_search: bool = True, wants_image: bool = True) -> Move:
    """Move along `step`, for one forward and one adjoint product."""
    if not problem.is_linear:
        return _by_evaluations(problem, point, step)
    image, energy = problem.image(point, step.d, step.linear, step.square)
    length = step_length(problem, point, image, energy, step.change) if line_search else 1.0
    x = step.z if length == 1 else problem.model.combine(1, point.x, length, step.d)
    residual = problem.data.combine(1, point.residual, length, image)
    image = image if wants_image else np.empty(0)
    try:
        reached = problem.at(x, residual)
    except OutsideDomain:
        if problem.misfit.is_squared:
            raise
        raise NoDescent from None  # Rounding has left the point on the edge of the domain.
    problem.term.arrive(point, step, reached, length)
    return Move(point=reached, length=length, image=image, energy=energy)
