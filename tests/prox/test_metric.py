import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import proxqn as pq
from tests.support.penalties import PENALTIES, SEEDED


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
