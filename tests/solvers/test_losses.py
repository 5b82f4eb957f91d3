import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize
from scipy.sparse.linalg import aslinearoperator
from sklearn import datasets

import proxqn as pq


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
@pytest.mark.parametrize("method", ["auto", "zerosr1", "ista", "fista", "sparsa", "imro2d", "imro1d", "fimro"])
def test_classifier_losses_match_scipy(method, loss, tall):
    A, y = tall[0], np.sign(tall[1] + tall[0][:, 1])
    weights, split = np.r_[0, np.full(14, 2.0)], np.c_[A, -A]
    fit = {"logistic": lambda m: np.logaddexp(0, -m), "squared_hinge": lambda m: np.maximum(1 - m, 0) ** 2}[loss]
    best = optimize.minimize(
        lambda v: fit(y * (split @ v)).sum() + np.tile(weights, 2) @ v, np.zeros(30), bounds=[(0, None)] * 30, tol=1e-13
    )
    assert pq.solve(A, y, weights, method, loss=loss, tol=1e-7).objective == pytest.approx(best.fun, rel=1e-7)
    assert pq.solve(A, y, 2.0, method, loss=loss).gap > 0


@pytest.mark.parametrize("loss", [pq.losses.Logistic(), pq.losses.SquaredHinge()])
def test_conjugate_meets_the_fenchel_equality(loss, rng):
    z, y = 2 * rng.normal(size=20), rng.choice([-1.0, 1.0], 20)
    u = loss.gradient(z, y)
    assert loss(z, y) + loss.conjugate(u, y) == pytest.approx(u @ z)


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
@pytest.mark.parametrize("wrap", [np.asarray, aslinearoperator])
def test_raw_features_with_an_intercept_are_classified_with_a_gap(loss, wrap):
    features, labels = datasets.load_breast_cancer(return_X_y=True)
    A, y, weights = np.c_[np.ones(len(labels)), features], 2.0 * labels - 1, np.r_[0, np.full(30, 0.05)]
    x = cp.Variable(31)
    margins = cp.multiply(y, A @ x)
    fit = cp.sum(cp.logistic(-margins)) if loss == "logistic" else cp.sum_squares(cp.pos(1 - margins))
    best = cp.Problem(cp.Minimize(fit + weights @ cp.abs(x))).solve("CLARABEL")
    result = pq.solve(wrap(A), y, weights, loss=loss)
    assert result.objective - best * (1 + 1e-7) <= result.gap <= 1e-4 * result.objective
