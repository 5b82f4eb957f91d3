import cvxpy as cp
import numpy as np
import pylops
import pyproximal
import pytest

import proxqn as pq
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem

MASK = np.arange(15) < 5


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d])
@pytest.mark.parametrize(
    "theirs, model",
    [
        (pyproximal.L1(2.0), lambda x: (2 * cp.norm1(x), [])),
        (pyproximal.L1(2.0, g=1.0 * MASK), lambda x: (2 * cp.norm1(x - MASK), [])),
        (3.0 * pyproximal.L1(1.0 * MASK), lambda x: (3 * cp.norm1(x[:5]), [])),
        (pyproximal.Box(0, np.inf), lambda x: (0, [x >= 0])),
        (2.0 * pyproximal.Box(0.2, 0.3), lambda x: (0, [x >= 0.2, x <= 0.3])),
        (pyproximal.L2(sigma=3.0), lambda x: (1.5 * cp.sum_squares(x), [])),
        (pyproximal.L21(3, 4.0), lambda x: (4 * sum(cp.norm(x[i::5]) for i in range(5)), [])),
        (pyproximal.Euclidean(4.0), lambda x: (4 * cp.norm(x), [])),
        (pyproximal.EuclideanBall(1.0 * MASK, 0.5), lambda x: (0, [cp.norm(x - MASK) <= 0.5])),
        (pyproximal.L1Ball(15, 0.5), lambda x: (0, [cp.norm1(x) <= 0.5])),
        (pyproximal.Simplex(15, 2.0), lambda x: (0, [x >= 0, cp.sum(x) == 2])),
        (
            pyproximal.VStack([pyproximal.Box(0.2, 0.3), pyproximal.L1(2.0)], nn=[5, 10]),
            lambda x: (2 * cp.norm1(x[5:]), [x[:5] >= 0.2, x[:5] <= 0.3]),
        ),
    ],
)
def test_pyproximal_penalty_gets_a_gap(solver, theirs, model, tall):
    result, best = solver(*tall, prox=theirs), conic_optimum(model, *tall)
    assert result.objective == pytest.approx(best, rel=1e-4)
    assert result.objective - best * (1 + 1e-7) <= result.gap <= 1e-4 * result.objective


def conic_optimum(model, A, y):
    x = cp.Variable(A.shape[1])
    value, constraints = model(x)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - y) / 2 + value), constraints).solve("CLARABEL")


@pytest.mark.parametrize("solver", [pq.solve, pq.imro2d])
@pytest.mark.parametrize(
    "theirs, model",
    [
        (pyproximal.Box(0.2, 0.3) + np.ones(15), lambda x: (cp.sum(x), [x >= 0.2, x <= 0.3])),
        (pyproximal.Box(0.2, 0.3).precomposition(2.0, 0.0), lambda x: (0, [x >= 0.1, x <= 0.15])),
        (pyproximal.HalfSpace(np.ones(15), -3.0), lambda x: (0, [cp.sum(x) <= -3])),
        (pyproximal.Nuclear((3, 5), 5.0), lambda x: (5 * cp.normNuc(cp.reshape(x, (3, 5), order="C")), [])),
        (
            pyproximal.VStack([pyproximal.EuclideanBall(0, 0.1), pyproximal.L1(2.0)], nn=[5, 10]),
            lambda x: (2 * cp.norm1(x[5:]), [cp.norm(x[:5]) <= 0.1]),
        ),
    ],
)
def test_other_pyproximal_penalty_converges_with_its_true_objective(solver, theirs, model, tall):
    assert solver(*tall, prox=theirs).objective == pytest.approx(conic_optimum(model, *tall), rel=1e-4)


def test_pyproximal_l1_takes_the_same_steps_as_ours(tall):
    theirs, ours = (pq.imro2d(*tall, prox=h) for h in (pyproximal.L1(2.0), pq.L1(2.0)))
    np.testing.assert_array_equal(theirs.history.objective, ours.history.objective)


class Unknown:
    """Hides the class of a penalty."""

    def __init__(self, penalty):
        self.penalty = penalty
        self.prox = penalty.prox

    def __call__(self, x):
        return self.penalty(x)


def test_total_variation_of_pyproximal_needs_no_inner_tolerance(rng):
    y = np.repeat([5.0, -2, 3], 30) + rng.normal(size=90)
    theirs = pyproximal.TV(dims=(9, 10), sigma=2.0, niter=1)
    result = pq.solve(pylops.Identity(90), y, prox=theirs)
    assert result.converged
    assert result.gap <= 1e-4 * result.objective
    assert result.objective == pytest.approx(np.sum((result.x - y) ** 2) / 2 + theirs(result.x))


@pytest.mark.parametrize("solver, inner_steps", [(pq.solve, 10), (pq.imro2d, 10), (pq.fista, 10), (pq.fista, 100)])
def test_inexact_prox_is_not_converged(solver, inner_steps, rng):
    y = np.repeat([5.0, -2, 3], 30) + rng.normal(size=90)
    penalty = Unknown(pyproximal.TV(dims=(90,), sigma=25.0, niter=inner_steps))
    with pytest.warns(pq.ConvergenceWarning) as caught:
        assert not solver(pylops.Identity(90), y, prox=penalty, niter=30).converged
    assert "inexact" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::proxqn.ConvergenceWarning")
@pytest.mark.parametrize(
    "penalty", [pyproximal.L0(0.1), pyproximal.L0Ball(3), pyproximal.SCAD(0.5), pyproximal.Log(1.0, 2.0)]
)
def test_nonconvex_penalty_warns_of_a_local_answer(penalty, tall):
    with pytest.warns(pq.NonconvexWarning, match="local"):
        pq.fista(*tall, prox=penalty, niter=100)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_matrix_completion_converges_with_a_curved_penalty(dtype, rng):
    kept = np.sort(rng.permutation(100)[:60])
    y = (rng.normal(size=(10, 2)) @ rng.normal(size=(2, 10))).ravel()[kept].astype(dtype)
    result = pq.solve(pylops.Restriction(100, kept, dtype=dtype), y, prox=pyproximal.Nuclear((10, 10), 0.5))
    best = conic_optimum(lambda x: (0.5 * cp.normNuc(cp.reshape(x, (10, 10), order="C")), []), np.eye(100)[kept], y)
    assert result.converged
    assert result.objective == pytest.approx(best, rel=1e-4 if dtype == "float64" else 1e-3)


def test_value_just_outside_a_domain_is_not_an_earlier_one():
    class Ramp:
        def __call__(self, x):
            return x.sum() if x.min() >= 0 else np.inf

        def prox(self, x, tau):
            return np.maximum(x - tau, 0)

    term = Problem(Operator(np.eye(2)), np.ones(2), Ramp()).term
    assert term.value(np.array([1.0, 1.0])) == 2
    assert term.value(np.array([5.0, -1e-17])) == pytest.approx(5)
