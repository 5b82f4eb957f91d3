"""Every solver x penalty x dtype either matches a conic solver or names a solver that works."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest

import proxqn as pq
from proxqn.solvers.solve import METHODS

M, N = 30, 12
WEIGHTS = np.linspace(0.5, 3, N)
PENALTIES = {
    "l1": (pq.L1(2.0), lambda x: (2 * cp.norm1(x), [])),
    "weighted": (pq.L1(WEIGHTS), lambda x: (WEIGHTS @ cp.abs(x), [])),
    "bounded": (pq.L1(1.0, lower=-0.3, upper=0.7), lambda x: (cp.norm1(x), [x >= -0.3, x <= 0.7])),
    "box": (pq.Box(0.1, 0.6), lambda x: (0, [x >= 0.1, x <= 0.6])),
    "positive": (pq.Positive(), lambda x: (0, [x >= 0])),
    "hinge": (pq.Hinge(8.0, 0.3), lambda x: (8 * cp.sum(cp.pos(0.3 - x)), [])),
    "linf_ball": (pq.LinfBall(0.5), lambda x: (0, [cp.abs(x) <= 0.5])),
    "elastic": (pq.ElasticNet(2.0, 3.0), lambda x: (2 * cp.norm1(x) + 1.5 * cp.sum_squares(x), [])),
    "group": (pq.GroupL1(9.0, 3), lambda x: (9 * sum(cp.norm(x[i : i + 3]) for i in range(0, N, 3)), [])),
    "l1_ball": (pq.L1Ball(2.0), lambda x: (0, [cp.norm1(x) <= 2])),
    "linf": (pq.Linf(20.0), lambda x: (20 * cp.max(cp.abs(x)), [])),
    "simplex": (pq.Simplex(2.0), lambda x: (0, [x >= 0, cp.sum(x) == 2])),
    "max": (pq.Max(20.0), lambda x: (20 * cp.max(x), [])),
}
COUPLED = {"group", "l1_ball", "linf", "simplex", "max"}
GENERAL = ["imro2d", "imro1d", "fimro", "zerosr1", "prox_lbfgs", "ista", "fista", "sparsa", "solve"]
SOLVERS = [*GENERAL, "pgcg", "working_set", "gpsr", "trustspa"]


@cache
def reference(name, is_complex):
    rng = np.random.default_rng(1)
    A, y = rng.normal(size=(M, N)), rng.normal(size=M)
    if is_complex:
        A, y = A + 1j * rng.normal(size=(M, N)), y + 1j * rng.normal(size=M)
    y = y + A @ (rng.normal(size=N) * (np.arange(N) % 6 < 3))
    penalty, model = PENALTIES[name]
    x = cp.Variable(N, complex=is_complex and not getattr(penalty, "real_only", False))
    value, constraints = model(x)
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - y) / 2 + value), constraints).solve("CLARABEL")
    return A, y, optimum


@pytest.mark.parametrize("dtype", ["float64", "float32", "complex128", "complex64"])
@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("solver", SOLVERS)
def test_solver_matches_the_conic_optimum_or_refuses(solver, name, dtype):
    is_complex = dtype.startswith("c")
    A, y, optimum = reference(name, is_complex)
    penalty, data = PENALTIES[name][0], y.astype(dtype)
    refused = solver not in GENERAL and name in COUPLED and (solver, name) != ("working_set", "group")
    refused |= solver in ("gpsr", "trustspa") and (is_complex or name not in ("l1", "weighted"))
    if refused:
        with pytest.raises(TypeError, match="use prox_lbfgs"):
            getattr(pq, solver)(A.astype(dtype), data, prox=penalty)
        return
    result = getattr(pq, solver)(A.astype(dtype), data, prox=penalty)
    single = np.finfo(dtype).bits == 32
    value = np.linalg.norm(A @ result.x - y) ** 2 / 2 + penalty(result.x)
    assert result.converged
    assert np.finfo(result.x.dtype).bits == np.finfo(dtype).bits
    assert value == pytest.approx(optimum, rel=1.1e-3 if single else 1.1e-4)
    assert result.objective == pytest.approx(value, rel=1e-5 if single else 1e-12)
    assert (result.gap is None) == (name == "max")
    if result.gap is not None:
        assert result.gap >= result.objective - optimum * (1 + (1e-6 if single else 1e-7))
    np.testing.assert_array_equal(data, y.astype(dtype))


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_and_rescaled_problems_are_solved(method, tall):
    A, y = tall
    best = pq.fista(A, y, 2.0, tol=1e-9).objective

    def run(*problem):
        return pq.solve(*problem, method)

    for result in (run(A, 0 * y, 1.0), run(A, y, pq.lam_max(A, y)), run(0 * A, y, 1.0)):
        assert result.converged
        assert not result.x.any()
    assert run([[2.0]], [3.0], 2.0).objective == pytest.approx(2.5, rel=1e-4)
    assert run(np.ones((4, 3)), np.ones(4), 1.0).objective == pytest.approx(0.875, rel=1e-4)
    assert run(np.c_[A, A], y, 2.0).objective == pytest.approx(best, rel=1e-4)
    assert run(A, y, 0).objective == pytest.approx(np.linalg.lstsq(A, y)[1][0] / 2)
    for a, b in [(1e8, 1), (1e-8, 1), (1, 1e8), (1, 1e-8)]:
        assert run(a * A, b * y, 2 * a * b).objective / b**2 == pytest.approx(best, rel=1e-4)
