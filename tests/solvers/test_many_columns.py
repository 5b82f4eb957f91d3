import numpy as np
import pylops
import pyproximal
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.linear_model import MultiTaskLasso

import proxqn as pq
from tests.support.outcomes import quietly


@pytest.fixture
def block(rng):
    """Columns of y whose sizes span six decades, so that their sum says nothing of the small ones."""
    return rng.normal(size=(40, 25)), rng.normal(size=(40, 4)) * [1, 1e3, 1e-3, 1]


FORMS = {
    "matrix": lambda A: A,
    "sparse": sparse.csc_array,
    "pylops": lambda A: 1.0 * pylops.MatrixMult(A, dtype=A.dtype),
    "vectors only": lambda A: LinearOperator(
        A.shape, lambda x: np.einsum("ij,j", A, x), lambda u: np.einsum("ij,i", A.conj(), u), dtype=A.dtype
    ),
}


def objectives(A, Y, X, penalty):
    return np.sum(abs(A @ X - Y) ** 2, axis=0) / 2 + [penalty(x) for x in X.T]


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d, pq.working_set])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", ["float64", "complex64"])
@pytest.mark.parametrize("penalty", [pq.L1(np.linspace(1e-3, 3e-3, 25)), pq.Positive(), pq.Box(-0.1, 0.2)], ids=repr)
def test_each_column_meets_the_tolerance(solver, form, dtype, penalty, block):
    A, Y = (part + 1j * part[::-1] if dtype == "complex64" else part for part in block)
    result = solver(FORMS[form](A.astype(dtype)), Y.astype(dtype), prox=penalty)
    alone = np.array([pq.solve(A, y, prox=penalty, tol=1e-7).objective for y in Y.T])
    found = objectives(A, Y, result.x, penalty)
    assert result.converged
    assert result.x.shape == (25, 4)
    np.testing.assert_allclose(found, alone, rtol=1e-4 if dtype == "float64" else 1e-3)
    assert result.objective == pytest.approx(found.sum(), rel=1e-5)
    assert result.history.calls[-1] == result.nmatvec + result.nrmatvec
    assert result.history.calls.size == result.niter + 1


def test_gaps_of_columns_that_run_one_by_one_add_up(block):
    A, y = block[0], block[1][:, 0]
    one, five = (pq.fista(A, data, 1.0, loss=pq.Huber(1.0), tol=0.1) for data in (y, np.tile(y[:, None], 5)))
    assert five.gap == pytest.approx(5 * one.gap)


def test_non_negative_columns_match_scipy(block):
    A, Y = block
    expected = np.column_stack([optimize.nnls(A, y)[0] for y in Y.T])
    np.testing.assert_allclose(pq.solve(A, Y, prox=pq.Positive()).x, expected, rtol=1e-3, atol=1e-12)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "groups", [3, np.arange(60), np.arange(180).reshape(60, 3) // 3], ids=["size", "rows", "labels"]
)
def test_groups_across_the_columns_give_the_multi_task_lasso(form, groups, rng):
    A, Y = rng.normal(size=(30, 60)), rng.normal(size=(30, 3))
    expected = MultiTaskLasso(6 / 30, fit_intercept=False, tol=1e-12).fit(A, Y).coef_.T
    result = pq.solve(FORMS[form](A), Y, prox=pq.GroupL1(6.0, groups), tol=1e-8)
    np.testing.assert_allclose(result.x, expected, atol=1e-5)


def test_other_penalty_acts_on_each_column(block):
    A, Y = block
    np.testing.assert_allclose(pq.solve(A, Y, prox=pq.Simplex()).x.sum(axis=0), 1)


def test_other_loss_acts_on_each_column(block):
    A, Y = block
    labelled = pq.solve(A, np.sign(Y), [1, 2, 3, 4], loss="logistic")
    alone = [pq.solve(A, np.sign(y), lam, loss="logistic").objective for lam, y in enumerate(Y.T, 1)]
    assert labelled.converged
    assert labelled.objective == pytest.approx(sum(alone), rel=1e-4)


def test_many_traces_share_one_copy_of_a_short_operator(rng):
    C = pylops.Smoothing1D(9, 100)
    seen = []
    Op = LinearOperator(C.shape, lambda x: seen.append(1) or C @ x.ravel(), lambda u: seen.append(1) or C @ u.ravel())
    Y = C @ (rng.normal(size=(100, 50)) * (rng.random((100, 50)) < 0.1))
    seen.clear()
    result = pq.solve(Op, Y, 1e-3)
    assert result.converged
    assert len(seen) == result.nmatvec + result.nrmatvec < 10 * 50


def test_x_has_the_dims_of_op_and_starts_from_x0(rng):
    Op = pylops.Smoothing2D((3, 3), (6, 5))
    Y = rng.normal(size=(6, 5, 2))
    result = pq.solve(Op, Y, 0.1)
    assert result.x.shape == (6, 5, 2)
    assert pq.solve(Op, Y, 0.1, x0=result.x).niter == 0


