"""Moving the dual point u until Opᴴu has no part along the directions v with D v = 0, which no Dᴴp can cancel.

For directions that are conjugate, ⟨Op v, L Op v'⟩ = δ, the least such move in the measure L⁻¹ is

    u ← u - Σ ⟨v, residual⟩ L Op v.
"""

from collections.abc import Sequence
from math import sqrt
from typing import NamedTuple

import numpy as np

from proxqn.base import rounding
from proxqn.core.columns import DEFAULT_MEGABYTES
from proxqn.core.memory import MEGABYTE
from proxqn.core.problem import Problem


class Direction(NamedTuple):
    v: np.ndarray
    image: np.ndarray  # Op v
    dual: np.ndarray  # L Op v
    gradient: np.ndarray | None = None  # Opᴴ dual, once a correction has needed it


def without_null_part(
    problem: Problem, directions: Sequence[Direction], u: np.ndarray, residual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return u and the dual residual after that move. The `directions` must have their gradients."""
    for known in directions:
        assert known.gradient is not None
        length = problem.model.dot(known.v, residual)
        u = problem.data.combine(1, u, -length, known.dual)
        residual = problem.model.combine(1, residual, -length, known.gradient)
    return u, residual


class NullSpace:
    """The directions met so far, with their products. `leeway` is L: how far each entry of u may move."""

    def __init__(self, problem: Problem, leeway: np.ndarray | float = 1.0):
        self.problem = problem
        self.leeway = leeway
        self.directions: list[Direction] = []

    @property
    def _room(self) -> int:
        problem = self.problem
        spare = min(DEFAULT_MEGABYTES * MEGABYTE, problem.allowance.spare)
        return max(int(spare // (16 * (problem.model.total + problem.data.total))), 2)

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
        self.directions = [*self.directions[: self._room - 1], Direction(model.scale(1 / sqrt(energy), v), image, dual)]
        return True

    def completed(self) -> list[Direction]:
        """Return the directions with their gradients, for one product with each that is new."""
        for k, known in enumerate(self.directions):
            if known.gradient is None:
                self.directions[k] = known._replace(gradient=self.problem.op.adjoint(known.dual))
        return self.directions
