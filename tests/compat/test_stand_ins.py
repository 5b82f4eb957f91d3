import inspect
import logging

import numpy as np
import pylops
import pytest
from pylops.optimization import sparsity

import proxqn as pq
from proxqn import compat
from tests.support.grid_problems import RICKER, filtering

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
    """Return what PyLops and we return."""
    theirs, ours = Counted(A), Counted(A)
    found = getattr(sparsity, name)(theirs, *arguments, **options), getattr(compat, name)(ours, *arguments, **options)
    assert (found[0][0].shape, found[0][0].dtype) == (found[1][0].shape, found[1][0].dtype)
    return found


@pytest.mark.parametrize("name", ["fista", "ista", "spgl1", "splitbregman"])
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
    assert cost.shape == (niter,)
    assert cost[-1] == pytest.approx(their_cost[-1], rel=1e-3)


@pytest.mark.parametrize("name", ["fista", "ista"])
@pytest.mark.parametrize("niter", [0, 1, 30])
@pytest.mark.parametrize("unit", [1, 1 + 1j])
@pytest.mark.parametrize(
    "options",
    [
        {"preallocate": True},
        {"threshkind": "hard"},
        {"threshkind": "half"},
        {"threshkind": "soft-percentile", "perc": 30},
        {"decay": np.linspace(1, 0, 30)},
        {"decay": 0.5},
        {"rtol": 0.2},
        {"rtol1": 0.5},
        {"SOp": pylops.MatrixMult(np.hstack([np.eye(N), np.eye(N)[::-1]]) / 2**0.5)},
    ],
    ids=lambda options: str([*options, options.get("threshkind")]),
)
def test_early_stop_has_the_iterates_and_the_costs_of_pylops(name, niter, unit, options, problem):
    seen = []
    theirs, ours = both(
        name, unit * problem[0], unit * problem[1], niter=niter, alpha=0.1, callback=seen.append, **options
    )
    assert ours[1] == theirs[1]
    assert len(seen) == 2 * ours[1]
    assert compat.last_route().way == "iterates"
    np.testing.assert_allclose(ours[0], theirs[0], atol=1e-10)
    np.testing.assert_allclose(ours[2], theirs[2])


def test_fista_takes_two_products_a_step_and_few_for_its_step_size(problem):
    Op = Counted(problem[0])
    x = compat.fista(Op, problem[1], niter=50)[0]
    assert Op.calls <= 2 * 50 + 40
    np.testing.assert_allclose(x, sparsity.fista(Op, problem[1], niter=50)[0], atol=2e-3)


@pytest.mark.parametrize("name, niter", [("fista", 300), ("fista", 1000), ("ista", 1000)])
def test_run_that_stops_short_of_an_ill_posed_minimum_keeps_its_picture(name, niter, rng):
    A, truth = filtering(np.hanning(21) / 10, (200,), 0).toarray(), 5 + np.sin(np.arange(200) / 9)
    y = A @ truth + 0.01 * rng.normal(size=200)
    theirs, ours = (np.linalg.norm(x - truth) for x, _, _ in both(name, A, y, niter=niter, eps=1e-5))
    assert ours <= 1.02 * theirs < np.linalg.norm(pq.solve(A, y, 5e-6).x - truth) / 3


@pytest.mark.parametrize("name", ["fista", "ista"])
def test_run_that_ends_at_the_minimum_goes_there_directly(name, problem, caplog):
    theirs, ours = Counted(problem[0]), Counted(problem[0])
    expected = getattr(sparsity, name)(theirs, problem[1], niter=3000, eps=0.2, tol=0)
    with caplog.at_level(logging.INFO, "proxqn.compat"):
        x, niter, cost = getattr(compat, name)(ours, problem[1], niter=3000, eps=0.2, tol=0)
    assert compat.last_route()[:2] == (name, "minimum")
    assert "'minimum'" in caplog.text
    assert ours.calls < theirs.calls / 2
    assert niter == len(cost) == 3000
    np.testing.assert_allclose(x, expected[0], atol=1e-3)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["fista", "ista"])
def test_step_that_is_too_long_fails_as_in_pylops(name, problem):
    arguments = Counted(problem[0]), problem[1]
    with pytest.raises(ValueError, match="due to residual increasing"):
        getattr(compat, name)(*arguments, niter=100, alpha=1e5, monitorres=True)
    assert np.isinf(getattr(compat, name)(*arguments, niter=100, alpha=1e5)[2][-1])


def test_matrices_lists_and_shaped_arrays_are_taken(problem):
    A, y = problem
    expected = sparsity.fista(pylops.MatrixMult(A), y, x0=np.ones(N), alpha=0.1, decay=np.ones(10))[0]
    found = compat.fista(A, y.reshape(9, 10), x0=np.ones((8, 8)).tolist(), alpha=np.float32(0.1), decay=[1] * 10)[0]
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("columns", [1, 3])
def test_columns_of_data_are_solved_each(columns, problem, rng):
    A, y = problem
    Y = y[:, None] + rng.normal(size=(90, columns))
    (expected, _, _), (x, _, _) = both("fista", A, Y, niter=1000, eps=0.2)
    np.testing.assert_allclose(x, expected, atol=2e-3)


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
    assert ours[2].keys() == theirs[2].keys()
    assert ours[2]["stat"] == theirs[2]["stat"]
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
    assert niter == len(cost) <= 400
    assert cost[-1] == pytest.approx(their_cost[-1], rel=1e-4)


