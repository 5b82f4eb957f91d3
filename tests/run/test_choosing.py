"""lam="auto" is judged against the truth."""

import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest
from scipy.sparse.linalg import aslinearoperator

import proxqn as pq
from proxqn import plot
from proxqn.solvers.solve import METHODS
from tests.support.conic import minimise, variation
from tests.support.hard_problems import OwnL1
from tests.support.outcomes import decibels_lost, quietly

STEPS = np.repeat([0.0, 2, -1, 0.5, 3, 1], 100)


@pytest.fixture
def sensing(rng):
    A, truth = rng.normal(size=(150, 300)), 2.0 * (np.arange(300) % 30 < 1)
    return A, A @ truth + 0.5 * rng.normal(size=150), truth


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"cgso"}))
def test_every_solver_chooses_nearly_the_best_lam(method, sensing):
    A, y, truth = sensing
    result = quietly(pq.solve, aslinearoperator(A), y, "auto", method, tol=1e-3)
    assert decibels_lost(A, y, truth, result) < 1
    assert result.objective == pytest.approx(pq.solve(A, y, result.lam).objective, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "prox, loss",
    [
        (pq.TotalVariation(1, 600), "squared"),
        ([pq.TotalVariation(7, 600), pq.Box(-1, 3)], "squared"),
        (pq.Analysis(pq.L1(), pylops.FirstDerivative(600, kind="forward")), pq.Huber(0.3)),
        (pq.TotalVariation(1, 600), "absolute"),
    ],
)
def test_factor_on_a_penalty_is_chosen(prox, loss, rng):
    Op = pylops.Diagonal(rng.uniform(0.5, 1.5, 600))
    y = rng.normal(Op @ STEPS, 0.3)
    result = pq.solve(Op, y, "auto", prox=prox, loss=loss, tol=1e-3)
    assert result.converged
    assert decibels_lost(Op, y, STEPS, result, prox=prox, loss=loss) < 1


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
def test_classifier_keeps_few_features(loss, rng):
    A = rng.normal(size=(300, 100))
    x = pq.solve(A, np.sign(2 * A[:, 3] - 2 * A[:, 8] + rng.logistic(size=300)), "auto", loss=loss).x
    assert set(np.argsort(abs(x))[-2:]) == {3, 8}
    assert np.count_nonzero(x) < 30


@pytest.mark.parametrize("dtype", ["float64", "complex64"])
def test_choice_repeats_and_does_not_depend_on_units(dtype, sensing):
    A, y = (part.astype(dtype) for part in sensing[:2])
    lam = pq.solve(aslinearoperator(A), y, "auto").lam
    assert pq.solve(aslinearoperator(A), y, "auto").lam == lam
    assert pq.solve(aslinearoperator(A / 2**10), 2**18 * y, "auto").lam == pytest.approx(2**8 * lam, rel=1e-3)
    # Other units also change the rounding, and with it the step at which a rough run ends.
    assert pq.solve(aslinearoperator(A / 1000), 3e5 * y, "auto").lam == pytest.approx(300 * lam, rel=0.15)


def test_search_widens_in_both_directions(rng):
    y = rng.normal(1e4 + STEPS, 0.3)
    lams = [
        weight * pq.choose_lam(np.eye(600)[::2], y[::2], pq.TotalVariation(weight, 600)).lam for weight in (1e-9, 1e9)
    ]
    assert 0.1 < lams[0] == pytest.approx(lams[1], rel=0.05)


def test_pure_noise_ends_at_the_largest_lam(sensing, rng):
    with pytest.warns(pq.ChoiceWarning, match="nothing that stands out"):
        choice = pq.choose_lam(sensing[0], rng.normal(size=150))
    assert choice.limit == "largest"
    assert abs(choice.result.x).max() < 1e-3


def test_clean_data_end_at_the_smallest_lam(sensing):
    A, _, truth = sensing
    with pytest.warns(pq.ChoiceWarning, match="free of noise"):
        choice = pq.choose_lam(A, A @ truth)
    assert choice.limit == "smallest"
    np.testing.assert_allclose(choice.result.x, truth, atol=1e-4)


def test_data_of_zeros_give_zeros(sensing):
    with pytest.warns(pq.ChoiceWarning):
        assert not pq.solve(sensing[0], np.zeros(150), "auto").x.any()


def test_whole_traces_are_held_out_behind_a_restriction(rng, capsys):
    dims, seen = (40, 32), []
    R = pylops.Restriction(dims, np.sort(rng.permutation(40)[:30]), axis=0)
    Op, truth = R * pylops.signalprocessing.DCT(dims).H, 5.0 * (rng.random(1280) < 0.02)
    y = rng.normal(Op @ truth, 0.1)
    watched = pylops.FunctionOperator(Op.matvec, lambda u: seen.append(u.reshape(30, 32)) or Op.rmatvec(u), *Op.shape)
    watched.dimsd = (30, 32)
    by_default, by_axis = pq.choose_lam(Op, y, show=True), pq.choose_lam(watched, y, axis=0)
    assert by_default.lam == pytest.approx(by_axis.lam, rel=1e-3)
    assert "by held-out data" in capsys.readouterr().err
    assert any(0 < np.sum(~u.any(axis=1)) == np.sum(u == 0) / 32 for u in seen)
    assert decibels_lost(Op, y, truth, by_axis.result) < 1


def test_axis_that_the_data_lack_is_named(sensing):
    with pytest.raises(ValueError, match=r"axis must be an axis of Op.dimsd, \(150,\)"):
        pq.choose_lam(*sensing[:2], axis=2)


