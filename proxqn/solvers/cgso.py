"""Projected CGSO for the l1 problem."""

from collections.abc import Iterator

import numpy as np

from proxqn.problem import Point, Problem
from proxqn.solvers.interface import require, require_plain_l1, solver
from proxqn.solvers.polygon import plane_step


@solver
def cgso(problem: Problem, point: Point) -> Iterator[Point]:
    """Minimise over the plane of the projected gradient and the last step, without leaving the orthant.

    This is section A.2 of Karimi's thesis, with its slack variables kept at |x|. A step adds few zeros, so it
    is slow on large problems. Call it as ``solve(..., method="cgso")``.
    """
    require_plain_l1(problem, "cgso")
    require(not problem.op.distributed, "cgso", "one process")
    last: list[tuple[np.ndarray, np.ndarray]] = []
    while (survey := problem.survey(point)).square > 0:
        p, x = survey.subgradient, point.x.astype(float)
        pairs = [(p, problem.op.forward(p)), *last]
        basis, images = (np.column_stack([v[k] / np.linalg.norm(v[0].astype(float)) for v in pairs]) for k in (0, 1))
        basis, images = basis.astype(float), images.astype(float)
        weight, side = problem.term.penalty.weight, np.sign(np.where(x != 0, x, np.where(p != 0, -p, basis[:, -1])))
        lower, upper = problem.term.penalty.face(x, np.where(side == 0, 1, side))
        slope = (point.gradient + weight * side) @ basis
        z = plane_step(x, basis, slope, images.T @ images, lower, upper).astype(p.dtype)
        d = z - point.x
        linear, square = problem.model.dots((point.gradient, d), (d, d))
        if square == 0:
            return
        image, _ = problem.image(point, d, linear, square)
        point, last = problem.advance(point, z, image), [(d, image)]
        yield point
