import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import proxqn as pq
from tests.support.hard_problems import OwnL1
from tests.support.penalties import PENALTIES, SEEDED


@SEEDED
@given(st.integers(0, 9999), st.sampled_from(PENALTIES), st.integers(0, 6))
def test_gap_covers_the_error(seed, h, niter):
    rng = np.random.default_rng(seed)
    A, y = rng.normal(size=(6, 8)), 3 * rng.normal(size=6)
    early = pq.imro2d(A, y, prox=h, tol=0, niter=niter)
    assert early.gap is None or early.gap >= early.objective - pq.fista(A, y, prox=h, tol=0, niter=200).objective


SOLVERS = [pq.solve, pq.imro2d]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_non_negative_polynomial_fit_is_proven(solver, wrap, rng):
    A = np.vander(np.linspace(0, 80, 50), 4, increasing=True)
    y = A @ [3, 0.1, 0.02, 2e-4] + 0.1 * rng.normal(size=50)
    best = optimize.nnls(A, y)[1] ** 2 / 2
    result = solver(wrap(A), y, prox=pq.Positive())
    assert result.converged
    assert result.objective - best <= result.gap <= 1e-4 * result.objective


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("offset, dtype", [(1e7, "float64"), (1e4, "float32")])
@pytest.mark.parametrize(
    "penalty",
    [pq.L1(np.r_[0, np.ones(15)]), pq.GroupL1(1.0, np.arange(1, 16).reshape(5, 3)), OwnL1(np.r_[0, np.ones(15)])],
)
def test_intercept_absorbs_any_constant(solver, offset, dtype, penalty, tall):
    A = np.c_[np.ones(40), tall[0]].astype(dtype)
    y = (tall[1] + offset).astype(dtype)
    best = pq.fista(A.astype(float), y.astype(float) - offset, prox=penalty, tol=0, niter=2000).objective
    result = solver(A, y, prox=penalty)
    assert result.converged
    assert result.x.dtype == dtype
    assert result.objective == pytest.approx(best, rel=1e-4 if dtype == "float64" else 1e-3)
    assert (result.gap is None) == isinstance(penalty, OwnL1)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dims, coarse", [((512,), 16), ((64, 64), 16)])
def test_free_coarse_scale_absorbs_a_constant_in_single_precision(solver, dims, coarse, rng):
    transform = pylops.signalprocessing.DWT if len(dims) == 1 else pylops.signalprocessing.DWT2D
    W = transform(dims, wavelet="db4", level=int(np.log2(dims[0] // coarse)), dtype="float32")
    n = W.shape[1]
    R = pylops.Restriction(n, np.sort(rng.permutation(n)[: 3 * n // 4]), dtype="float32")
    lam = np.full(dims, 0.02)
    lam[(slice(coarse),) * len(dims)] = 0
    y = R @ np.sin(np.indices(dims).sum(0) ** 2 / 2000).ravel().astype("float32")
    plain, raised = (solver(R * W.H, y + np.float32(offset), lam.ravel()) for offset in (0, 300))
    assert raised.gap <= 1e-3 * raised.objective
    assert raised.objective == pytest.approx(plain.objective, rel=1e-3)


@pytest.mark.parametrize("mean", [0, 1])
@pytest.mark.parametrize("free", [0, 100])
def test_gap_needs_no_columns(mean, free, rng):
    A = rng.normal(size=(600, 200)) + mean
    y = A @ rng.normal(1, size=200) + rng.normal(size=600)
    lower = np.where(np.arange(200) < free, -np.inf, 0)
    best = optimize.lsq_linear(A, y, (lower, np.inf), "bvls").cost
    result = pq.solve(aslinearoperator(A), y, prox=pq.Box(lower), cache_mb=0)
    assert result.objective - best <= result.gap <= 1e-4 * result.objective


@pytest.mark.parametrize("solver", SOLVERS)
def test_optimum_is_not_called_stalled(solver, tall):
    A, y = tall
    far = solver(A, y, prox=pq.Box(0, 1e20))
    assert far.converged
    assert far.objective == pytest.approx(optimize.nnls(A, y)[1] ** 2 / 2, rel=1e-4)
    unexplained = y - A @ np.linalg.lstsq(A, y)[0]
    assert solver(A, unexplained, prox=pq.Positive()).converged


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("penalty", [pq.Positive(), pq.Box(0, 9), OwnL1(np.zeros(15))])
def test_exact_fit_converges(solver, dtype, penalty, tall):
    x = np.arange(15) / 3
    result = solver(tall[0].astype(dtype), (tall[0] @ x).astype(dtype), prox=penalty)
    np.testing.assert_allclose(result.x, x, atol=1e-5)


def test_small_weight_keeps_the_single_precision_tolerance(rng):
    A = rng.normal(size=(30, 80)).astype("float32")
    y = (A[:, :4] @ np.full(4, 1000.0) + rng.normal(size=30)).astype("float32")
    result = pq.imro2d(A, y, 1.0)
    assert result.gap <= 1e-3 * result.objective
    assert result.x.dtype == np.float32


def test_operator_that_takes_only_single_precision_warns(tall):
    A = np.c_[np.ones(40), tall[0]].astype("float32")

    def strict(matrix):
        return lambda v: matrix @ v.astype("float32", casting="no")

    Op = LinearOperator(A.shape, strict(A), strict(A.T), dtype="float32")
    with pytest.warns(pq.ConvergenceWarning, match="double precision"):
        assert not pq.solve(Op, (tall[1] + 1e5).astype("float32"), np.r_[0, np.ones(15)]).converged


@pytest.mark.filterwarnings("ignore::proxqn.ConvergenceWarning")
@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d, pq.fista])
@pytest.mark.parametrize("shortness, closeness", [(1e-6, 1), (1, 1e-5)])
def test_estimate_is_not_fooled_by_a_short_or_dependent_column(solver, shortness, closeness, tall):
    A, y = tall
    A = np.c_[A, shortness * ((1 - closeness) * A[:, 0] + closeness * (y + A[::-1, 1]))]
    result = solver(A, y, prox=OwnL1(np.zeros(16)), niter=300)
    assert not result.converged or result.objective == pytest.approx(np.linalg.lstsq(A, y)[1][0] / 2, rel=1e-4)


@pytest.mark.parametrize("bounds", [{"lower": -0.1}, {"upper": 0.05}])
def test_l1_with_one_active_bound_closes_its_gap(bounds, tall):
    result = pq.solve(*tall, prox=pq.L1(1.0, **bounds))
    boxed = pq.solve(*tall, prox=pq.L1(1.0, **{"lower": -9, "upper": 9} | bounds), tol=1e-9)
    assert result.converged
    assert 0 <= result.objective - boxed.objective + 1e-7 <= result.gap + 1e-7
