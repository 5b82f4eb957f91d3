import numpy as np
import pylops
import pytest
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator

import proxqn as pq
from proxqn.core import budget
from proxqn.problems import sparco
from tests.support.outcomes import quietly

pytestmark = pytest.mark.filterwarnings("ignore::proxqn.ConvergenceWarning")


def watched(A, on_product):
    return LinearOperator(A.shape, lambda x: on_product() or A @ x, lambda u: on_product() or A.T @ u, dtype=A.dtype)


@pytest.fixture(scope="module")
def hard():
    rng = np.random.default_rng(0)
    return rng.normal(size=(60, 200)).cumsum(axis=1) / 10, rng.normal(size=60)


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d, pq.fista, pq.working_set, pq.pgcg, pq.bpdn, pq.lasso])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_max_products_is_never_exceeded_and_keeps_the_best_iterate(solver, dtype, hard):
    A, y = (part.astype(dtype) for part in hard)
    argument = {pq.bpdn: 1e-3, pq.lasso: 10.0}.get(solver, 1e-3)
    for limit in (2, 3, 8, 21):
        seen = []
        result = solver(watched(A, lambda seen=seen: seen.append(1)), y, argument, max_products=limit)
        assert (result.status, result.converged) == ("max_products", False)
        assert limit - 2 <= len(seen) == result.nmatvec + result.nrmatvec <= limit
        if solver not in (pq.bpdn, pq.lasso):
            value = np.sum((A @ result.x - y) ** 2) / 2 + 1e-3 * abs(result.x).sum()
            assert result.objective == pytest.approx(value, rel=1e-3) == pytest.approx(result.history.objective.min())


def test_any_budget_is_kept_while_a_run_is_proven_and_widened(tall):
    A, y = np.c_[np.ones(40), tall[0]].astype("f4"), (tall[1] + 1e3).astype("f4")
    weights = np.r_[0, np.ones(15)]
    full = pq.solve(watched(A, lambda: None), y, weights)
    needed = full.nmatvec + full.nrmatvec
    for limit in range(2, needed + 1):
        result = pq.solve(watched(A, lambda: None), y, weights, max_products=limit)
        assert result.nmatvec + result.nrmatvec <= limit
        assert result.x.dtype == "f4"
        assert result.status == "max_products" or result.objective == pytest.approx(full.objective, rel=1e-3)
    assert result.converged


def test_max_seconds_ends_a_run_while_columns_are_fetched(hard, monkeypatch):
    products = []
    monkeypatch.setattr(budget, "perf_counter", lambda: np.inf if len(products) >= 30 else 0.0)
    with pytest.warns(pq.ConvergenceWarning, match="max_seconds=5"):
        result = pq.working_set(watched(hard[0], lambda: products.append(1)), hard[1], 1e-3, max_seconds=5)
    assert (result.status, len(products)) == ("max_seconds", 30)
    assert result.objective < result.history.objective[0]


def test_interrupt_while_columns_are_fetched_keeps_the_best_iterate(hard):
    products = []

    def interrupt_once():
        products.append(1)
        if len(products) == 30:
            raise KeyboardInterrupt

    result = pq.working_set(watched(hard[0], interrupt_once), hard[1], 1e-3, show=True)
    assert result.status == "interrupted"
    assert result.objective < result.history.objective[0]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"max_products": 1}, "max_products must be at least 2"),
        ({"max_products": 3, "x0": np.ones(15)}, "max_products must be at least 4"),
        ({"max_seconds": -1}, "max_seconds"),
        ({"certify": "no"}, "certify"),
    ],
)
def test_bad_limits_are_named(options, message, tall):
    with pytest.raises(ValueError, match=message):
        pq.solve(*tall, 1.0, **options)


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d, pq.fista])
def test_estimate_stops_sooner_than_a_proof_and_is_right(solver):
    problem = sparco(701, n=32)
    proven = solver(problem.Op, problem.y, 1e-3)
    quick = solver(problem.Op, problem.y, 1e-3, certify=False)
    assert quick.converged
    assert quick.niter < 0.8 * proven.niter
    assert quick.objective - (proven.objective - proven.gap) <= min(2e-4 * quick.objective, quick.gap + proven.gap)


def test_estimate_is_not_fooled_by_a_plateau():
    problem = sparco(10)
    best = pq.solve(problem.Op, problem.y, 0.1).objective
    for solver in (pq.imro2d, pq.sparsa, pq.ista):
        result = solver(problem.Op, problem.y, 0.1, certify=False, niter=1000)
        assert not result.converged or result.objective <= best * (1 + 2e-4)


def test_larger_budget_is_never_worse_off(rng):
    """The columns of a blur behind wavelets are uneven, and scaling them sets a run back at first."""
    image = 20 + 200 * (ndimage.gaussian_filter(rng.normal(size=(48, 48)), 4) > 0)
    blur = pylops.signalprocessing.Convolve2D(image.shape, np.outer(*[np.hanning(15) / 7] * 2), offset=(7, 7))
    Op, y = blur * pylops.signalprocessing.DWT2D(image.shape, level=3).H, blur @ image.ravel()
    budgets = (*range(8, 70, 5), 100, 120, 135, 160)
    objectives = np.array([quietly(pq.solve, Op, y, 0.05, max_products=n).objective for n in budgets])
    assert np.all(objectives <= 1.02 * np.minimum.accumulate(objectives))


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d])
def test_max_products_d_ends_a_run(solver, rng):
    Op, penalty = pylops.Smoothing2D((3, 3), (40, 40)), pq.TotalVariation(0.01, (40, 40))
    with pytest.warns(pq.ConvergenceWarning, match="max_products_d=200"):
        result = solver(Op, rng.normal(size=1600), prox=penalty, max_products_d=200)
    assert result.status == "max_products_d"
    assert 200 <= result.nmatvec_d + result.nrmatvec_d <= 220
