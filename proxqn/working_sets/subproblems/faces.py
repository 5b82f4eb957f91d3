"""Newton steps on one face, from the rows themselves: slow, but sure where columns are nearly dependent."""

import numpy as np
from scipy import linalg

from proxqn.base import rounding
from proxqn.base.spaces import Space
from proxqn.core.scales import reciprocal
from proxqn.prox.separable import Separable


def solve_face(rows: np.ndarray, g: np.ndarray, x: np.ndarray, h: Separable, space: Space) -> np.ndarray:
    """Take Newton steps on the face of x, for G = rows · rowsᵀ, fixing each entry that meets a kink or a bound.

    This factors the rows themselves, so it sees dependence that their Gram matrix rounds away.
    """
    is_real = space.width == 1
    slope = h.subgradient(x, g) if is_real else h.subgradient(x.view(complex), g.view(complex)).view(float)
    if is_real:
        free = h.free(x) | (slope != 0)
        lower, upper = h.face(x, -slope)
    else:  # The modulus bends, so only entries that h ignores are moved.
        free = space.spread(h.free(x.view(complex)) & (h.weight == 0) & (h.upper == np.inf))
        lower, upper = np.full(x.size, -np.inf), np.full(x.size, np.inf)
    if h.ridge:
        rows = np.hstack([rows, np.sqrt(h.ridge) * np.eye(x.size)])
    inverse = reciprocal(np.linalg.norm(rows, axis=1))
    triangle = linalg.qr(rows.T * inverse, mode="r")[0][: x.size]
    z = x.copy()
    while free.any():
        _, values, right = linalg.svd(triangle[:, free], full_matrices=False, lapack_driver="gesvd")
        kept = values > rounding.INNER_PRODUCT
        d = np.zeros(x.size)
        d[free] = -inverse[free] * ((right[kept] @ (inverse * slope)[free] / values[kept] ** 2) @ right[kept])
        edge = np.where(d > 0, upper, lower)
        room = np.divide(edge - z, d, out=np.full(x.size, np.inf), where=d != 0)
        first = int(room.argmin())
        if room[first] >= 1:
            return z + d
        z = np.clip(z + room[first] * d, lower, upper)
        z[first] = edge[first]
        slope = (1 - room[first]) * slope
        free[first] = False
    return z
