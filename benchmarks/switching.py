"""Six scripts of the kinds in PyLops' tutorials, run with PyLops' solvers and with those of proxqn.compat."""

import logging
import warnings
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pylops
from analysis_tasks import blur, ellipses, noisy
from pylops.optimization import sparsity
from pylops.utils import seismicevents, wavelets

from proxqn import compat


class Script(NamedTuple):
    run: Callable  # from a module of solvers to x
    objective: Callable


def thresholded(Op, y, eps, **options):
    lam = eps / 2 * options.get("decay", [1])[-1]
    return Script(
        run=lambda solvers: solvers.fista(Op, y, eps=eps, **options)[0],
        objective=lambda x: np.linalg.norm(Op.matvec(x) - y) ** 2 / 2 + lam * abs(x).sum(),
    )


def ricker(step, frequency):
    return wavelets.ricker(step * np.arange(41), frequency)


def linear_events(traces, samples):
    x, t = 2.0 * np.arange(traces), 0.004 * np.arange(samples)
    return (
        x,
        t,
        seismicevents.linear2d(x, t, 1100, [0.1, 0.12, 0.2], [-5, 20, 30], [1, -2, 0.5], ricker(0.004, 20)[0])[1],
    )


def deblurring(rng):
    n = 256
    Op = blur(n) * pylops.signalprocessing.DWT2D((n, n), wavelet="haar", level=3).H
    return thresholded(Op, noisy(rng, blur(n) @ ellipses(rng, n).ravel(), 0.01), 2e-3, niter=100)


def fk_interpolation(rng):
    gather = linear_events(70, 80)[2]
    R = pylops.Restriction(gather.shape, np.sort(rng.permutation(70)[:35]), axis=0, dtype=complex)
    Op = R * pylops.signalprocessing.FFT2D(gather.shape, nffts=(256, 256)).H
    return thresholded(Op, R.matvec(gather.ravel() + 0j), 1e-2, niter=100)


def radon_interpolation(rng):
    x, t, gather = linear_events(70, 100)
    R = pylops.Restriction(gather.shape, np.sort(rng.permutation(70)[:35]), axis=0)
    Radon = pylops.signalprocessing.Radon2D(t, x, np.linspace(-1e-3, 1e-3, 61), engine="numba")
    return thresholded(R * Radon, R.matvec(gather.ravel()), 0.1, niter=100)


def migration(rng):
    x, z, t = 4.0 * np.arange(81), 4.0 * np.arange(60), 0.004 * np.arange(251)
    sources, receivers = (np.array([np.linspace(40, 280, count), np.full(count, 10)]) for count in (10, 11))
    wavelet, _, centre = ricker(0.004, 20)
    lsm = pylops.waveeqprocessing.LSM(
        z, x, t, sources, receivers, 1000, wavelet, centre, mode="analytic", engine="numba"
    )
    reflectivity = np.zeros((81, 60))
    reflectivity[:, [30, 50]] = -1, 0.5
    y = lsm.Demop.matvec(reflectivity.ravel())
    script = thresholded(lsm.Demop, y, 100.0)
    return script._replace(run=lambda solvers: lsm.solve(y, solver=solvers.fista, eps=100.0, niter=100).ravel())


def deblending(rng):
    gather = linear_events(96, 256)[2]
    times = 0.5 * np.arange(96) + rng.uniform(0, 0.3, 96)
    B = pylops.waveeqprocessing.BlendingContinuous(256, 1, 96, 0.004, times, dtype=complex)
    window, overlap = (32, 64), (16, 32)
    F = pylops.signalprocessing.FFT2D(window, nffts=(64, 128), real=True)
    dims = pylops.signalprocessing.patch2d_design(gather.shape, window, overlap, F.dimsd)[1]
    S = pylops.signalprocessing.Patch2D(F.H, dims, gather.shape, window, overlap, F.dimsd, tapertype="hanning")
    decay = (np.exp(-0.05 * np.arange(60)) + 0.2) / 1.2
    eigsdict = {"niter": 5, "ncv": 5, "tol": 5e-2}
    return thresholded(B * S, B.matvec(gather.ravel()), 0.2, niter=60, decay=decay, eigsdict=eigsdict)


def total_variation(rng):
    n = 128
    Op, y = blur(n), noisy(rng, blur(n) @ ellipses(rng, n).ravel(), 0.01)
    Ds = [pylops.FirstDerivative((n, n), axis, kind="backward") for axis in (0, 1)]
    options = {"niter_outer": 10, "niter_inner": 5, "mu": 15, "epsRL1s": [0.1, 0.1], "iter_lim": 5, "damp": 1e-4}
    return Script(
        run=lambda solvers: solvers.splitbregman(Op, y, Ds, **options)[0],
        objective=lambda x: 7.5 * np.sum((Op.matvec(x) - y) ** 2) + 0.01 * sum(abs(D.matvec(x)).sum() for D in Ds),
    )


def timed(script, solvers):
    """Return the objective, and the better of two times, as the first run may compile."""
    times = []
    for _ in range(2):
        began = perf_counter()
        x = script.run(solvers)
        times.append(perf_counter() - began)
    return script.objective(x), min(times)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable()
    print("| script | objective, PyLops | proxqn | seconds, PyLops | proxqn |\n" + "|---" * 5 + "|")
    for build in (deblurring, fk_interpolation, radon_interpolation, migration, deblending, total_variation):
        script = build(np.random.default_rng(0))
        (theirs, their_time), (ours, our_time) = timed(script, sparsity), timed(script, compat)
        name = build.__name__.replace("_", " ").replace("fk", "f-k").replace("radon", "Radon")
        print(f"| {name} | {theirs:.7g} | {ours:.7g} | {their_time:.2f} | {our_time:.2f} |", flush=True)
