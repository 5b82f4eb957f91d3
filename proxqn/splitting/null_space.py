"""Moving the dual point u until Opᴴu has no part along directions that the penalty leaves free."""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from proxqn.base import rounding
from proxqn.core.columns import DEFAULT_MEGABYTES
from proxqn.core.problem import Problem


@dataclass
class _Direction:
    """A free direction v. All are conjugate, and scaled to ⟨Op v, dual⟩ = 1."""

    v: np.ndarray
    image: np.ndarray  # Op v
    dual: np.ndarray  # leeway · image
    gradient: np.ndarray | None = None  # Opᴴ dual, once a correction has needed it


class FreeDirections:
    """The directions met so far, with their products, so that later corrections along them are free.

    `leeway` says how far each entry of u may move. The correction is the least one in that measure.
    """

    def __init__(self, problem: Problem, leeway: np.ndarray | float = 1.0):
        self.problem = problem
        self.leeway = leeway
        self.directions: list[_Direction] = []
        self._room = max(DEFAULT_MEGABYTES * 2**20 // (16 * (problem.model.total + problem.data.total)), 2)

    def add(self, v: np.ndarray) -> bool:
        """Add a direction, for one product. Say whether Op sees more in it than in the others."""
        problem, model, data = self.problem, self.problem.model, self.problem.data
        v = model.scale(1 / model.norm(v), v)
        image = problem.op.forward(v)
        for known in self.directions * 2:  # A second pass removes what rounding left of the first.
            overlap = data.dot(image, known.dual)
            v = model.combine(1, v, -overlap, known.v)
            image = data.combine(1, image, -overlap, known.image)
        if data.norm(image) <= rounding.TRANSFORMS * problem.eps * sqrt(problem.norm_square):
            return False
        energy = data.sum(self.leeway * image * image)
        if not energy:
            return False
        image = data.scale(1 / sqrt(energy), image)
        dual = (self.leeway * image).astype(data.real) if np.ndim(self.leeway) else image
        direction = _Direction(model.scale(1 / sqrt(energy), v), image, dual)
        self.directions = [*self.directions[: self._room - 1], direction]
        return True

    def correct(self, dual: np.ndarray, rest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return u and rest = Opᴴu + Σ Dᴴp, moved so that the rest has no part along any direction."""
        model, data = self.problem.model, self.problem.data
        for known in self.directions:
            if known.gradient is None:
                known.gradient = self.problem.op.adjoint(known.dual)
            length = model.dot(known.v, rest)
            dual = data.combine(1, dual, -length, known.dual)
            rest = model.combine(1, rest, -length, known.gradient)
        return dual, rest
