"""Tikhonov, shifts, blocks, balls and the nuclear norm."""

import pickle

import numpy as np
import pylops
import pyproximal
import pytest
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, lsqr

import proxqn as pq
from proxqn.prox.coupled import GroupBall
from tests.support import nested_problems

N = 400
BLUR = pylops.signalprocessing.Convolve1D(N, np.hanning(13) / 6, offset=6)
SLOPE = pylops.FirstDerivative(N, kind="forward")
WAVE = np.sin(np.linspace(0, 9, N))


@pytest.fixture
def y(rng):
    return BLUR @ WAVE + 0.05 * rng.normal(size=N)


@pytest.mark.parametrize("seed", [*range(24), 99])
def test_nested_penalties_agree_with_a_conic_solver(seed):
    problem, found = nested_problems.outcomes(seed)
    assert found == {"solve": "right"}, problem


@pytest.mark.slow
def test_newton_does_not_vouch_with_a_hessian_from_finite_differences_across_a_kink(monkeypatch):
    monkeypatch.delattr(GroupBall, "prox_derivative")
    assert nested_problems.outcomes(21)[1]["solve"] != "WRONG"


@pytest.mark.parametrize("radius", [0.5, 6, 100])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_derivative_of_the_group_ball_matches_central_differences(radius, imaginary, rng):
    ball, step = GroupBall(radius, 2), 1e-6
    x, *directions = rng.normal(size=(4, 20)) + imaginary * rng.normal(size=(4, 20))
    expected = [(ball.prox(x + step * d, 1.0) - ball.prox(x - step * d, 1.0)) / (2 * step) for d in directions]
    np.testing.assert_allclose(ball.prox_derivative(x, 1.0, np.transpose(directions)).T, expected, atol=1e-7)


@pytest.mark.parametrize("D", [None, SLOPE])
def test_tikhonov_solves_the_normal_equations(D, y):
    A, R, prior = BLUR.todense(), np.eye(N) if D is None else D.todense(), np.linspace(0, 1, N)
    exact = prior + np.linalg.solve(A.T @ A + 0.1 * R.T @ R, A.T @ (y - A @ prior))
    np.testing.assert_allclose(pq.solve(BLUR, y, prox=pq.Tikhonov(0.1, D, prior), tol=1e-10).x, exact, atol=1e-4)


