"""A run on total variation or another penalty on D x ends with a gap, and what it returns is what that describes."""

import cvxpy as cp
import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import proxqn as pq
from proxqn.base.spaces import Space
from proxqn.core.operator import Operator, Tally
from proxqn.splitting import judge
from proxqn.splitting.stencil import read_stencil
from proxqn.splitting.transform import UsersTransform
from tests.support.conic import difference_matrices, minimise, misfit, variation
from tests.support.grid_problems import BELL, filtering
from tests.support.hard_problems import OwnL1
from tests.support.outcomes import quietly

pytestmark = pytest.mark.usefixtures("without_newton")

DIMS, SIZE = (16, 20), 320
IMAGE = np.pad(np.ones((7, 9)), ((4, 5), (6, 5))) + 0.5 * np.tri(*DIMS, -8)
BLUR = filtering(BELL, DIMS, 0) @ filtering(BELL, DIMS, 1)
KEPT = sparse.eye(SIZE, format="csr")[np.random.default_rng(0).random(SIZE) < 0.6]
EDGES = np.hypot(*(D @ IMAGE.ravel() for D in difference_matrices(DIMS))).reshape(DIMS)
HAAR = pylops.signalprocessing.DWT(DIMS, axis=0, wavelet="haar", level=2)


def check(result, optimum, tol=1e-4):
    assert result.converged
    assert result.objective - optimum * (1 + 1e-7) <= result.gap <= tol * result.objective
    assert result.objective >= optimum * (1 - 1e-6)


def observed(A, rng, x=IMAGE):
    return A @ x.ravel() + 0.03 * rng.normal(size=A.shape[0])


TRANSFORMS = {
    "centred": pylops.FirstDerivative(DIMS, axis=0),
    "backward": pylops.FirstDerivative(DIMS, axis=1, kind="backward"),
    "gradient": pylops.Gradient(DIMS, edge=True),
    "second": pylops.SecondDerivative(DIMS, axis=0),
    "Laplacian": pylops.Laplacian(DIMS, edge=True),
    "tight frame": pylops.VStack([HAAR, pylops.signalprocessing.DCT(DIMS)]),
    "loose frame": pylops.VStack([2.0 * pylops.Smoothing2D((3, 3), DIMS), pylops.signalprocessing.DCT(DIMS)]),
}


@pytest.mark.parametrize("name", TRANSFORMS)
def test_derivatives_and_frames_have_a_gap(name, rng):
    D, x, y = TRANSFORMS[name], cp.Variable(SIZE), observed(KEPT, rng)
    optimum = minimise(cp.sum_squares(KEPT @ x - y) / 2 + 0.02 * cp.norm1(sparse.csr_array(D.todense()) @ x))
    check(pq.solve(aslinearoperator(KEPT), y, prox=pq.Analysis(pq.L1(0.02), D), tol=1e-3), optimum, 1e-3)


@pytest.mark.slow
def test_unpenalised_coarse_scale_has_a_gap(rng):
    weights = 0.02 * (np.indices(DIMS)[0] >= 4).ravel()
    x, y = cp.Variable(SIZE), observed(BLUR, rng)
    optimum = minimise(cp.sum_squares(BLUR @ x - y) / 2 + weights @ cp.abs(sparse.csr_array(HAAR.todense()) @ x))
    check(pq.solve(aslinearoperator(BLUR), y, prox=pq.Analysis(pq.L1(weights), HAAR), tol=1e-3), optimum, 1e-3)


@pytest.mark.parametrize("guide", [1 / (1 + EDGES), 1 / (1 + 1000 * EDGES), 1.0 * (EDGES == 0)], ids=range(3))
@pytest.mark.parametrize("isotropic", [True, False])
def test_weight_for_each_pixel_has_a_gap(guide, isotropic, rng):
    x, y, weights = cp.Variable(SIZE), observed(BLUR, rng), 0.02 * guide
    slopes = cp.vstack([D @ x for D in difference_matrices(DIMS)])
    optimum = minimise(cp.sum_squares(BLUR @ x - y) / 2 + weights.ravel() @ cp.norm(slopes, 1 + isotropic, axis=0))
    penalty = pq.TotalVariation(weights, DIMS, isotropic)
    result = pq.solve(aslinearoperator(BLUR), y, prox=penalty)
    check(result, optimum)
    assert result.objective == pytest.approx(np.sum((BLUR @ result.x - y) ** 2) / 2 + penalty(result.x))


