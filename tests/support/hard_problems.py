"""Seeded problems on badly scaled data, with answers from SciPy and a conic solver.

`python -m tests.support.hard_problems 3000` runs that many, and counts the outcomes.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import cvxpy as cp
import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator
from sklearn import datasets

import proxqn as pq
from tests.support.outcomes import count_outcomes, verdict

RAW_DATA = (datasets.load_breast_cancer, datasets.load_wine, datasets.load_iris, datasets.load_digits, None)
PENALTIES = ("l1", "intercept", "positive", "half_open", "box", "elastic", "own", "group", "logistic")


class OwnL1:
    """A weighted l1 norm that offers only its value and its prox, and so no gap."""

    def __init__(self, weights):
        self.weights = weights

    def __call__(self, x):
        return float(self.weights @ abs(x))

    def prox(self, x, tau):
        return x - np.clip(x, -tau * self.weights, tau * self.weights)


@cache
def raw_data(loader):
    A, y = datasets.load_diabetes(return_X_y=True, scaled=False) if loader is None else loader(return_X_y=True)
    return A[:600], 1.0 * y[:600]


def hard_matrix(rng):
    """Return A, whose first column is an intercept's, and y."""
    kind = rng.choice(["gaussian", "dependent", "polynomial", "raw"])
    if kind == "raw":
        A, y = raw_data(RAW_DATA[rng.integers(len(RAW_DATA))])
        return np.c_[np.ones(len(A)), A], y
    m, n = rng.integers(15, 80), rng.integers(4, 40)
    A = rng.normal(size=(m, n)) + rng.choice([0, 2])
    if kind == "polynomial":
        A = np.vander(np.linspace(0, rng.choice([1, 100]), m), rng.integers(3, 6), increasing=True)
    elif kind == "dependent":
        for j in range(2, n, 4):
            A[:, j] = rng.choice([-1, 1]) * A[:, j - 1] + 10.0 ** rng.uniform(-6, -1) * rng.normal(size=m)
    n = A.shape[1]
    signal = A / np.linalg.norm(A, axis=0) @ (rng.normal(0.5, size=n) * (rng.random(n) < 0.6))
    if kind != "polynomial":
        A = A * 10.0 ** (rng.choice([0, 3, 6]) * (rng.random(n) - 0.5))
    A[:, 0] = 1
    return A, np.sqrt(m) * signal + rng.choice([0.05, 1]) * rng.normal(size=m)