def test_curve_is_returned(sensing):
    choice = pq.choose_lam(*sensing[:2])
    assert np.all(np.diff(choice.lams) < 0)
    assert choice.result.lam == choice.lam
    assert choice.limit is None
    assert 0.5 < choice.lam / choice.lams[choice.scores.argmin()] < 2


def test_curve_is_drawn(sensing):
    choice = pq.choose_lam(*sensing[:2])
    curve, pick, *_ = plot.choice(choice).lines
    assert np.array_equal(curve.get_ydata(), choice.scores)
    assert pick.get_xdata()[0] == choice.lam


def test_many_columns_share_one_lam(sensing, rng):
    A, y, truth = sensing
    result = pq.solve(A, np.column_stack([y, A @ truth + 0.5 * rng.normal(size=150)]), "auto", prox=pq.GroupL1(1, 2))
    assert result.x.shape == (300, 2)
    assert abs(result.x - truth[:, None]).max() < 0.4


@pytest.mark.parametrize("loss", ["squared", "absolute"])
@pytest.mark.parametrize(
    "budget", [{"max_products": n} for n in (2, 5, 9, 25, 60)] + [{"niter": 12}, {"max_seconds": 0}], ids=str
)
def test_budget_covers_the_search(budget, loss, sensing):
    A, y, _ = sensing
    calls = []
    Op = pylops.FunctionOperator(lambda x: calls.append(1) or A @ x, lambda u: calls.append(1) or A.T @ u, *A.shape)
    with pytest.warns(pq.ConvergenceWarning, match=f"reached {[*budget][0]}"):
        result = pq.solve(Op, y, "auto", loss=loss, **budget)
    assert len(calls) == result.nmatvec + result.nrmatvec <= budget.get("max_products", 100)
    assert result.status in budget
    assert not result.converged


@pytest.mark.parametrize(
    "given, times_three",
    [
        (pq.ElasticNet(1, 2), pq.ElasticNet(3, 6)),
        (pq.Max(1), pq.Max(3)),
        (OwnL1(np.ones(15)), pq.L1(3)),
        (pyproximal.Euclidean(1), pq.GroupL1(3, 15)),
        ([pq.TotalVariation(1, 15), pq.Simplex()], [pq.TotalVariation(3, 15), pq.Simplex()]),
    ],
)
def test_number_beside_prox_is_a_factor(given, times_three, tall):
    result = pq.solve(*tall, 3, prox=given)
    assert result.lam == 3
    assert result.objective == pytest.approx(pq.solve(*tall, prox=times_three).objective, rel=2e-4)


@pytest.mark.parametrize(
    "lam, prox, error, message",
    [
        ("best", None, ValueError, "lam must be numbers"),
        (np.ones(15), pq.L1(), TypeError, "one number"),
        ("auto", pq.Positive(), ValueError, "no weight for lam"),
    ],
)
def test_bad_lam_is_named(lam, prox, error, message, tall):
    with pytest.raises(error, match=message):
        pq.solve(*tall, lam, prox=prox)


@pytest.mark.parametrize("is_bounded", [False, True])
@pytest.mark.parametrize("dims", [(600,), (20, 30)])
def test_known_noise_gives_the_least_total_variation(dims, is_bounded, rng):
    kept = np.flatnonzero(rng.random(600) < 0.8)
    y, sigma, x = rng.normal(STEPS, 0.3)[kept], 0.3 * kept.size**0.5, cp.Variable(600)
    best = minimise(variation(x, 1, dims, True), [cp.norm(x[kept] - y) <= sigma] + [x >= -0.9] * is_bounded)
    prox = [pq.TotalVariation(1, dims)] + [pq.Box(-0.9)] * is_bounded
    result = pq.bpdn(pylops.Restriction(600, kept), y, sigma, prox=prox, tol=1e-3)
    assert result.converged
    assert np.linalg.norm(result.x[kept] - y) <= sigma * 1.001
    assert result.objective == pytest.approx(prox[0](result.x)) == pytest.approx(best, rel=1e-3)
    assert result.objective - best <= result.gap + 1e-6 * best <= 1.01e-3 * best


def test_loose_sigma_gives_a_flat_x(tall):
    A, y = tall
    loose = pq.bpdn(A, y, 2 * np.linalg.norm(y), prox=pq.TotalVariation(1, 15))
    assert loose.converged
    assert np.ptp(loose.x) < 1e-4


def test_sigma_that_is_out_of_reach_is_named(tall):
    A, y = tall
    with pytest.warns(pq.ConvergenceWarning, match="sigma=1 was not reached"):
        assert not pq.bpdn(A, y, 1.0, prox=pq.TotalVariation(1, 15)).converged


def test_path_takes_a_penalty(tall):
    for lam, result in zip([1, 9, 3], pq.path(*tall, [1, 9, 3], prox=pq.TotalVariation(1, 15)), strict=True):
        assert result.objective == pytest.approx(pq.solve(*tall, prox=pq.TotalVariation(lam, 15)).objective, rel=2e-4)


@pytest.mark.parametrize("weight", [1e-3, 1.0, 1e3])
def test_gap_of_a_known_noise_is_true_and_tight_at_any_weight(weight, rng):
    y, sigma, x = rng.normal(STEPS, 0.3).reshape(20, 30), 0.3 * 600**0.5, cp.Variable(600)
    best = weight * minimise(variation(x, 1, (20, 30), True), [cp.norm(x - y.ravel()) <= sigma])
    result = pq.bpdn(pylops.Identity((20, 30)), y, sigma, prox=pq.TotalVariation(weight, (20, 30)), tol=1e-2)
    assert result.objective - best * (1 + 1e-6) <= result.gap <= 1e-2 * best
