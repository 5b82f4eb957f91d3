"""Test problems from the papers behind the solvers."""

from dataclasses import replace

import numpy as np
import pylops
from scipy import linalg, sparse, special

from operators import Curvelet
from proxqn.base import checks
from proxqn.problems.instance import Instance, measure, orthonormal_rows, signs, spikes, subset


def conditioned_matrix(rng: np.random.Generator, m: int, n: int, cond: float) -> np.ndarray:
    """Return a random matrix whose singular values fall geometrically from 1 to 1 / cond."""
    rank = min(m, n)
    return orthonormal_rows(rng, rank, m).T * np.geomspace(1, 1 / cond, rank) @ orthonormal_rows(rng, rank, n)


def l1testpack(
    m: int = 250,
    n: int = 1000,
    k: int | None = None,
    lam: float = 0.1,
    *,
    rows: str = "gaussian",
    cond: float | None = None,
    dynamic_range: float | None = None,
    seed: int = 0,
) -> Instance:
    r"""Build an l1 problem around a chosen solution, as Lorenz's L1TestPack does.

    If :math:`A^T w \in \partial \|x^*\|_1`, then :math:`x^*` minimises
    :math:`\frac12 \|A x - y\|^2 + \lambda \|x\|_1` for :math:`y = A x^* + \lambda w`.

    Parameters
    ----------
    m, n : int
        Shape of A.
    k : int, optional
        Non-zeros in the solution; m / 10 by default.
    lam : float
        The weight for which ``x_true`` is the exact solution.
    rows : {"gaussian", "orthonormal"}
        Gaussian entries with unit columns, or orthonormal rows.
    cond : float, optional
        Give the Gaussian matrix this condition number, with geometrically spaced singular values.
    dynamic_range : float, optional
        Decades that the sizes of the non-zeros span: 3 gives sizes from 1 to 1000. Gaussian by default.
    seed : int
        Seed of the random parts.

    Returns
    -------
    Instance

    Examples
    --------
    >>> int(np.count_nonzero(l1testpack(40, 100, k=3).x_true))
    3
    """
    m, n = checks.count(m, "m", least=1), checks.count(n, "n", least=1)
    k = max(m // 10, 1) if k is None else checks.count(k, "k", least=1)
    lam = checks.number(lam, "lam", positive=True)
    checks.choice(rows, "rows", ("gaussian", "orthonormal"))
    if cond is not None and (rows == "orthonormal" or not 1 <= cond < np.inf):
        raise ValueError(f"cond must be at least 1 and needs rows='gaussian', got {cond!r} with rows={rows!r}")
    rng = np.random.default_rng(seed)
    if rows == "orthonormal":
        A = orthonormal_rows(rng, m, n)
    elif cond is None:
        A = rng.normal(size=(m, n))
        A /= np.linalg.norm(A, axis=0)
    else:
        A = conditioned_matrix(rng, m, n, cond)
        A *= np.sqrt(n) / np.linalg.norm(A)
    if dynamic_range is None:
        x = spikes(rng, n, rng.normal(size=k))
    else:
        x = spikes(rng, n, signs(rng, k) * 10 ** (checks.number(dynamic_range, "dynamic_range") * rng.random(k)))
    noise = lam * _dual_certificate(A, x)
    return replace(measure("l1testpack", pylops.MatrixMult(A), None, x=x, noise=noise), lam=lam)


def _dual_certificate(A: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Find w with Aᵀw in the subdifferential of ‖x‖₁, by alternating projections."""
    support, sign = np.flatnonzero(x), np.sign(x[x != 0])
    basis, triangle = linalg.qr(A.T, mode="economic")
    pinned = basis[support]
    correction = np.linalg.pinv(pinned)
    target = np.zeros(x.size)
    for _ in range(2000):
        coordinates = basis.T @ target
        coordinates += correction @ (sign - pinned @ coordinates)
        subgradient = basis @ coordinates
        if np.allclose(subgradient[support], sign, rtol=0, atol=1e-10) and np.all(abs(subgradient[x == 0]) < 0.999):
            return linalg.lstsq(triangle, coordinates, lapack_driver="gelsy")[0]
        target = np.clip(subgradient, -0.95, 0.95)
    raise ValueError(f"no l1 problem with {A.shape[0]} rows has this solution of k = {support.size}; lower k")


def becker_fadili(number: int, seed: int = 0, size: int | None = None) -> Instance:
    """Build one of the two LASSO problems of Becker and Fadili (2012).

    Parameters
    ----------
    number : {1, 2}
        1: a Gaussian matrix of size x 2 size with Gaussian data, and lam = 0.1.
        2: AᵀA is the 7-point Laplacian on a grid of size³, and lam = 1. A is the forward difference
        with zero boundary values, which gives the paper's objective up to a constant.
    seed : int
        Seed of problem 1.
    size : int, optional
        1500 and 13 in the paper.

    Returns
    -------
    Instance
    """
    checks.choice(number, "number", (1, 2))
    size = {1: 1500, 2: 13}[number] if size is None else checks.count(size, "size", least=1)
    if number == 1:
        rng = np.random.default_rng(seed)
        Op = pylops.MatrixMult(rng.normal(size=(size, 2 * size)))
        return Instance("becker_fadili_1", Op, rng.normal(size=size), np.zeros(2 * size), lam=0.1)
    difference, eye = sparse.eye(size + 1, size) - sparse.eye(size + 1, size, -1), sparse.eye(size)
    factors = [[difference if i == axis else eye for i in range(3)] for axis in range(3)]
    gradient = sparse.vstack([sparse.kron(sparse.kron(a, b), c) for a, b, c in factors], format="csr")
    x, y, z = (np.indices((size,) * 3) + 1) / (size + 1)
    bump = np.exp(-200 * ((x - 0.4) ** 2 + (y - 0.7) ** 2 + (z - 0.5) ** 3))
    u = x * (x - 1) * y * (y - 1) * z * (z - 1) * bump
    return replace(measure("becker_fadili_2", pylops.MatrixMult(gradient), None, signal=u), lam=1.0)


def trustspa_spikes(m: int = 1024, n: int = 4096, k: int = 160, noise: float = 0.05, seed: int = 0) -> Instance:
    """Build the spike problem of Adhikari, Erway, Lockhart and Marcia.

    Parameters
    ----------
    m, n : int
        Shape of the matrix, which has orthonormal rows.
    k : int
        Number of spikes of ±1.
    noise : float
        Norm of the Gaussian noise over the norm of the clean data.
    seed : int
        Seed of the random parts.

    Returns
    -------
    Instance
    """
    rng = np.random.default_rng(seed)
    A = orthonormal_rows(rng, m, n)
    x = spikes(rng, n, signs(rng, k))
    error = rng.normal(size=m)
    error *= checks.number(noise, "noise") * np.linalg.norm(A @ x) / np.linalg.norm(error)
    return measure("trustspa_spikes", pylops.MatrixMult(A), None, x=x, noise=error)


def frequency_slice(n: int = 354, kept: float = 0.6, seed: int = 0) -> Instance:
    """Model the seismic case of Nutini (2013): a 10 Hz slice with missing columns, in curvelets.

    The paper uses Gulf of Suez data. This is a model of it: a direct wave and four dipping
    reflections between n sources and n receivers 12.5 m apart, so ``stand_in`` is true.

    Parameters
    ----------
    n : int
        Number of sources and of receivers.
    kept : float
        Share of the columns that is kept.
    seed : int
        Seed of the reflectors and of the kept columns.

    Returns
    -------
    Instance
    """
    rng = np.random.default_rng(seed)
    receiver, source = 12.5 * np.indices((n, n))
    offset, midpoint = receiver - source, (receiver + source) / 2 - 6.25 * n
    field = special.hankel2(0, 2 * np.pi * 10 / 1500 * np.hypot(offset, 25))
    for depth, velocity in ((300, 1700), (700, 2000), (1200, 2400), (1800, 2900)):
        path = np.hypot(offset, 2 * (depth + rng.uniform(-0.08, 0.08) * midpoint))
        field += rng.uniform(-0.8, 0.8) * special.hankel2(0, 2 * np.pi * 10 / velocity * path)
    M = pylops.Restriction((n, n), subset(rng, n, round(kept * n)), axis=1, dtype="complex128")
    return measure("frequency_slice", M, Curvelet((n, n), dtype="complex128").H, signal=field, stand_in=True)
