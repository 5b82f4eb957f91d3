import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from sklearn import datasets

import proxqn as pq


def test_path_solves_each_weight_in_the_order_given(tall):
    for lam, result in zip([1, 5, 0], pq.path(*tall, [1, 5, 0]), strict=True):
        assert result.lam == lam
        assert result.objective == pytest.approx(pq.fista(*tall, lam).objective, rel=1e-4)


def test_path_starts_each_run_from_the_last_solution(tall):
    first, again, lower = pq.path(aslinearoperator(tall[0]), tall[1], [3.0, 3.0, 2.9])
    assert again.niter == 0
    assert again.nmatvec + again.nrmatvec == 0
    assert lower.history.objective[0] == pytest.approx(first.objective - 0.1 * abs(first.x).sum())


def test_debias_is_least_squares_on_the_support(tall):
    A, y = tall
    x = pq.solve(A, y, 5.0).x
    np.testing.assert_allclose(pq.debias(A, y, x)[x != 0], np.linalg.lstsq(A[:, x != 0], y)[0], atol=1e-6)


@pytest.mark.parametrize("dtype", ["float64", "float32", "complex128"])
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_debias_refits_raw_features(dtype, wrap):
    A, y = datasets.load_wine(return_X_y=True)
    x = pq.solve(A, y, 1.0).x
    refitted = pq.debias(wrap(A.astype(dtype)), y.astype(dtype), x)
    assert not refitted[x == 0].any()
    assert np.sum(abs(A @ refitted - y) ** 2) == pytest.approx(np.linalg.lstsq(A[:, x != 0], y)[1][0], rel=1e-4)
