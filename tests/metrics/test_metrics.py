import numpy as np
import pytest
from scipy import optimize

import proxqn as pq
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.metrics.majorant import tangent_vector
from proxqn.metrics.trust_region import trust_region_step


def test_tangent_metric_lies_above_the_hessian(tall, rng):
    (A, y), v = tall, rng.normal(size=15)
    sigma = np.linalg.norm(A, 2) ** 2
    u = tangent_vector(Problem(Operator(A), y, pq.L1(1.0)), sigma, v, A.T @ A @ v)
    excess = sigma * np.eye(15) - np.outer(u, u) - A.T @ A
    assert np.linalg.eigvalsh(excess).min() > -1e-10
    np.testing.assert_allclose(excess @ v, 0, atol=1e-10)


@pytest.mark.parametrize("radius", [0.1, 100])
def test_trust_region_step_solves_the_secular_equation(radius, rng):
    g, U, signs = rng.normal(size=9), rng.normal(size=(9, 2)) / 4, np.array([1.0, -1.0])
    B = 2 * np.eye(9) + U * signs @ U.T

    def step(shift):
        return -np.linalg.solve(B + shift * np.eye(9), g)

    shift = 0 if radius == 100 else optimize.brentq(lambda s: np.linalg.norm(step(s)) - radius, 0, 1e3)
    np.testing.assert_allclose(trust_region_step(g, 2.0, U, signs, radius)[0], step(shift), atol=1e-9)
