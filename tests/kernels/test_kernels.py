import numpy as np
import pytest

import proxqn as pq
from tests.support.penalties import PENALTIES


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
