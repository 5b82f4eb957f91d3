"""The smooth test functions of Karimi's thesis, sections 2.3.2 and 2.3.3."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from proxqn.problems.papers import conditioned_matrix


class SmoothFunction(NamedTuple):
    """The arguments of `scipy.optimize.minimize`, and an accurate f(x + d) - f(x) where there is one."""

    fun: Callable
    x0: np.ndarray
    jac: Callable
    hessp: Callable
    difference: Callable | None = None


def log_barrier(m: int = 400, n: int = 100, mu: float = 1.0, cond: float = 10.0, seed: int = 0) -> SmoothFunction:
    """Return f(x) = cᵀx - mu Σ log(A x - b), which is bounded below. A small `mu` conditions it badly."""
    rng = np.random.default_rng(seed)
    A, b = conditioned_matrix(rng, m, n, cond), -rng.uniform(0.5, 1.5, m)
    c = A.T @ rng.exponential(3, m)
    return SmoothFunction(
        lambda x: c @ x - mu * np.log(A @ x - b).sum() if np.all(A @ x > b) else np.inf,
        np.zeros(n),
        lambda x: c - mu * A.T @ (1 / (A @ x - b)),
        lambda x, p: mu * A.T @ (A @ p / (A @ x - b) ** 2),
        lambda x, d: c @ d - mu * np.log1p(A @ d / (A @ x - b)).sum(),
    )


def log_determinant(n: int = 50, mu: float = 10.0, seed: int = 0) -> SmoothFunction:
    """Return f(x) = -mu Σ x - log det(C - diag x). A large `mu` conditions it badly."""
    root = np.random.default_rng(seed).normal(size=(n, n))
    C = root @ root.T / n + np.eye(n)

    def fun(x: np.ndarray) -> float:
        factor, failed = linalg.lapack.dpotrf(C - np.diag(x))
        return np.inf if failed else -mu * x.sum() - 2 * np.log(factor.diagonal()).sum()

    return SmoothFunction(
        fun,
        np.zeros(n),
        lambda x: linalg.inv(C - np.diag(x)).diagonal() - mu,
        lambda x, p: linalg.inv(C - np.diag(x)) ** 2 @ p,
    )


def d_norm(m: int = 100, n: int = 50, d: int = 4, cond: float = 10.0, seed: int = 0) -> SmoothFunction:
    """Return f(x) = Σ (A x - b)^d for an even d."""
    if d < 2 or d % 2:
        raise ValueError(f"d must be even and at least 2, got {d}")
    rng = np.random.default_rng(seed)
    A, b = conditioned_matrix(rng, m, n, cond), rng.normal(size=m)
    return SmoothFunction(
        lambda x: np.sum((A @ x - b) ** d),
        np.zeros(n),
        lambda x: d * A.T @ (A @ x - b) ** (d - 1),
        lambda x, p: d * (d - 1) * A.T @ ((A @ x - b) ** (d - 2) * (A @ p)),
    )


def smoothed_l1(
    m: int = 100, n: int = 400, lam: float = 1e-3, delta: float = 5e-4, cond: float = 1e3, seed: int = 0
) -> SmoothFunction:
    """Return f(x) = ½ ‖A x - b‖² + lam Σ sqrt(x² + delta)."""
    rng = np.random.default_rng(seed)
    A, b = conditioned_matrix(rng, m, n, cond), rng.normal(size=m)
    return SmoothFunction(
        lambda x: np.sum((A @ x - b) ** 2) / 2 + lam * np.sqrt(x * x + delta).sum(),
        np.zeros(n),
        lambda x: A.T @ (A @ x - b) + lam * x / np.sqrt(x * x + delta),
        lambda x, p: A.T @ (A @ p) + lam * delta * p / (x * x + delta) ** 1.5,
    )


def distance_geometry(points: int = 200, edges: int = 600, stretch: float = 1.0, seed: int = 0) -> SmoothFunction:
    """Return f = Σ (‖pᵢ - pⱼ‖² - dᵢⱼ²)² for points in the plane and four anchors, with x0 near a zero of f."""
    rng = np.random.default_rng(seed)
    truth = rng.random((points + 4, 2)) * [stretch, 1]
    first = np.arange(edges) % points
    incidence = (
        np.eye(points + 4)[first] - np.eye(points + 4)[(first + rng.integers(1, points + 4, edges)) % (points + 4)]
    )
    free, fixed = incidence[:, :points], incidence[:, points:] @ truth[points:]
    squares = np.sum((incidence @ truth) ** 2, axis=1, keepdims=True)

    def parts(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edge = free @ x.reshape(-1, 2) + fixed
        return edge, np.sum(edge**2, axis=1, keepdims=True) - squares

    def hessp(x: np.ndarray, p: np.ndarray) -> np.ndarray:
        (edge, misfit), moved = parts(x), free @ p.reshape(-1, 2)
        return (free.T @ (4 * misfit * moved + 8 * edge * np.sum(edge * moved, axis=1, keepdims=True))).ravel()

    x0 = truth[:points].ravel() + 0.003 * rng.normal(size=2 * points)
    return SmoothFunction(
        lambda x: np.sum(parts(x)[1] ** 2), x0, lambda x: (4 * free.T @ np.multiply(*parts(x))).ravel(), hessp
    )
