"""Scripts of the kinds in PyLops' tutorials. Each takes its solvers from a module, and has a known truth."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pylops
from analysis_tasks import blur, ellipses, layers, noisy, projector
from imaging_tasks import migration_operator, scene
from pylops.utils import seismicevents, wavelets
from scipy import ndimage


class Script(NamedTuple):
    run: Callable  # from a module of solvers and a count of iterations to a picture
    truth: np.ndarray
    counts: tuple  # a short, a middling and a long one


def thresholded(Op, y, truth, counts, picture=None, solver="fista", decay=None, **options):
    def run(solvers, niter):
        x = getattr(solvers, solver)(Op, y.ravel(), niter=niter, decay=decay and decay(niter), **options)[0]
        return x if picture is None else picture.matvec(x.ravel()).real

    return Script(run, truth, counts)


def bregman(Op, y, regularisers, truth, counts, **options):
    def run(solvers, niter):
        return solvers.splitbregman(Op, y.ravel(), regularisers, niter_outer=niter, **options)[0].real

    return Script(run, truth, counts)


def ricker(frequency):
    return wavelets.ricker(0.004 * np.arange(41), frequency)


def linear_events(traces, samples):
    x, t = 2.0 * np.arange(traces), 0.004 * np.arange(samples)
    return x, t, seismicevents.linear2d(x, t, 1100, [0.1, 0.12, 0.2], [-5, 20, 30], [1, -2, 0.5], ricker(20)[0])[1]


def spikes(rng, n, count):
    return np.bincount(rng.choice(n, count, replace=False), rng.choice([-1, 1], count) * rng.uniform(1, 2, count), n)


def sampled_cosines(rng, n=4096):
    return pylops.Restriction(n, np.sort(rng.permutation(n)[: n // 4])) * pylops.signalprocessing.DCT(n)


def gradients(n):
    return [pylops.FirstDerivative((n, n), axis, kind="backward") for axis in (0, 1)]


def deblurring(rng, n=128):
    W, image = pylops.signalprocessing.DWT2D((n, n), wavelet="haar", level=3).H, scene(rng, n)
    return thresholded(blur(n) * W, noisy(rng, blur(n) @ image.ravel(), 0.003), image, (10, 100, 500), W, eps=4e-4)


def inpainting(rng, n=128):
    W, image = pylops.signalprocessing.DWT2D((n, n), wavelet="db4", level=3).H, scene(rng, n)
    R = pylops.Restriction(n * n, np.flatnonzero(rng.random(n * n) < 0.6))
    return thresholded(R, R @ image.ravel(), image, (20, 100, 1000), SOp=W, eps=0.05, alpha=1.0)


def spectrum(rng, n=1024):
    signal = sum(rng.uniform(1, 2) * np.sin(2 * np.pi * k * np.arange(n) / n) for k in rng.integers(5, 200, 6))
    R, F = pylops.Restriction(n, np.sort(rng.permutation(n)[:200])), pylops.signalprocessing.FFT(n, real=True).H
    return thresholded(R * F, noisy(rng, R @ signal, 0.02), signal, (30, 200, 2000), F, solver="ista", eps=0.3)


def sensing(rng):
    Op, x = sampled_cosines(rng), spikes(rng, 4096, 100)
    return thresholded(Op, noisy(rng, Op @ x, 0.02), x, (20, 150, 1000), eps=0.02)


def cooled(rng):
    Op, x = sampled_cosines(rng), spikes(rng, 4096, 100)
    return thresholded(Op, Op @ x, x, (20, 100, 500), eps=0.5, decay=lambda niter: np.linspace(1, 0, niter))


def percentile(rng):
    Op, x = sampled_cosines(rng), spikes(rng, 4096, 100)
    return thresholded(Op, noisy(rng, Op @ x, 0.02), x, (10, 50, 300), threshkind="hard-percentile", perc=3)


def deconvolution(rng):
    wavelet, _, centre = ricker(25)
    Op, x = pylops.signalprocessing.Convolve1D(1000, wavelet, offset=centre), spikes(rng, 1000, 20)
    return thresholded(Op, noisy(rng, Op @ x, 0.05), x, (30, 300, 3000), eps=0.2)


def fk_interpolation(rng):
    gather = linear_events(70, 80)[2]
    R = pylops.Restriction(gather.shape, np.sort(rng.permutation(70)[:35]), axis=0, dtype=complex)
    F = pylops.signalprocessing.FFT2D(gather.shape, nffts=(128, 128)).H
    return thresholded(R * F, R.matvec(gather.ravel() + 0j), gather, (15, 100, 600), F, eps=2e-2)


def radon_interpolation(rng):
    x, t, gather = linear_events(70, 100)
    R = pylops.Restriction(gather.shape, np.sort(rng.permutation(70)[:35]), axis=0)
    Radon = pylops.signalprocessing.Radon2D(t, x, np.linspace(-1e-3, 1e-3, 61), engine="numba")
    return thresholded(R * Radon, R.matvec(gather.ravel()), gather, (15, 100, 400), Radon, eps=0.1)


def migration(rng, n=48):
    Op, reflectivity = migration_operator(n), np.diff(layers(rng, n).T, prepend=0)
    y = noisy(rng, Op @ reflectivity.ravel(), 0.1)
    return thresholded(Op, y, reflectivity, (10, 60, 300), eps=4e-3 * abs(Op.rmatvec(y.ravel())).max())


def deblending(rng):
    gather = linear_events(64, 128)[2]
    B = pylops.waveeqprocessing.BlendingContinuous(128, 1, 64, 0.004, 0.25 * np.arange(64) + rng.uniform(0, 0.2, 64))
    F = pylops.signalprocessing.DCT(gather.shape).H
    options = {"eps": 0.5, "eigsdict": {"niter": 5, "ncv": 5, "tol": 5e-2}}
    return thresholded(
        B * F, B @ gather.ravel(), gather, (20, 60, 400), F, decay=lambda n: 0.9 ** np.arange(n) + 0.05, **options
    )


def total_variation(rng, n=96):
    image = ellipses(rng, n)
    options = {"niter_inner": 3, "mu": 15, "epsRL1s": [0.1, 0.1], "iter_lim": 5, "damp": 1e-4}
    return bregman(blur(n), noisy(rng, blur(n) @ image.ravel(), 0.01), gradients(n), image, (3, 15, 80), **options)


def denoising(rng, n=96):
    image = ellipses(rng, n)
    options = {"niter_inner": 2, "mu": 10, "epsRL1s": [1.0, 1.0], "lambdaRL1s": [30, 30], "iter_lim": 8, "tol": 1e-6}
    return bregman(pylops.Identity(n * n), rng.normal(image, 0.1), gradients(n), image, (5, 40, 300), **options)


def tomography(rng, n=64):
    Op, image = projector(n, 30), ellipses(rng, n)
    options = {"niter_inner": 4, "mu": 1e3, "epsRL1s": [0.2, 0.2], "iter_lim": 10, "damp": 1e-3}
    return bregman(Op, noisy(rng, Op @ image.ravel(), 0.01), gradients(n), image, (3, 12, 60), **options)


def impedance(rng, n=80):
    model = 8 + np.linspace(0, 1, n)[:, None] + layers(rng, n)
    Op = pylops.avo.poststack.PoststackLinearModelling(ricker(20)[0] / 2, n, n)
    options = {"RegsL2": [pylops.SecondDerivative((n, n), axis=1)], "epsRL2s": [0.02], "epsRL1s": [0.03], "mu": 0.1}
    options |= {"x0": ndimage.gaussian_filter(model, 10).ravel(), "niter_inner": 5, "iter_lim": 5}
    return bregman(Op, noisy(rng, Op @ model.ravel(), 0.1), gradients(n)[:1], model, (2, 10, 50), **options)


def pareto(rng, noise):
    Op, x = sampled_cosines(rng), spikes(rng, 4096, 150)
    y = noisy(rng, Op @ x, noise)
    sigma = np.linalg.norm(y - Op @ x)
    return Script(lambda solvers, niter: solvers.spgl1(Op, y, sigma=sigma, iter_lim=niter)[0], x, (20, 200, 2000))


SCRIPTS = {
    "deblurring": deblurring,
    "inpainting, SOp": inpainting,
    "spectrum, ista": spectrum,
    "compressed sensing": sensing,
    "decay to zero": cooled,
    "hard percentile": percentile,
    "deconvolution": deconvolution,
    "f-k interpolation": fk_interpolation,
    "Radon interpolation": radon_interpolation,
    "migration": migration,
    "deblending": deblending,
    "TV deblurring": total_variation,
    "TV denoising": denoising,
    "TV tomography": tomography,
    "impedance, x0": impedance,
    "spgl1, noisy": lambda rng: pareto(rng, 0.05),
    "spgl1, exact": lambda rng: pareto(rng, 0.0),
}
