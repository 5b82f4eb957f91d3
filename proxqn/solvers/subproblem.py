"""The small problem of a working set: min ⟨g, d⟩ + ½ dᵀG d + h(x + d), with G at hand."""

import numpy as np
from scipy.linalg import lapack

from proxqn.kernels import pivoting
from proxqn.prox.separable import Separable, phase


def solve_real(gram: np.ndarray, g: np.ndarray, x: np.ndarray, h: Separable, floor: float, eps: float) -> np.ndarray:
    """Solve to a subgradient of `floor`: by coordinate descent if that is quick, and else by pivoting."""
    z, force = x.copy(), g.copy()
    if not pivoting.descend(gram, force, z, h.form, 5 + x.size // 8, floor):
        z, force = x.copy(), g.copy()  # Unfinished descent leaves many small entries, each worth a pivot.
        pivoting.pivot(gram, force, z, h.form, floor, max(1e-13, eps / 10))
    return z


def solve_complex(gram: np.ndarray, g: np.ndarray, x: np.ndarray, h: Separable, floor: float) -> np.ndarray:
    """Solve for interleaved complex x by proximal point steps, each by semismooth Newton on its dual.

    With v = x - tau (g + G w), the step is the root w of w = prox(v) - x. Its dual is convex and smooth, so
    a line search makes Newton's method safe however ill-conditioned G is (Li, Sun and Toh, 2018).
    """
    tau = 10 / (gram.diagonal().mean() or 1.0)
    for _ in range(12):
        w = np.zeros(x.size)
        v = x - tau * g
        z = h.prox(v.view(complex), tau).view(float)
        for _ in range(25):
            error = z - x - w
            if abs(gram @ error).max() <= max(floor, 0.1 * abs(z - x).max() / tau):
                break
            # Turned to each entry's own direction, the derivative of the prox is diagonal.
            entries = np.flatnonzero(z.view(complex))
            unit, rows = phase(z.view(complex)[entries]), np.stack([2 * entries, 2 * entries + 1], 1).ravel()
            turned = (gram.take(rows, 1).view(complex) * unit.conj()).view(float)
            across = abs(z.view(complex)[entries]) / abs(v.view(complex)[entries])
            radial = h.free(z.view(complex))[entries] / (1 + tau * h.ridge)
            root = np.sqrt(tau * np.column_stack([radial, across]).ravel())
            block = (np.ascontiguousarray(turned[rows].T).view(complex) * unit.conj()).view(float)
            system = root[:, None] * block * root + np.eye(rows.size)
            direction = error.copy()
            if rows.size:
                _, solution, failed = lapack.dposv(system, root * (error @ turned))
                if failed:
                    return x
                direction[rows] -= ((root * solution).view(complex) * unit).view(float)
            pushed, length = gram @ direction, 1.0
            start = -pushed @ error
            for _ in range(30):
                z = h.prox((v - length * tau * pushed).view(complex), tau).view(float)
                if pushed @ (w + length * direction + x - z) <= -0.3 * start:
                    break
                length /= 2
            w, v = w + length * direction, v - length * tau * pushed
        g, x, tau = g + gram @ (z - x), z, 8 * tau
        if abs(h.subgradient(x.view(complex), g.view(complex))).max() <= floor:
            break
    return x
