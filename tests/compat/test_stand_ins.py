import inspect

import numpy as np
import pylops
import pytest
from pylops.optimization import sparsity

import proxqn as pq
from proxqn import compat
from tests.support.grid_problems import BELL, filtering

N = 64


class Counted(pylops.LinearOperator):
    def __init__(self, A):
        super().__init__(dtype=A.dtype, shape=A.shape)
        self.A, self.calls = A, 0

    def _matvec(self, x):
        self.calls += 1
        return self.A @ x

    def _rmatvec(self, u):
        self.calls += 1
        return self.A.conj().T @ u


@pytest.fixture
def problem(rng):
    A = rng.normal(size=(90, N)) / 10
    return A, A @ np.repeat([0.0, 2, 0, -1], N // 4) + 0.05 * rng.normal(size=90)


def both(name, A, *arguments, **options):
    """Return what PyLops and we return, once it is checked that we took no more products."""
    theirs, ours = Counted(A), Counted(A)
    found = getattr(sparsity, name)(theirs, *arguments, **options), getattr(compat, name)(ours, *arguments, **options)
    assert ours.calls <= theirs.calls
    assert (found[0][0].shape, found[0][0].dtype) == (found[1][0].shape, found[1][0].dtype)
    return found


@pytest.mark.parametrize("name", compat.__all__)
def test_arguments_are_those_of_pylops(name):
    theirs, ours = (inspect.signature(getattr(module, name)).parameters.values() for module in (sparsity, compat))
    assert [(p.name, p.default) for p in ours] == [(p.name, p.default) for p in theirs]


@pytest.mark.parametrize("name", ["fista", "ista"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"decay": np.r_[np.linspace(1, 0.3, 100), np.full(1900, 0.3)]},
        {"SOp": pylops.signalprocessing.DWT(N, wavelet="haar", level=3).H},
        {"x0": np.ones(N), "alpha": 0.2},
    ],
    ids=["plain", "decay", "SOp", "x0"],
)
def test_thresholding_finds_the_limit_of_pylops(name, options, problem):
    A, y = problem
    (expected, _, their_cost), (x, niter, cost) = both(name, A, y, niter=2000, eps=0.2, **options)
    np.testing.assert_allclose(x, expected, atol=2e-3)
    assert cost.shape == (niter,) and cost[-1] == pytest.approx(their_cost[-1], rel=1e-3)


@pytest.mark.parametrize("name", ["fista", "ista"])
@pytest.mark.parametrize("niter", [0, 1, 3, 5, 10, 30])
@pytest.mark.parametrize("alpha", [None, 0.25])
def test_any_budget_ends_no_higher(name, niter, alpha, problem):
    A, y = problem
    seen = []
    start = {"v0": np.ones(N)}  # From a random one, ARPACK's count of products varies between the two runs.
    found = both(name, A, y, niter=niter, eps=0.2, alpha=alpha, eigsdict=start, callback=seen.append)
    theirs, ours = (np.sum((A @ x - y) ** 2) / 2 + 0.1 * abs(x).sum() for x, _, _ in found)
    assert ours <= theirs * (1 + 1e-9) and found[1][1] <= niter
    assert len(seen) == found[0][1] + found[1][1]


@pytest.mark.parametrize("columns", [1, 3])
def test_columns_of_data_are_solved_each(columns, problem, rng):
    A, y = problem
    Y = y[:, None] + rng.normal(size=(90, columns))
    (expected, _, _), (x, _, _) = both("fista", A, Y, niter=1000, eps=0.2)
    np.testing.assert_allclose(x, expected, atol=2e-3)


def test_redundant_frame_poses_the_analysis_problem(problem):
    A, y = problem
    S = 0.5**0.5 * pylops.HStack([pylops.Identity(N), pylops.signalprocessing.DWT(N, wavelet="haar", level=3).H])
    x = compat.fista(pylops.MatrixMult(A), y, niter=200, SOp=S, eps=0.2)[0]
    np.testing.assert_allclose(x, pq.solve(A, y, prox=pq.Analysis(pq.L1(0.1), S.H), tol=1e-8).x, atol=1e-3)


