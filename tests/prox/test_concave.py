import pickle

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import proxqn as pq


@pytest.fixture(params=[1, 1 + 2j])
def spikes(request, rng):
    A, truth = rng.normal(size=(80, 200)) / 9, request.param * (np.arange(200) % 20 == 0) * np.linspace(1, 3, 200)
    return A, A @ truth + 0.02 * request.param * rng.normal(size=80), truth


@pytest.mark.parametrize("penalty", [pq.LogSum(1.0, 0.3), pq.MCP(1.0), pq.MCP(1.0, 0.5)], ids=repr)
@pytest.mark.parametrize("tau", [0.2, 2.0])
def test_prox_is_the_global_minimum(penalty, tau):
    grid = np.linspace(-6, 6, 24001)
    for v in np.linspace(-5, 5, 21):
        z = penalty.prox([v], tau)
        least = np.min(penalty.values(abs(grid)) + (grid - v) ** 2 / (2 * tau))
        assert penalty(z) + (z[0] - v) ** 2 / (2 * tau) <= least + 1e-12


@pytest.mark.parametrize(
    "solver, wrap", [(pq.solve, np.asarray), (pq.solve, aslinearoperator), (pq.imro2d, np.asarray)]
)
@pytest.mark.parametrize("penalty", [pq.LogSum(0.1, 0.5), pq.MCP(0.1)], ids=repr)
def test_run_ends_stationary_and_nearer_the_truth_than_l1(solver, wrap, penalty, spikes):
    A, y, truth = spikes
    result = solver(wrap(A), y, prox=penalty, tol=1e-8)
    x, pull = result.x, A.T @ (y - A @ result.x)
    assert result.converged and result.gap is None and np.all(np.diff(result.history.objective) <= 1e-12)
    assert result.objective == pytest.approx(np.linalg.norm(A @ x - y) ** 2 / 2 + penalty(x))
    np.testing.assert_allclose(pull[x != 0], (penalty.slopes(abs(x)) * np.sign(x))[x != 0], atol=1e-4)
    assert abs(pull[x == 0]).max() <= 0.1 + 1e-4
    assert np.linalg.norm(x - truth) < np.linalg.norm(pq.solve(A, y, 0.1).x - truth) / 2


def test_scale_comes_from_the_l1_answer_and_the_penalty_stays_as_it_was(spikes):
    A, y, _ = spikes
    penalty, start = pq.LogSum(0.1), abs(pq.solve(A, y, 0.1).x)
    fixed = pq.solve(A, y, prox=pq.LogSum(0.1, np.median(start[start > 0])))
    assert pq.solve(A, y, prox=penalty).objective == pytest.approx(fixed.objective, rel=1e-2)
    assert pickle.loads(pickle.dumps(penalty)).scale is None


@pytest.mark.slow
def test_bounds_columns_and_a_chosen_lam_are_taken(spikes):
    A, y, truth = spikes
    assert pq.solve(A, y, prox=[pq.MCP(0.1), pq.Box(0, 2)]).x.max() == 2
    both = pq.solve(A, np.column_stack([y, -y]), prox=pq.MCP(np.full(200, 0.1))).x
    np.testing.assert_allclose(both, np.outer(truth, [1, -1]), atol=0.2)
    np.testing.assert_allclose(pq.solve(A, y, "auto", prox=pq.LogSum(1)).x, truth, atol=0.3)


@pytest.mark.parametrize("limit", [4, 20, 45])
def test_budget_covers_all_rounds(limit, spikes):
    with pytest.warns(pq.ConvergenceWarning, match="max_products"):
        result = pq.solve(aslinearoperator(spikes[0]), spikes[1], prox=pq.MCP(0.1), max_products=limit)
    assert result.nmatvec + result.nrmatvec <= limit and not result.converged


def test_functions_that_need_convexity_say_so(tall):
    with pytest.raises(TypeError, match="bpdn needs a convex penalty"):
        pq.bpdn(*tall, 1.0, prox=pq.MCP(1))
