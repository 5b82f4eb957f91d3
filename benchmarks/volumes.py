"""Sparse-spike deconvolution of volumes: the default call of solve, compared with FISTA that an oracle stops."""

import argparse
import os
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pylops
from pylops.optimization.cls_sparsity import FISTA
from scipy import signal
from scipy.stats import gmean

import proxqn
from proxqn.kernels import runtime

ACCURACY = 1e-3
_TIMES = 0.004 * np.arange(-20, 21)


class Volume(NamedTuple):
    Op: pylops.LinearOperator
    y: np.ndarray
    lam: float


def ricker(frequency):
    """Return a wavelet for each peak frequency, along a new last axis."""
    squares = (np.pi * np.multiply.outer(frequency, _TIMES)) ** 2
    return ((1 - 2 * squares) * np.exp(-squares)).astype("float32")


def convolution(dims, frequency, axis=-1):
    return pylops.signalprocessing.Convolve1D(dims, ricker(frequency), _TIMES.size // 2, axis, dtype="float32")


def by_trace(dims):
    """The frequency and the gain vary across the survey."""
    frequencies = np.linspace(20, 35, np.prod(dims[:-1])).reshape(dims[:-1])
    gains = np.random.default_rng(1).uniform(0.7, 1.3, (*dims[:-1], 1)).astype("float32")
    wavelets = gains * ricker(frequencies)

    def product(x):  # The wavelets are symmetric.
        return signal.fftconvolve(x.reshape(dims), wavelets, "same", axes=-1).ravel()

    Op = pylops.FunctionOperator(product, product, np.prod(dims), np.prod(dims), dtype="float32")
    Op.dims = Op.dimsd = dims
    return Op


def by_time(dims):
    """The frequency falls from 40 to 20 Hz along each trace."""
    fade = np.broadcast_to(np.linspace(0, 1, dims[-1], dtype="float32"), dims)
    early, late = (pylops.Diagonal(share.copy(), dtype="float32") for share in (1 - fade, fade))
    return convolution(dims, 40) * early + convolution(dims, 20) * late


def muted(dims):
    """The wavelet varies with time, and each trace has its own mute."""
    onsets = np.random.default_rng(2).integers(0, dims[-1] // 5, (*dims[:-1], 1))
    return pylops.Diagonal((np.arange(dims[-1]) >= onsets).astype("float32"), dtype="float32") * by_time(dims)


def modelled(Op, density):
    rng = np.random.default_rng(0)
    y = Op.matvec((rng.normal(size=Op.shape[1]) * (rng.random(Op.shape[1]) < density)).astype("float32"))
    return Volume(Op, (y + 0.1 * y.std() * rng.normal(size=y.size)).astype("float32"), 0.1)


def field(cube, frequency, share):
    Op, y = convolution(cube.shape, frequency), cube.astype("float32").ravel()
    return Volume(Op, y, share * proxqn.lam_max(Op, y))


def volumes(side):
    dims = (side, side, 500)
    yield "25 Hz, 4 % spikes", modelled(convolution(dims, 25), 0.04)
    yield "15 Hz, 10 % spikes", modelled(convolution(dims, 15), 0.1)
    yield "40 Hz, 25 % spikes", modelled(convolution(dims, 40), 0.25)
    yield "time first, 30 Hz", modelled(convolution(dims[::-1], 30, axis=0), 0.08)
    yield "a wavelet for each trace", modelled(by_trace(dims), 0.06)
    yield "a wavelet that varies with time", modelled(by_time(dims), 0.06)
    yield "the same, with mutes", modelled(muted(dims), 0.06)
    if folder := os.environ.get("PROXQN_DATA"):
        cube = np.fromfile(Path(folder, "real3d.bin"), "<f4").reshape(10, 100, 300)
        yield "field stack, lam_max / 20", field(cube, 25, 0.05)
        yield "field stack, lam_max / 200", field(cube, 35, 0.005)


def timed(run):
    began = time.perf_counter()
    return run(), time.perf_counter() - began


def best_of(run, count=3):
    return min((timed(run) for _ in range(count)), key=lambda pair: pair[1])


def fista_seconds(volume, optimum):
    """Return the time and the steps of PyLops' FISTA, with its step size free, until it is within `ACCURACY`."""
    Op, y, lam = volume
    v = np.random.default_rng(0).normal(size=Op.shape[1]).astype("float32")
    for _ in range(20):
        v = Op.rmatvec(Op.matvec(v / np.linalg.norm(v)))
    solver, seconds, steps = FISTA(Op), 0.0, 0
    x = solver.setup(y, niter=10_000, eps=2 * lam, alpha=1 / float(np.linalg.norm(v)), tol=0)
    z = x.copy()
    while (
        steps % 4
        or np.sum((Op.matvec(x) - y) ** 2, dtype=float) / 2 + lam * abs(x).sum(dtype=float) > (1 + ACCURACY) * optimum
    ):
        (x, z, _), spent = timed(lambda x=x, z=z: solver.step(x, z))
        seconds, steps = seconds + spent, steps + 1
    return seconds, steps


def race(side):
    print("| volume | solve, products | FISTA | solve, s | FISTA, s | ratio |\n|---|---|---|---|---|---|")
    ratios = []
    for name, volume in volumes(side):
        result, ours = best_of(lambda volume=volume: proxqn.solve(*volume), 2)
        assert result.converged
        theirs, steps = fista_seconds(volume, result.objective)
        ratios.append(theirs / ours)
        cells = name, result.nmatvec + result.nrmatvec, 2 * steps, f"{ours:.2f}", f"{theirs:.2f}", f"{ratios[-1]:.1f}"
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    print(f"\nIn geometric mean solve is {gmean(ratios):.1f}× faster.")


def scaling(side):
    print(
        f"| volume | one core, s | {runtime.THREADS} cores, s | ten times the traces, one core, s |\n|---|---|---|---|"
    )
    for frequency, density in ((25, 0.04), (15, 0.1)):
        small, large = (modelled(convolution((k * side, side, 500), frequency), density) for k in (1, 10))
        shared = best_of(lambda small=small: proxqn.solve(*small))[1]
        with runtime.one_thread():
            alone, longer = (
                best_of(lambda small=small: proxqn.solve(*small))[1],
                timed(lambda large=large: proxqn.solve(*large))[1],
            )
        print(f"| {frequency} Hz | {alone:.2f} | {shared:.2f} | {longer:.2f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("race", "scaling"))
    parser.add_argument("--side", type=int, default=50, help="traces along each side of a modelled volume")
    options = parser.parse_args()
    {"race": race, "scaling": scaling}[options.table](options.side)
