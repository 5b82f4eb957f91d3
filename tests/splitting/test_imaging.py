"""Images that are large enough for single precision inside, behind operators that no basis makes diagonal."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import proxqn as pq
from tests.support.conic import minimise, variation
from tests.support.grid_problems import BELL, filtering
from tests.support.outcomes import quietly

DIMS = (50, 44)
SIZE = 50 * 44
LAM = 5e-4
PENALTY = pq.TotalVariation(LAM, DIMS)


@pytest.fixture(scope="module")
def masked():
    """A blurred image that has lost a block and half of the other pixels."""
    rng = np.random.default_rng(1)
    image = np.pad(np.ones((20, 14)), ((9, 21), (8, 22))) + 0.5 * np.tri(*DIMS, -20)
    is_kept = rng.random(DIMS) < 0.5
    is_kept[20:34, 14:28] = False
    A = sparse.csr_array(filtering(BELL, DIMS, 0) @ filtering(BELL, DIMS, 1))[is_kept.ravel()]
    return A, A @ image.ravel() + 0.01 * rng.normal(size=A.shape[0])


@pytest.fixture(scope="module")
def optimum(masked):
    (A, y), x = masked, cp.Variable(SIZE)
    return minimise(cp.sum_squares(A @ x - y) / 2 + variation(x, LAM, DIMS, True))


def products_to(result, value):
    return result.history.calls[np.flatnonzero(result.history.objective <= value)[0]]


@pytest.mark.parametrize("solver, tol", [(pq.solve, 1e-4), (pq.solve, 1e-7), (pq.imro2d, 1e-3)])
def test_gap_holds_beside_the_conic_optimum(solver, tol, masked, optimum):
    result = solver(aslinearoperator(masked[0]), masked[1], prox=PENALTY, tol=tol)
    assert result.converged
    assert result.objective - optimum * (1 + 1e-8) <= result.gap <= tol * result.objective


def test_continuation_saves_products(masked, optimum):
    Op, y = aslinearoperator(masked[0]), masked[1]
    runs = [pq.prox_lbfgs(Op, y, prox=PENALTY, memory=6, tol=1e-2, continuation=is_on) for is_on in (True, False)]
    continued, plain = (products_to(result, optimum * 1.1) for result in runs)
    assert continued < 0.6 * plain


def test_continuation_leaves_a_warm_start_alone(masked):
    Op, y = aslinearoperator(masked[0]), masked[1]
    options = {"prox": PENALTY, "x0": Op.rmatvec(y), "niter": 5}
    continued, plain = (quietly(pq.prox_lbfgs, Op, y, **options, continuation=is_on).x for is_on in (True, False))
    np.testing.assert_array_equal(continued, plain)


def test_continuation_ends_within_a_budget(masked, optimum):
    result = quietly(pq.solve, aslinearoperator(masked[0]), masked[1], prox=PENALTY, max_products=24)
    assert result.objective < 1.2 * optimum


def test_gap_holds_wherever_a_budget_cuts_the_inner_iterations(masked):
    Op, y, prox = aslinearoperator(masked[0]), masked[1], [pq.TotalVariation(20 * LAM, DIMS), pq.Box(0, 1)]
    reached = pq.solve(Op, y, prox=prox).objective
    for budget in range(400, 430):
        result = quietly(pq.solve, Op, y, prox=prox, max_products_d=budget)
        assert result.objective - result.gap <= reached


def test_proof_takes_few_inner_iterations(masked):
    result = pq.solve(aslinearoperator(masked[0]), masked[1], prox=PENALTY)
    assert result.nmatvec + result.nrmatvec < 450
    assert result.nrmatvec_d < 5000


@pytest.mark.parametrize("gain, unit", [(1, 1e-13), (1e-9, 1), (1e7, 1e5), (1, 1e-60), (1e40, 1)])
def test_units_do_not_matter(gain, unit, masked, optimum):
    A, y = masked
    penalty = pq.TotalVariation(LAM * gain * unit, DIMS)
    result = pq.solve(aslinearoperator(gain * A), unit * y, prox=penalty, tol=1e-3)
    assert result.converged
    assert result.objective / unit**2 == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("row", [np.random.default_rng(2).normal(size=SIZE), np.ones(SIZE)], ids=["random", "mean"])
def test_one_dominant_direction_costs_few_products(row, masked):
    """The row is met by the solution without it, so it must leave the optimum as it is."""
    (A, y), penalty = masked, pq.TotalVariation(20 * LAM, DIMS)
    plain = pq.solve(aslinearoperator(A), y, prox=penalty)
    Op = aslinearoperator(sparse.vstack([A, 100 * row[None]]).tocsr())
    result = pq.solve(Op, np.append(y, 100 * row @ plain.x.ravel()), prox=penalty, tol=1e-3)
    assert result.objective == pytest.approx(plain.objective, rel=1e-3)
    assert products_to(result, 1.001 * plain.objective) < 150
