"""Every dual point behind a gap is feasible. The conditions are checked here with dense matrices."""

import time
from typing import NamedTuple

import numpy as np
import pylops
import pytest
from scipy.sparse.linalg import aslinearoperator

import proxqn as pq
from proxqn.core.operator import Operator
from proxqn.prox.analysis import Sum
from proxqn.splitting import judge
from proxqn.splitting.bounds import at_zero, by_correction, lower_bound
from proxqn.splitting.correction import find_correction
from proxqn.splitting.problem import SumProblem
from tests.support.conic import difference_matrices
from tests.support.grid_problems import BELL, filtering
from tests.support.outcomes import quietly

pytestmark = pytest.mark.usefixtures("without_newton")

DIMS, SIZE = (8, 10), 80
IMAGE = np.pad(np.ones((4, 5)), ((2, 2), (3, 2))) + 0.5 * np.tri(*DIMS, -3)
BLUR = (filtering(BELL, DIMS, 0) @ filtering(BELL, DIMS, 1)).toarray()
GRADIENT = np.vstack([D.toarray() for D in difference_matrices(DIMS)])
FRAME = np.vstack([np.eye(SIZE), np.linalg.qr(np.random.default_rng(0).normal(size=(SIZE, SIZE)))[0]])
GUIDE = np.where(np.arange(SIZE) % 7, 1 + np.arange(SIZE) % 3, 0)
SLACK = 1 + 1e-9


class Part(NamedTuple):
    """A penalty, the matrix of its D, and its conjugate. Total variation has its largest weight in D."""

    penalty: object
    D: np.ndarray
    conjugate: object


def ball(sizes, radius):
    return lambda p: 0.0 if np.all(sizes(p) <= SLACK * radius + 1e-14) else np.inf


def pixel_norms(p):
    return np.linalg.norm(p.reshape(2, SIZE), axis=0)


ISOTROPIC = Part(pq.TotalVariation(0.03, DIMS), 0.03 * GRADIENT, ball(pixel_norms, 1))
SUMS = {
    "isotropic": [ISOTROPIC],
    "anisotropic": [Part(pq.TotalVariation(0.03, DIMS, False), 0.03 * GRADIENT, ball(abs, 1))],
    "weight for each pixel": [
        Part(pq.TotalVariation(0.01 * GUIDE, DIMS), 0.03 * GRADIENT, ball(pixel_norms, GUIDE / 3))
    ],
    "derivative": [Part(pq.Analysis(pq.L1(0.03), GRADIENT[:SIZE]), GRADIENT[:SIZE], ball(abs, 0.03))],
    "frame": [Part(pq.Analysis(pq.L1(0.02), FRAME), FRAME, ball(abs, 0.02))],
    "groups": [
        Part(
            pq.Analysis(pq.GroupL1(0.03, 4), FRAME),
            FRAME,
            ball(lambda p: np.linalg.norm(p.reshape(-1, 4), axis=1), 0.03),
        )
    ],
    "ridge on D x": [Part(pq.Analysis(pq.ElasticNet(0, 0.1), GRADIENT), GRADIENT, lambda p: np.vdot(p, p).real / 0.2)],
    "with l1": [ISOTROPIC, Part(pq.L1(0.01), np.eye(SIZE), ball(abs, 0.01))],
    "with a ball": [ISOTROPIC, Part(pq.L1Ball(30.0), np.eye(SIZE), lambda p: 30 * abs(p).max())],
    "with a box": [ISOTROPIC, Part(pq.Box(0, 1), np.eye(SIZE), lambda p: np.maximum(p, 0).sum())],
    "with a sign": [ISOTROPIC, Part(pq.Positive(), np.eye(SIZE), ball(lambda p: p, 0))],
}
LOSSES = {  # with the conjugate of each, less ⟨u, y⟩
    "squared": ("squared", lambda u: np.vdot(u, u).real / 2),
    "absolute": ("absolute", ball(abs, 1)),
    "Huber": (pq.Huber(0.02), lambda u: np.vdot(u, u).real / 2 + ball(abs, 0.02)(u)),
}


def dual_points(A, y, parts, loss, monkeypatch):
    """Return the dual points of a short run, with their bounds. Early ones need the most correcting."""
    found = []

    def watched(problem, feasible):
        u, *ps = (feasible.factor * v.view(y.dtype) for v in (feasible.u, *feasible.ps))
        found.append((u, ps, lower_bound(problem, feasible)))
        return found[-1][-1]

    monkeypatch.setattr(judge, "lower_bound", watched)
    for niter in (2, 25):
        quietly(pq.solve, aslinearoperator(A), y, prox=[part.penalty for part in parts], loss=loss, niter=niter)
    assert any(u.any() for u, _, _ in found)
    return found


