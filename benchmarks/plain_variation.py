"""Total variation in plain NumPy, for the peers."""

import numpy as np


def differences(x):
    return np.array([np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in range(x.ndim)])


def adjoint(p):
    return -sum(np.diff(part, axis=axis, prepend=0) for axis, part in enumerate(p))


def lengths(p):
    return np.sqrt(np.einsum("a...,a...->...", p, p))


def value(x):
    return lengths(differences(x)).sum()


def smoothed(x, width):
    """Return Σ √(|∇x|² + width²), and its gradient."""
    slopes = differences(x)
    roots = np.hypot(lengths(slopes), width)
    return roots.sum(), adjoint(slopes / roots)


class Prox:
    """min Σ (z - v)² / (2 steps) + lam TV(z) within bounds, by FISTA on the dual from its last answer.

    With a `radius`, TV(z) ≤ radius takes the place of the penalty.
    """

    def __init__(self, lam, lower, upper, radius=None, iterations=40):
        self.lam, self.bounds, self.radius, self.iterations = lam, (lower, upper), radius, iterations
        self.p = 0.0

    def _limit(self, sizes, rate):
        if self.radius is None:
            return self.lam
        ordered = np.sort(sizes.ravel())[::-1]
        return max(np.max((ordered.cumsum() - rate * self.radius) / np.arange(1, ordered.size + 1)), 1e-300)

    def __call__(self, v, steps):
        p = ahead = self.p + np.zeros((v.ndim, *v.shape))
        largest = steps
        for axis in range(np.ndim(steps)):
            largest = np.maximum(largest, np.roll(steps, -1, axis))
        rate = 1 / (4 * v.ndim * largest)
        for k in range(self.iterations):
            moved = ahead + rate * differences(np.clip(v - steps * adjoint(ahead), *self.bounds))
            limit = self._limit(sizes := lengths(moved), rate)
            moved *= limit / np.maximum(sizes, limit)
            p, ahead = moved, moved + k / (k + 3) * (moved - p)
        self.p = p
        return np.clip(v - steps * adjoint(p), *self.bounds)
