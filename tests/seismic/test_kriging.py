"""The kernels' linear algebra against NumPy's."""

import numpy as np
import pytest

from proxqn.kernels import kriging
from proxqn.kernels.lanes import WIDTH, complexes, real_of, reals
from proxqn.kernels.runtime import kernel

LIVE, TARGETS, EVENTS, AXES, NOISE = 7, 3, 2, 3, 0.05


def packed(values):
    return np.ascontiguousarray(np.stack([values.real, values.imag], axis=-2), np.float32)


def unpacked(values):
    return values[..., 0, :] + 1j * values[..., 1, :]


@kernel
def run(features, rows, y, factor, upper, z, sums, values, variances):
    features, factor, upper, z = complexes(features), complexes(factor), complexes(upper), complexes(z)
    kriging.solve(features, rows, real_of(NOISE), complexes(y), factor, z)
    kriging.invert(factor, upper)
    kriging.gradients(features, rows, upper, z, complexes(sums))
    kriging.predict(features, rows, z, complexes(values))
    kriging.unexplained(features, rows, factor, z, reals(variances))


@pytest.mark.parametrize("run", [pytest.param(run, marks=pytest.mark.slow, id="compiled"), run.function])
def test_prediction_variance_and_gradient(run, rng):
    count = LIVE + TARGETS
    waves = rng.normal(size=(EVENTS, AXES, count, 4, WIDTH, 2)) @ [1, 1j]
    waves /= np.linalg.norm(waves, axis=3, keepdims=True)
    factors = np.einsum("eaipw,eajpw->eijaw", waves, waves[:, :, :LIVE].conj())
    rows = np.arange(count * LIVE * AXES, dtype=np.uint32).reshape(count, LIVE, AXES)
    y = rng.normal(size=(LIVE, WIDTH, 2)) @ [1, 1j]
    shapes = (LIVE, LIVE, 2), (LIVE, LIVE, 2), (LIVE, 2), (EVENTS, rows.size, 2, 2), (TARGETS, 2), (TARGETS,)
    *_, sums, values, variances = work = [np.zeros((*shape, WIDTH), np.float32) for shape in shapes]
    run(packed(factors.reshape(EVENTS, -1, WIDTH)), rows, packed(y), *work)

    for lane in range(WIDTH):
        covariance = factors[..., lane].prod(axis=3).sum(axis=0)
        inverse, k = np.linalg.inv(covariance[:LIVE] + NOISE * np.eye(LIVE)), covariance[LIVE:]
        z = inverse @ y[:, lane]
        np.testing.assert_allclose(unpacked(values)[:, lane], k @ z, atol=1e-5)
        np.testing.assert_allclose(variances[:, lane], EVENTS - np.diag(k @ inverse @ k.conj().T).real, atol=1e-5)
        others = factors[1, 5, 2, [0, 2], lane].prod().conj()
        expected = 2 * others * np.array([z[5] * z[2].conj(), inverse[5, 2]])
        np.testing.assert_allclose(unpacked(sums)[1, rows[5, 2, 1], :, lane], expected, atol=1e-5)
