"""TrustSpa."""

from collections.abc import Iterator
from math import sqrt

import numpy as np
from scipy import special

from proxqn import checks
from proxqn.problem import Point, Problem
from proxqn.solvers.interface import require, require_plain_l1, solver
from proxqn.solvers.pairs import Pairs
from proxqn.vectors import Space


def trust_region_step(
    gradient: np.ndarray, sigma: float, low_rank: np.ndarray, signs: np.ndarray, radius: float
) -> tuple[np.ndarray, float]:
    """Minimise ⟨g, p⟩ + ½ pᵀB p over ‖p‖ ≤ radius, for B = sigma I + U diag(signs) Uᵀ. Return p and the value.

    A thin QR of U gives the eigenvalues of B, and Newton's method solves the secular equation.
    """
    q, r = np.linalg.qr(low_rank)
    shifts, rotation = np.linalg.eigh(r * signs @ r.T)
    inside = q.T @ gradient
    outside, parts = gradient - q @ inside, rotation.T @ inside
    values = np.append(np.maximum(sigma + shifts, 1e-14 * sigma), sigma)
    squares, multiplier = np.append(parts**2, outside @ outside), 0.0
    for _ in range(100):
        length = sqrt(np.sum(squares / (values + multiplier) ** 2))
        if length <= radius * (1 + 1e-12):
            break
        multiplier += (length / radius - 1) * length**2 / np.sum(squares / (values + multiplier) ** 3)
    damped = values + multiplier
    step = -q @ (rotation @ (parts / damped[:-1])) - outside / damped[-1]
    return step, float(np.sum(squares * (values / 2 - damped) / damped**2))


@solver
def trustspa(problem: Problem, point: Point, *, memory: int = 5, scale: float | None = None) -> Iterator[Point]:
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2 + \lambda \|x\|_1` by a trust region on a smooth relaxation.

    It sets :math:`x = c \log(1 + e^u) - c \log(1 + e^v)` and runs L-BFGS on u and v, so no entry is
    exactly zero. It takes real x and `L1` without bounds. The softplus is flat where an entry is tiny, so
    when progress ends the method starts again from x with such entries lifted.

    Parameters
    ----------
    {common}
    memory : int
        Number of stored pairs.
    scale : float, optional
        The unit c. The paper has 1; the default follows the size of x.

    Returns
    -------
    Result

    References
    ----------
    L. Adhikari, J. B. Erway, S. Lockhart and R. F. Marcia, Trust-region methods for sparse relaxation.
    """
    require_plain_l1(problem, "trustspa")
    require(not problem.op.distributed, "trustspa", "one process")
    memory = checks.count(memory, "memory", least=1)
    weight, dtype = problem.term.penalty.weight, point.x.dtype
    while (peak := problem.survey(point).peak) > 0:
        unit = peak / max(problem.norm_square, problem.sigma) if scale is None else checks.number(scale, "scale", True)
        parts = np.maximum(np.stack([point.x, -point.x]).astype(float) / unit, 0) + np.log(2)
        w = parts + np.log(-np.expm1(-parts))

        def slope(w: np.ndarray, at: Point, unit: float = unit) -> np.ndarray:
            return (unit * special.expit(w) * np.stack([weight + at.gradient, weight - at.gradient])).ravel()

        pairs, gradient = Pairs(Space(w.size, float), memory, problem.eps), slope(w, point)
        sigma, radius, gained, first = problem.sigma * unit**2, sqrt(w.size), 0.0, point
        for _ in range(500):
            basis, signs = pairs.metric(sigma, False) or (np.zeros((2 * memory, 1)), np.ones(1))
            p, predicted = trust_region_step(gradient, sigma, pairs.table @ basis, signs, radius)
            moved = w + p.reshape(w.shape)
            rise = unit * (np.logaddexp(0, moved) - np.logaddexp(0, w))
            x = (point.x + (rise[0] - rise[1])).astype(dtype)
            d = x - point.x
            linear, square = problem.model.dots((point.gradient, d), (d, d))
            if square == 0 or -predicted <= max(1e-9, 100 * problem.eps) * gained:
                break
            image, energy = problem.image(point, d, linear, square)
            trial = problem.advance(point, x, image)
            # The unrounded step, as the penalty sees it, keeps the two large terms in balance.
            decrease = -point.gradient @ (rise[0] - rise[1]) - energy / 2 - np.sum(weight * rise)
            new = slope(moved, trial)
            if (sy := p @ (new - gradient)) > 1e-10 * sigma * (p @ p):
                sigma = pairs.push(p, 1.0, p @ pairs.table, new, gradient, p @ p, sy) / sy
            ratio = decrease / -predicted
            radius = sqrt(p @ p) / 2 if ratio < 0.25 else max(radius, 2 * sqrt(p @ p)) if ratio > 0.75 else radius
            if ratio >= 0.01:
                point, w, gradient, gained = trial, moved, new, gained + decrease
                yield point
        if point is first:
            return