def test_weights_that_follow_the_edges_give_a_better_picture(rng):
    y = observed(BLUR, rng)
    guided, plain = (pq.solve(BLUR, y, prox=pq.TotalVariation(lam, DIMS)).x for lam in (0.05 * (EDGES == 0), 0.05))
    assert np.linalg.norm(guided - IMAGE.ravel()) < 0.5 * np.linalg.norm(plain - IMAGE.ravel())


@pytest.mark.parametrize("loss", ["squared", "absolute", pq.Huber(0.05)], ids=str)
@pytest.mark.parametrize("dims, unit", [((SIZE,), 1), (DIMS, 1 + 2j), ((4, 8, 10), 1)])
def test_total_variation_has_a_gap_with_any_loss(loss, dims, unit, rng):
    x, y = cp.Variable(SIZE, complex=unit != 1), observed(KEPT, rng, unit * IMAGE)
    optimum = minimise(misfit(KEPT @ x - y, loss) + variation(x, 0.2, dims, True))
    Op = aslinearoperator(KEPT.astype(y.dtype))
    check(pq.solve(Op, y, prox=pq.TotalVariation(0.2, dims), loss=loss, tol=1e-3), optimum, 1e-3)


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
def test_classifier_has_a_gap(loss, rng):
    x, y = cp.Variable(SIZE), np.sign(KEPT @ IMAGE.ravel() - 0.7 + 0.3 * rng.normal(size=KEPT.shape[0]))
    margins = cp.multiply(y, KEPT @ x)
    fit = cp.sum(cp.logistic(-margins)) if loss == "logistic" else cp.sum_squares(cp.pos(1 - margins))
    result = pq.solve(aslinearoperator(KEPT), y, prox=pq.TotalVariation(0.3, DIMS), loss=loss)
    check(result, minimise(fit + variation(x, 0.3, DIMS, True)))


@pytest.mark.parametrize("A", [BLUR, difference_matrices(DIMS)[0] @ BLUR], ids=["blur", "blind to the mean"])
def test_one_sided_bound_has_a_gap(A, rng):
    x, y = cp.Variable(SIZE), observed(A, rng, IMAGE - 0.2)
    optimum = minimise(cp.sum_squares(A @ x - y) / 2 + variation(x, 0.01, DIMS, True), [x >= 0])
    check(pq.solve(aslinearoperator(A), y, prox=[pq.TotalVariation(0.01, DIMS), pq.Positive()]), optimum)


def hole(offset, dtype="float64"):
    is_seen = np.pad(np.zeros((10, 10), bool), 11, constant_values=True)
    image = np.pad(np.ones((24, 24)), 4) + 0.02 * np.random.default_rng(0).normal(size=(32, 32)) + offset
    return (
        pylops.Restriction(1024, np.flatnonzero(is_seen), dtype=dtype),
        image[is_seen].astype(dtype),
        ~is_seen.ravel(),
    )


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d])
@pytest.mark.parametrize("offset, lam, dtype", [(0, 1e-6, "float32"), (290, 1e-3, "float64"), (5e4, 1e-3, "float64")])
@pytest.mark.parametrize("is_warm", [False, True])
def test_hole_is_filled_before_a_run_passes(solver, offset, lam, dtype, is_warm):
    Op, y, is_hole = hole(offset, dtype)
    result = solver(Op, y, prox=pq.TotalVariation(lam, (32, 32)), tol=1e-2, x0=Op.H @ y if is_warm else None, niter=200)
    assert result.converged
    assert result.x[is_hole].mean() - offset == pytest.approx(1, abs=0.05)


def test_bound_that_rounding_has_ruined_is_no_proof(monkeypatch, rng):
    y, penalty = observed(BLUR, rng), pq.TotalVariation(0.03, DIMS)
    optimum = pq.solve(BLUR, y, prox=penalty, tol=1e-7).objective
    sound, ruined = judge.lower_bound, [1e9]
    monkeypatch.setattr(judge, "lower_bound", lambda *arguments: ruined.pop() if ruined else sound(*arguments))
    check(pq.solve(BLUR, y, prox=penalty), optimum)


def test_constant_in_y_costs_no_steps():
    runs = [pq.solve(*hole(offset)[:2], prox=pq.TotalVariation(1e-3, (32, 32))) for offset in (0, 290, 1e5)]
    assert max(run.niter for run in runs) <= runs[0].niter + 1 <= 20


