import numpy as np
import pylops
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import proxqn as pq


def with_adjoint(A, B):
    return LinearOperator(A.shape, lambda x: A @ x, None if B is None else lambda y: B.T @ y)


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda A, y: {"y": y * np.nan}, "y holds NaN"),
        (lambda A, y: {"y": y[1:]}, "y must have shape"),
        (lambda A, y: {"x0": np.full(15, np.inf)}, "x0 holds"),
        (lambda A, y: {"lam": -1}, "lam must be >= 0"),
        (lambda A, y: {"lam": np.ones(3)}, "lam must have shape"),
        (lambda A, y: {"lam": None}, "give lam"),
        (lambda A, y: {"Op": A * np.nan}, "product of Op holds NaN"),
        (lambda A, y: {"Op": with_adjoint(A, None)}, "no adjoint"),
        (lambda A, y: {"Op": with_adjoint(A, 2 * A)}, "adjoint of Op is wrong"),
        (lambda A, y: {"Op": with_adjoint(A, 0 * A)}, "adjoint of Op is wrong"),
        (lambda A, y: {"Op": with_adjoint(A, A[::-1])}, "adjoint of Op is wrong"),
        (lambda A, y: {"loss": "logistic"}, "labels -1 and"),
        (lambda A, y: {"step": 1}, "step"),
    ],
)
def test_bad_input_names_its_argument(change, cause, tall):
    with pytest.raises((TypeError, ValueError), match=cause):
        pq.imro2d(**{"Op": tall[0], "y": tall[1], "lam": 1.0} | change(*tall))


@pytest.mark.filterwarnings("ignore::proxqn.ConvergenceWarning")
def test_inexact_adjoint_warns_and_gives_no_gap(tall, rng):
    A, y = tall
    with pytest.warns(pq.AdjointWarning):
        assert pq.imro2d(with_adjoint(A, A + 1e-4 * rng.normal(size=A.shape)), y, 1.0).gap is None


@pytest.mark.filterwarnings("ignore::proxqn.ConvergenceWarning")
def test_inexact_adjoint_gives_no_gap_for_a_known_noise(tall, rng):
    A, y = tall
    with pytest.warns(pq.AdjointWarning):
        assert pq.lasso(with_adjoint(A, A + 1e-4 * rng.normal(size=A.shape)), y, 1.0).gap is None


def test_operator_may_reuse_its_output_arrays(tall):
    A, y = tall
    data, model = np.empty(len(A)), np.empty(A.shape[1])
    Op = LinearOperator(A.shape, lambda x: np.dot(A, x, out=data), lambda u: np.dot(u, A, out=model), dtype=float)
    np.testing.assert_allclose(pq.imro2d(Op, y, 1.0, tol=1e-10).x, pq.solve(A, y, 1.0, tol=1e-10).x, atol=1e-5)


S = pylops.signalprocessing


@pytest.mark.filterwarnings("error")
def test_filter_in_single_precision_is_not_blamed_and_a_large_mean_converges(rng):
    dims, taps = (2, 1300), np.hanning(9).astype("f") / 4
    Op = S.Convolve1D(dims, taps, offset=4, dtype="f")
    y = (Op.matvec(1000 + np.repeat(rng.normal(size=26), 100)) + 0.05 * rng.normal(size=2600)).astype("f")
    penalty = pq.TotalVariation([0, 0.1], dims)
    result = pq.solve(Op, y, prox=penalty)
    best = pq.solve(S.Convolve1D(dims, taps.astype(float), offset=4), y.astype(float), prox=penalty)
    assert result.converged
    assert result.objective == pytest.approx(best.objective, rel=1e-3)


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d])
@pytest.mark.parametrize(
    "Op",
    [
        pylops.Identity(20),
        S.FFT(21),
        S.FFT(20, real=True, dtype="float64"),
        S.FFT(20, real=True, dtype="float64").H,
        S.FFT2D((5, 6)).H,
        S.FFTND((3, 4, 5)),
        pylops.FirstDerivative((5, 6)),
        pylops.Gradient((5, 6)),
        pylops.Laplacian((5, 6)),
        pylops.Kronecker(pylops.Identity(3), pylops.MatrixMult(np.tri(4))),
        pylops.VStack([pylops.Identity(9), pylops.SecondDerivative(9)]),
        pylops.Sum((4, 5), axis=0),
        pylops.Real(9),
        S.Radon2D(np.arange(12.0), np.arange(5.0), np.linspace(-1, 1, 5), engine="numpy"),
        S.Sliding1D(S.DCT(8), 24, 16, 8, 4),
        pylops.Identity(9, dtype="float32"),
        pylops.Conj(9),
    ],
    ids=repr,
)
def test_pylops_operators_reach_optimality(solver, Op, rng):
    y = Op.matvec(Op.rmatvec(rng.normal(size=Op.shape[0]).astype(Op.dtype)))
    lam = 0.1 * pq.lam_max(Op, y)
    result = solver(Op, y, lam)
    assert result.converged
    assert abs(Op.rmatvec(Op.matvec(result.x.ravel()) - y)).max() <= 1.05 * lam


@pytest.mark.parametrize("dims", [(300,), (40, 50)])
def test_result_has_the_shape_of_the_wavelet_coefficients(dims, rng):
    W = (pylops.signalprocessing.DWT if len(dims) == 1 else pylops.signalprocessing.DWT2D)(dims, wavelet="db4", level=3)
    R = pylops.Restriction(dims, np.sort(rng.permutation(dims[0])[: dims[0] // 2]), axis=0)
    result = pq.imro2d(R * W.H, R * rng.normal(size=dims).cumsum(0), 0.1)
    assert result.converged
    assert result.x.shape == W.dimsd


def test_real_restriction_of_complex_values_advises_a_dtype():
    Op = pylops.Restriction((4, 4), [0, 2], axis=0) * pylops.signalprocessing.FFT2D((4, 4)).H
    with pytest.raises(TypeError, match="dtype="):
        pq.imro2d(Op, np.ones(8), 0.1)


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d, pq.working_set])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_toreal_poses_a_real_model_with_complex_data(solver, imaginary, rng):
    A = rng.normal(size=(12, 25)) + 1j * rng.normal(size=(12, 25))
    y = rng.normal(size=12) + imaginary * rng.normal(size=12)
    result = solver(pylops.MatrixMult(A, dtype=complex).toreal(forw=False, adj=True), y, 0.5)
    stacked = pq.solve(np.r_[A.real, A.imag], np.r_[y.real, y.imag], 0.5, tol=1e-10)
    assert result.x.dtype == float
    assert result.objective == pytest.approx(stacked.objective, rel=1e-4)


@pytest.mark.parametrize("layout", ["dia", "coo", "bsr", "lil", "csr"])
def test_matrixmult_takes_every_sparse_format(layout, rng):
    band, y = sparse.diags([1.0, -3.0], [0, 2], shape=(30, 30)), rng.normal(size=30)
    result = pq.solve(pylops.MatrixMult(band.asformat(layout)), y, 0.7)
    assert result.objective == pytest.approx(pq.fista(band.toarray(), y, 0.7, tol=1e-9).objective, rel=1e-4)


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d, pq.zerosr1, pq.fista])
@pytest.mark.parametrize("seed", range(4))
def test_adjoint_that_is_wrong_at_an_edge_is_named(solver, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(40, 60))
    B = A.copy()
    B[:, :3] = -A[::-1, :3]
    with pytest.raises(ValueError, match="adjoint of Op is wrong"):
        solver(with_adjoint(A, B), rng.normal(size=40), 0.05)
