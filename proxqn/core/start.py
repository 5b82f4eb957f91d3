"""The first iterate."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, cast

import numpy as np

from proxqn.core.misfit import LossMisfit
from proxqn.core.point import Point
from proxqn.core.problem import OutsideDomain, Problem


def read_start(problem: Problem, x0: Any) -> np.ndarray:
    """Return the user's x0, or the origin, as a vector of the model."""
    if x0 is None:
        return problem.origin.x
    model = problem.model
    values = model.read(x0, "x0", problem.op.dims)
    with model.team.together():
        if model.width == 1 and np.iscomplexobj(values) and values.imag.any():
            raise TypeError("x0 is complex, but x is real for this Op, y and penalty; pass a real x0")
    return model.flatten(values) if problem.op.shift is None else model.flatten(values) - problem.centre


def _guesses(problem: Problem) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield some x that may lie in the domain of the loss, each with its residual."""
    model, op, origin = problem.model, problem.op, problem.origin
    if op.shift is not None:
        yield origin.x, origin.residual
    for is_flat in (True, False):
        direction = model.flatten(np.ones(model.count)) if is_flat else op.adjoint(problem.data.zeros() + 1)
        image = op.forward(direction)
        level = cast(LossMisfit, problem.misfit).level(image, origin.residual)
        yield model.scale(level, direction), problem.data.combine(1, origin.residual, level, image)


def _within_domain(problem: Problem) -> Point:
    for x, residual in _guesses(problem):
        inside = problem.term.enter(x, problem.sigma)
        with suppress(OutsideDomain):
            return problem.evaluate(inside) if problem.model.sum(inside != x) else problem.at(x, residual)
    raise ValueError(
        "the loss is infinite at x = 0 and at a flat x; pass an x0 at which it is finite. "
        "For counts, every row of Op that has one must see some of x, or have a background"
    )


def first_point(problem: Problem, x: np.ndarray) -> Point:
    """Return the point x, moved into the domain of the penalty. Zero takes no product if the loss can start there."""
    if not problem.is_linear:  # Its origin is the start.
        return problem.origin
    if not problem.misfit.starts_at_zero and not problem.model.dot(x, x):
        return _within_domain(problem)
    x = problem.term.enter(x, problem.sigma)
    is_origin = x is problem.origin.x or not problem.model.dot(x, x)
    return problem.origin if is_origin and problem.misfit.starts_at_zero else problem.evaluate(x)
