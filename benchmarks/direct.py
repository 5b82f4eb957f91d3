"""solve against direct methods: Condat's for total variation of a signal, and Clarabel for trend filtering."""

from functools import partial

import cvxpy as cp
import numba
import numpy as np
import pylops
from scipy import sparse
from tables import Head, figure
from timing import timed

import proxqn

SIGNALS = 10


@numba.njit
def condat(y, lam):
    """The algorithm of L. Condat, IEEE Signal Process. Lett. 20, 2013. It grows a level stretch until it must jump."""
    x, last = np.empty_like(y), y.size - 1
    k = first = at_low = at_high = 0
    low, high, low_sum, high_sum = y[0] - lam, y[0] + lam, lam, -lam
    while True:
        limit = lam if k < last else 0.0
        ahead = y[k + 1] if k < last else 0.0
        next_low_sum = low_sum + (ahead - low) * (k < last)
        next_high_sum = high_sum + (ahead - high) * (k < last)
        if next_low_sum < -limit:
            x[first : at_low + 1] = low
            k = first = at_low = at_high = at_low + 1
            low, high, low_sum, high_sum = y[k], y[k] + 2 * lam, lam, -lam
        elif next_high_sum > limit:
            x[first : at_high + 1] = high
            k = first = at_low = at_high = at_high + 1
            low, high, low_sum, high_sum = y[k] - 2 * lam, y[k], lam, -lam
        elif k == last:
            x[first:] = low + low_sum / (k - first + 1)
            return x
        else:
            k, low_sum, high_sum = k + 1, next_low_sum, next_high_sum
            if low_sum >= lam:
                low, low_sum, at_low = low + (low_sum - lam) / (k - first + 1), lam, k
            if high_sum <= -lam:
                high, high_sum, at_high = high + (high_sum + lam) / (k - first + 1), -lam, k


def milliseconds(runs, signals):
    """The runs take turns, and meet each signal once. On a repeat the processor would have learnt their branches."""
    return 1e3 * np.median([[timed(run, y).seconds for run in runs] for y in signals], axis=0)


def row(name, signals, penalty, peer, run_peer):
    y, *others = signals
    solve = partial(proxqn.solve, pylops.Identity(y.size), prox=penalty)
    result, theirs = solve(y), run_peer(y)
    assert result.converged and np.isclose(result.objective, np.sum((theirs - y) ** 2) / 2 + penalty(theirs), 1e-4)
    ours, peers = milliseconds((solve, run_peer), others)
    return name, y.size, figure(ours), f"{figure(peers)} {peer}"


def denoising(rng, n):
    shape = (SIGNALS, n)
    signals = rng.normal(np.cumsum(rng.normal(size=shape) * (rng.random(shape) < 0.003), axis=1), 0.3)
    return row("total variation", signals, proxqn.TotalVariation(3.0, n), "Condat", lambda y: condat(y, 3.0))


def trend(rng, n):
    signals, x = 0.01 * rng.normal(size=(SIGNALS, n)).cumsum(axis=1), cp.Variable(n)
    D = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(n - 2, n), format="csr")

    def clarabel(y):
        cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + 50 * cp.norm1(D @ x))).solve("CLARABEL")
        return x.value

    return row("trend filtering", signals, proxqn.Analysis(proxqn.L1(50.0), D), "Clarabel", clarabel)


def race():
    yield Head("problem", "samples", "default call, ms", "peer, ms")
    for run, sizes in ((denoising, (2**14, 2**20)), (trend, (3000, 30_000))):
        for size in sizes:
            yield run(np.random.default_rng(0), size)
