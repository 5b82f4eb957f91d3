"""Total variation and derivatives behind masks, weights and filters, on grids of 2000 to 20 000 unknowns.

`python -m tests.support.grid_problems 300` compares that many with a conic solver, and counts the outcomes.
"""

from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
import pylops
from scipy import ndimage, sparse
from scipy.sparse.linalg import aslinearoperator

import proxqn as pq
from tests.support.conic import difference_matrices, minimise, misfit, misfit_value
from tests.support.outcomes import count_outcomes, quietly, verdict

GRIDS = [(2000,), (20_000,), (48, 44), (48, 44), (64, 60), (64, 60), (100, 80), (141, 141), (13, 12, 14)]
BELL, RICKER = np.hanning(7)[1:-1] / 3, np.array([-0.1, -0.4, 0, 1, 0, -0.4, -0.1])
PENALTIES = ["isotropic", "isotropic", "anisotropic", "one axis", "soft edges", "hard edges", "centred"]
COMPANIONS = [None, None, None, "floor", "box", "l1"]


def filtering(taps, dims, axis):
    along = sparse.diags(taps, np.arange(taps.size) - taps.size // 2, (dims[axis],) * 2)
    before, after = int(np.prod(dims[:axis])), int(np.prod(dims[axis + 1 :]))
    return sparse.kron(sparse.kron(sparse.eye(before), along), sparse.eye(after), "csr")


def operators(rng, dims):
    n = int(np.prod(dims))
    identity = sparse.eye(n, format="csr")
    blur = filtering(BELL, dims, 0)
    mask = identity[rng.random(n) < 0.3]
    hole = np.zeros(dims, bool)
    hole[tuple(slice(size // 4, size // 4 + min(2 * size // 5, 400)) for size in dims)] = True
    return {
        "mask": mask,
        "hole": identity[~hole.ravel()],
        "weights": sparse.diags(10 ** rng.uniform(-3, 0, n), format="csr"),
        "blur": blur @ filtering(BELL, dims, len(dims) - 1) if n < 4000 else blur,
        "wavelet": filtering(RICKER, dims, 0),
        "blur with a hole": identity[~hole.ravel()] @ blur,
        "fading": sparse.diags(np.geomspace(1, 0.01, n)) @ filtering(RICKER, dims, 0),
        "blur and wells": sparse.vstack([blur, 30 * identity[:: n // 5]], "csr"),
    }


@dataclass
class GridProblem:
    """The penalty is Σ weights · norm of the `slopes` of x, and perhaps a `companion` on x itself."""

    seed: int

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.dims = dims = GRIDS[rng.integers(len(GRIDS))]
        self.name, A = list(operators(rng, dims).items())[self.seed % 8]
        smooth = ndimage.gaussian_filter(rng.normal(size=dims), min(dims[0] / 12, 60))
        self.blocks = np.round(1.5 * smooth / smooth.std())
        self.dtype = rng.choice(["float64", "float64", "float32"])
        self.mean = float(rng.choice([0, 0, 30, 290, 1e5]))
        self.loss = ["squared", "squared", "squared", "squared", "absolute", pq.Huber(0.1)][rng.integers(6)]
        self.lam = 10 ** rng.uniform(-5, 1)
        self.kind, self.companion = rng.choice(PENALTIES), COMPANIONS[rng.integers(len(COMPANIONS))]
        y = A @ (self.blocks.ravel() + self.mean) + 0.05 * rng.standard_t(3, A.shape[0])
        self.A, self.y = A.astype(self.dtype), y.astype(self.dtype)
        self.options = {"tol": 10.0 ** -int(rng.integers(2, 7)), "certify": bool(rng.random() < 0.8)}
        if rng.random() < 0.3:
            self.options["x0"] = self.A.T @ self.y
        if rng.random() < 0.2:
            self.options["max_products"] = int(rng.integers(12, 100))
        self.lower = self.mean - 1 if self.companion in ("floor", "box") else -np.inf
        self.upper = self.mean + 2 if self.companion == "box" else np.inf
        self.l1 = self.lam / 100 if self.companion == "l1" else 0.0

    def __str__(self):
        options = {name: "warm" if name == "x0" else value for name, value in self.options.items()}
        penalty = f"{self.kind} + {self.companion}, lam={self.lam:.1g}"
        return f"{self.name} {self.dims} {self.dtype}, mean {self.mean:g}, {self.loss}, {penalty}, {options}"

    @cached_property
    def weights(self):
        edges = ndimage.gaussian_gradient_magnitude(self.blocks, 1.0)
        guides = {"soft edges": 1 / (1 + (edges / 0.05) ** 2), "hard edges": edges < 0.3}
        return self.lam * guides.get(self.kind, np.ones(self.dims))

    @cached_property
    def slopes(self):
        if self.kind == "centred":
            inner = np.ones(self.dims)
            inner[[0, -1]] = 0
            return [sparse.diags(inner.ravel()) @ filtering(np.array([-0.5, 0, 0.5]), self.dims, 0)]
        return difference_matrices(self.dims)[: 1 if self.kind == "one axis" else None]

    @property
    def prox(self):
        if self.kind == "centred":
            main = pq.Analysis(pq.L1(self.lam), pylops.FirstDerivative(self.dims, axis=0))
        elif self.kind == "one axis":
            main = pq.TotalVariation(self.lam * np.eye(len(self.dims))[0], self.dims)
        else:
            lam = self.weights if "edges" in self.kind else self.lam
            main = pq.TotalVariation(lam, self.dims, self.kind != "anisotropic")
        return main if self.companion is None else [main, pq.L1(self.l1, self.lower, self.upper)]

    def objective(self, x):
        x = x.ravel().astype(float)
        if x.min() < self.lower or x.max() > self.upper:
            return np.inf
        sizes = np.linalg.norm([D @ x for D in self.slopes], 1 if self.kind == "anisotropic" else 2, axis=0)
        fit = misfit_value(self.A.astype(float) @ x - self.y, self.loss)
        return fit + self.weights.ravel() @ sizes + self.l1 * abs(x).sum()

    def optimum(self):
        """Return the objective at Clarabel's answer. It solves for x less the mean, in units of lam."""
        A, x = self.A.astype(float), cp.Variable(self.blocks.size)
        sizes = cp.norm(cp.vstack([D @ x for D in self.slopes]), 1 if self.kind == "anisotropic" else 2, axis=0)
        value = misfit(A @ x - (self.y - A @ np.full(x.size, self.mean)), self.loss) + self.weights.ravel() @ sizes
        if self.l1:
            value += self.l1 * cp.norm1(x + self.mean)
        bounds = [x >= self.lower - self.mean] * (self.lower > -np.inf) + [x <= 2] * (self.companion == "box")
        minimise(value / min(self.lam, 1) ** 0.5, bounds)
        return self.objective(np.clip(x.value + self.mean, self.lower, self.upper))

    def solve(self, solver=pq.solve, niter=400):
        return quietly(
            solver, aslinearoperator(self.A), self.y, prox=self.prox, loss=self.loss, niter=niter, **self.options
        )

    def judge(self, result, best):
        """An answer is wrong if it has passed too early, or if its objective or its gap does not describe its x."""
        value, tol = self.objective(result.x), self.options["tol"]
        rounding = 10 * np.finfo(self.dtype).eps * np.linalg.norm(self.y) * np.sqrt(abs(value))
        if abs(result.objective - value) > tol * abs(value) / 4 + rounding:
            return "WRONG objective"
        if result.gap is not None and value - result.gap > best * (1 + 1e-9):
            return "WRONG gap"
        return verdict(result.converged, value - best <= tol * abs(value) * (1 if self.options["certify"] else 2))


def outcomes(seed):
    """Return what the problem of this seed is, and each solver's verdict."""
    problem = GridProblem(seed)
    best = problem.optimum()
    return problem, {solver.__name__: problem.judge(problem.solve(solver), best) for solver in (pq.solve, pq.imro2d)}


if __name__ == "__main__":
    count_outcomes(outcomes)
