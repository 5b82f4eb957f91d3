"""The Poisson loss, and losses that are infinite outside a domain."""

import numpy as np
import pylops
import pytest
from scipy.special import kl_div

import proxqn as pq

DIMS = (24, 24)
BLUR = pylops.signalprocessing.Convolve2D(DIMS, np.ones((3, 3)) / 9, offset=(1, 1), method="direct")
SCENE = np.kron([[0, 5, 40], [300, 0, 10], [2, 80, 0]], np.ones((8, 8)))


def penalty(lam):
    return [pq.TotalVariation(lam, DIMS), pq.Positive()]


@pytest.mark.parametrize("background", [0.0, 0.5, np.linspace(0, 2, 5)])
def test_direct_counts_have_their_closed_form(background):
    y = np.array([0.0, 1, 7, 1e3, 1e6])
    result = pq.solve(np.eye(5), y, prox=pq.L1(0.25, lower=0), loss=pq.Poisson(background), tol=1e-10)
    np.testing.assert_allclose(result.x, np.maximum(y / 1.25 - background, 0), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("background", [0.0, 0.5])
def test_blurred_counts_are_proven_in_few_products(background, dtype, rng):
    Op = pylops.Smoothing2D((3, 3), DIMS, dtype=dtype)
    y = rng.poisson(np.maximum(BLUR @ SCENE, 0) + background).astype(dtype)
    result = pq.solve(Op, y, prox=penalty(0.05), loss=pq.Poisson(background))
    assert result.gap <= 1e-3 * result.objective
    assert result.nmatvec < 300


def test_auto_improves_on_the_counts(rng):
    y = rng.poisson(BLUR @ SCENE + 1).astype(float)
    x = pq.solve(BLUR, y, "auto", prox=penalty(1), loss=pq.Poisson(1)).x
    assert np.linalg.norm(x - SCENE) < 0.4 * np.linalg.norm(y - 1 - SCENE)


@pytest.mark.parametrize("x0", [None, np.full(3, 4.0)])
def test_loss_of_the_user_may_be_infinite_at_zero(x0):
    class Divergence(pq.Loss):
        def __call__(self, z, y):
            return kl_div(y, z).sum()

        def gradient(self, z, y):
            return 1 - y / z

    y = np.array([0.3, 8.0, 20.0])
    x = pq.solve(np.eye(3), y, prox=pq.L1(1, lower=0), loss=Divergence(), x0=x0, tol=1e-8).x
    np.testing.assert_allclose(x, y / 2, rtol=1e-2)


def test_negative_counts_are_refused():
    with pytest.raises(ValueError, match="y"):
        pq.solve(np.eye(2), [1.0, -1.0], prox=pq.Positive(), loss=pq.Poisson())


def test_brightness_over_four_decades_is_proven(rng):
    y = rng.poisson(BLUR @ np.kron(10 ** rng.uniform(0, 4, (3, 3)), np.ones((8, 8))))
    assert pq.solve(BLUR, y, prox=penalty(0.01), loss="poisson", max_products=1500).converged
