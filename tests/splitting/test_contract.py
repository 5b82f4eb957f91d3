"""Total variation, analysis penalties, sums and robust losses match a conic solver, by either route."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import proxqn as pq
from proxqn.solvers.solve import METHODS
from tests.support.conic import difference_matrices, minimise, misfit, misfit_value, variation
from tests.support.hard_problems import OwnL1

M, N = 30, 24
D = difference_matrices((N,))[0][:-1]
FRAME = np.random.default_rng(2).normal(size=(2 * N, N)) / 5
FOURIER = np.fft.fft(np.eye(N), norm="ortho")
PENALTIES = {
    "1-D": (pq.TotalVariation(2.0, N), lambda x: (variation(x, 2, (N,), False), [])),
    "isotropic": (pq.TotalVariation(1.0, (4, 6)), lambda x: (variation(x, 1, (4, 6), True), [])),
    "3-D": (pq.TotalVariation([1, 0, 2], (2, 3, 4)), lambda x: (variation(x, [1, 0, 2], (2, 3, 4), True), [])),
    "anisotropic": (pq.TotalVariation([2, 1], (4, 6), False), lambda x: (variation(x, [2, 1], (4, 6), False), [])),
    "frame": (pq.Analysis(pq.L1(1.0), FRAME), lambda x: (cp.norm1(FRAME @ x), [])),
    "Fourier": (pq.Analysis(pq.L1(3.0), FOURIER), lambda x: (3 * cp.norm1(FOURIER @ x), [])),
    "groups": (pq.Analysis(pq.GroupL1(4.0, 2 * N), FRAME), lambda x: (4 * cp.norm(FRAME @ x), [])),
    "monotone": (pq.Analysis(pq.Positive(), D), lambda x: (0, [D @ x >= 0])),
    "box": ([pq.TotalVariation(1.0, N), pq.Box(0, 1)], lambda x: (variation(x, 1, (N,), False), [x >= 0, x <= 1])),
    "fused": ([pq.L1(1.0), pq.Analysis(pq.L1(2.0), D)], lambda x: (cp.norm1(x) + 2 * cp.norm1(D @ x), [])),
    "two sets": ([pq.Simplex(6.0), pq.Box(0, 0.5)], lambda x: (0, [x >= 0, x <= 0.5, cp.sum(x) == 6])),
    "l1": (pq.L1(2.0), lambda x: (2 * cp.norm1(x), [])),
    "merged": (
        [pq.L1(1.0), pq.Positive(), pq.ElasticNet(1, 2)],
        lambda x: (2 * cp.sum(x) + cp.sum_squares(x), [x >= 0]),
    ),
}
REAL_ONLY = ("monotone", "box", "two sets", "merged")
LOSSES = {"squared": "squared", "absolute": "absolute", "huber": pq.Huber(0.5)}


@cache
def reference(name, loss, is_complex):
    rng = np.random.default_rng(1)
    A = rng.normal(size=(M, N)) + (1j * rng.normal(size=(M, N)) if is_complex else 0)
    y = A @ np.repeat([0.0, 0.3, 1.2], N // 3) + rng.standard_t(2, M) * (1 + 1j if is_complex else 1)
    x = cp.Variable(N, complex=is_complex and name not in REAL_ONLY)
    value, constraints = PENALTIES[name][1](x)
    return A, y, minimise(misfit(A @ x - y, LOSSES[loss]) + value, constraints)


def check(solver, name, loss, dtype):
    A, y, optimum = reference(name, loss, dtype.startswith("c"))
    penalty = PENALTIES[name][0]
    result = solver(aslinearoperator(A.astype(dtype)), y.astype(dtype), prox=penalty, loss=LOSSES[loss])
    tol = 1e-3 if np.finfo(dtype).bits == 32 else 1e-4
    assert result.converged
    assert np.finfo(result.x.dtype).bits == np.finfo(dtype).bits
    value = misfit_value(A @ result.x - y, LOSSES[loss])
    if name == "monotone":
        assert np.diff(result.x).min() > -tol
    else:
        value += sum(part(result.x) for part in (penalty if isinstance(penalty, list) else [penalty]))
    assert value == pytest.approx(optimum, rel=1.05 * tol)
    assert result.objective == pytest.approx(value, rel=tol / 50)
    if name != "monotone":
        assert result.objective - optimum * (1 + tol / 100) <= result.gap <= tol * result.objective
    if name == "box":
        assert (result.x.min(), result.x.max()) == (0, 1)
    return result


def cases(solvers):
    """Pair every penalty with every loss, and go round the types and the solvers."""
    dtypes = ["float64", "complex128", "float32", "complex64"]
    pairs = [(name, loss) for name in PENALTIES for loss in LOSSES]
    return [(solvers[k // 4 % len(solvers)], *pair, dtypes[k % 4]) for k, pair in enumerate(pairs)]


@pytest.mark.parametrize("solver, name, loss, dtype", cases([pq.solve, pq.imro2d, pq.prox_lbfgs]))
def test_small_problem_matches_the_conic_optimum(solver, name, loss, dtype):
    check(solver, name, loss, dtype)


@pytest.mark.parametrize("solver, name, loss, dtype", cases([pq.imro2d, pq.solve]))
def test_route_of_large_problems_matches_it_too(solver, name, loss, dtype, without_newton):
    assert "newton" not in check(solver, name, loss, dtype).method


def test_own_penalty_of_d_x_needs_only_a_prox():
    A, y, optimum = reference("frame", "squared", False)
    assert pq.solve(A, y, prox=pq.Analysis(OwnL1(np.ones(2 * N)), FRAME)).objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("name", sorted(METHODS.keys() - {"auto", "imro2d", "prox_lbfgs"}))
@pytest.mark.parametrize("options", [{"prox": pq.TotalVariation(1, 15)}, {"lam": 1, "loss": "absolute"}])
def test_other_solvers_name_one_that_can(name, options, tall):
    with pytest.raises(TypeError, match=f"{name} needs .* use prox_lbfgs or solve"):
        pq.solve(*tall, method=name, **options)
