import numpy as np
import pylops
import pyproximal
import pytest
from proxqn.linear import Operator
from proxqn.problem import Problem
from proxqn.solvers.majorant import tangent_vector
from scipy import optimize
from scipy.sparse import csr_array
from scipy.sparse.linalg import cg

import proxqn as pq
from proxqn.solvers.imro2d import plane_metric
from proxqn.solvers.trustspa import trust_region_step


def test_imro2d_model_matches_on_its_plane(tall, rng):
    A, y = tall
    problem, plane = Problem(Operator(A), y, pq.L1(1.0)), rng.normal(size=(2, 15))
    sigma, u, _ = plane_metric(problem, problem.origin, plane[0], (plane[1], A @ plane[1]), 1.0)
    np.testing.assert_allclose(plane @ (sigma * np.eye(15) - np.outer(u, u)) @ plane.T, plane @ A.T @ A @ plane.T)


@pytest.mark.parametrize("improved", [True, False])
def test_imro2d_follows_conjugate_gradients(tall, improved):
    (A, y), ours, theirs = tall, [], []
    pq.imro2d(A, y, 0, tol=0, niter=8, callback=ours.append, subgradient=improved, line_search=improved)
    cg(A.T @ A, A.T @ y, maxiter=8, rtol=0, callback=lambda x: theirs.append(x.copy()))
    np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_imro1d_metric_majorises(tall, rng):
    (A, y), v = tall, rng.normal(size=15)
    sigma = np.linalg.norm(A, 2) ** 2
    u = tangent_vector(Problem(Operator(A), y, pq.L1(1.0)), sigma, v, A.T @ A @ v)
    excess = sigma * np.eye(15) - np.outer(u, u) - A.T @ A
    assert np.linalg.eigvalsh(excess).min() > -1e-10
    np.testing.assert_allclose(excess @ v, 0, atol=1e-10)


def test_imro1d_descends_from_an_underestimate(tall):
    result = pq.imro1d(*tall, 1.0, lipschitz=0.01)
    assert result.converged and np.diff(result.history.objective).max() < 1e-12


def test_fimro_keeps_its_bound():
    p = pq.problems.l1testpack(60, 200, 4, cond=100)
    L, best = np.linalg.norm(p.Op.A, 2) ** 2, pq.solve(p.Op, p.y, p.lam, tol=1e-12).objective
    errors = pq.fimro(p.Op, p.y, p.lam, lipschitz=L, tol=0, niter=150).history.objective[1:] - best
    assert np.all(errors <= 4 * L * (p.x_true @ p.x_true) / (np.arange(errors.size) + 3) ** 2)


@pytest.mark.parametrize("radius", [0.1, 100])
def test_trust_region_step(radius, rng):
    g, U, signs = rng.normal(size=9), rng.normal(size=(9, 2)) / 4, np.array([1.0, -1.0])
    B = 2 * np.eye(9) + U * signs @ U.T

    def step(shift):
        return -np.linalg.solve(B + shift * np.eye(9), g)

    shift = 0 if radius == 100 else optimize.brentq(lambda s: np.linalg.norm(step(s)) - radius, 0, 1e3)
    np.testing.assert_allclose(trust_region_step(g, 2.0, U, signs, radius)[0], step(shift), atol=1e-9)


def test_general_quadratic(tall):
    A, y = tall
    np.testing.assert_allclose(
        pq.pgcg_quadratic(A.T @ A, -A.T @ y, prox=pq.Positive()).x, optimize.nnls(A, y)[0], atol=1e-6
    )


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
@pytest.mark.parametrize("method", ["auto", "zerosr1", "ista", "fista", "sparsa", "imro2d", "imro1d", "fimro"])
def test_losses(method, loss, tall):
    A, y = tall[0], np.sign(tall[1] + tall[0][:, 1])
    weights, split = np.r_[0, np.full(14, 2.0)], np.c_[A, -A]
    fit = {"logistic": lambda m: np.logaddexp(0, -m), "squared_hinge": lambda m: np.maximum(1 - m, 0) ** 2}[loss]
    best = optimize.minimize(
        lambda v: fit(y * (split @ v)).sum() + np.tile(weights, 2) @ v, np.zeros(30), bounds=[(0, None)] * 30, tol=1e-13
    )
    assert pq.solve(A, y, weights, method, loss=loss).objective == pytest.approx(best.fun, rel=1e-7)
    assert pq.solve(A, y, 2.0, method, loss=loss).gap > 0


@pytest.mark.parametrize("method", ["auto", "imro2d", "prox_lbfgs", "fista"])
@pytest.mark.parametrize("theirs, ours", [(pyproximal.L1(2.0), pq.L1(2.0)), (pyproximal.Box(0, 0.1), pq.Box(0, 0.1))])
def test_pyproximal_penalties(method, theirs, ours, tall):
    result = pq.solve(*tall, method=method, prox=theirs)
    np.testing.assert_allclose(result.x, pq.solve(*tall, prox=ours, tol=1e-10).x, atol=1e-5)


@pytest.mark.parametrize("dims", [(300,), (40, 50)])
def test_restriction_times_wavelets(dims, rng):
    W = (pylops.signalprocessing.DWT if len(dims) == 1 else pylops.signalprocessing.DWT2D)(dims, wavelet="db4", level=3)
    R = pylops.Restriction(dims, np.sort(rng.permutation(dims[0])[: dims[0] // 2]), axis=0)
    result = pq.imro2d(R * W.H, R * rng.normal(size=dims).cumsum(0), 0.1)
    assert result.converged and result.x.shape == W.dimsd


def test_small_cache_and_sparse_matrix():
    p = pq.problems.l1testpack(100, 300, 8)
    cramped = pq.working_set(1.0 * p.Op, p.y, p.lam, cache_mb=0.005, tol=1e-9)
    assert cramped.method == "working_set+prox_lbfgs"
    for result in (cramped, pq.solve(csr_array(p.Op.A), p.y, p.lam, tol=1e-9)):
        np.testing.assert_allclose(result.x, p.x_true, atol=1e-5)


def test_path_and_debias(tall):
    A, y = tall
    for lam, result in zip([1, 5, 0], pq.path(A, y, [1, 5, 0]), strict=True):
        assert result.objective == pytest.approx(pq.fista(A, y, lam).objective, rel=1e-4)
    x = pq.solve(A, y, 5.0).x
    np.testing.assert_allclose(pq.debias(A, y, x)[x != 0], np.linalg.lstsq(A[:, x != 0], y)[0], atol=1e-6)


def test_constrained_forms_at_their_limits(tall):
    A, y = tall
    with pytest.warns(pq.ConvergenceWarning, match="cannot be reached"):
        assert pq.bpdn(A, y, 0.1).status == "infeasible"
    assert not pq.bpdn(A, y, 100).x.any() and not pq.lasso(A, y, 0).x.any()
    assert pq.lasso(A, y, 100).objective == pytest.approx(np.linalg.lstsq(A, y)[1][0] / 2, rel=1e-4)


@pytest.mark.parametrize("id", [3, 4, 7, 12])
@pytest.mark.parametrize("share", [0, 0.05])
def test_bpdn_is_feasible_and_certified(id, share):
    p = pq.problems.sparco(id)
    norm = np.linalg.norm(p.y)
    result = pq.bpdn(1.0 * p.Op, p.y, share * norm)
    assert np.linalg.norm(p.Op @ result.x - p.y) <= (1.0001 * share + 1e-6) * norm
    assert result.objective <= abs(p.x_true).sum() * 1.0001
