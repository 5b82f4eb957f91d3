import pickle

import numpy as np
import pylops
import pyproximal
import pytest
from scipy.sparse.linalg import aslinearoperator

import proxqn as pq
from tests.support.outcomes import decibels_lost, quietly


@pytest.fixture(params=[1, 1 + 2j])
def spikes(request, rng):
    A, truth = rng.normal(size=(80, 200)) / 9, request.param * (np.arange(200) % 20 == 0) * np.linspace(1, 3, 200)
    return A, A @ truth + 0.02 * request.param * rng.normal(size=80), truth


@pytest.mark.parametrize("penalty", [pq.LogSum(1.0, 0.3), pq.MCP(1.0), pq.MCP(1.0, 0.5)], ids=repr)
@pytest.mark.parametrize("tau", [0.2, 2.0])
def test_prox_is_the_global_minimum(penalty, tau):
    grid = np.linspace(-6, 6, 24001)
    for v in np.linspace(-5, 5, 21):
        z = penalty.prox([v], tau)
        least = np.min(penalty.values(abs(grid)) + (grid - v) ** 2 / (2 * tau))
        assert penalty(z) + (z[0] - v) ** 2 / (2 * tau) <= least + 1e-12


@pytest.mark.parametrize(
    "solver, wrap", [(pq.solve, np.asarray), (pq.solve, aslinearoperator), (pq.imro2d, np.asarray)]
)
@pytest.mark.parametrize("penalty", [pq.LogSum(0.1, 0.5), pq.MCP(0.1)], ids=repr)
def test_run_ends_stationary_and_nearer_the_truth_than_l1(solver, wrap, penalty, spikes):
    A, y, truth = spikes
    result = solver(wrap(A), y, prox=penalty, tol=1e-8)
    x, pull = result.x, A.T @ (y - A @ result.x)
    assert result.converged
    assert result.gap is None
    assert np.all(np.diff(result.history.objective) <= 1e-12)
    assert result.objective == pytest.approx(np.linalg.norm(A @ x - y) ** 2 / 2 + penalty(x))
    np.testing.assert_allclose(pull[x != 0], (penalty.slopes(abs(x)) * np.sign(x))[x != 0], atol=1e-4)
    assert abs(pull[x == 0]).max() <= 0.1 + 1e-4
    assert np.linalg.norm(x - truth) < np.linalg.norm(pq.solve(A, y, 0.1).x - truth) / 2


def test_scale_comes_from_the_l1_answer_and_the_penalty_stays_as_it_was(spikes):
    A, y, _ = spikes
    penalty, start = pq.LogSum(0.1), abs(pq.solve(A, y, 0.1).x)
    fixed = pq.solve(A, y, prox=pq.LogSum(0.1, np.median(start[start > 0])))
    assert pq.solve(A, y, prox=penalty).objective == pytest.approx(fixed.objective, rel=1e-2)
    assert pickle.loads(pickle.dumps(penalty)).scale is None


def test_bound_holds_with_a_concave_penalty(spikes):
    assert pq.solve(*spikes[:2], prox=[pq.MCP(0.1), pq.Box(0, 2)]).x.max() == 2


def test_concave_penalty_acts_on_each_column(spikes):
    A, y, truth = spikes
    both = pq.solve(A, np.column_stack([y, -y]), prox=pq.MCP(np.full(200, 0.1))).x
    np.testing.assert_allclose(both, np.outer(truth, [1, -1]), atol=0.2)


def test_chosen_lam_recovers_the_spikes(spikes):
    A, y, truth = spikes
    np.testing.assert_allclose(pq.solve(A, y, "auto", prox=pq.LogSum(1)).x, truth, atol=0.3)


@pytest.mark.parametrize("limit", [4, 20, 45])
def test_budget_covers_all_rounds(limit, spikes):
    with pytest.warns(pq.ConvergenceWarning, match="max_products"):
        result = pq.solve(aslinearoperator(spikes[0]), spikes[1], prox=pq.MCP(0.1), max_products=limit)
    assert result.nmatvec + result.nrmatvec <= limit
    assert not result.converged


def test_functions_that_need_convexity_say_so(tall):
    with pytest.raises(TypeError, match="bpdn needs a convex penalty"):
        pq.bpdn(*tall, 1.0, prox=pq.MCP(1))


def deconvolution(seed, frequency=35):
    rng = np.random.default_rng(seed)
    wavelet, _, centre = pylops.utils.wavelets.ricker(0.004 * np.arange(21), frequency)
    Op, truth = pylops.signalprocessing.Convolve1D(500, wavelet, offset=centre), np.zeros(500)
    truth[rng.choice(500, 15, replace=False)] = rng.normal(size=15)
    return Op, Op @ truth + 0.01 * rng.normal(size=500), truth


