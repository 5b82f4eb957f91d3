"""A polyhedron from SciPy's linear constraints and bounds, with the projections that CGSO needs."""

from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from proxqn.base import checks
from proxqn.core.scales import reciprocal
from proxqn.metrics.polygon import polygon_minimum
from proxqn.prox.separable import Box

_ACTIVE = 1e-12  # A side is active within this distance, relative to the sizes of x and of its offset.
_PARALLEL = 1e-9  # the sine under which a direction runs along a side
_FEASIBLE = 1e-8  # the same distance, for the projection of the start


def _rows(constraints: Any, box: Box | None, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return A, lower and upper of all constraints lower ≤ A x ≤ upper together."""
    given = list(constraints) if isinstance(constraints, list | tuple) else [constraints]
    if not all(isinstance(constraint, optimize.LinearConstraint) for constraint in given):
        raise TypeError("constraints must be scipy.optimize.LinearConstraint objects; cgso takes no other kind")
    matrices = [checks.finite(c.A.toarray() if sparse.issparse(c.A) else c.A, "constraints") for c in given]
    if any(matrix.shape[1] != n for matrix in matrices):
        raise ValueError(f"constraints must have {n} columns, one for each entry of x0")
    lower, upper = [c.lb for c in given], [c.ub for c in given]
    if box is not None:
        matrices.append(np.eye(n))
        lower.append(box.lower)
        upper.append(box.upper)
    return np.vstack(matrices).astype(float), np.concatenate(lower), np.concatenate(upper)


class Polyhedron:
    """The x with sides · x ≤ offsets on the flat of the equalities. The sides are unit vectors along it."""

    def __init__(self, constraints: Any, box: Box | None, n: int):
        A, lower, upper = _rows(constraints, box, n)
        self._box = box
        self._given = (A, lower, upper)
        inverse = reciprocal(np.linalg.norm(A, axis=1))
        A, is_equality = A * inverse[:, None], lower == upper
        lower, upper = (bound * np.where(inverse > 0, inverse, 1) for bound in (lower, upper))
        self._normals = linalg.orth(A[is_equality].T)  # of the flat
        self._anchor = np.linalg.lstsq(A[is_equality], upper[is_equality])[0]
        sides, offsets = np.vstack([A, -A]), np.concatenate([upper, -lower])
        offsets = offsets - sides @ self._anchor
        sides = self._along_flat(sides.T).T
        lengths = np.linalg.norm(sides, axis=1)
        kept = np.isfinite(offsets) & (lengths > _PARALLEL)
        self.sides = sides[kept] / lengths[kept, None]
        self.offsets = offsets[kept] / lengths[kept]

    def _along_flat(self, v: np.ndarray) -> np.ndarray:
        return v - self._normals @ (self._normals.T @ v)

    def _clipped(self, x: np.ndarray) -> np.ndarray:
        return x if self._box is None else self._box.prox(x, 0.0)

    def project(self, x: np.ndarray) -> np.ndarray:
        """Return the nearest point, by Lawson and Hanson's least-distance programming."""
        x = self._anchor + self._along_flat(x)
        excess = self.sides @ x - self.offsets
        if (scale := excess.max(initial=0)) > 0:
            system = np.vstack([-self.sides.T, excess / scale])
            target = np.append(np.zeros(x.size), 1)
            residual = system @ optimize.nnls(system, target)[0] - target
            x = x - scale * residual[:-1] / residual[-1] if residual[-1] < 0 else x
        A, lower, upper = self._given
        slack = _FEASIBLE * np.linalg.norm(A, axis=1) * max(np.linalg.norm(x), scale)
        if not np.all((A @ x >= lower - slack) & (A @ x <= upper + slack)):
            raise ValueError("no x satisfies all of constraints and bounds; loosen or drop one of them")
        return self._clipped(x)

    def _room(self, x: np.ndarray) -> np.ndarray:
        """Return the distance to each side, which is 0 for the active ones."""
        room = self.offsets - self.sides @ x
        return room * (room > _ACTIVE * (np.linalg.norm(x) + abs(self.offsets)))

    def slope(self, x: np.ndarray, g: np.ndarray) -> np.ndarray:
        """Return minus the projection of -g on the tangent cone at x."""
        g = self._along_flat(g)
        active = self.sides[self._room(x) == 0]
        if not active.size:
            return g
        holding = linalg.orth(active[optimize.nnls(active.T, -g)[0] > 0].T)
        for _ in range(2):  # The second pass removes the rounding of the first, which would swamp a small slope.
            g = self._along_flat(g - holding @ (holding.T @ g))
        return g

    def plane(self, x: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """Clear unit `directions` of the rounding that would push on a side that they all run along."""
        is_held = (self._room(x) == 0) & np.all(abs(self.sides @ directions) <= _PARALLEL, axis=1)
        held = linalg.orth(self.sides[is_held].T)
        return self._along_flat(directions - held @ (held.T @ directions))

    def plane_step(self, x: np.ndarray, basis: np.ndarray, slope: np.ndarray, hessian: np.ndarray) -> np.ndarray:
        """Return the x + basis c, within the polyhedron, that minimises slope · c + ½ cᵀ hessian c."""
        normals = self.sides @ basis
        crossed = np.any(abs(normals) > _PARALLEL, axis=1)
        return self._clipped(x + basis @ polygon_minimum(normals[crossed], self._room(x)[crossed], slope, hessian))
