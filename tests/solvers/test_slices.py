"""Operators that treat the traces, frequencies or colours of x independently."""

import numpy as np
import pylops
import pytest
from pylops.signalprocessing import Convolve1D, Convolve2D
from scipy import signal

import proxqn as pq
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from tests.support.outcomes import quietly

DIMS = (4, 9, 80)
SIZE = int(np.prod(DIMS))


def ricker(frequency):
    squares = (np.pi * np.multiply.outer(frequency, 0.004 * np.arange(-12, 13))) ** 2
    return (1 - 2 * squares) * np.exp(-squares)


def convolution(frequency=30, dims=DIMS, axis=-1):
    return Convolve1D(dims, ricker(frequency), 12, axis)


def diagonal(values):
    return pylops.Diagonal(np.broadcast_to(values, DIMS).copy())


def by_trace():
    wavelets = ricker(np.linspace(25, 40, 36).reshape(DIMS[:2]))

    def product(x):
        return signal.fftconvolve(x.reshape(DIMS), wavelets, "same", axes=-1).ravel()

    Op = pylops.FunctionOperator(product, product, SIZE, SIZE)
    Op.dims = DIMS
    return Op


def by_time():
    fade = np.linspace(0, 1, DIMS[-1])
    return convolution(40) * diagonal(1 - fade) + convolution(25) * diagonal(fade)


OPERATORS = {
    "equal": convolution,
    "time first": lambda: convolution(dims=DIMS[::-1], axis=0),
    "time between": lambda: convolution(dims=(8, 40, 9), axis=1),
    "by trace": by_trace,
    "by time": by_time,
    "muted": lambda: diagonal(1.0 * (np.arange(80) >= np.arange(36).reshape(4, 9, 1))) * by_time(),
    "decimated": lambda: pylops.Restriction(DIMS, np.arange(0, 80, 2)) * convolution(),
    "damped": lambda: pylops.VStack([convolution(), 0.1 * pylops.Identity(DIMS)]),
    "dense": lambda: (
        pylops.Kronecker(pylops.Identity(90), pylops.MatrixMult(np.tri(40, 32))) * pylops.Identity((90, 32))
    ),
}


def data_for(Op, rng):
    y = Op.matvec(rng.normal(size=Op.shape[1]) * (rng.random(Op.shape[1]) < 0.08))
    return y + 0.05 * rng.normal(size=y.size) * (Op.matvec(rng.normal(size=Op.shape[1])) != 0)


def flat(Op):
    """Return the operator without its shapes, so that no slices can be found."""
    return pylops.FunctionOperator(Op.matvec, Op.rmatvec, *Op.shape, dtype=Op.dtype)


def products(result):
    return result.nmatvec + result.nrmatvec


def violation(Op, y, x, h):
    """Return the largest entry of the least subgradient."""
    h = h.mapped(lambda values, _: np.broadcast_to(values, x.shape).ravel())
    return abs(h.subgradient(x.ravel(), Op.rmatvec(Op.matvec(x.ravel()) - y))).max()


@pytest.mark.parametrize("name", OPERATORS)
def test_volume_is_optimal_after_few_products(name, rng):
    Op = OPERATORS[name]()
    y = data_for(Op, rng)
    result = pq.solve(Op, y, 0.05)
    assert result.method == "active_set"
    assert products(result) <= (40 if name == "muted" else 10)
    assert violation(Op, y, result.x, pq.L1(0.05)) < 1e-4


@pytest.mark.parametrize(
    "h",
    [
        pq.L1(np.linspace(0, 0.2, SIZE).reshape(DIMS)),
        pq.L1(0.05, -0.3, np.linspace(0.1, 1, 80)[None, None]),
        pq.L1(0.05, lower=0),
        pq.ElasticNet(0.05, 0.1),
        pq.Hinge(0.1, 0.2),
    ],
    ids=["weights", "bounds", "positive", "ridge", "hinge"],
)
def test_separable_penalties_are_solved_by_the_active_set(h, rng):
    Op = OPERATORS["damped"]()
    y = data_for(Op, rng)
    result = pq.solve(Op, y, prox=h)
    assert result.method == "active_set"
    assert violation(Op, y, result.x.reshape(DIMS), h) < 1e-5


@pytest.mark.parametrize(
    "extra", [[], [pq.Box(-0.5, 1)], [pq.L1(0.02)], [pq.ElasticNet(0, 0.01), pq.Positive()]], ids=str
)
@pytest.mark.parametrize("is_impedance", [False, True])
def test_total_variation_along_the_traces_matches_each_trace_alone(extra, is_impedance, rng):
    def make(dims):
        return convolution(dims=dims) * pylops.FirstDerivative(dims) if is_impedance else pylops.Smoothing1D(7, dims)

    truth = np.cumsum(rng.normal(size=DIMS) * (rng.random(DIMS) < 0.05), axis=-1)
    y = make(DIMS) * truth + 0.05 * rng.normal(size=DIMS)
    result = pq.solve(make(DIMS), y, prox=[pq.TotalVariation([0, 0, 0.1], DIMS), *extra])
    A, penalty = make((80,)).todense(), [pq.TotalVariation(0.1, 80), *extra]
    for trace in ((0, 0), (3, 5)):
        x, best = result.x[trace], pq.solve(A, y[trace], prox=penalty, tol=1e-7).objective
        assert np.sum((A @ x - y[trace]) ** 2) / 2 + sum(h(x) for h in penalty) == pytest.approx(best, rel=1e-5)
    assert result.method == "active_set"
    assert result.gap <= 1e-4 * result.objective


