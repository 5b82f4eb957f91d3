import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import proxqn as pq


def sparse_matrix(rng, shape, density):
    return sparse.random(*shape, density, "csc", random_state=rng)


@pytest.mark.parametrize("loss", ["squared", "logistic", "squared_hinge"])
@pytest.mark.parametrize("kind", ["l1", "intercept", "groups", "uneven groups"])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_working_set_agrees_with_l_bfgs_in_few_rounds(loss, kind, is_sparse, rng):
    A = sparse.hstack([np.ones((300, 1)), sparse_matrix(rng, (300, 599), 0.1)], "csc")
    y = np.sign(rng.normal(0.3, size=300))
    lam = 0.6 if loss == "logistic" else 1.2
    penalty = {
        "l1": pq.L1(lam),
        "intercept": pq.L1(lam * (np.arange(600) > 0)),
        "groups": pq.GroupL1(2 * lam, 4),
        "uneven groups": pq.GroupL1(2 * lam, np.array_split(1 + rng.permutation(599), 170)),
    }[kind]
    result = pq.working_set(A if is_sparse else A.toarray(), y, prox=penalty, loss=loss)
    assert (result.converged, result.method) == (True, "working_set")
    assert result.niter < 25
    assert result.objective == pytest.approx(pq.prox_lbfgs(A, y, prox=penalty, loss=loss).objective, rel=1e-4)


@pytest.mark.parametrize("penalty", [pq.L1(0.5), pq.GroupL1(1.0, 3), pq.Box(0, 1)], ids=["l1", "groups", "real x"])
def test_complex_sparse_matrix_matches_the_dense_one(penalty, rng):
    A = sparse_matrix(rng, (60, 90), 0.2) + 1j * sparse_matrix(rng, (60, 90), 0.2)
    y = rng.normal(size=60) + 1j * rng.normal(size=60)
    expected = pq.fista(A.toarray(), y, prox=penalty, tol=1e-6).objective
    assert pq.working_set(A, y, prox=penalty).objective == pytest.approx(expected, rel=1e-4)


def test_sparse_columns_stay_sparse(rng):
    A = sparse_matrix(rng, (20_000, 3000), 1e-3)
    y = rng.normal(size=20_000)
    pq.solve(A, y, 3.0)  # compiles
    tracemalloc.start()
    result = pq.solve(A, y, 1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.method == "working_set"
    assert np.count_nonzero(result.x) > 1500
    assert peak < 8 * 20_000 * 100


def test_sparse_columns_that_are_much_alike_go_to_pivoting(rng):
    n = 400
    A = sparse.diags([np.exp(-((k / 6) ** 2)) for k in range(-20, 21)], range(-20, 21), (n, n))
    y = A @ (rng.normal(size=n) * (rng.random(n) < 0.1))
    result = pq.solve(A, y, 1e-3)
    assert (result.converged, result.method) == (True, "working_set")
    gradient = A.T @ (A @ result.x - y)
    assert abs(gradient).max() <= 1e-3 * (1 + 1e-4)
