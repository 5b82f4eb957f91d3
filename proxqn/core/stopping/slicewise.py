"""A dual bound for each slice of x, for the squared loss and a separable h.

With one factor on the whole residual, the worst slice would hold up the proof of all. Here slice k has its own:

    bound = -t (t ‖r‖² / 2 + ⟨r, y⟩) - h*(-t Opᴴr),    t = min(1, 1 / polar),

with r, y and h those of the slice. These are proofs only if the slices are independent.
"""

from typing import NamedTuple

import numpy as np

from proxqn.base import rounding
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.slices import Slices


class SliceBounds(NamedTuple):
    squares: np.ndarray  # ‖r‖²
    factors: np.ndarray  # t
    bounds: np.ndarray


def slice_bounds(problem: Problem, slices: Slices, point: Point, pull: np.ndarray) -> SliceBounds:
    """Return the bounds of the slices that are held here. `pull` is -Opᴴr, in the model's own type."""
    h = problem.term.penalty
    residual, y = (
        slices.data.rows(problem.data.native(v)).view(problem.data.real) for v in (point.residual, problem.y)
    )
    squares, overlaps = (np.einsum("ij,ij->i", residual, other, dtype=float) for other in (residual, y))
    factors = np.ones(squares.size)
    if not problem.term.may_skip_shrinking:
        is_plain = not h.real_only and not np.ndim(h.weight) and h.weight > 0
        polars = slices.model.rows(abs(pull) if is_plain else h.polars(pull)).max(axis=1)
        polars = polars / np.float64(h.weight) if is_plain else polars
        factors /= np.maximum(polars * (1 + rounding.ARITHMETIC * problem.eps), 1)
    bounds = -factors * (factors * squares / 2 + overlaps)
    if not problem.term.is_cone or problem.term.has_flat_sides:
        bounds -= slices.model.sums(h.conjugates(slices.model.times(factors, pull)))
    return SliceBounds(squares, factors, bounds)
