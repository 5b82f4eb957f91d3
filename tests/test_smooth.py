import numpy as np
import pytest
from scipy import optimize
from scipy.sparse.linalg import cg

from proxqn import problems
from proxqn.smooth import cgso, nesterov, nonlinear_cg

METHODS = [
    (cgso, {}),
    (nonlinear_cg, {"rule": "FR"}),
    (nonlinear_cg, {"rule": "PR+"}),
    (nonlinear_cg, {"correct": True}),
    (nesterov, {"hybrid": "x"}),
    (nesterov, {"hybrid": "y"}),
]


def run(f, method, **options):
    return optimize.minimize(f.fun, f.x0, jac=f.jac, hessp=f.hessp, method=method, options=options)


@pytest.mark.parametrize("method, options", METHODS)
def test_follows_linear_cg(method, options, tall):
    H, b, ours, theirs = tall[0].T @ tall[0], tall[1][:15], [], []
    options = options | ({"lipschitz": np.linalg.norm(H, 2)} if method is nesterov else {})
    method(
        lambda x: x @ H @ x / 2 - b @ x,
        np.zeros(15),
        jac=lambda x: H @ x - b,
        gtol=0,
        maxiter=6,
        callback=lambda x: ours.append(x),
        **options,
    )
    cg(H, b, maxiter=6, rtol=0, callback=lambda x: theirs.append(x.copy()))
    np.testing.assert_allclose(ours, theirs, atol=1e-7)


@pytest.mark.parametrize("method, options", [*METHODS, (nesterov, {})])
@pytest.mark.parametrize("f", [problems.log_barrier(40, 10), problems.log_determinant(8, 3), problems.d_norm(20, 8)])
def test_reaches_a_stationary_point(method, options, f):
    result = run(f, method, difference=f.difference, **options)
    assert result.success and np.linalg.norm(f.jac(result.x)) <= 1e-6


@pytest.mark.parametrize(
    "f", [problems.smoothed_l1(5, 9), problems.distance_geometry(6, 18), problems.log_determinant(5)]
)
def test_derivatives(f, rng):
    p = rng.normal(size=f.x0.size)
    for function, derivative in ((f.fun, f.jac(f.x0) @ p), (f.jac, f.hessp(f.x0, p))):
        np.testing.assert_allclose(
            (function(f.x0 + 1e-6 * p) - function(f.x0 - 1e-6 * p)) / 2e-6, derivative, atol=1e-6
        )


def test_correction_and_ellipsoid_run():
    result = run(problems.log_barrier(60, 20, mu=0.05), cgso, rho=1.05)
    assert result.success and result.corrections and result.ellipsoid_steps


def test_bounds(tall):
    A, y = tall
    result = optimize.minimize(
        lambda x: (np.sum((A @ x - y) ** 2) / 2, A.T @ (A @ x - y)),
        np.ones(15),
        jac=True,
        bounds=[(0, None)] * 15,
        method=cgso,
    )
    np.testing.assert_allclose(result.x, optimize.nnls(A, y)[0], atol=1e-6)


def test_bad_input():
    f = problems.log_determinant(4)
    with pytest.raises(TypeError, match="jac is required"):
        optimize.minimize(f.fun, f.x0, method=cgso)
    with pytest.raises(ValueError, match="outside the domain"):
        cgso(f.fun, f.x0 + 99, jac=f.jac)
