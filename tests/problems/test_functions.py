import numpy as np
import pytest

from proxqn import problems


@pytest.mark.parametrize(
    "f", [problems.smoothed_l1(5, 9), problems.distance_geometry(6, 18), problems.log_determinant(5)]
)
def test_derivatives_match_finite_differences(f, rng):
    p = rng.normal(size=f.x0.size)
    for function, derivative in ((f.fun, f.jac(f.x0) @ p), (f.jac, f.hessp(f.x0, p))):
        np.testing.assert_allclose(
            (function(f.x0 + 1e-6 * p) - function(f.x0 - 1e-6 * p)) / 2e-6, derivative, atol=1e-6
        )
