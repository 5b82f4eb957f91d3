"""Tikhonov compared with LSQR, counts with the methods of their field, and the nuclear norm with FISTA."""

from functools import partial
from itertools import count

import numpy as np
import pylops
from count_peers import PEERS, count_problems
from scipy.sparse.linalg import lsqr
from scipy.stats import gmean
from tables import Head, figure, ratio
from timing import fastest

import proxqn

ERROR = 1e-4
PATIENCE = 4  # times our products, for each peer on counts


def products_to(result, target):
    return int(result.history.calls[np.argmax(result.history.objective <= target)])


def damped_problems(rng):
    dims, taps = (96, 96), np.hanning(11) / 5
    image = np.kron(rng.random((8, 8)), np.ones((12, 12))).ravel()
    blur = pylops.signalprocessing.Convolve2D(dims, np.outer(taps, taps), offset=(5, 5))
    keep = pylops.Restriction(image.size, np.flatnonzero(rng.random(image.size) < 0.3))
    wavelet = pylops.utils.wavelets.ricker(0.004 * np.arange(21), 25)[0]
    trace = pylops.signalprocessing.Convolve1D(image.size, wavelet, offset=20)
    mixing = 1.0 * pylops.MatrixMult(rng.normal(size=(1500, 600)) * np.geomspace(1, 0.1, 1500)[:, None])
    for name, Op, mu, D in (
        ("blur, damped", blur, 1e-2, None),
        ("blur, lightly damped", blur, 1e-4, None),
        ("blur, gradient", blur, 1e-2, pylops.Gradient(dims, kind="forward")),
        ("gaps, Laplacian", keep, 0.1, pylops.Laplacian(dims)),
        ("seismic trace, damped", trace, 0.1, None),
        ("no penalty", mixing, 0.0, None),
    ):
        y = Op.matvec(image[: Op.shape[1]])
        yield name, Op, y + 0.02 * y.std() * rng.normal(size=y.size), mu, D


def lsqr_products(Op, y, mu, D, target):
    """Find by bisection the fewest iterations that reach the target."""
    system = pylops.VStack([Op, mu**0.5 * (D or pylops.Identity(Op.shape[1]))])
    data, low, high = np.pad(y, (0, system.shape[0] - y.size)), 0, 8

    def reaches(steps):
        return lsqr(system, data, atol=0, btol=0, conlim=0, iter_lim=steps)[3] ** 2 / 2 <= target

    while not reaches(high):
        low, high = high, 2 * high
    while high - low > 1 + high // 50:
        middle = (low + high) // 2
        low, high = (low, middle) if reaches(middle) else (middle, high)
    return 2 * high + 1


def tikhonov():
    yield Head("problem", "LSQR to 1e-4", "solve to 1e-4", "default call", "proven")
    for name, Op, y, mu, D in damped_problems(np.random.default_rng(0)):
        result = proxqn.solve(Op, y, prox=proxqn.Tikhonov(mu, D))
        target = (1 + ERROR) * result.objective
        stop, proven = result.nmatvec + result.nrmatvec, "no" if result.gap is None else "yes"
        yield name, lsqr_products(Op, y, mu, D, target), products_to(result, target), stop, proven


def counts():
    yield Head("problem", "default call", "solve to 1e-5", *PEERS)
    gains = []
    for name, case in count_problems():
        penalty = [proxqn.TotalVariation(case.lam, case.truth.shape), proxqn.Positive()]
        solve = partial(proxqn.solve, case.Op, case.y, prox=penalty, loss=proxqn.Poisson(case.background))
        default, best = solve(), solve(tol=1e-6)
        target = (1 + 1e-5) * best.objective
        ours = products_to(best, target)
        most = PATIENCE * ours
        theirs = [peer(case, target, most) for peer in PEERS.values()]
        if min(theirs) < np.inf:
            gains.append(min(theirs) / ours)
        stop = ">" * (not default.converged) + str(default.nmatvec + default.nrmatvec)
        yield name, stop, ours, *(f">{most}" if each == np.inf else each for each in theirs)
    yield f"To reach 1e-5, the best peer takes {ratio(gmean(gains))} our products in geometric mean."


def restarted_fista(Op, y, lam, dims, target, pace):
    """Return its number of SVDs. ‖Op‖ is 1, and the weight falls by the factor `pace` in each step."""
    x, t = np.zeros(Op.shape[1], y.dtype), 1.0
    base, weight = x, np.linalg.norm(Op.rmatvec(y).reshape(dims), 2)
    for svds in count(1):
        weight = max(pace * weight, lam)
        left, values, right = np.linalg.svd((base - Op.rmatvec(Op.matvec(base) - y)).reshape(dims), full_matrices=False)
        values = values[values > weight] - weight
        z = (left[:, : values.size] * values @ right[: values.size]).ravel()
        if np.linalg.norm(Op.matvec(z) - y) ** 2 / 2 + lam * values.sum() <= target:
            return svds
        t = 1.0 if np.vdot(z - base, z - x).real < 0 else t
        t, old = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        base, x = z + (old - 1) / t * (z - x), z


def nuclear():
    yield Head("matrix", "default call, s", "solve to 1e-4, s", "FISTA to 1e-4, s", "solve, steps", "FISTA, steps")
    rng = np.random.default_rng(0)
    for dims, rank, share, lam, unit in (
        ((200, 200), 5, 0.3, 1, 0),
        ((400, 120), 8, 0.4, 0.2, 0),
        ((150, 150), 10, 0.5, 3, 1j),
    ):
        left, right = (rng.normal(size=(side, rank)) + unit * rng.normal(size=(side, rank)) for side in dims)
        Op = pylops.Restriction(np.prod(dims), np.flatnonzero(rng.random(np.prod(dims)) < share), dtype=left.dtype)
        y = Op.matvec((left @ right.T).ravel()) + 0.1 * rng.normal(size=Op.shape[0])
        solve = partial(proxqn.solve, Op, y, prox=proxqn.Nuclear(lam, dims))
        result = solve()
        target = (1 + ERROR) * result.objective
        steps = int(np.argmax(result.history.objective <= target))
        peers = [partial(restarted_fista, Op, y, lam, dims, target, pace) for pace in (0.5, 0.7, 0.85)]
        default, ours, *theirs = fastest(solve, partial(solve, niter=steps), *peers)
        peer = min(theirs, key=lambda timing: timing.seconds)
        name = f"{dims[0]} × {dims[1]}, rank {rank}" + ", complex" * bool(unit)
        yield name, *(figure(run.seconds, 2) for run in (default, ours, peer)), steps, peer.result
