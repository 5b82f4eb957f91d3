"""Sparse-spike deconvolution of volumes: the default call of solve, compared with FISTA that an oracle stops."""

from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pylops
from pylops.optimization.cls_sparsity import FISTA
from scipy import signal
from seismic_data import stacked_cube
from tables import Head, figure, percent, ratio, summary
from timing import fastest, timed

import proxqn
from proxqn.kernels import runtime

ACCURACY = 1e-3
SIDE, SAMPLES = 32, 500  # of a modelled volume
JUDGED_EVERY = 4  # steps of FISTA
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


def volumes():
    dims = (SIDE, SIDE, SAMPLES)
    yield "25 Hz, 4 % spikes", modelled(convolution(dims, 25), 0.04)
    yield "15 Hz, 10 % spikes", modelled(convolution(dims, 15), 0.1)
    yield "40 Hz, 25 % spikes", modelled(convolution(dims, 40), 0.25)
    yield "time first, 30 Hz", modelled(convolution(dims[::-1], 30, axis=0), 0.08)
    yield "a wavelet for each trace", modelled(by_trace(dims), 0.06)
    yield "a wavelet that varies with time", modelled(by_time(dims), 0.06)
    yield "the same, with mutes", modelled(muted(dims), 0.06)
    yield "field stack, lam_max / 20", field(stacked_cube(), 25, 0.05)
    yield "field stack, lam_max / 200", field(stacked_cube(), 35, 0.005)


def fista_seconds(volume, optimum):
    """Return the time and the steps of PyLops' FISTA, with its step size free, until it is within `ACCURACY`."""
    Op, y, lam = volume
    v = np.random.default_rng(0).normal(size=Op.shape[1]).astype("float32")
    for _ in range(20):
        v = Op.rmatvec(Op.matvec(v / np.linalg.norm(v)))
    solver, seconds, steps = FISTA(Op), 0.0, 0
    x = solver.setup(y, niter=10_000, eps=2 * lam, alpha=1 / float(np.linalg.norm(v)), tol=0)
    z = x.copy()

    def objective(x):
        return np.sum((Op.matvec(x) - y) ** 2, dtype=float) / 2 + lam * abs(x).sum(dtype=float)

    while steps % JUDGED_EVERY or objective(x) > (1 + ACCURACY) * optimum:
        (x, z, _), spent = timed(solver.step, x, z)
        seconds, steps = seconds + spent, steps + 1
    return seconds, steps


def race():
    rows, gains = [], []
    for name, volume in volumes():
        ((result, ours),) = fastest(partial(proxqn.solve, *volume))
        assert result.converged
        theirs, steps = fista_seconds(volume, result.objective)
        gains.append(theirs / ours)
        products = result.nmatvec + result.nrmatvec
        rows.append((name, products, 2 * steps, figure(ours, 2), figure(theirs, 2), ratio(gains[-1])))
    yield from summary({"time until the default call returns": gains})
    yield Head("volume", "solve, products", "FISTA, products", "default call, s", "FISTA, s", "gain in time")
    yield from rows


def elapsed(frequency, density, inlines):
    volume = modelled(convolution((inlines, SIDE, SAMPLES), frequency), density)
    (best,) = fastest(partial(proxqn.solve, *volume), clock=perf_counter)
    return figure(best.seconds, 2)


def scaling():
    yield Head("volume", "one core, s", f"{runtime.THREADS} cores, s", "ten times the traces on one core, s")
    for frequency, density in ((25, 0.04), (15, 0.1)):
        shared = elapsed(frequency, density, SIDE)
        with runtime.one_thread():
            alone, longer = (elapsed(frequency, density, inlines) for inlines in (SIDE, 10 * SIDE))
        yield f"{frequency} Hz, {percent(density)} spikes", alone, shared, longer