@pytest.fixture(
    params=[(name, loss, A, 1) for name in SUMS for loss in LOSSES for A in ("blur", "identity")]
    + [(name, "squared", "blur", 1 + 2j) for name in ("isotropic", "anisotropic", "frame")],
    ids=str,
)
def run(request, rng, monkeypatch):
    name, loss, operator, unit = request.param
    A = unit / abs(unit) * (BLUR if operator == "blur" else np.eye(SIZE))
    y = A @ (unit * IMAGE.ravel()) + 0.05 * rng.normal(size=SIZE)
    return A, y, SUMS[name], LOSSES[loss][1], dual_points(A, y, SUMS[name], LOSSES[loss][0], monkeypatch)


def test_dual_point_cancels_the_gradient(run):
    A, _, parts, _, found = run
    for u, ps, _ in found:
        residual = A.conj().T @ u + sum(part.D.T @ p for part, p in zip(parts, ps, strict=True))
        assert np.linalg.norm(residual) < 1e-12


def test_bound_is_at_most_the_dual_value_of_its_point(run):
    """That value is minus infinity outside the domain of any conjugate."""
    _, y, parts, loss_conjugate, found = run
    for u, ps, bound in found:
        conjugates = sum(part.conjugate(p) for part, p in zip(parts, ps, strict=True))
        assert bound <= -loss_conjugate(u) - np.vdot(u, y).real - conjugates + 1e-12


@pytest.fixture
def problem(rng):
    y = BLUR @ IMAGE.ravel() + 0.05 * rng.normal(size=SIZE)
    return SumProblem(Operator(aslinearoperator(BLUR)), y, Sum([SUMS["frame"][0].penalty]))


def test_bound_is_a_pure_function(problem, rng):
    penalty, point = problem.term.penalty, problem.evaluate(IMAGE.ravel())
    dual = penalty.dual(summand.dual_step(summand.space.zeros(), point.x, 0.01) for summand in penalty.summands)
    arrays = [point.x, point.dual, point.gradient, dual.adjoint, dual.multipliers[0].p]
    for array in arrays:
        array.flags.writeable = False
    first, second = (by_correction(problem, penalty, point, dual, find_correction(penalty), [])[0] for _ in range(2))
    assert lower_bound(problem, first) == lower_bound(problem, second) > 0


def test_zero_multipliers_prove_nothing_for_a_penalty_that_can_be_negative():
    problem = SumProblem(Operator(aslinearoperator(BLUR)), IMAGE.ravel(), Sum([ISOTROPIC.penalty, pq.Max(1.0)]))
    term = problem.term
    assert lower_bound(problem, at_zero(problem, term.penalty, problem.origin, term.state.dual)) == -np.inf


def test_new_weight_keeps_the_multipliers_of_total_variation():
    problem = SumProblem(Operator(aslinearoperator(BLUR)), IMAGE.ravel(), Sum([ISOTROPIC.penalty]))
    penalty = problem.term.penalty
    dual = penalty.dual(summand.dual_step(summand.space.zeros(), IMAGE.ravel(), 1.0) for summand in penalty.summands)
    problem.term.take(dual)
    problem.set_penalty(Sum([pq.TotalVariation(0.01, DIMS)]))
    assert dual.multipliers[0].p.any()
    np.testing.assert_array_equal(problem.term.state.dual.multipliers[0].p, dual.multipliers[0].p)


def test_own_penalty_without_a_conjugate_has_no_gap_even_in_denoising():
    class Own:
        def __call__(self, x):
            return 0.03 * abs(x).sum()

        def prox(self, x, tau):
            return np.sign(x) * np.maximum(abs(x) - 0.03 * tau, 0)

    assert quietly(pq.solve, pylops.Identity(SIZE), IMAGE.ravel(), prox=pq.Analysis(Own(), GRADIENT)).gap is None


def test_reading_an_attribute_spends_no_product(problem):
    summand = problem.term.penalty.summands[0]
    before = problem.op.calls, problem.op.transform_tally.calls
    for owner in (problem, problem.term, problem.term.penalty, problem.term.solver, summand, summand.transform):
        for name in dir(owner):
            getattr(owner, name)
    assert (problem.op.calls, problem.op.transform_tally.calls) == before


def test_answer_does_not_depend_on_how_long_a_product_takes(rng):
    def run(seconds):
        Op = pylops.FunctionOperator(lambda x: time.sleep(seconds) or BLUR @ x, lambda u: BLUR.T @ u, SIZE, SIZE)
        return quietly(pq.solve, Op, BLUR @ IMAGE.ravel(), prox=pq.TotalVariation(1e-3, DIMS), niter=8).x

    np.testing.assert_array_equal(run(0), run(0.05))