@pytest.mark.parametrize("penalty", [pq.L1(1e-3), pq.Simplex()])
def test_budget_ends_all_columns(penalty, block):
    with pytest.warns(pq.ConvergenceWarning, match="max_products=30") as caught:
        result = pq.imro2d(*block, prox=penalty, max_products=30)
    assert result.status == "max_products"
    assert result.nmatvec + result.nrmatvec <= 30
    assert len(caught) == 1
    assert result.objective == pytest.approx(objectives(*block, result.x, penalty).sum())


def test_wrong_shapes_are_named(block):
    with pytest.raises(ValueError, match=r"lam must have shape \(25,\), \(4,\) or \(25, 4\)"):
        pq.solve(*block, np.ones(7))
    with pytest.raises(ValueError, match=r"x0 must have shape \(25, 4\)"):
        pq.solve(*block, 1.0, x0=np.ones(25))


def test_total_variation_may_span_the_columns(block):
    A, Y = block[0], np.sign(block[1])
    penalty = pq.TotalVariation([1.0, 3.0], (25, 4))
    joint = pq.solve(np.kron(A, np.eye(4)), Y.ravel(), prox=penalty)
    assert pq.solve(A, Y, prox=penalty).objective == pytest.approx(joint.objective, rel=1e-4)


def test_lam_max_covers_all_columns_and_bpdn_asks_for_one(block):
    assert pq.lam_max(*block) == pytest.approx(abs(block[0].T @ block[1]).max())
    with pytest.raises(ValueError, match="one column at a time"):
        pq.bpdn(*block, 1.0)


def test_one_failed_column_fails_the_whole(block):
    A, Y = block[0], np.column_stack([np.zeros(40), block[1][:, 0], np.zeros(40)])
    with pytest.warns(pq.ConvergenceWarning, match="niter=2"):
        result = pq.imro2d(A, Y, 0.1, loss=pq.Huber(1.0), niter=2)
    assert result.status == "niter"
    assert not result.converged


@pytest.mark.parametrize("loss", ["squared", pq.Huber(1.0)], ids=str)
def test_gap_covers_the_errors_of_all_columns(loss, block):
    A, Y = block[0], np.column_stack([block[1][:, 0], 1e-6 * block[1][:, 3], block[1][:, 3]])
    rough = pq.fista(A, Y, 1.0, loss=loss, tol=0.1)
    assert 1e-6 < rough.objective - pq.solve(A, Y, 1.0, loss=loss, tol=1e-9).objective <= rough.gap


@pytest.mark.parametrize(
    "penalty",
    [
        pq.GroupL1(6.0, 4),
        pq.GroupL1(6.0, np.arange(25) // 5),
        pq.L1([1.0, 2, 3, 4]),
        pq.Simplex(),
        pq.Linf(9.0),
        pyproximal.Euclidean(9.0),
        pq.TotalVariation(2.0, 25),
        pq.TotalVariation(np.linspace(1, 3, 25), (5, 5)),
        pq.Analysis(pq.L1(np.linspace(1, 3, 24)), np.diff(np.eye(25), axis=0)),
        pq.Analysis(pq.GroupL1(3.0, 2), np.eye(24, 25)),
    ],
    ids=lambda penalty: type(penalty).__name__,
)
@pytest.mark.parametrize("idle", [pq.Box(-10, 10), pq.GroupL1(1e-9, 4), pq.TotalVariation(1e-9, 25)], ids=range(3))
def test_penalty_means_the_same_alone_and_in_a_sum(penalty, idle, block):
    A, Y = block[0], np.sign(block[1])
    alone, summed = (quietly(pq.solve, A, Y, prox=prox, tol=1e-3, niter=40) for prox in (penalty, [penalty, idle]))
    assert summed.objective == pytest.approx(alone.objective, rel=2e-3)


def test_square_x_reads_a_vector_by_rows_and_says_so(rng):
    A, Y, lams = rng.normal(size=(30, 6)), rng.normal(size=(30, 6)), np.linspace(0.1, 6, 6)
    with pytest.warns(pq.ShapeWarning, match=r"lam\[:, None\] for that, or lam\[None\]"):
        result = pq.solve(A, Y, lams)
    np.testing.assert_array_equal(result.x, pq.solve(A, Y, lams[:, None]).x)
    assert not np.allclose(result.x, pq.solve(A, Y, lams[None]).x)


@pytest.mark.parametrize(
    "penalty", [pq.GroupL1(9.0, 6), pq.GroupL1(4.0, 2), pq.L1(np.linspace(1, 4, 360)), pq.Positive()]
)
def test_matrix_with_other_dims_is_solved_as_a_matrix(penalty, rng):
    Op, y = pylops.MatrixMult(rng.normal(size=(90, 60)), otherdims=(2, 3)), rng.normal(size=(90, 2, 3))
    result, hidden = pq.solve(Op, y, prox=penalty), pq.solve(1.0 * Op, y, prox=penalty)
    assert result.x.shape == (60, 2, 3)
    assert result.objective == pytest.approx(hidden.objective, rel=1e-4)
    assert getattr(penalty, "groups", 6) == 2 or result.method == "working_set"
