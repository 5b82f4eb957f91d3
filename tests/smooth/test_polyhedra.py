import cvxpy as cp
import numpy as np
import pytest
from scipy import special
from scipy.optimize import LinearConstraint, minimize

from proxqn.smooth import cgso, nonlinear_cg


@pytest.mark.parametrize("seed", range(8))
def test_cgso_matches_a_conic_solver_and_stays_feasible(seed):
    rng = np.random.default_rng(seed)
    n = 12
    B, c, G, E = rng.normal(size=(30, n)), 3 * rng.normal(size=n), rng.normal(size=(15, n)), rng.normal(size=(2, n))
    G = np.vstack([G, 2 * G[:1]])  # A side that is given twice
    upper = np.append(np.ones(15), 2)
    constraints = [LinearConstraint(G, -2, upper), LinearConstraint(E, 0.2, 0.2)][: 1 + seed % 2]
    bounds = [(-0.3, None)] * n if seed % 4 > 1 else None
    seen = []
    result = minimize(
        lambda x: special.logsumexp(B @ x) + np.sum((x - c) ** 2) / 4,
        5 * rng.normal(size=n),
        jac=lambda x: B.T @ special.softmax(B @ x) + (x - c) / 2,
        method=cgso,
        bounds=bounds,
        constraints=constraints,
        callback=seen.append,
    )
    x = cp.Variable(n)
    limits = [G @ x >= -2, G @ x <= upper] + [E @ x == 0.2] * (seed % 2) + [x >= -0.3] * bool(bounds)
    optimum = cp.Problem(cp.Minimize(cp.log_sum_exp(B @ x) + cp.sum_squares(x - c) / 4), limits).solve("CLARABEL")
    assert result.success
    assert result.fun == pytest.approx(optimum, rel=1e-7)
    assert min(np.min(constraint.residual(x)) for constraint in constraints for x in seen) > -1e-9


def test_on_a_flat_it_is_conjugate_gradients():
    curvatures = np.arange(1.0, 7)
    result = cgso(
        lambda x: curvatures @ x**2 / 2,
        np.zeros(6),
        jac=lambda x: curvatures * x,
        hessp=lambda x, v: curvatures * v,
        constraints=LinearConstraint(np.ones(6), 1, 1),
    )
    assert result.nit <= 5
    np.testing.assert_allclose(result.x, 1 / curvatures / np.sum(1 / curvatures))


@pytest.mark.parametrize(
    "method, constraints, error, message",
    [
        (cgso, LinearConstraint([[1, 1], [1, 1]], [2, -np.inf], [np.inf, 1]), ValueError, "no x satisfies"),
        (cgso, LinearConstraint([[1, 1], [2, 2]], 1, 1), ValueError, "no x satisfies"),
        (cgso, LinearConstraint([[1, 1, 1]], 0, 1), ValueError, "2 columns"),
        (cgso, {"type": "eq", "fun": sum}, TypeError, "LinearConstraint"),
        (nonlinear_cg, LinearConstraint([[1, 1]], 0, 1), ValueError, "use cgso"),
    ],
)
def test_bad_constraints_are_named(method, constraints, error, message):
    with pytest.raises(error, match=message):
        minimize(lambda x: x @ x, [1.0, 1.0], jac=lambda x: 2 * x, method=method, constraints=constraints)
