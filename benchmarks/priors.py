"""Tikhonov compared with LSQR, counts with the methods of their field, and the nuclear norm with FISTA."""

import argparse
import time
from itertools import count

import numpy as np
import pylops
from count_peers import PEERS, count_problems
from scipy.sparse.linalg import lsqr
from scipy.stats import gmean

import proxqn

ERROR = 1e-4


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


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
    print("| problem | LSQR | solve | its default stop | proven |\n|---|---|---|---|---|")
    for name, Op, y, mu, D in damped_problems(np.random.default_rng(0)):
        result = proxqn.solve(Op, y, prox=proxqn.Tikhonov(mu, D))
        target = (1 + ERROR) * result.objective
        stop, proven = result.nmatvec + result.nrmatvec, "no" if result.gap is None else "yes"
        print_row(name, lsqr_products(Op, y, mu, D, target), products_to(result, target), stop, proven)


def counts(problems=None):
    print("| problem | solve |", " | ".join(PEERS), "|\n|" + "---|" * (len(PEERS) + 2))
    ratios = []
    for name, case in problems or count_problems():
        penalty = [proxqn.TotalVariation(case.lam, case.truth.shape), proxqn.Positive()]
        result = proxqn.solve(case.Op, case.y, prox=penalty, loss=proxqn.Poisson(case.background), tol=1e-6)
        target = (1 + 1e-5) * result.objective
        ours = products_to(result, target)
        theirs = [peer(case, target, 4 * ours) for peer in PEERS.values()]
        ratios.append(min(*theirs, 4 * ours) / ours)
        print_row(name, ours, *(f">{4 * ours}" if each == np.inf else each for each in theirs))
    print(f"\nIn geometric mean the best peer takes at least {gmean(ratios):.1f}× the products.")


def restarted_fista(Op, y, lam, dims, target, pace):
    """Return its seconds and its SVDs. ‖Op‖ is 1, and the weight falls by the factor `pace` in each step."""
    began, x, t = time.perf_counter(), np.zeros(Op.shape[1], y.dtype), 1.0
    base, weight = x, np.linalg.norm(Op.rmatvec(y).reshape(dims), 2)
    for svds in count(1):
        weight = max(pace * weight, lam)
        left, values, right = np.linalg.svd((base - Op.rmatvec(Op.matvec(base) - y)).reshape(dims), full_matrices=False)
        values = values[values > weight] - weight
        z = (left[:, : values.size] * values @ right[: values.size]).ravel()
        if np.linalg.norm(Op.matvec(z) - y) ** 2 / 2 + lam * values.sum() <= target:
            return time.perf_counter() - began, svds
        t = 1.0 if np.vdot(z - base, z - x).real < 0 else t
        t, old = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        base, x = z + (old - 1) / t * (z - x), z


def nuclear():
    print("| matrix | FISTA, SVDs | solve | FISTA, s | solve, s | its default stop, s |\n|---|---|---|---|---|---|")
    rng = np.random.default_rng(0)
    for dims, rank, share, lam, unit in (
        ((200, 200), 5, 0.3, 1, 0),
        ((400, 120), 8, 0.4, 0.2, 0),
        ((150, 150), 10, 0.5, 3, 1j),
    ):
        left, right = (rng.normal(size=(side, rank)) + unit * rng.normal(size=(side, rank)) for side in dims)
        Op = pylops.Restriction(np.prod(dims), np.flatnonzero(rng.random(np.prod(dims)) < share), dtype=left.dtype)
        y = Op.matvec((left @ right.T).ravel()) + 0.1 * rng.normal(size=Op.shape[0])
        result = [proxqn.solve(Op, y, prox=proxqn.Nuclear(lam, dims)) for _ in range(2)][-1]
        target = (1 + ERROR) * result.objective
        seconds, svds = min(restarted_fista(Op, y, lam, dims, target, pace) for pace in (0.5, 0.7, 0.85))
        steps = int(np.argmax(result.history.objective <= target))
        times = (f"{each:.2f}" for each in (seconds, *result.history.seconds[[steps, -1]]))
        print_row(f"{dims[0]} × {dims[1]}, rank {rank}" + ", complex" * bool(unit), svds, steps, *times)


if __name__ == "__main__":
    tables = {"tikhonov": tikhonov, "counts": counts, "nuclear": nuclear}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    tables[parser.parse_args().table]()
