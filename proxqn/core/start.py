"""The first iterate."""

from typing import Any

import numpy as np

from proxqn.core.point import Point
from proxqn.core.problem import Problem


def read_start(problem: Problem, x0: Any) -> np.ndarray:
    """Return the user's x0, or zero, as a vector of the model."""
    if x0 is None:
        return problem.origin.x
    model = problem.model
    values = model.read(x0, "x0", problem.op.dims)
    with model.team.together():
        if model.width == 1 and np.iscomplexobj(values) and values.imag.any():
            raise TypeError("x0 is complex, but x is real for this Op, y and penalty; pass a real x0")
    return model.flatten(values)


def first_point(problem: Problem, x: np.ndarray) -> Point:
    """Return the point x, moved into the domain of the penalty. Zero takes no product."""
    x = problem.term.enter(x, problem.sigma)
    if x is problem.origin.x or not problem.model.dot(x, x):
        return problem.origin
    return problem.evaluate(x)
