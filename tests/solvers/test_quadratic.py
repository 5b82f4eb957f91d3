import numpy as np
import pytest
from scipy import optimize
from scipy.sparse.linalg import aslinearoperator

import proxqn as pq


def test_quadratic_matches_nnls(tall):
    A, y = tall
    np.testing.assert_allclose(
        pq.pgcg_quadratic(A.T @ A, -A.T @ y, prox=pq.Positive()).x, optimize.nnls(A, y)[0], atol=1e-6
    )


@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("decades", [0, 6])
def test_one_triangle_of_h_is_refused(wrap, decades, tall):
    A = tall[0] * np.logspace(0, decades, 15)
    with pytest.raises(ValueError, match="H must be Hermitian"):
        pq.pgcg_quadratic(wrap(np.triu(A.T @ A)), -A.T @ tall[1], 1.0)


@pytest.mark.filterwarnings("ignore::proxqn.ConvergenceWarning")
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("decades, offset", [(0, 0), (0, 1e6), (1, 1e3), (6, 0)])
def test_converged_quadratic_is_right_whatever_the_scales(wrap, decades, offset, tall):
    A, y = np.c_[np.ones(40), tall[0] * np.logspace(0, decades, 15)], tall[1] + offset
    result = pq.pgcg_quadratic(wrap(A.T @ A), -A.T @ y, 0, niter=500)
    assert result.converged or decades == 6
    assert not result.converged or np.sum((A @ result.x - y) ** 2) == pytest.approx(
        np.linalg.lstsq(A, y)[1][0], rel=1e-4
    )
