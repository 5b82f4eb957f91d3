import numpy as np
import pylops
import pytest
from proxqn.solvers.entry import METHODS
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
        (lambda A, y: {"lam": None}, "exactly one"),
        (lambda A, y: {"Op": A * np.nan}, "product of Op holds NaN"),
        (lambda A, y: {"Op": with_adjoint(A, None)}, "no adjoint"),
        (lambda A, y: {"Op": with_adjoint(A, 2 * A)}, "adjoint of Op is wrong"),
        (lambda A, y: {"Op": with_adjoint(A, 0 * A)}, "adjoint of Op is wrong"),
        (lambda A, y: {"Op": with_adjoint(A, A[::-1])}, "adjoint of Op is wrong"),
        (lambda A, y: {"loss": "logistic"}, "labels -1 and"),
        (lambda A, y: {"step": 1}, "step"),
    ],
)
def test_bad_input(change, cause, tall):
    with pytest.raises((TypeError, ValueError), match=cause):
        pq.imro2d(**{"Op": tall[0], "y": tall[1], "lam": 1.0} | change(*tall))


def test_crossed_bounds_and_mixed_types():
    with pytest.raises(ValueError, match="lower > upper"):
        pq.Box(1, 0)
    with pytest.raises(TypeError, match="dtype="):
        Op = pylops.Restriction((4, 4), [0, 2], axis=0) * pylops.signalprocessing.FFT2D((4, 4)).H
        pq.imro2d(Op, np.ones(8), 0.1)


@pytest.mark.filterwarnings("ignore::proxqn.ConvergenceWarning")
def test_inexact_adjoint(tall, rng):
    A, y = tall
    with pytest.warns(pq.AdjointWarning):
        assert pq.imro2d(with_adjoint(A, A + 1e-4 * rng.normal(size=A.shape)), y, 1.0).gap is None


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_problems(method, tall):
    A, y = tall
    run, best = METHODS[method], pq.fista(A, y, 2.0, tol=1e-9).objective
    for result in (run(A, 0 * y, 1.0), run(A, y, pq.lam_max(A, y)), run(0 * A, y, 1.0)):
        assert result.converged and not result.x.any()
    assert run([[2.0]], [3.0], 2.0).objective == pytest.approx(2.5, rel=1e-4)
    assert run(np.ones((4, 3)), np.ones(4), 1.0).objective == pytest.approx(0.875, rel=1e-4)
    assert run(np.c_[A, A], y, 2.0).objective == pytest.approx(best, rel=1e-4)
    assert run(A, y, 0).objective == pytest.approx(np.linalg.lstsq(A, y)[1][0] / 2)
    for a, b in [(1e8, 1), (1e-8, 1), (1, 1e8), (1, 1e-8)]:
        assert run(a * A, b * y, 2 * a * b).objective / b**2 == pytest.approx(best, rel=1e-4)


def test_interrupt_keeps_the_best_iterate(tall, capsys):
    def interrupt(x):
        raise KeyboardInterrupt

    with pytest.warns(pq.ConvergenceWarning, match="interrupted"):
        result = pq.imro2d(*tall, 1.0, callback=interrupt, show=True)
    assert result.status == "interrupted" and result.objective < result.history.objective[0]
    assert "gap=" in capsys.readouterr().err


def test_callback_limit_and_warm_start(tall):
    assert pq.imro2d(*tall, 1.0, callback=lambda x: True).status == "callback"
    with pytest.warns(pq.ConvergenceWarning, match="niter"):
        pq.imro2d(*tall, 1.0, niter=2)
    assert pq.imro2d(*tall, 1.0, x0=pq.solve(*tall, 1.0, tol=1e-9).x).niter == 0


S = pylops.signalprocessing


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
def test_pylops_operators(solver, Op, rng):
    y = Op.matvec(Op.rmatvec(rng.normal(size=Op.shape[0]).astype(Op.dtype)))
    lam = 0.1 * pq.lam_max(Op, y)
    result = solver(Op, y, lam)
    assert result.converged and abs(Op.rmatvec(Op.matvec(result.x.ravel()) - y)).max() <= 1.05 * lam
