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
    assert result.success
    assert np.linalg.norm(f.jac(result.x)) <= 1e-6


def test_cgso_converges_through_corrections_and_ellipsoid_steps():
    result = run(problems.log_barrier(60, 20, mu=0.05), cgso, rho=1.05)
    assert result.success
    assert result.corrections
    assert result.ellipsoid_steps


def test_bounded_cgso_matches_nnls(tall):
    A, y = tall
    result = optimize.minimize(
        lambda x: (np.sum((A @ x - y) ** 2) / 2, A.T @ (A @ x - y)),
        np.ones(15),
        jac=True,
        bounds=[(0, None)] * 15,
        method=cgso,
    )
    np.testing.assert_allclose(result.x, optimize.nnls(A, y)[0], atol=1e-6)


def test_missing_jac_and_a_start_outside_the_domain_are_refused():
    f = problems.log_determinant(4)
    with pytest.raises(TypeError, match="jac is required"):
        optimize.minimize(f.fun, f.x0, method=cgso)
    with pytest.raises(ValueError, match="outside the domain"):
        cgso(f.fun, f.x0 + 99, jac=f.jac)


@pytest.mark.parametrize("hybrid", [None, "x", "y"])
@pytest.mark.parametrize("lipschitz", [None, 1e-12])
def test_nesterov_recovers_from_a_constant_that_is_far_too_small(hybrid, lipschitz):
    def fun(x):
        return np.logaddexp(x, -x).sum(), np.tanh(x)

    result = nesterov(fun, [12.0, -400.0], jac=True, hybrid=hybrid, lipschitz=lipschitz, maxiter=2000)
    assert result.fun == pytest.approx(2 * np.log(2))


@pytest.mark.parametrize("method", [cgso, nonlinear_cg])
def test_tol_yields_to_an_explicit_gtol(method):
    def slope(**options):
        result = optimize.minimize(optimize.rosen, [-1.0, 2.0], jac=optimize.rosen_der, method=method, **options)
        return np.linalg.norm(result.jac)

    assert slope(tol=1.0, options={"gtol": 1e-6}) <= 1e-6 < slope(tol=1.0)


@pytest.mark.parametrize("method", [cgso, nonlinear_cg, nesterov])
def test_value_may_be_an_array_of_one_number(method):
    assert method(lambda x: (x - 3) ** 2, [0.0], jac=lambda x: 2 * (x - 3)).x == pytest.approx(3)


def test_bounded_cgso_never_leaves_its_bounds(tall):
    A, y = tall

    def fun(x):
        assert x.min() >= 0
        assert x.max() <= 0.1
        return np.sum((A @ x - y) ** 2) / 2, A.T @ (A @ x - y)

    result = cgso(fun, np.arange(15) % 2, jac=True, bounds=[(0, 0.1)] * 15)
    np.testing.assert_allclose(result.x, optimize.lsq_linear(A, y, (0, 0.1), "bvls").x, atol=1e-6)
