import cvxpy as cp
import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import LinearOperator

import proxqn as pq
from operators import Curvelet
from proxqn.base.spaces import Space
from proxqn.core.operator import Tally
from proxqn.splitting.variation import Variation
from tests.support.conic import difference_matrices, minimise, misfit, variation

DIMS = (40, 36)
IMAGE = np.pad(np.ones((16, 12)), ((9, 15), (8, 16))) + 0.5 * np.tri(*DIMS, -20)


def products(result):
    assert result.converged
    return result.nmatvec + result.nrmatvec


@pytest.mark.parametrize("loss, lam, most", [("squared", 0.005, 330), ("absolute", 0.2, 900)])
def test_deblurring_matches_the_conic_optimum_in_few_products(loss, lam, most, rng):
    Op = pylops.Smoothing2D((3, 5), DIMS)
    y = Op @ IMAGE.ravel() + 0.02 * rng.normal(size=IMAGE.size)
    x = cp.Variable(IMAGE.size)
    blur = np.round(Op.todense(), 12)
    optimum = minimise(
        misfit(cp.Constant(pylops.MatrixMult(blur).tosparse()) @ x - y, loss) + variation(x, lam, DIMS, True)
    )
    result = pq.solve(Op, y, prox=pq.TotalVariation(lam, DIMS), loss=loss)
    assert result.x.shape == DIMS
    assert result.method == "prox_lbfgs"
    assert products(result) <= most
    assert result.objective == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("loss", ["squared", "absolute", pq.Huber(0.1)], ids=str)
def test_denoising_has_a_gap(loss, rng):
    y = (IMAGE + 0.2 * rng.standard_t(3, DIMS)).ravel()
    lam = 0.05 if isinstance(loss, pq.Huber) else 0.4
    x = cp.Variable(y.size)
    optimum = minimise(misfit(x - y, loss) + variation(x, lam, DIMS, False))
    result = pq.solve(pylops.Identity(y.size), y, prox=pq.TotalVariation(lam, DIMS, isotropic=False), loss=loss)
    assert result.converged
    assert result.objective - optimum * (1 + 1e-7) <= result.gap <= 1e-4 * result.objective


def test_box_holds_exactly_and_gives_a_gap(rng):
    Op = pylops.Smoothing2D((3, 3), DIMS)
    y = Op @ IMAGE.ravel() + 0.05 * rng.normal(size=IMAGE.size)
    result = pq.solve(Op, y, prox=[pq.TotalVariation(0.01, DIMS), pq.Box(0, 1)])
    assert result.converged
    assert result.gap <= 1e-4 * result.objective
    assert (result.x.min(), result.x.max()) == (0, 1)


def test_real_linear_frame_counts_its_own_products(rng):
    frame, seen = Curvelet((32, 32)), []
    D = pylops.FunctionOperator(
        lambda x: seen.append("D") or frame.matvec(x),
        lambda p: seen.append("H") or frame.rmatvec(p),
        *frame.shape,
        dtype=frame.dtype,
    )
    D.clinear = False
    y = IMAGE[:32, :32].ravel() + 0.1 * rng.normal(size=1024)
    result = pq.solve(pylops.Identity(1024), y, prox=pq.Analysis(pq.L1(0.05), D))
    assert (result.nmatvec_d, result.nrmatvec_d) == (seen.count("D"), seen.count("H"))
    assert result.x.dtype == float
    assert products(result) < result.nmatvec_d
    assert result.gap <= 1e-4 * result.objective


def test_real_derivative_acts_on_both_parts_of_a_complex_x(rng):
    y = np.repeat(rng.normal(size=5) + 1j * rng.normal(size=5), 60) + 0.1 * rng.normal(size=300)
    Op, D = pylops.Identity(300, dtype=complex), pylops.FirstDerivative(300, kind="forward")
    by_operator = pq.solve(Op, y, prox=pq.Analysis(pq.L1(0.5), D))
    assert by_operator.objective == pytest.approx(pq.solve(Op, y, prox=pq.TotalVariation(0.5, 300)).objective, rel=1e-4)