def test_estimate_does_not_pass_a_hole():
    Op, y, is_hole = hole(290)
    D = pylops.Gradient((32, 32), kind="forward")
    result = quietly(pq.solve, Op, y, prox=pq.Analysis(OwnL1(np.full(2048, 1e-3)), D), tol=1e-2, x0=Op.H @ y, niter=150)
    assert result.converged
    assert result.gap is None
    assert result.x[is_hole].mean() == pytest.approx(291, abs=0.05)


def test_run_without_a_proof_is_guarded_by_a_loose_one(rng):
    arguments, penalty = (aslinearoperator(BLUR), observed(BLUR, rng)), pq.TotalVariation(0.003, DIMS)
    proven, quick = (pq.solve(*arguments, prox=penalty, certify=certify) for certify in (True, False))
    assert quick.converged
    assert quick.niter < proven.niter
    assert quick.objective - proven.objective <= min(quick.gap, 2e-4 * quick.objective)
    assert quick.gap <= 0.02 * quick.objective


@pytest.mark.parametrize("dtype, offset", [("float64", 0), ("float32", 3e4)])
def test_every_budget_returns_what_its_objective_and_gap_describe(dtype, offset, rng):
    A, y, penalty = BLUR.astype(dtype), observed(BLUR, rng, IMAGE + offset).astype(dtype), pq.TotalVariation(0.01, DIMS)
    best = pq.solve(A.astype(float), y.astype(float), prox=penalty).objective
    for budget in range(14, 50, 5):
        result = quietly(pq.solve, aslinearoperator(A), y, prox=penalty, max_products=budget)
        value = np.sum((A @ result.x.astype(float) - y) ** 2) / 2 + penalty(result.x)
        assert result.nmatvec + result.nrmatvec <= budget
        assert value - best <= result.gap
        assert result.objective == pytest.approx(value, rel=1e-6 if budget > 20 else 1e-2)


@pytest.mark.parametrize("budget", [12, 20, 40, 100])
def test_infeasible_answer_has_no_gap_and_is_not_an_early_one(budget, rng):
    y, falls = rng.normal(size=(30, 40)).cumsum(axis=0).ravel(), []
    D = sparse.vstack(difference_matrices((30, 40)))
    options = {"max_products": budget, "callback": lambda x: falls.append(-(D @ x).min())}
    result = quietly(pq.solve, pylops.Identity(y.size), y, prox=pq.Analysis(pq.Positive(), D), **options)
    fall = -(D @ result.x).min()
    assert fall <= 3 * falls[-1]
    assert fall < 1e-3 or (result.gap is None and not result.converged)


def test_run_does_not_pass_while_d_x_is_infeasible(rng):
    """So slight a violation hardly changes the objective, which a large residual swamps."""
    y = np.r_[np.arange(100) + 1.5 * (np.arange(100) == 50), 1e4]
    A, D = sparse.eye(101, 100), difference_matrices((100,))[0]
    result = pq.solve(aslinearoperator(A), y, prox=[pq.Analysis(pq.Positive(), D), pq.Box(-200, 200)])
    assert result.converged
    assert np.diff(result.x).min() > -1e-6 * 2 * np.linalg.norm(result.x)


@pytest.mark.parametrize("name, is_sparse", [("gradient", True), ("Laplacian", True), ("tight frame", False)])
@pytest.mark.parametrize("dtype", [float, complex])
def test_stencil_is_read_exactly_or_not_at_all(name, is_sparse, dtype):
    model = Space(SIZE, dtype)
    matrix = read_stencil(UsersTransform(Operator(TRANSFORMS[name], "D"), model, Tally()), model)
    assert (matrix is not None) == is_sparse
    if is_sparse:
        np.testing.assert_allclose(matrix.toarray(), np.kron(TRANSFORMS[name].todense(), np.eye(model.width)))


@pytest.mark.parametrize(
    "prox",
    [pq.TotalVariation(0.1, DIMS[::-1]), pq.TotalVariation(0.1, SIZE), pq.Analysis(pq.L1(), pylops.Gradient((20, 16)))],
)
def test_dims_that_contradict_op_get_a_warning(prox):
    with pytest.warns(pq.ShapeWarning, match=r"Op.dims is \(16, 20\).*dims=\(16, 20\) to follow Op, or set Op.dims"):
        warned = pq.solve(pylops.Identity(DIMS), IMAGE, prox=prox)
    assert warned.objective == pytest.approx(pq.solve(pylops.Identity(SIZE), IMAGE.ravel(), prox=prox).objective, 2e-4)


def test_dims_may_cut_x_further_than_op_does():
    assert pq.solve(pylops.Identity(DIMS), IMAGE, prox=pq.TotalVariation(0.1, (4, 4, 1, 20))).converged
