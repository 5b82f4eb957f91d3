import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import proxqn as pq

PENALTIES = [
    pq.L1(0.7),
    pq.L1(0.3, -1, 0.5),
    pq.Box(-0.5, 1),
    pq.Positive(),
    pq.Hinge(0.8),
    pq.LinfBall(0.6),
    pq.ElasticNet(0.5, 2),
    pq.GroupL1(1.0, 2),
    pq.L1Ball(1.5),
    pq.Linf(2.0),
    pq.Simplex(),
    pq.Max(1.0),
]
SEEDED = settings(derandomize=True, deadline=None, max_examples=40, database=None)


@pytest.mark.parametrize("h", PENALTIES)
@SEEDED
@given(st.integers(0, 9999), st.sampled_from([1, -1]), st.sampled_from([0.3, 1 - 1e-9]), st.booleans(), st.booleans())
def test_metric_prox_is_optimal(h, seed, sign, reach, scalar, is_complex):
    rng = np.random.default_rng(seed)
    x, u = rng.integers(-6, 7, 8) / 2, np.append(rng.integers(-1, 2, 7), 1.0)  # with zeros and ties
    if is_complex and not getattr(h, "real_only", False):
        x, u = x + 1j * rng.normal(size=8), u * np.exp(1j * rng.normal(size=8))
    diagonal = 2.0 if scalar else np.repeat(rng.uniform(0.5, 3, 4), 2)
    u = u * np.sqrt(reach / np.sum(abs(u) ** 2 / diagonal))
    z = pq.prox_metric(h, x, diagonal, u, sign)
    force = diagonal * (z - x) + sign * u * np.vdot(u, z - x).real
    np.testing.assert_allclose(h.prox(z - force, 1.0), z, atol=1e-11 * max(1, abs(z).max()))


@pytest.mark.parametrize("sign", [1, -1])
def test_metric_prox_matches_dense_reference(sign, rng):
    x, u = rng.normal(size=20), rng.normal(size=20) / 6
    root = np.linalg.cholesky(np.eye(20) + sign * np.outer(u, u)).T
    np.testing.assert_allclose(
        pq.prox_metric(pq.Positive(), x, 1.0, u, sign), optimize.nnls(root, root @ x)[0], atol=1e-13
    )


@SEEDED
@given(st.integers(0, 9999), st.sampled_from(PENALTIES), st.integers(0, 6))
def test_gap_covers_the_error(seed, h, niter):
    rng = np.random.default_rng(seed)
    A, y = rng.normal(size=(6, 8)), 3 * rng.normal(size=6)
    early = pq.imro2d(A, y, prox=h, tol=0, niter=niter)
    assert early.gap is None or early.gap >= early.objective - pq.fista(A, y, prox=h, tol=0, niter=200).objective


@pytest.mark.parametrize("method", ["imro2d", "prox_lbfgs"])
@pytest.mark.parametrize("h", PENALTIES[:7])
@pytest.mark.parametrize("imaginary", [0, 1j])
def test_kernels_equal_numpy(method, h, imaginary, tall, monkeypatch):
    A, y = tall[0] + imaginary * tall[0][::-1], 10 * tall[1]
    fused = pq.solve(A, y, method=method, prox=h, tol=0, niter=4)
    monkeypatch.setenv("PROXQN_KERNELS", "numpy")
    plain = pq.solve(A, y, method=method, prox=h, tol=0, niter=4)
    np.testing.assert_allclose(fused.x, plain.x, atol=1e-9)
    assert fused.gap == pytest.approx(plain.gap, abs=1e-7)


def test_threaded_kernels_equal_numpy(monkeypatch):
    p = pq.problems.sparco(12, m=50_000, n=140_001, k=2000)
    fused = pq.prox_lbfgs(p.Op, p.y, 0.1, tol=0, niter=5, continuation=False)
    monkeypatch.setenv("PROXQN_KERNELS", "numpy")
    np.testing.assert_allclose(pq.prox_lbfgs(p.Op, p.y, 0.1, tol=0, niter=5, continuation=False).x, fused.x, atol=1e-7)
