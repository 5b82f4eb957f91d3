"""The subproblem of projected CGSO: a quadratic on the part of a plane that lies within a polyhedron."""

import numpy as np

from proxqn.base import rounding

_LEAST_CURVATURE = 1e-10  # relative to the largest. The plane may meet the null space.
_ON_BOUND = 1e-10  # of an entry's move: nearer than this, it is put on its bound
_MOST_SIDES = 100


def polygon_minimum(normals: np.ndarray, room: np.ndarray, slope: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Return the c, of one or two entries, that minimises slope · c + ½ cᵀ hessian c with normals · c ≤ room.

    The most violated side is added until none is left; the new minimum lies on that side, where the problem
    has one dimension.
    """
    values, vectors = np.linalg.eigh(hessian)
    floor = _LEAST_CURVATURE * (values[-1] if values[-1] > 0 else 1.0)
    hessian = vectors * np.maximum(values, floor) @ vectors.T
    c = np.linalg.solve(hessian, -slope)
    sides: list[int] = []
    for _ in range(_MOST_SIDES if room.size else 0):
        excess = normals @ c - room
        excess[sides] = 0
        worst = int(excess.argmax())
        if excess[worst] <= rounding.SMALL_SOLVE * abs(c).max():
            break
        normal = normals[worst]
        c = normal * room[worst] / (normal @ normal)
        if c.size == 2:
            along = np.array([-normal[1], normal[0]])
            t = -along @ (slope + hessian @ c) / (along @ hessian @ along)
            for side in sides:
                rate = normals[side] @ along
                left = room[side] - normals[side] @ c
                if rate * t > left and abs(rate) > rounding.SMALL_SOLVE * abs(normal).max() * abs(normals[side]).max():
                    t = left / rate
            c = c + t * along
        sides.append(worst)
    return c


def plane_step(
    x: np.ndarray, basis: np.ndarray, slope: np.ndarray, hessian: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """Return z = x + basis c for the c that minimises slope · c + ½ cᵀ hessian c with lower ≤ z ≤ upper."""
    c = polygon_minimum(np.vstack([basis, -basis]), np.concatenate([upper - x, x - lower]), slope, hessian)
    z = x + basis @ c
    reach = _ON_BOUND * abs(basis) @ abs(c)
    return np.where(z <= lower + reach, lower, np.where(z >= upper - reach, upper, z))
