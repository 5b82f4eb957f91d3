"""Total variation behind masks, weights and filters, on grids too large for Newton's method to vouch for.

`python -m tests.support.grid_problems 300` runs that many beside a conic solver, and counts the outcomes.
"""

import sys
import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import aslinearoperator

import proxqn as pq
from tests.support.conic import minimise, misfit, misfit_value, variation
from tests.support.hard_problems import verdict

GRIDS = [(700,), (27, 23), (9, 8, 10)]
BELL, RICKER = np.hanning(7)[1:-1] / 3, np.array([-0.1, -0.4, 0, 1, 0, -0.4, -0.1])


def filtering(taps, dims, axis):
    along = sparse.diags(taps, np.arange(taps.size) - taps.size // 2, (dims[axis],) * 2)
    before, after = int(np.prod(dims[:axis])), int(np.prod(dims[axis + 1 :]))
    return sparse.kron(sparse.kron(sparse.eye(before), along), sparse.eye(after), "csr")


def operators(rng, dims):
    n = int(np.prod(dims))
    identity = sparse.eye(n, format="csr")
    blur = filtering(BELL, dims, 0) @ filtering(BELL, dims, len(dims) - 1)
    mask = identity[rng.random(n) < 0.3]
    return {
        "mask": mask,
        "gap": identity[np.r_[: n // 4, 2 * n // 3 : n]],
        "weights": sparse.diags(10 ** rng.uniform(-3, 0, n), format="csr"),
        "blur": blur,
        "wavelet": filtering(RICKER, dims, 0),
        "masked blur": mask @ blur,
        "fading": sparse.diags(np.geomspace(1, 0.01, n)) @ filtering(RICKER, dims, 0),
        "blur and wells": sparse.vstack([blur, 30 * identity[:: n // 5]], "csr"),
    }


def outcomes(seed):
    """Return what the problem of this seed is, and each solver's verdict."""
    rng = np.random.default_rng(seed)
    dims = GRIDS[rng.integers(len(GRIDS))]
    name, A = list(operators(rng, dims).items())[seed % 8]
    blocks = np.round(ndimage.gaussian_filter(rng.normal(size=dims), dims[0] / 12) * dims[0] ** 0.5).ravel()
    y = A @ (blocks + rng.choice([0, 30])) + 0.05 * rng.standard_t(3, A.shape[0])
    loss = ["squared", "squared", "absolute", pq.Huber(0.1)][rng.integers(4)]
    lam = 10 ** rng.uniform(-3, 0) * (5 if loss == "absolute" else 1)
    is_isotropic, is_positive, is_single = rng.random(3) < [0.5, 0.2, 0.25]
    dtype, tol = ("float32", 1e-3) if is_single else ("float64", 1e-4)
    A, y = A.astype(dtype), y.astype(dtype)

    x = cp.Variable(blocks.size)
    best = minimise(misfit(A @ x - y, loss) + variation(x, lam, dims, is_isotropic), [x >= 0] * int(is_positive))
    penalty = pq.TotalVariation(lam, dims, bool(is_isotropic))
    found = {}
    for solver in (pq.solve, pq.imro2d):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pq.ConvergenceWarning)
            prox = [penalty, pq.Positive()] if is_positive else penalty
            result = solver(aslinearoperator(A), y, prox=prox, loss=loss, niter=600)
        answer = result.x.ravel().astype(float)
        error = (misfit_value(A @ answer - y, loss) + penalty(answer)) / best - 1
        found[solver.__name__] = verdict(result.converged, error <= 1.05 * tol)
    return f"{name} {dims} {loss} lam={lam:.1g} {dtype}{' positive' * int(is_positive)}", found


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        asked, found = outcomes(seed)
        counts.update(found.items())
        if set(found.values()) != {"right"}:
            print(seed, asked, found, flush=True)
    for key, count in sorted(counts.items()):
        print(*key, count)
