"""Projected CGSO for the l1 problem."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.metrics.polygon import plane_step
from proxqn.run.public import require_one_process, require_plain_l1


@dataclass(eq=False)
class Cgso(Method):
    """Minimises over the plane of the projected gradient and the last step, without leaving the orthant.

    This is section A.2 of Karimi's thesis, with its slack variables kept at |x|. A step adds few zeros, so it
    is slow on large problems. Call it as ``solve(..., method="cgso")``.
    """

    def __post_init__(self) -> None:
        require_plain_l1(self.problem, "cgso")
        require_one_process(self.problem, "cgso")

    def _minimise(self, point: Point, directions: list[np.ndarray], images: list[np.ndarray]) -> np.ndarray:
        h = self.problem.term.penalty
        x = point.x.astype(float)
        lengths = [np.linalg.norm(direction.astype(float)) for direction in directions]
        basis = np.column_stack(directions) / lengths
        basis_images = np.column_stack(images) / lengths
        # An entry at zero may leave it the way that the subgradient, or else the last step, points.
        leaving = np.where(directions[0] != 0, -directions[0], basis[:, -1])
        side = np.sign(np.where(x != 0, x, leaving))
        lower, upper = h.face(x, np.where(side == 0, 1, side))
        slope = (point.gradient + h.weight * side) @ basis
        return plane_step(x, basis, slope, basis_images.T @ basis_images, lower, upper).astype(point.x.dtype)

    def iterates(self, point: Point) -> Iterator[Point]:
        problem = self.problem
        last_step: list[np.ndarray] = []
        last_image: list[np.ndarray] = []
        while (scan := problem.scan(point)).square > 0:
            p = scan.subgradient
            z = self._minimise(point, [p, *last_step], [problem.op.forward(p), *last_image])
            d = z - point.x
            linear, square = problem.model.dots((point.gradient, d), (d, d))
            if square == 0:
                return
            image, _ = problem.image(point, d, linear, square)
            point = problem.advance(point, z, image)
            last_step = [d]
            last_image = [image]
            yield point
