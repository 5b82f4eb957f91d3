"""Total variation in one dimension, solved exactly."""

import numpy as np

from proxqn.kernels.runtime import at, kernel


@kernel
def _solve(
    pulls: np.ndarray, weights: np.ndarray | float, lam: float, knots: np.ndarray, highs: np.ndarray, x: np.ndarray
) -> None:
    """Minimise Σ weights x² / 2 - pulls x + lam Σ |Δx|, in linear time, by Johnson's dynamic programming (2013).

    The least cost of the entries so far, as a function of the last, has a derivative that is piecewise linear. Each
    row of `knots` (2 n of them) holds where it bends, and by how much its slope and intercept change. The next
    difference clips it to ±lam, between x[k] and highs[k], and the way back clips each entry to that interval.
    """
    n = pulls.size
    left, right = n, n - 1
    edge = 0.0  # the size of the clipped derivative beyond the outer knots
    for k in range(n):
        floor = -lam if k < n - 1 else 0.0
        slope, intercept = at(weights, k), -pulls[k] - edge
        while left <= right and slope * knots[left, 0] + intercept < floor:
            slope += knots[left, 1]
            intercept += knots[left, 2]
            left += 1
        x[k] = (floor - intercept) / slope
        far_slope, far_intercept = at(weights, k), -pulls[k] + edge
        while left <= right and far_slope * knots[right, 0] + far_intercept > lam:
            far_slope -= knots[right, 1]
            far_intercept -= knots[right, 2]
            right -= 1
        highs[k] = (lam - far_intercept) / far_slope
        left -= 1
        right += 1
        knots[left, 0], knots[left, 1], knots[left, 2] = x[k], slope, intercept + lam
        knots[right, 0], knots[right, 1], knots[right, 2] = highs[k], -far_slope, lam - far_intercept
        edge = lam
    for k in range(n - 2, -1, -1):
        following = x[k + 1] if x[k + 1] < highs[k] else highs[k]
        x[k] = following if following > x[k] else x[k]


def solve(pulls: np.ndarray, weights: np.ndarray | float, lam: float) -> np.ndarray:
    x = np.empty(pulls.size)
    _solve(pulls, weights, lam, np.empty((2 * x.size, 3)), np.empty(x.size), x)
    return x


@kernel
def duality(x: np.ndarray, y: np.ndarray, lam: float) -> tuple[float, float, float]:
    """Return the objective of denoising y at x, a lower bound on its optimum, and the size of that bound's terms.

    The running sum of the residual, clipped to ±lam, is the multiplier p of the differences.
    """
    objective = bound = size = total = last = 0.0
    for k in range(x.size - 1):
        residual = x[k] - y[k]
        total += residual
        p = -lam if total < -lam else (total if total < lam else lam)
        objective += residual * residual / 2 + lam * abs(x[k + 1] - x[k])
        bound += p * (y[k + 1] - y[k]) - (p - last) ** 2 / 2
        size += abs(p * (y[k + 1] - y[k]))
        last = p
    objective += (x[-1] - y[-1]) ** 2 / 2
    return objective, bound - last * last / 2, size + objective
