"""Direct methods solve signals in a step or a few."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import proxqn as pq
from proxqn.kernels import staircase
from tests.support.conic import minimise

pytestmark = pytest.mark.usefixtures("without_newton")


def differences(n, order):
    return sparse.csr_array(np.diff(np.eye(n), order, axis=0))


@pytest.mark.parametrize("n", [1, 2, 3, 200])
@pytest.mark.parametrize("lam", [1e-6, 0.5, 1e4])
def test_staircase_meets_the_optimality_conditions(n, lam, rng):
    y, weights = rng.normal(size=n).cumsum(), 10 ** rng.uniform(-2, 2, n)
    x = staircase.solve(weights * y, weights, lam)
    forces, jumps = np.cumsum(weights * (x - y)), np.diff(x)
    assert abs(forces[-1]) < 1e-8
    assert np.all(abs(forces) <= lam + 1e-8)
    np.testing.assert_allclose(forces[:-1][jumps != 0], lam * np.sign(jumps[jumps != 0]), atol=1e-8)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("options", [{}, {"callback": lambda x: None}, {"method": "prox_lbfgs"}])
def test_denoising_takes_one_step(dtype, options, rng):
    y, x = rng.normal(np.repeat([3.0, 5, 1, 2], 100)).astype(dtype), cp.Variable(400)
    kept, optimum = y.copy(), minimise(cp.sum_squares(x - y) / 2 + 2 * cp.tv(x))
    result = pq.solve(pylops.Identity(400, dtype=dtype), y, prox=pq.TotalVariation(2.0, 400), **options)
    assert result.converged
    assert result.niter == 1
    assert result.x.dtype == dtype
    assert np.array_equal(y, kept)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert 0 < result.gap <= 1e-4 * optimum
    np.testing.assert_allclose(result.x, x.value, atol=1e-3)


def test_gaps_in_a_signal_are_bridged_in_one_step(rng):
    kept = np.r_[:100, 300:400:2]
    y, x = rng.normal(np.linspace(0, 9, 400))[kept], cp.Variable(400)
    result = pq.solve(pylops.Restriction(400, kept), y, prox=pq.TotalVariation(0.5, 400))
    assert result.niter == 1
    assert np.ptp(np.diff(result.x[99:301])) < 1e-9
    assert result.objective == pytest.approx(minimise(cp.sum_squares(x[kept] - y) / 2 + cp.tv(x) / 2), rel=1e-6)


@pytest.mark.parametrize("name", ["identity", "mask", "bounded", "convex"])
def test_trend_is_found_in_a_few_steps(name, rng):
    n = 600
    A = sparse.eye(n, format="csr")[rng.random(n) < (0.5 if name == "mask" else 1)]
    y, x, D = A @ (7 + 0.03 * rng.normal(size=n).cumsum()), cp.Variable(n), differences(n, 2)
    trend, value = pq.Analysis(pq.L1(50.0), D), 50 * cp.norm1(D @ x)
    prox, value, constraints = {
        "bounded": ([trend, pq.Box(upper=6.9)], value, [x <= 6.9]),
        "convex": (pq.Analysis(pq.Positive(), D), 0, [D @ x >= 0]),
    }.get(name, (trend, value, []))
    result = pq.solve(aslinearoperator(A), y, prox=prox, niter=30)
    assert result.objective == pytest.approx(minimise(cp.sum_squares(A @ x - y) / 2 + value, constraints), rel=1e-4)