def test_rtol_stops_early(problem):
    _, niter, cost = compat.fista(Counted(problem[0]), problem[1], niter=100, eps=1e-3, rtol=0.1)
    assert cost[-1] < 0.1 * cost[0] <= cost[niter - 2]


@pytest.mark.parametrize(
    "options",
    [
        {"sigma": 1.0},
        {"tau": 20.0},
        {"sigma": 1.0, "weights": np.linspace(1, 3, N)},
        {"sigma": 1.0, "SOp": pylops.signalprocessing.DWT(N, wavelet="haar", level=3)},
    ],
    ids=["sigma", "tau", "weights", "SOp"],
)
def test_spgl1_finds_the_same_solution(options, problem):
    theirs, ours = both("spgl1", *problem, **options, opt_tol=1e-7, dec_tol=1e-7, iter_lim=2000)
    np.testing.assert_allclose(ours[0], theirs[0], atol=2e-3)
    np.testing.assert_allclose(ours[1], theirs[1], atol=5e-3)
    assert ours[2].keys() == theirs[2].keys() and ours[2]["stat"] == theirs[2]["stat"]
    assert ours[2]["rnorm"] == pytest.approx(theirs[2]["rnorm"], rel=1e-4)


@pytest.mark.parametrize("kind", ["backward", "centered"])
def test_splitbregman_finds_the_limit_of_pylops(kind, problem):
    regularisers = {
        "RegsL1": [pylops.FirstDerivative(N, sampling=2.0, kind=kind), pylops.Identity(N)],
        "epsRL1s": [0.8, 0.3],
        "RegsL2": [pylops.SecondDerivative(N)],
        "dataregsL2": [np.full(N, 0.1)],
        "epsRL2s": [0.3],
    }
    found = both(
        "splitbregman", *problem, **regularisers, mu=3.0, niter_outer=400, niter_inner=1, iter_lim=10, lambdaRL1s=[2, 2]
    )
    (expected, _, their_cost), (x, niter, cost) = found
    np.testing.assert_allclose(x, expected, atol=1e-2)
    assert niter == len(cost) <= 400 and cost[-1] == pytest.approx(their_cost[-1], rel=1e-4)


def test_splitbregman_bounds_its_inner_iterations_too(rng):
    dims = (48, 48)
    A = filtering(BELL, dims, 0) @ filtering(BELL, dims, 1)
    y = A @ np.pad(np.ones((20, 14)), ((9, 19), (8, 26))).ravel() + 0.01 * rng.normal(size=A.shape[0])
    curvature = filtering(np.array([1.0, -2, 1]), dims, 0)
    theirs, ours = Counted(curvature), Counted(curvature)
    options = {"niter_outer": 20, "niter_inner": 2, "mu": 15, "epsRL1s": [0.3], "iter_lim": 4}
    their_cost = sparsity.splitbregman(Counted(A), y, [theirs], **options)[2]
    cost = compat.splitbregman(Counted(A), y, [ours], **options)[2]
    assert cost[-1] < their_cost[-1]
    assert ours.calls <= 5 * theirs.calls


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("fista", {"threshkind": "hard"}, "threshkind='hard'"),
        ("ista", {"perc": 10}, "perc"),
        ("fista", {"decay": np.ones(3)}, "decay"),
        ("spgl1", {"project": abs}, "project"),
        ("splitbregman", {"RegsL1": [pylops.Identity(N)]}, "epsRL1s"),
    ],
)
def test_what_has_no_counterpart_is_refused_by_name(name, options, message, problem):
    with pytest.raises(ValueError, match=message):
        getattr(compat, name)(Counted(problem[0]), problem[1], **options)


def test_result_says_that_it_is_no_tuple(tall):
    with pytest.raises(TypeError, match=r"result\.x.*proxqn\.compat"):
        pq.solve(*tall, 1.0)[0]
