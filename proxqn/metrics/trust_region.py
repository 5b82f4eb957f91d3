"""The trust-region subproblem in a limited-memory metric."""

from math import sqrt

import numpy as np

_LEAST_CURVATURE = 1e-14  # relative to sigma
_ON_BOUNDARY = 1e-12
_MOST_NEWTON_STEPS = 100


def trust_region_step(
    gradient: np.ndarray, sigma: float, low_rank: np.ndarray, signs: np.ndarray, radius: float
) -> tuple[np.ndarray, float]:
    """Minimise ⟨g, p⟩ + ½ pᵀB p over ‖p‖ ≤ radius, for B = sigma I + U diag(signs) Uᵀ. Return p and the value.

    A thin QR of U gives the eigenvalues of B, and Newton's method solves the secular equation.
    """
    q, r = np.linalg.qr(low_rank)
    shifts, rotation = np.linalg.eigh(r * signs @ r.T)
    inside = q.T @ gradient
    outside = gradient - q @ inside
    parts = rotation.T @ inside
    values = np.append(np.maximum(sigma + shifts, _LEAST_CURVATURE * sigma), sigma)
    squares = np.append(parts**2, outside @ outside)
    multiplier = 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        length = sqrt(np.sum(squares / (values + multiplier) ** 2))
        if length <= radius * (1 + _ON_BOUNDARY):
            break
        multiplier += (length / radius - 1) * length**2 / np.sum(squares / (values + multiplier) ** 3)
    damped = values + multiplier
    step = -q @ (rotation @ (parts / damped[:-1])) - outside / damped[-1]
    return step, float(np.sum(squares * (values / 2 - damped) / damped**2))
