"""weights= multiplies each datum's loss. Whole weights must thus act as repeated rows."""

import numpy as np
import pylops
import pytest

import proxqn as pq


@pytest.fixture
def weighted(tall, rng):
    A, y = tall
    w = rng.integers(0, 4, y.size)
    return A, np.where(w > 0, y, np.nan), w, np.repeat(A, w, axis=0), np.repeat(y, w)


class Quartic(pq.Loss):
    def __call__(self, z, y):
        return np.sum((z - y) ** 4)

    def gradient(self, z, y):
        return 4 * (z - y) ** 3


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d, pq.zerosr1, pq.prox_lbfgs, pq.fista])
@pytest.mark.parametrize("loss", ["squared", pq.Huber(0.3)])
def test_whole_weights_act_as_repeated_rows(solver, loss, weighted):
    A, y, w, *repeated = weighted
    result = solver(1.0 * pylops.MatrixMult(A), y, 1.0, weights=w, loss=loss, tol=1e-9)
    np.testing.assert_allclose(result.x, pq.solve(*repeated, 1.0, loss=loss, tol=1e-10).x, atol=1e-3)


def test_loss_of_the_user_is_weighted(weighted):
    A, y, w, *repeated = weighted
    found = pq.solve(A, y, 1.0, weights=w, loss=Quartic(), tol=1e-8)
    np.testing.assert_allclose(found.x, pq.solve(*repeated, 1.0, loss=Quartic(), tol=1e-8).x, atol=1e-3)


def test_bpdn_bounds_the_weighted_residual(weighted):
    A, y, w, rows, values = weighted
    sigma = 0.9 * np.linalg.norm(values)
    assert np.linalg.norm(rows @ pq.bpdn(A, y, sigma, weights=w).x - values) == pytest.approx(sigma, rel=1e-3)


def test_lam_max_is_weighted(weighted):
    A, y, w, *repeated = weighted
    assert pq.lam_max(A, y, weights=w) == pytest.approx(pq.lam_max(*repeated))


def test_path_and_debias_are_weighted(weighted):
    A, y, w, *repeated = weighted
    x = pq.path(A, y, [8.0, 4.0], weights=w, tol=1e-9)[-1].x
    expected = pq.debias(*repeated, pq.solve(*repeated, 4.0, tol=1e-9).x)
    np.testing.assert_allclose(pq.debias(A, y, x, weights=w), expected, atol=1e-3)


def test_each_column_takes_its_own_weights(tall, rng):
    A, y = tall
    Y, W = np.outer(y, [1, -2]), rng.random((y.size, 2))
    alone = [pq.solve(A, Y[:, k], 1.0, weights=W[:, k], tol=1e-9).x for k in range(2)]
    np.testing.assert_allclose(pq.solve(A, Y, 1.0, weights=W, tol=1e-9).x.T, alone, atol=1e-4)


def test_auto_gains_from_weights_that_match_the_noise(rng):
    A, truth = rng.normal(size=(200, 300)), 1.0 * (np.arange(300) % 30 == 0)
    sizes = np.where(np.arange(200) % 3, 0.1, 5.0)
    y = A @ truth + sizes * rng.normal(size=200)
    assert np.linalg.norm(pq.solve(A, y, "auto", weights=sizes**-2).x - truth) < 0.15


@pytest.mark.parametrize("weights", [-np.ones(40), np.ones(3), np.full(40, np.nan), np.zeros(40)])
def test_bad_weights_are_named(weights, rng):
    with pytest.raises(ValueError, match="weights"):
        pq.solve(rng.normal(size=(40, 5)), np.ones(40), 1.0, weights=weights)


def test_nan_with_a_positive_weight_is_refused(weighted):
    A, y, w, *_ = weighted
    with pytest.raises(ValueError, match="y, where its weight is not zero, holds NaN"):
        pq.solve(A, y, 1.0, weights=w + 1)


@pytest.mark.filterwarnings("ignore::proxqn.ChoiceWarning")
def test_auto_does_not_fit_noise_that_the_weights_misjudge(rng):
    image, Op = np.kron(rng.random((4, 4)), np.ones((8, 8))), pylops.Smoothing2D((3, 3), (32, 32))
    y, w = Op @ image + 0.02 * rng.normal(size=image.shape), 10 ** rng.uniform(-2, 2, image.shape)
    result = pq.solve(Op, y, "auto", prox=pq.TotalVariation(1, image.shape), weights=w, niter=1000)
    assert abs(result.x - image).mean() < 0.02