@pytest.mark.parametrize("options", [{"max_matvec": 20}, {"iter_lim": 7}])
def test_spgl1_that_stops_early_has_its_own_info(options, problem):
    theirs, ours = both("spgl1", *problem, sigma=0.01, **options)
    np.testing.assert_array_equal(ours[0], theirs[0])
    assert all(np.array_equal(ours[2][key], value) for key, value in theirs[2].items() if "time" not in key)


@pytest.mark.parametrize("noise, way", [(0, "minimum"), (0.1, "pylops")])
def test_basis_pursuit_is_ours_only_where_a_sparse_x_fits(noise, way, rng):
    A, truth = rng.normal(size=(60, 150)), rng.normal(size=150) * (np.arange(150) % 20 == 0)
    theirs, ours = both("spgl1", A, A @ truth + noise * rng.normal(size=60))
    assert compat.last_route().way == way
    assert ours[2].keys() == theirs[2].keys()
    assert np.linalg.norm(ours[0] - truth) <= 1.1 * np.linalg.norm(theirs[0] - truth)
    assert len(ours[2]["xnorm1"]) == len(ours[2]["rnorm2"]) == len(ours[2]["lambdaa"]) == ours[2]["niters"]


@pytest.mark.parametrize("kind", ["axes", "gradient"])
def test_splitbregman_in_two_dimensions_ends_where_pylops_does(kind, rng):
    dims = (12, 17)
    y = rng.normal(np.tri(*dims, 2), 0.2).ravel()
    axes = [pylops.FirstDerivative(dims, axis, kind="forward") for axis in (0, 1)]
    regularisers, weights = (
        (axes, [1.0, 0.4]) if kind == "axes" else ([pylops.Gradient(dims, (1, 3), kind="forward")], [1.0])
    )
    options = {"mu": 4, "epsRL1s": weights, "lambdaRL1s": [8] * len(weights), "niter_inner": 1, "iter_lim": 10}
    theirs, ours = both("splitbregman", np.eye(y.size), y, regularisers, niter_outer=300, **options)
    assert compat.last_route().way == "minimum"
    assert ours[1] < 50
    np.testing.assert_allclose(ours[0], theirs[0], atol=5e-3)
    assert ours[2][-1] == pytest.approx(theirs[2][-1], rel=1e-3)


def test_splitbregman_keeps_a_background_that_op_cannot_see(rng):
    A = filtering(RICKER, (120,), 0).toarray()
    truth = np.repeat(np.linspace(8, 9, 12) + 0.1 * rng.normal(size=12), 10)
    options = {"x0": np.linspace(8, 9, 120), "epsRL1s": [0.1], "niter_outer": 12, "iter_lim": 5, "tol": 0}
    theirs, ours = both("splitbregman", A, A @ truth, [pylops.FirstDerivative(120, kind="forward")], **options)
    assert ours[1] == 12
    np.testing.assert_allclose(ours[0], theirs[0])
    np.testing.assert_allclose(ours[2], theirs[2])


def test_unknown_keyword_of_splitbregman_gets_a_warning(problem):
    with pytest.warns(UserWarning, match="ignores 'niter_outter'") as caught:
        compat.splitbregman(*problem, [pylops.Identity(N)], epsRL1s=[0.3], niter_outter=50, iter_lim=3)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "name, options, error, message",
    [
        ("fista", {"threshkind": "firm"}, ValueError, "`threshkind` must be"),
        ("ista", {"threshkind": "hard-percentile"}, ValueError, "Provide a percentile"),
        ("fista", {"x0": np.ones(3)}, ValueError, "different shapes"),
        ("fista", {"nitre": 3}, TypeError, "nitre"),
        ("spgl1", {"sigm": 3}, TypeError, "sigm"),
        ("splitbregman", {"RegsL1": [pylops.Identity(N)]}, ValueError, "epsRL1s"),
        ("splitbregman", {"RegsL1": [np.eye(N)], "epsRL1s": [1], "lambdaRL1s": [0]}, ValueError, "strictly positive"),
    ],
)
def test_bad_argument_is_named(name, options, error, message, problem):
    with pytest.raises(error, match=message):
        getattr(compat, name)(Counted(problem[0]), problem[1], **options)


def test_result_says_that_it_is_no_tuple(tall):
    with pytest.raises(TypeError, match=r"result\.x.*proxqn\.compat"):
        pq.solve(*tall, 1.0)[0]


def test_basis_that_is_not_orthonormal_gives_the_iterates_of_pylops(problem):
    """Their iteration then minimises no such objective, so there is no minimum to jump to."""
    SOp = pylops.Diagonal(np.linspace(0.97, 1, N))
    theirs, ours = both("fista", *problem, eps=0.1, niter=2000, SOp=SOp)
    np.testing.assert_allclose(ours[0], theirs[0], atol=1e-3)


def test_orthonormality_is_tested_before_any_jump(problem, monkeypatch):
    monkeypatch.setattr(compat.thresholding, "solve", lambda *arguments, **options: pytest.fail("it was called"))
    compat.fista(Counted(problem[0]), problem[1], eps=0.1, niter=2000, SOp=pylops.Diagonal(np.linspace(0.97, 1, N)))
