import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator
from sklearn import datasets

import proxqn as pq
from proxqn.problems import sparco


def test_constrained_forms_hold_at_their_limits(tall):
    A, y = tall
    with pytest.warns(pq.ConvergenceWarning, match="cannot be reached"):
        assert pq.bpdn(A, y, 0.1).status == "infeasible"
    assert not pq.bpdn(A, y, 100).x.any()
    assert not pq.lasso(A, y, 0).x.any()
    assert pq.lasso(A, y, 100).objective == pytest.approx(np.linalg.lstsq(A, y)[1][0] / 2, rel=1e-4)


@pytest.mark.parametrize("id", [3, 4, 7, 12])
@pytest.mark.parametrize("share", [0, 0.05])
def test_bpdn_is_feasible_and_certified(id, share):
    p = pq.problems.sparco(id)
    norm = np.linalg.norm(p.y)
    result = pq.bpdn(1.0 * p.Op, p.y, share * norm)
    assert np.linalg.norm(p.Op @ result.x - p.y) <= (1.0001 * share + 1e-6) * norm
    assert result.objective <= abs(p.x_true).sum() * 1.0001


@pytest.mark.parametrize("id, size", [(2, 450.607153), (9, 41)])
def test_basis_pursuit_reaches_the_published_norm(id, size):
    p = sparco(id)
    assert abs(pq.bpdn(p.Op, p.y, 0).x).sum() == pytest.approx(size, rel=1e-4)


@pytest.mark.parametrize(
    "size, residual, lam",
    [(3.349281, 18.171052, 25.128063), (7.534633, 13.652514, 11.677482), (15.905336, 8.860016, 3.60478)],
)
def test_both_forms_meet_on_the_pareto_curve(size, residual, lam):
    p = sparco(9)
    denoised, fitted = pq.bpdn(p.Op, p.y, residual, tol=1e-7), pq.lasso(p.Op, p.y, size, tol=1e-9)
    assert (denoised.objective, denoised.lam) == pytest.approx((size, lam), rel=1e-4)
    assert np.linalg.norm(p.Op @ fitted.x - p.y) == pytest.approx(residual, rel=1e-4)


@pytest.mark.parametrize("solver, target", [(pq.bpdn, 5.5), (pq.lasso, 0.8)])
def test_lam_gives_the_same_solution(solver, target, tall):
    result = solver(*tall, target, tol=1e-9)
    np.testing.assert_allclose(pq.solve(*tall, result.lam, tol=1e-12).x, result.x, atol=1e-6)


@pytest.mark.filterwarnings("ignore::proxqn.ConvergenceWarning")
@pytest.mark.parametrize("solver, target", [(pq.bpdn, 5.5), (pq.lasso, 0.8)])
def test_gap_of_an_early_iterate_covers_its_error(solver, target, tall):
    Op, y = aslinearoperator(tall[0]), tall[1]
    early = solver(Op, y, target, x0=np.linalg.lstsq(*tall)[0], niter=0)
    assert early.gap >= early.objective - solver(Op, y, target, tol=1e-9).objective > 1e-3


@pytest.mark.parametrize("unit", [2.0**-15, 1.0, 2.0**15])
def test_single_precision_does_not_depend_on_the_unit_of_y(unit, tall):
    A, y = tall[0].astype("float32"), (unit * tall[1]).astype("float32")
    assert pq.bpdn(A, y, 5.5 * unit).objective == pytest.approx(unit * pq.bpdn(*tall, 5.5).objective, rel=1e-3)
    assert pq.lasso(A, y, 0.8 * unit).objective == pytest.approx(unit**2 * pq.lasso(*tall, 0.8).objective, rel=1e-3)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_infeasible_is_said_only_below_the_least_residual(dtype):
    A, y = datasets.load_wine(return_X_y=True)
    least = np.sqrt(np.linalg.lstsq(A, y)[1][0])
    assert pq.bpdn(A.astype(dtype), y.astype(dtype), 1.02 * least).converged
    with pytest.warns(pq.ConvergenceWarning, match=f"least residual norm is {least:.3f}"[:-1]):
        assert pq.bpdn(A.astype(dtype), y.astype(dtype), 0.98 * least).status == "infeasible"