@dataclass
class HardProblem:
    """A and y hold numbers of the type `dtype`, in double precision."""

    A: np.ndarray
    y: np.ndarray
    dtype: str
    form: str  # "matrix", "sparse", "operator", or "narrow" for an operator that computes only in `dtype`
    kind: str
    weights: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    ridge: float

    def __str__(self):
        return f"{self.kind} {self.dtype} {self.form} {self.A.shape}"

    @classmethod
    def draw(cls, seed):
        rng = np.random.default_rng(seed)
        A, y = hard_matrix(rng)
        n = A.shape[1]
        dtype = str(rng.choice(["float64", "float32"]))
        kind = str(rng.choice(PENALTIES))
        y = np.where(y > np.median(y), 1.0, -1.0) if kind == "logistic" else y
        lam = 10.0 ** rng.uniform(-3, -0.5) * np.median(abs(A.T @ (y - y.mean())))
        if kind != "logistic" and rng.random() < 0.5:
            y = y + 10.0 ** rng.uniform(2, 7 if dtype == "float64" else 4)
        weights = np.full(n, 0.0 if kind in ("positive", "half_open", "box") else lam)
        weights[0] *= kind == "l1"
        edge = np.float32(10.0 ** rng.uniform(-1, 1)).item()
        return cls(
            A=A.astype(dtype).astype(float),
            y=y.astype(dtype).astype(float),
            dtype=dtype,
            form=str(rng.choice(["matrix", "sparse", "operator", "narrow"], p=[0.3, 0.15, 0.4, 0.15])),
            kind=kind,
            weights=weights,
            lower=np.full(n, {"positive": 0.0, "half_open": -edge, "box": -edge}.get(kind, -np.inf)),
            upper=np.r_[np.inf, np.full(n - 1, edge if kind == "box" else np.inf)],
            ridge=1e-6 * lam if kind == "elastic" else 0.0,
        )

    @property
    def tol(self):
        return 1e-4 if self.dtype == "float64" else 1e-3

    @property
    def arguments(self):
        A = self.A.astype(self.dtype)
        cast = (lambda v: v.astype(self.dtype)) if self.form == "narrow" else (lambda v: v)
        hidden = LinearOperator(A.shape, lambda x: A @ cast(x), lambda u: A.T @ cast(u), dtype=self.dtype)
        return {"matrix": A, "sparse": sparse.csr_array(A)}.get(self.form, hidden), self.y.astype(self.dtype)

    @property
    def groups(self):
        return np.array_split(np.arange(1, len(self.weights)), -(-len(self.weights) // 3))

    @property
    def options(self):
        special = {
            "positive": pq.Positive(),
            "half_open": pq.Box(self.lower),
            "box": pq.Box(self.lower, self.upper),
            "elastic": pq.ElasticNet(self.weights, self.ridge),
            "own": OwnL1(self.weights),
            "group": pq.GroupL1(self.weights[1], self.groups),
        }
        loss = "logistic" if self.kind == "logistic" else "squared"
        return {"prox": special.get(self.kind, pq.L1(self.weights)), "loss": loss}

    def predict(self, x):
        return self.A.astype(np.longdouble) @ x

    def misfit(self, x):
        return float(np.sum((self.predict(x) - self.y) ** 2) / 2)

    def objective(self, x):
        x = np.clip(x, self.lower, self.upper)
        fit = np.logaddexp(0, -self.y * self.predict(x)).sum() if self.kind == "logistic" else self.misfit(x)
        if self.kind == "group":
            return float(fit + self.weights[1] * sum(np.linalg.norm(x[group]) for group in self.groups))
        return float(fit + self.weights @ abs(x) + self.ridge / 2 * x @ x)

    def conic(self, pose):
        """Return the x from `pose(x, residual)`, found on unit columns with the mean of y taken out, or None."""
        norms = np.linalg.norm(self.A, axis=0)
        norms[norms == 0] = 1
        shift = np.eye(len(norms))[0] * self.y.mean()
        v = cp.Variable(len(norms))
        with warnings.catch_warnings(), suppress(cp.SolverError):
            warnings.simplefilter("ignore")
            pose(shift + v / norms, self.A / norms @ v - (self.y - self.y.mean())).solve("CLARABEL")
        return None if v.value is None else shift + v.value / norms

    def optimum(self):
        """Return the objective of the best x that the references find, so an upper bound."""
        if not self.weights.any():
            norms = np.linalg.norm(self.A, axis=0) + 1e-300
            bounds = self.lower * norms, self.upper * norms + 1e-300
            fitted = optimize.lsq_linear(self.A / norms, self.y, bounds, "bvls", tol=1e-15, max_iter=1000)
            return self.objective(fitted.x / norms)

        def pose(x, residual):
            logistic = cp.sum(cp.logistic(-cp.multiply(self.y, residual + self.y)))
            fit = logistic if self.kind == "logistic" else cp.sum_squares(residual) / 2
            if self.kind == "group":
                return cp.Problem(cp.Minimize(fit + self.weights[1] * sum(cp.norm(x[g]) for g in self.groups)))
            ridge = self.ridge / 2 * cp.sum_squares(x) if self.ridge else 0
            return cp.Problem(cp.Minimize(fit + self.weights @ cp.abs(x) + ridge))

        x = self.conic(pose)
        return np.inf if x is None else self.objective(x)

    def least_squares(self, support):
        x = np.zeros(len(support))
        norms = np.linalg.norm(self.A[:, support], axis=0) + 1e-300
        x[support] = np.linalg.lstsq(self.A[:, support] / norms, self.y, rcond=1e-10)[0] / norms
        return x

    def is_within(self, value, best, tol=None):
        """Say whether `value` is within tolerance of `best`, or both are zero to rounding."""
        rounding = max(8 * np.finfo(self.dtype).eps, 1e-11) ** 2 * (self.y @ self.y) / 2
        return value - best <= 1.01 * (tol or self.tol) * abs(value) or value <= 4 * rounding


def _penalised(problem, niter):
    best = problem.optimum()
    runs = [(solver, True) for solver in (pq.solve, pq.imro2d, pq.zerosr1, pq.pgcg)]
    for solver, certify in [*runs, (pq.solve, False), (pq.imro2d, False)]:
        if solver is pq.pgcg and problem.kind in ("own", "group", "logistic"):
            continue
        is_held = solver is pq.solve and must_converge(problem)
        result = solver(*problem.arguments, **problem.options, niter=10_000 if is_held else niter, certify=certify)
        value = problem.objective(result.x.astype(float))
        gap_holds = result.gap is None or problem.is_within(value - result.gap, best, 1e-2 * problem.tol)
        is_right = problem.is_within(value, best, problem.tol if certify else 2 * problem.tol)
        name = solver.__name__ if certify else f"{solver.__name__}, certify=False"
        yield name, verdict(result.converged, is_right) if gap_holds else "WRONG gap"


def _constrained(problem, rng, niter):
    n = problem.A.shape[1]
    fitted = problem.least_squares(np.ones(n, bool))
    least, spread = np.sqrt(2 * problem.misfit(fitted)), np.linalg.norm(problem.y - problem.y.mean())
    sigma = least + rng.uniform(0.02, 0.7) * (spread - least)
    x = problem.conic(lambda x, residual: cp.Problem(cp.Minimize(cp.norm1(x)), [cp.norm(residual) <= sigma]))
    if x is None or 2 * problem.misfit(x) > sigma**2 * (1 + 1e-6):
        return
    tau = abs(x).sum()
    result = pq.bpdn(*problem.arguments, sigma, niter=niter)
    is_feasible = np.sqrt(2 * problem.misfit(result.x)) <= sigma * (1 + 1.01 * problem.tol)
    is_right = is_feasible and problem.is_within(abs(result.x).sum(dtype=float), tau)
    yield "bpdn", "WRONG infeasible" if result.status == "infeasible" else verdict(result.converged, is_right)

    result = pq.lasso(*problem.arguments, tau, niter=niter)
    is_feasible = abs(result.x).sum(dtype=float) <= tau * (1 + 4 * np.finfo(problem.dtype).eps)
    is_right = is_feasible and problem.is_within(problem.misfit(result.x), problem.misfit(x))
    yield "lasso", verdict(result.converged, is_right)


def outcomes(seed, niter=300):
    """Return the problem of this seed, and for each solver "right", "unconverged" or "WRONG..."."""
    problem, rng = HardProblem.draw(seed), np.random.default_rng([seed, 1])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pq.ConvergenceWarning)
        found = dict(_penalised(problem, niter))
        if problem.kind in ("l1", "intercept", "elastic"):
            found |= dict(_constrained(problem, rng, niter))
        support = rng.random(problem.A.shape[1]) < 0.7
        caught.clear()
        refitted = pq.debias(*problem.arguments, support * rng.normal(size=support.size))
    is_right = problem.is_within(problem.misfit(refitted), problem.misfit(problem.least_squares(support)))
    return problem, found | {"debias": verdict(not caught, is_right)}


def must_converge(problem):
    """Say whether `solve` is held to converge: in double precision, with a penalty of ours."""
    return problem.dtype == "float64" and problem.kind != "own"


if __name__ == "__main__":
    count_outcomes(outcomes)