def test_a_level_that_the_data_leave_open_stays_that_of_x0(rng):
    Op, x0 = convolution() * pylops.FirstDerivative(DIMS), rng.random((4, 9, 1)) + np.linspace(5, 6, 80)
    result = pq.solve(Op, data_for(Op, rng), prox=pq.TotalVariation([0, 0, 0.1], DIMS), x0=x0)
    np.testing.assert_allclose(result.x.mean(axis=-1), x0.mean(axis=-1))


@pytest.mark.parametrize("leak", [1e-5, 1e-3, 0.3])
@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d])
@pytest.mark.parametrize("phase", [1, 1j])
def test_two_coupled_traces_get_no_false_gap(leak, solver, phase, rng):
    """The planes that the set-up tests miss this pair."""
    dims = (60, 80)
    mixing = np.eye(60)
    mixing[0, 1] = leak
    Op = phase * pylops.Identity(dims) * convolution(40, dims) * pylops.MatrixMult(mixing, otherdims=80)
    Op.dims = dims
    y = data_for(Op, rng)
    assert Problem(Operator(Op), y, pq.L1(1.0)).slices is not None
    result, best = solver(Op, y, 0.2, tol=1e-3), pq.solve(flat(Op), y, 0.2, tol=1e-5)
    assert result.objective - result.gap <= best.objective


def test_finding_no_slices_takes_no_product(rng):
    Op = Convolve2D((40, 40), np.ones((3, 3)), offset=(1, 1))
    y = data_for(Op, rng)
    assert products(quietly(pq.solve, Op, y, 0.1, niter=2)) == products(quietly(pq.solve, flat(Op), y, 0.1, niter=2))


def test_a_proof_for_each_trace_takes_fewer_products(rng):
    Op = convolution(dims=(100, 200))
    y = data_for(Op, rng)
    assert products(pq.prox_lbfgs(Op, y, 0.1, tol=1e-3)) < 0.92 * products(pq.prox_lbfgs(flat(Op), y, 0.1, tol=1e-3))


@pytest.mark.parametrize("phase", [1, 1j])
def test_a_metric_for_each_block_takes_fewer_products(phase, rng):
    matrices = [
        phase * rng.normal(size=(300, 1000)) * np.geomspace(1, end, 300)[:, None] / 17 for end in (1, 0.1, 0.03, 1, 0.3)
    ]
    Op = pylops.BlockDiag([pylops.MatrixMult(A, dtype=A.dtype) for A in matrices])
    y = data_for(Op, rng)
    result, shared = (pq.solve(each, y, 0.02, cache_mb=0) for each in (Op, flat(Op)))
    assert result.objective == pytest.approx(shared.objective, rel=1e-4)
    assert products(result) < products(shared)


@pytest.mark.parametrize("penalty", [pq.L1(0.05), pq.TotalVariation(0.1, 80)], ids=["l1", "variation"])
def test_many_right_hand_sides_are_solved_as_a_volume(penalty, rng):
    y = data_for(convolution(), rng)
    whole = pq.L1(0.05) if isinstance(penalty, pq.L1) else pq.TotalVariation([0, 0, 0.1], DIMS)
    columns = pq.solve(convolution(dims=80), y.reshape(-1, 80).T, prox=penalty)
    assert columns.method == "active_set"
    assert columns.objective == pytest.approx(pq.solve(convolution(), y, prox=whole).objective, rel=1e-6)


@pytest.mark.parametrize(
    ("run", "most"),
    [
        (lambda Op, y: pq.solve(Op, y, "auto"), 80),
        (lambda Op, y: pq.path(Op, y, [0.5, 0.1, 0.05])[-1], 4),
        (lambda Op, y: pq.solve(Op, y, prox=pq.LogSum(0.1)), 80),
        (lambda Op, y: pq.solve(Op, y, 0.05, show=True, callback=lambda x: None), 8),
    ],
    ids=["auto", "path", "LogSum", "show"],
)
def test_series_of_runs_share_one_reading(run, most, rng):
    assert products(run(convolution(), data_for(convolution(), rng))) <= most


def test_debias_refits_each_trace_within_a_few_products(rng):
    Op = convolution()
    y = data_for(Op, rng)
    x = pq.solve(Op, y, 0.2).x
    refitted = pq.debias(Op, y, x, max_products=30)
    A, support = convolution(dims=80).todense(), x[1, 2] != 0
    np.testing.assert_allclose(
        refitted[1, 2, support], np.linalg.lstsq(A[:, support], y.reshape(DIMS)[1, 2])[0], atol=1e-4
    )
