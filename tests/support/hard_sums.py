"""The badly scaled data of `hard_problems`, with total variation and robust losses.

`python -m tests.support.hard_sums 1000` runs that many, and counts the outcomes.
"""

import cvxpy as cp
import numpy as np

import proxqn as pq
from tests.support.conic import difference_matrices, misfit, misfit_value
from tests.support.hard_problems import HardProblem
from tests.support.outcomes import count_outcomes, quietly, verdict


def outcomes(seed):
    """Return the problem of this seed, and each solver's verdict."""
    problem, rng = HardProblem.draw(seed), np.random.default_rng([seed, 2])
    n = problem.A.shape[1]
    loss = [pq.Huber(0.5), "absolute", "squared"][rng.integers(3)]
    lam = 10.0 ** rng.uniform(-3, -1) * np.median(abs(problem.A.T @ (problem.y - problem.y.mean())))
    lam *= loss == "squared" or rng.random() < 0.6
    D = difference_matrices((n,))[0][1:]  # The intercept stays free.
    own = pq.L1(problem.weights, *([problem.lower, problem.upper] if np.isfinite(problem.lower[0]) else []))
    prox = [own, pq.Analysis(pq.L1(lam), D)] if lam else own

    def objective(x):
        x = np.clip(x, problem.lower, problem.upper)
        return misfit_value(problem.predict(x) - problem.y, loss) + problem.weights @ abs(x) + lam * abs(D @ x).sum()

    def pose(x, residual):
        bounds = [x >= problem.lower] * bool(np.isfinite(problem.lower[0])) + [x[1:] <= problem.upper[1:]] * (
            problem.kind == "box"
        )
        return cp.Problem(
            cp.Minimize(misfit(residual, loss) + problem.weights @ cp.abs(x) + lam * cp.norm1(D @ x)), bounds
        )

    reference = problem.conic(pose)
    best = np.inf if reference is None else objective(reference)
    rounding = max(8 * np.finfo(problem.dtype).eps, 1e-11) * abs(problem.y).sum() * (loss == "absolute")
    found = {}
    for solver in (pq.solve, pq.imro2d):
        result = quietly(solver, *problem.arguments, prox=prox, loss=loss, niter=300)
        value = objective(result.x.astype(float))
        is_right = problem.is_within(value, best) or value <= rounding
        gap_holds = result.gap is None or problem.is_within(value - result.gap, best, 1e-2 * problem.tol)
        found[solver.__name__] = verdict(result.converged, is_right) if gap_holds else "WRONG gap"
    return problem, found


if __name__ == "__main__":
    count_outcomes(outcomes)