@pytest.mark.parametrize("penalty", [pq.LogSum(1), pq.MCP(1)], ids=repr)
def test_chosen_lam_is_well_ahead_of_the_best_l1(penalty):
    problems = [deconvolution(seed) for seed in range(3)]
    losses = [decibels_lost(Op, y, truth, pq.solve(Op, y, "auto", prox=penalty)) for Op, y, truth in problems]
    assert np.mean(losses) < -3


def test_choice_holds_the_penalty_that_was_minimised():
    Op, y, _ = deconvolution(0)
    choice = pq.choose_lam(Op, y, pq.LogSum(1))
    assert choice.result.objective == pytest.approx(
        np.sum((Op @ choice.result.x - y) ** 2) / 2 + choice.prox(choice.result.x)
    )


def test_allowed_range_of_a_choice_is_that_of_its_own_lam():
    Op, y, _ = deconvolution(0)
    own, convex = pq.choose_lam(Op, y, pq.LogSum(1)), pq.choose_lam(Op, y)
    assert own.lam > 1.5 * convex.lam
    np.testing.assert_allclose(np.divide(own.allowed, own.lam), np.divide(convex.allowed, convex.lam), rtol=0.05)


def test_graduated_start_finds_lower_minima_than_the_l1_answer_does():
    gains = []
    for seed in range(8):
        Op, y, _ = deconvolution(seed, 25)
        A, penalty = Op.todense(), pq.LogSum(0.1, 0.005)
        x = pq.solve(A, y, 0.1).x
        for _ in range(15):
            x = pq.solve(A, y, penalty.slopes(abs(x)), x0=x).x
        gains.append(1 - pq.solve(A, y, prox=penalty).objective / (np.sum((A @ x - y) ** 2) / 2 + penalty(x)))
    assert max(gains) > 0.01 > -min(gains)


@pytest.fixture
def blocks(rng):
    truth = np.repeat(rng.normal(size=10), 30)
    return pylops.Identity(300), truth + 0.2 * rng.normal(size=300), pylops.FirstDerivative(300, kind="forward")


@pytest.mark.parametrize("penalty", [pq.LogSum(1.0), pq.LogSum(1.0, 0.1), pq.MCP(0.5)], ids=repr)
def test_concave_penalty_of_d_x_has_no_gap(penalty, blocks):
    Op, y, D = blocks
    assert pq.solve(Op, y, prox=pq.Analysis(penalty, D)).gap is None


def test_concave_penalty_of_d_x_improves_on_total_variation(blocks):
    (Op, y, D), penalty = blocks, pq.LogSum(1.0, 0.1)
    result, convex = pq.solve(Op, y, prox=pq.Analysis(penalty, D)), pq.solve(Op, y, prox=pq.TotalVariation(1, 300))
    ours, theirs = (np.sum((x - y) ** 2) / 2 + penalty(D @ x) for x in (result.x, convex.x))
    assert result.objective == pytest.approx(ours, rel=1e-6)
    assert ours < 0.95 * theirs


def test_concave_penalty_of_d_x_takes_many_columns(blocks):
    (Op, y, D), penalty = blocks, pq.MCP(np.full(300, 0.5))
    both = pq.solve(Op, np.column_stack([y, -y]), prox=pq.Analysis(penalty, D))
    assert both.objective == pytest.approx(2 * pq.solve(Op, y, prox=pq.Analysis(penalty, D)).objective, rel=1e-2)


class HardThreshold:
    """It counts the non-zeros, and claims the conjugate of a ridge."""

    def __call__(self, x):
        return 0.1 * np.count_nonzero(x)

    def prox(self, x, tau):
        return x * (x**2 > 0.2 * tau)

    def conjugate(self, v):
        return v @ v


@pytest.mark.parametrize("penalty", [pyproximal.Log(0.2, 2.0), pyproximal.L0(0.1), HardThreshold()], ids=range(3))
@pytest.mark.parametrize("place", ["on x", "on D x", "in a sum"])
def test_foreign_penalty_that_is_not_convex_has_no_gap(penalty, place, blocks):
    Op, y, D = blocks
    prox = {"on x": penalty, "on D x": pq.Analysis(penalty, D), "in a sum": [penalty, pq.TotalVariation(0.1, 300)]}
    with pytest.warns(pq.NonconvexWarning):
        assert quietly(pq.solve, Op, y, prox=prox[place], niter=20).gap is None
