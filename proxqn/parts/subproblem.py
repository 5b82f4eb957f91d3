"""The small problem of a working set: min ⟨g, d⟩ + ½ dᵀG d + h(x + d), with G at hand."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from proxqn.base.spaces import Space
from proxqn.core.scales import reciprocal
from proxqn.core.stopping.newton import ROUNDING
from proxqn.kernels import pivoting
from proxqn.prox.separable import Separable, phase

_JITTER = 1e-13  # on the factor's diagonal: a little above the rounding of the Gram matrix
_FIRST_STEP, _STEP_GROWTH = 10, 8  # of the proximal point method, beside 1 / curvature
_PROXIMAL_STEPS, _NEWTON_STEPS, _HALVINGS = 12, 25, 30
_INNER_SHARE = 0.1  # of a proximal step's force, that its error may have
_ARMIJO = 0.3
_UNEVEN = 100  # Curvatures that differ by more than this each get a step of their own.


def solve_real(gram: np.ndarray, g: np.ndarray, x: np.ndarray, h: Separable, floor: float) -> np.ndarray:
    """Solve to a subgradient of `floor`: by coordinate descent if that is quick, and else by pivoting."""
    sweeps = 5 + x.size // 8  # about the cost of factoring
    z = x.copy()
    if not pivoting.descend(gram, g.copy(), z, h.form, sweeps, floor):
        z = x.copy()  # Unfinished descent leaves many small entries, each worth a pivot.
        pivoting.pivot(gram, g.copy(), z, h.form, floor, _JITTER)
    return z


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
        kept = values > ROUNDING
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


def _newton_direction(
    gram: np.ndarray, v: np.ndarray, z: np.ndarray, error: np.ndarray, h: Separable, tau: np.ndarray, space: Space
) -> np.ndarray | None:
    """Solve (I + J tau G) direction = error, for the derivative J of z = prox(v)."""
    entries = np.flatnonzero(z.view(complex))
    direction = error.copy()
    if not entries.size:
        return direction
    places = space.places(entries)
    # Turned to each entry's own direction, J is diagonal.
    unit = phase(z.view(complex)[entries])
    turned = (gram.take(places, 1).view(complex) * unit.conj()).view(float)
    block = (np.ascontiguousarray(turned[places].T).view(complex) * unit.conj()).view(float)
    radial = (h.free(z.view(complex)) / (1 + tau * h.ridge))[entries]
    across = abs(z.view(complex)[entries]) / abs(v.view(complex)[entries])
    root = np.sqrt((tau[entries, None] * np.column_stack([radial, across])).ravel())
    system = root[:, None] * block * root + np.eye(places.size)
    _, solution, failed = lapack.dposv(system, root * (error @ turned))
    if failed:
        return None
    direction[places] -= ((root * solution).view(complex) * unit).view(float)
    return direction


def _proximal_point(
    gram: np.ndarray, g: np.ndarray, x: np.ndarray, h: Separable, tau: np.ndarray, floor: float, space: Space
) -> np.ndarray | None:
    """Return the proximal point of x, or None if rounding ends the search.

    With v = x - tau (g + G w), the step is the root w of w = prox(v) - x. Its dual is convex and smooth, so
    a line search makes Newton's method safe however ill-conditioned G is (Li, Sun and Toh, 2018).
    """

    def prox(v: np.ndarray) -> np.ndarray:
        return h.prox(v.view(complex), tau).view(float)

    steps = space.spread(tau)
    w = np.zeros(x.size)
    v = x - steps * g
    z = prox(v)
    for _ in range(_NEWTON_STEPS):
        error = z - x - w
        if abs(gram @ error).max() <= max(floor, _INNER_SHARE * abs((z - x) / steps).max()):
            break
        direction = _newton_direction(gram, v, z, error, h, tau, space)
        if direction is None:
            return None
        pushed = gram @ direction
        length = 1.0
        for _ in range(_HALVINGS):
            z = prox(v - length * steps * pushed)
            if pushed @ (w + length * direction + x - z) <= _ARMIJO * (pushed @ error):
                break
            length /= 2
        w = w + length * direction
        v = v - length * steps * pushed
    return z


def solve_complex(
    gram: np.ndarray, g: np.ndarray, x: np.ndarray, h: Separable, floor: float, space: Space
) -> np.ndarray:
    """Solve for interleaved complex x by ever longer proximal point steps."""
    curvatures = gram.diagonal().reshape(-1, 2).mean(axis=1)
    mean = gram.diagonal().mean() or 1.0
    is_even = curvatures.max() <= _UNEVEN * curvatures.min()
    tau = _FIRST_STEP / np.where(is_even | (curvatures == 0), mean, curvatures)
    for _ in range(_PROXIMAL_STEPS):
        z = _proximal_point(gram, g, x, h, tau, floor, space)
        if z is None:
            break
        g = g + gram @ (z - x)
        x = z
        tau = _STEP_GROWTH * tau
        if abs(h.subgradient(x.view(complex), g.view(complex))).max() <= floor:
            break
    return x
