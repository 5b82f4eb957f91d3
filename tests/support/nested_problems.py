"""Random problems with weights and nested penalties, posed for proxqn and for a conic solver side by side."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
import pylops

import proxqn as pq
from tests.support import conic
from tests.support.outcomes import count_outcomes, quietly, verdict

DIMS = (4, 5)
LEAVES = ("l1", "ridge", "smooth", "variation", "ball", "nuclear", "box", "groups", "shifted", "through")
LOSSES = ("squared", "squared", "huber", "absolute", "poisson", "logistic")


def leaf(kind, rng, x, constraints, near):
    """Return a penalty on 20 entries and its value at the expression x. `near` meets its constraints."""
    lam, prior = 10 ** rng.uniform(-1.5, 0.5), rng.normal(size=20)
    if kind == "l1":
        return pq.L1(lam), lam * cp.norm1(x)
    if kind == "ridge":
        return pq.Tikhonov(lam, prior=prior), lam * cp.sum_squares(x - prior) / 2
    if kind == "smooth":
        D = np.diff(np.eye(20), axis=0)
        return pq.Tikhonov(lam, D, prior), lam * cp.sum_squares(D @ (x - prior)) / 2
    if kind == "variation":
        return pq.TotalVariation(lam, DIMS), conic.variation(x, lam, DIMS, True)
    if kind == "ball":
        radius = 1.1 * pq.TotalVariation(1, DIMS)(near)
        constraints.append(conic.variation(x, 1, DIMS, True) <= radius)
        return pq.TotalVariationBall(radius, DIMS), 0
    if kind == "nuclear":
        return pq.Nuclear(lam, DIMS), lam * cp.normNuc(cp.reshape(x, DIMS, order="C"))
    if kind == "box":
        constraints += [x >= near.min() - 0.1, x <= near + 0.3]
        return pq.Box(near.min() - 0.1, near + 0.3), 0
    if kind == "groups":
        return pq.GroupL1(lam, 4), lam * cp.sum(cp.norm(cp.reshape(x, (5, 4), order="C"), axis=1))
    inner = rng.choice(LEAVES[:8])
    if kind == "shifted":
        h, value = leaf(inner, rng, x - prior, constraints, near - prior)
        return pq.Shifted(h, prior), value
    D = np.eye(20) + 0.3 * np.eye(20, k=2)
    h, value = leaf(inner, rng, D @ x, constraints, D @ near)
    return pq.Analysis(h, D), value


@dataclass
class Posed:
    label: str
    dtype: str
    Op: object = field(repr=False)
    y: np.ndarray = field(repr=False)
    options: dict = field(repr=False)
    x: cp.Variable = field(repr=False)
    objective: cp.Expression = field(repr=False)
    constraints: list = field(repr=False)


def _penalty(rng, x, truth, constraints):
    blocks, values, names = [], [], []
    for start in range(0, x.size, 20):
        kinds = rng.choice(LEAVES, rng.integers(x.size == 20, 3), replace=False).tolist()
        leaves = [leaf(kind, rng, x[start : start + 20], constraints, truth[start : start + 20]) for kind in kinds]
        blocks.append([h for h, _ in leaves] or None)
        values += [value for _, value in leaves]
        names.append("+".join(kinds))
    return blocks[0] if x.size == 20 else pq.Stacked(blocks, [20, 20]), sum(values), " | ".join(names)


def _misfit(name, rng, clean, z, w):
    """Return the data, the loss and its weighted value at the predictions z."""
    if name == "poisson":
        background = rng.choice([0, 1]) * rng.random(clean.size)
        y = rng.poisson(clean + background).astype(float)
        return y, pq.Poisson(background), w @ cp.kl_div(y, z + background)
    y = clean + 0.3 * rng.normal(size=clean.size)
    if name == "logistic":
        y = np.sign(y + 2 * rng.normal(size=y.size))
        return y, name, w @ cp.logistic(-cp.multiply(y, z))
    if name == "huber":
        return y, pq.Huber(0.2), w @ cp.huber(z - y, 0.2) / 2
    return y, name, w @ (cp.abs(z - y) if name == "absolute" else cp.square(z - y) / 2)


def posed(seed):
    rng = np.random.default_rng(seed)
    name, n, dtype = LOSSES[seed % len(LOSSES)], rng.choice([20, 20, 40]), rng.choice(["float64"] * 3 + ["float32"])
    m = 3 * n if name == "logistic" else int(n * rng.choice([0.8, 2]))
    A = (rng.random((m, n)) ** 6 if name == "poisson" else rng.normal(size=(m, n))).astype(dtype)
    truth, x, constraints = rng.random(n) ** 2, cp.Variable(n), []
    prox, value, label = _penalty(rng, x, truth, constraints)
    if name == "poisson":
        prox = [prox, pq.Positive()]
        constraints.append(x >= 0)
    weights = 10 ** rng.uniform(-3, 3, m) * (rng.random(m) > 0.1) if rng.random() < 0.7 else None
    y, loss, fit = _misfit(name, rng, A @ truth, A.astype(float) @ x, np.ones(m) if weights is None else weights)
    y = y if weights is None else np.where(weights > 0, y, np.nan)
    Op = A if rng.random() < 0.5 else 1.0 * pylops.MatrixMult(A, dtype=dtype)
    options = {"prox": prox, "loss": loss, "weights": weights}
    return Posed(f"{name}: {label}", dtype, Op, y.astype(dtype), options, x, fit + value, constraints)


def outcomes(seed):
    """A run is right if its objective is that of its x, is within tol of the optimum, and its gap covers that."""
    problem = posed(seed)
    optimum = conic.minimise(problem.objective, problem.constraints)
    result = quietly(pq.solve, problem.Op, problem.y, niter=2000, **problem.options)
    problem.x.value = result.x.astype(float)
    tol, slack = 1e-3 if problem.dtype == "float32" else 1e-4, 2e-6 * abs(optimum) + 1e-6
    allowed = tol * abs(optimum) + slack
    is_honest = result.gap is None or result.objective - result.gap <= optimum + slack
    is_feasible = all(np.max(constraint.violation()) <= 10 * tol for constraint in problem.constraints)
    is_right = (
        is_feasible and max(abs(value - optimum) for value in (result.objective, problem.objective.value)) <= allowed
    )
    return problem, {"solve": verdict(result.converged, is_right) if is_honest else "WRONG"}


if __name__ == "__main__":
    count_outcomes(outcomes)
