import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import cg

import proxqn as pq
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.problems import l1testpack
from proxqn.solvers.imro2d import Direction, plane_metric


def test_imro2d_model_matches_on_its_plane(tall, rng):
    A, y = tall
    problem, plane = Problem(Operator(A), y, pq.L1(1.0)), rng.normal(size=(2, 15))
    sigma, u, _ = plane_metric(problem, problem.origin, plane[0], Direction(plane[1], A @ plane[1]), 1.0)
    np.testing.assert_allclose(plane @ (sigma * np.eye(15) - np.outer(u, u)) @ plane.T, plane @ A.T @ A @ plane.T)


@pytest.mark.parametrize("improved", [True, False])
def test_imro2d_follows_conjugate_gradients(tall, improved):
    (A, y), ours, theirs = tall, [], []
    pq.imro2d(A, y, 0, tol=0, niter=8, callback=ours.append, subgradient=improved, line_search=improved)
    cg(A.T @ A, A.T @ y, maxiter=8, rtol=0, callback=lambda x: theirs.append(x.copy()))
    np.testing.assert_allclose(ours, theirs, atol=1e-10)


def test_imro1d_descends_from_an_underestimate(tall):
    result = pq.imro1d(*tall, 1.0, lipschitz=0.01)
    assert result.converged
    assert np.diff(result.history.objective).max() < 1e-12


def test_fimro_keeps_its_bound():
    p = pq.problems.l1testpack(60, 200, 4, cond=100)
    L, best = np.linalg.norm(p.Op.A, 2) ** 2, pq.solve(p.Op, p.y, p.lam, tol=1e-12).objective
    errors = pq.fimro(p.Op, p.y, p.lam, lipschitz=L, tol=0, niter=150).history.objective[1:] - best
    assert np.all(errors <= 4 * L * (p.x_true @ p.x_true) / (np.arange(errors.size) + 3) ** 2)


def test_working_set_survives_a_small_cache_and_a_sparse_matrix():
    p = pq.problems.l1testpack(100, 300, 8)
    cramped = pq.working_set(1.0 * p.Op, p.y, p.lam, cache_mb=0.005, tol=1e-9)
    assert cramped.method == "working_set+prox_lbfgs"
    for result in (cramped, pq.solve(csr_array(p.Op.A), p.y, p.lam, tol=1e-9)):
        np.testing.assert_allclose(result.x, p.x_true, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"rows": "orthonormal"}, {"cond": 1e3, "dynamic_range": 3}])
@pytest.mark.parametrize("method", ["auto", "imro2d", "prox_lbfgs", "working_set", "pgcg"])
def test_planted_solution_is_found(method, options):
    p = l1testpack(100, 300, 5, **options)
    np.testing.assert_allclose(pq.solve(1.0 * p.Op, p.y, p.lam, method, tol=1e-9).x, p.x_true, atol=1e-4)