@pytest.mark.parametrize(
    "dims, lam",
    [((5000,), 1), ((7, 9), 1), ((3, 4, 5), [1, 2, 3]), ((6, 5, 3), [1, 2, 0]), ((1, 8), 1), ((3, 41, 30), [1, 2, 3])],
)
@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize("dtype", ["float64", "complex64"])
def test_kernels_of_total_variation_match_sparse_matrices(dims, lam, isotropic, dtype):
    penalty, model = pq.TotalVariation(lam, dims, isotropic), Space(int(np.prod(dims)), dtype)
    summand = Variation(penalty, model, Tally())
    x = model.noise()
    adjoint = summand.transform.adjoint(summand.dual_step(summand.space.zeros(), x, 1.0).p)
    matrices = [weight * D for weight, D in zip(penalty.weights, difference_matrices(dims), strict=True)]
    slopes = np.array([D @ model.native(x) for D in matrices])
    sizes = np.linalg.norm(slopes, axis=0) if isotropic else abs(slopes)
    expected = sum(D.T @ p for D, p in zip(matrices, slopes / np.maximum(sizes, 1), strict=True))
    np.testing.assert_allclose(model.native(adjoint), expected, atol=1e-4)
    assert summand.evaluate(x).value == pytest.approx(sizes.sum(), rel=1e-6) == pytest.approx(penalty(model.native(x)))


@pytest.mark.parametrize("size", [20, 3000])
@pytest.mark.parametrize("level", [0.0, 2.0])
def test_data_that_is_already_flat_converges(size, level):
    result = pq.solve(pylops.Identity(size), np.full(size, level), prox=pq.TotalVariation(1.0, size))
    assert result.converged
    assert np.allclose(result.x, level)


def wrong_adjoint(factor):
    D = difference_matrices((15,))[0]
    return LinearOperator(D.shape, lambda x: D @ x, lambda p: factor * (D.T @ p), dtype=float)


@pytest.mark.parametrize(
    "prox, error, message",
    [
        (pq.Analysis(pq.L1(), np.ones((4, 14))), ValueError, r"D must have 15 columns.*\(4, 14\)"),
        (pq.Analysis(pq.L1(), wrong_adjoint(-1)), ValueError, r"adjoint of D is wrong.*dottest\(D\)"),
        (pq.Analysis(pq.L1(), LinearOperator((3, 15), lambda x: x[:3], dtype=float)), TypeError, "D has no adjoint"),
        (pq.Analysis(pq.L1(), np.full((3, 15), np.nan)), ValueError, "product of D holds NaN"),
        (pq.Analysis(pq.L1(), "derivative"), TypeError, "D must be a PyLops"),
        (pq.Analysis(pq.L1(np.ones(4)), np.ones((3, 15))), ValueError, r"lam must have shape \(3,\) to match D"),
        (pq.TotalVariation(1, (4, 4)), ValueError, r"dims=\(4, 4\).*x has 15"),
        ([pq.Box(0, 1), pq.Box(2, 3)], ValueError, "lower > upper"),
        ([pq.Simplex(), pq.Box(2, 3)], ValueError, "no x in common"),
        ([], ValueError, "empty list"),
        ([pq.L1(), 3.0], TypeError, "prox must be a penalty"),
    ],
)
def test_bad_penalty_is_named(prox, error, message, tall):
    with pytest.raises(error, match=message):
        pq.solve(*tall, prox=prox)


def test_inexact_adjoint_of_d_warns_and_gives_no_gap(tall):
    with pytest.warns(pq.AdjointWarning, match="adjoint of D"):
        assert pq.solve(*tall, prox=[pq.Analysis(pq.L1(), wrong_adjoint(1.001)), pq.Box(0, 1)]).gap is None


def test_lam_max_of_the_absolute_loss_is_that_of_the_signs(tall):
    A, y = tall
    assert pq.lam_max(A, y, loss="absolute") == pytest.approx(abs(A.T @ np.sign(y)).max())


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_optimum_that_a_bound_holds_at_the_start_is_not_stalled(loss, rng):
    y = -1 - rng.random(IMAGE.size)
    result = pq.solve(
        pylops.Smoothing2D((3, 3), DIMS), y, prox=[pq.TotalVariation(0.1, DIMS), pq.Positive()], loss=loss
    )
    assert result.converged
    assert not result.x.any()
