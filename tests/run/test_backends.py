"""Op sees only arrays of the library of y, on its device, and x comes back there."""

import numpy as np
import pylops
import pytest
from array_api_compat import device

import proxqn as pq
from proxqn import compat
from proxqn.base.arrays import to_host

D = np.diff(np.eye(15), axis=0)


@pytest.fixture(params=["jax.numpy", "torch", "array_api_strict"])
def send(request):
    """Return the function that puts an array in that library, in single precision."""
    library = pytest.importorskip(request.param)
    place = {"device": library.Device("device1")} if request.param == "array_api_strict" else {}
    return lambda values: library.asarray(np.array(values, "float32"), **place)


class Native:
    """A matrix whose products refuse any other kind of array."""

    def __init__(self, A, send):
        self.A, self.transpose, self.shape = send(A), send(A.T), A.shape
        self.dtype = self.A.dtype

    def check(self, v):
        assert type(v) is type(self.A)
        assert device(v) == device(self.A)
        return v

    def matvec(self, x):
        return self.A @ self.check(x)

    def rmatvec(self, u):
        return self.transpose @ self.check(u)


CALLS = {
    "solve": lambda Op, y, send, wrap: pq.solve(Op, y, send(np.linspace(1, 2, 15)), x0=send(np.ones(15))).x,
    "fista": lambda Op, y, send, wrap: pq.fista(Op, y, prox=pq.L1(send(1.0), send(-0.1)), tol=send(1e-3)).x,
    "columns": lambda Op, y, send, wrap: pq.imro2d(Op, send(np.outer(to_host(y), [1, 2])), 2.0).x,
    "analysis": lambda Op, y, send, wrap: pq.solve(Op, y, prox=[pq.Analysis(pq.L1(2), wrap(D))], tol=1e-2).x,
    "weights": lambda Op, y, send, wrap: pq.solve(Op, y, 1.0, weights=send(np.arange(y.shape[0]) % 3)).x,
    "prior": lambda Op, y, send, wrap: pq.solve(Op, y, prox=pq.Tikhonov(9, wrap(D), send(np.arange(15) / 9))).x,
    "blocks": lambda Op, y, send, wrap: (
        pq.solve(Op, y, prox=pq.Stacked([pq.Nuclear(2, (3, 3)), pq.Shifted(pq.L1(2), send(np.ones(6)))], [9, 6])).x
    ),
    "counts": lambda Op, y, send, wrap: pq.solve(Op, abs(y), 1.0, loss=pq.Poisson(send(np.full(y.shape, 2.0)))).x,
    "bpdn": lambda Op, y, send, wrap: pq.bpdn(Op, y=y, sigma=send(6.0)).x,
    "path": lambda Op, y, send, wrap: pq.path(Op, y, send([5, 2]))[1].x,
    "debias": lambda Op, y, send, wrap: pq.debias(Op, y, send(np.arange(15) < 4)),
    "compat.fista": lambda Op, y, send, wrap: compat.fista(Op, y, send(np.ones(15)), eps=send(2.0))[0],
    "compat.ista": lambda Op, y, send, wrap: compat.ista(Op, y, threshkind="hard", decay=send(np.ones(10)))[0],
    "compat.spgl1": lambda Op, y, send, wrap: compat.spgl1(Op, y, sigma=send(6.0))[1],
    "compat.splitbregman": lambda Op, y, send, wrap: compat.splitbregman(Op, y, [wrap(D)], epsRL1s=[send(1.0)])[0],
}


@pytest.mark.parametrize("name", CALLS)
def test_call_stays_in_the_library_of_y(name, send, tall):
    A, y = (part.astype("float32") for part in tall)
    Op = Native(A, send)
    x = Op.check(CALLS[name](Op, send(y), send, lambda matrix: Native(matrix, send)))
    on_host = (lambda values: np.array(values, "float32")), lambda matrix: 1 * pylops.MatrixMult(matrix)
    np.testing.assert_allclose(to_host(x), CALLS[name](pylops.MatrixMult(A, dtype="float32"), y, *on_host), atol=0.02)


def test_callback_and_bare_matrix_stay_there_too(send, tall):
    seen, Op = [], Native(tall[0], send)
    result = pq.solve(Op.A, send(tall[1]), 0.5 * pq.lam_max(Op, send(tall[1])), callback=seen.append)
    assert result.converged
    assert np.allclose(to_host(Op.check(seen[-1])), to_host(Op.check(result.x)))


def test_operator_for_numpy_alone_still_takes_foreign_data(send, tall):
    A, y = tall
    Op = pylops.FunctionOperator(lambda x: A @ np.ndarray.copy(x), lambda u: A.T @ np.ndarray.copy(u), *A.shape)
    np.testing.assert_allclose(to_host(pq.solve(Op, send(y), 2.0).x), pq.solve(A, y, 2.0).x, atol=0.02)
