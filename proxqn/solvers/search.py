"""The line search on the segment from x to a proximal point."""

from typing import NamedTuple

import numpy as np

from proxqn.problem import Point, Problem
from proxqn.prox.metric import Step


class Move(NamedTuple):
    point: Point  # x + length · d
    length: float
    image: np.ndarray  # Op d
    energy: float  # ‖Op d‖²


def search(problem: Problem, point: Point, step: Step, line_search: bool = True) -> Move:
    """Move along `step`, for one forward and one adjoint product.

    The residual is linear in the length, so trials cost no product. The full step is preferred,
    because only it lands exactly on kinks and bounds. Convexity bounds the change at length t by
    t · change + t² · curvature / 2.
    """
    image, energy = problem.image(point, step.d, step.linear, step.square)
    length = 1.0
    for _ in range(60 if line_search else 0):
        curvature = problem.curvature(point, image, energy, length)
        if length * curvature / 2 <= -0.9 * step.change:
            break
        length = max(-step.change / curvature, 0.0 if problem.loss is None else length / 10)
    x = step.z if length == 1 else problem.model.combine(1, point.x, length, step.d)
    return Move(problem.advance(point, x, image, length), length, image, energy)