def test_damping_stops_within_three_times_the_products_of_lsqr(rng):
    Op, y = pylops.Smoothing2D((5, 5), (40, 40)), rng.normal(size=1600)
    result = pq.solve(Op, y, prox=pq.Tikhonov(0.01))
    assert lsqr(Op, y, 0.1, 0, 0, iter_lim=result.nmatvec // 3)[4] ** 2 / 2 > (1 + 1e-4) * result.objective


def test_no_penalty_gives_least_squares(rng):
    A, y = rng.normal(size=(500, 250)), rng.normal(size=500)
    result = pq.solve(LinearOperator(A.shape, A.dot, A.T.dot, dtype=float), y, 0)
    assert result.objective == pytest.approx(np.linalg.lstsq(A, y)[1][0] / 2, rel=1e-4)
    assert result.nmatvec < 50


@pytest.mark.parametrize("D, smoothness", [(None, 2), (SLOPE, 2), (SLOPE, 20)])
def test_auto_damps_nearly_as_well_as_the_best_guess(D, smoothness, rng):
    truth = ndimage.gaussian_filter1d(rng.normal(size=N), smoothness)
    y = BLUR @ truth + 0.1 * truth.std() * rng.normal(size=N)

    def error(*lam, mu=1):
        return np.linalg.norm(pq.solve(BLUR, y, *lam, prox=pq.Tikhonov(mu, D)).x - truth)

    assert error("auto") < 1.4 * min(error(mu=mu) for mu in np.geomspace(1e-3, 1e2, 11))


@pytest.mark.parametrize("sigma", [1.0, 1.2, 2.0])
def test_bpdn_finds_the_damping_of_a_known_noise(sigma, y):
    x = pq.bpdn(BLUR, y, sigma, prox=pq.Tikhonov(1, prior=0.5)).x
    assert np.linalg.norm(BLUR @ x - y) == pytest.approx(sigma, rel=1e-3)


def test_auto_warns_of_coloured_noise_and_does_not_fit_it(rng):
    truth, noise = (ndimage.gaussian_filter1d(rng.normal(size=N), width) for width in (5, 1))
    with pytest.warns(pq.ChoiceWarning, match="coloured"):
        x = pq.solve(BLUR, BLUR @ truth + 0.05 * noise, "auto", prox=pq.Tikhonov(1, SLOPE)).x
    assert np.linalg.norm(x - truth) < 0.3 * np.linalg.norm(truth)


@pytest.mark.parametrize("h", [pq.L1(0.05), pq.TotalVariation(0.1, (N,)), pq.GroupL1(0.1, 4)])
def test_a_shift_costs_two_products_at_most(h, y):
    shifted, by_hand = pq.solve(BLUR, y, prox=pq.Shifted(h, WAVE / 2)), pq.solve(BLUR, y - BLUR @ WAVE / 2, prox=h)
    assert shifted.objective == pytest.approx(by_hand.objective, rel=1e-4)
    assert shifted.nmatvec <= 1.1 * by_hand.nmatvec + 2


def test_generalised_variation_has_no_staircase(rng):
    ramps = abs(np.linspace(-1, 1, N)) + (np.arange(N) > 300)
    y, one = ramps + 0.05 * rng.normal(size=N), pylops.Identity(N)
    first = pq.Analysis(pq.L1(0.2), pylops.HStack([SLOPE, -one]))
    second = pq.Stacked([None, pq.TotalVariation(4.0, (N,))], [N, N])
    x = pq.solve(pylops.HStack([one, pylops.Zero(N)]), y, prox=[first, second]).x[:N]
    assert np.linalg.norm(x - ramps) < 0.7 * np.linalg.norm(
        pq.solve(one, y, prox=pq.TotalVariation(0.2, (N,))).x - ramps
    )


def test_low_rank_is_parted_from_spikes(rng):
    low, spikes = np.outer(*rng.normal(size=(2, 30))).ravel(), 5.0 * (rng.random(900) < 0.04)
    Op = pylops.HStack([pylops.Identity(900)] * 2)
    result = pq.solve(Op, low + spikes, prox=pq.Stacked([pq.Nuclear(0.05, (30, 30)), pq.L1(0.05 / 30**0.5)]))
    np.testing.assert_allclose(result.x, np.concatenate([low, spikes]), atol=0.1)


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex64", "complex128"])
def test_nuclear_norm_shrinks_singular_values(dtype, rng):
    Y = rng.normal(size=(9, 14)) + (1j * rng.normal(size=(9, 14)) if "complex" in dtype else 0)
    left, values, right = np.linalg.svd(Y, full_matrices=False)
    x = pq.solve(pylops.Identity(Y.size, dtype=dtype), Y.astype(dtype).ravel(), prox=pq.Nuclear(3, Y.shape)).x
    np.testing.assert_allclose(x.reshape(Y.shape), left * np.maximum(values - 3, 0) @ right, atol=1e-3)


def test_auto_completes_a_matrix(rng):
    truth = (rng.normal(size=(40, 2)) @ rng.normal(size=(2, 40))).ravel()
    Op = pylops.Restriction(1600, np.flatnonzero(rng.random(1600) < 0.5))
    x = pq.solve(Op, Op @ truth + 0.05 * rng.normal(size=Op.shape[0]), "auto", prox=pq.Nuclear(1, (40, 40))).x
    assert np.linalg.norm(x - truth) < 0.06 * np.linalg.norm(truth)


def test_ball_of_the_penalised_solution_gives_that_solution(y):
    penalised = pq.solve(BLUR, y, prox=pq.TotalVariation(0.05, (20, 20)), tol=1e-7).x
    ball = pq.TotalVariationBall(pq.TotalVariation(1, (20, 20))(penalised), (20, 20))
    np.testing.assert_allclose(pq.solve(BLUR, y, prox=ball, tol=1e-6).x, penalised, atol=0.01)


COUNTERPARTS = {
    "prior": (pyproximal.L2(b=WAVE, sigma=0.3), pq.Tikhonov(0.3, prior=WAVE)),
    "shift": (pyproximal.L1(0.1, g=WAVE), pq.Shifted(pq.L1(0.1), WAVE)),
    "nuclear": (pyproximal.Nuclear((20, 20), 0.2), pq.Nuclear(0.2, (20, 20))),
    "blocks": (
        pyproximal.VStack([pyproximal.L1(0.1), pyproximal.Box(0, 1)], nn=[150, 250]),
        pq.Stacked([pq.L1(0.1), pq.Box(0, 1)], [150, 250]),
    ),
}


@pytest.mark.parametrize("name", COUNTERPARTS)
def test_counterpart_from_pyproximal_runs_as_ours(name, y):
    theirs, ours = (pq.solve(BLUR, y, prox=h) for h in COUNTERPARTS[name])
    assert (theirs.nmatvec, theirs.gap) == (ours.nmatvec, pytest.approx(ours.gap))


@pytest.mark.parametrize("h", [*(ours for _, ours in COUNTERPARTS.values()), pq.TotalVariationBall(50, (20, 20))])
def test_pickled_penalty_gives_the_same_result(h, y):
    restored = pickle.loads(pickle.dumps(pq.solve(BLUR, y, prox=pickle.loads(pickle.dumps(h)))))
    np.testing.assert_array_equal(restored.x, pq.solve(BLUR, y, prox=h).x)


@pytest.mark.parametrize("h", [pq.Tikhonov(1e-6, SLOPE), pq.Nuclear(1e-3, (20, 20))])
def test_budget_is_kept(h, y):
    with pytest.warns(pq.ConvergenceWarning):
        result = pq.solve(BLUR, y, prox=h, max_products=30)
    assert result.nmatvec + result.nrmatvec <= 30


def test_call_without_a_penalty_is_told_of_lam_zero(y):
    with pytest.raises((TypeError, ValueError), match="lam=0"):
        pq.solve(BLUR, y)


def test_nonlinear_operator_is_called_so(y):
    with pytest.raises(ValueError, match=r"not linear.*minimize"):
        pq.solve(LinearOperator((N, N), np.tanh, lambda u: u, dtype=float), y, 0.1)


def test_wrong_value_of_a_penalty_is_called_so(y):
    class Doubled:
        def __call__(self, x):
            return 0.4 * abs(x).sum()

        def prox(self, x, tau):
            return x - np.clip(x, -0.1 * tau, 0.1 * tau)

    with pytest.warns(pq.ConvergenceWarning) as caught:
        pq.solve(BLUR, y, prox=Doubled(), niter=200)
    assert any("the penalty's value" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "h, message",
    [
        (pq.Stacked([pq.L1(), pq.L1()], [100, 100]), "sizes"),
        (pq.Shifted(pq.L1(), np.ones(3)), "centre"),
        (pq.Nuclear(1, (3, 3)), "dims"),
    ],
)
def test_penalty_of_another_size_is_named(h, message, y):
    with pytest.raises(ValueError, match=message):
        pq.solve(BLUR, y, prox=h)
