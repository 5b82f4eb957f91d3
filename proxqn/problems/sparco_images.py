"""Sparco's problems on images and gathers."""

from pathlib import Path

import numpy as np
import pylops
from numpy.random import Generator
from pylops.signalprocessing import DWT2D, FFT2D
from scipy import ndimage, optimize

from operators import Curvelet, FFTConvolve
from proxqn.problems import files, signals
from proxqn.problems.instance import Instance, measure, signs, spikes, subset


def _blur(n: int) -> pylops.LinearOperator:
    i, j = np.mgrid[-4:5, -4:5]
    kernel = 1 / (1 + i**2 + j**2)
    return FFTConvolve((n, n), kernel / kernel.sum(), offset=4, cyclic=True)


def _resize(image: np.ndarray, n: int) -> np.ndarray:
    factors = n / np.array(image.shape)
    smooth = ndimage.gaussian_filter(image, np.maximum(1 / factors - 1, 0) / 2)
    return image if image.shape == (n, n) else ndimage.zoom(smooth, factors, order=1)


def _picture(folder: Path, name: str, n: int) -> np.ndarray:
    return _resize(files.read_grey(files.find(folder, name)[0]), n)


def _in_wavelets(
    name: str,
    M: pylops.LinearOperator,
    image: np.ndarray,
    wavelet: str,
    noise: np.ndarray | float,
    stand_in: bool,
) -> Instance:
    W = DWT2D(image.shape, wavelet=wavelet, level=5, dtype=M.dtype)
    return measure(name, M, W.H, signal=image, x=W @ image, noise=noise, stand_in=stand_in)


def _centred_fft(n: int) -> pylops.LinearOperator:
    return FFT2D((n, n), ifftshift_before=True, fftshift_after=True, dtype="complex128")


def _masked_fft(mask: np.ndarray) -> pylops.LinearOperator:
    return pylops.Diagonal(mask.astype(complex), dtype="complex128") @ _centred_fft(len(mask))


def _variable_density(rng: Generator, n: int, fraction: float) -> np.ndarray:
    radius = abs(signals.plane(n)) / np.sqrt(2)

    def density(floor: float) -> np.ndarray:
        return np.where(radius < 0.1, 1, np.clip((1 - radius) ** 5 + floor, 0, 1))

    return rng.random((n, n)) < density(optimize.brentq(lambda c: density(c).mean() - fraction, -1, 1))


def srcsep3(rng: Generator, folder: Path | None, n: int = 256) -> Instance:
    """Two photographs and spikes from three mixtures"""
    if folder is None:
        photographs = [signals.photograph(rng, n) for _ in range(2)]
    else:
        photographs = [_resize(files.read_grey(path), n) / 256 for path in files.find(folder, "prob403_*", 2)]
    W, identity = DWT2D((n, n), wavelet="db4", level=5), pylops.Identity(n * n)
    coefficients = [W.matvec(image.ravel()) for image in photographs]
    parts = [np.where(abs(c) >= np.quantile(abs(c), 0.85), c, 0) for c in coefficients]
    x = np.concatenate([*parts, spikes(rng, n * n, np.ones(round(0.01 * n * n)))])
    mask = np.zeros((n, n))
    mask[:, subset(rng, n, round(n * 220 / 256))] = 1
    mixing = np.array([[0.2081, 0.0501, 0.7418], [0.6592, 0.1986, 0.1422], [0.1167, 0.6758, 0.2075]])
    damage = pylops.BlockDiag([pylops.Diagonal(mask.ravel()), identity, 3 * _blur(n)])
    M, B = pylops.MatrixMult(mixing, otherdims=(n * n,)) @ damage, pylops.BlockDiag([W.H, W.H, identity])
    return measure("srcsep3", M, B, x=x, signal=B.matvec(x).reshape(3, n, n), stand_in=folder is None)


def phantom1(rng: Generator, n: int = 64, lines: int = 22) -> Instance:
    """Phantom from radial Fourier lines"""
    directions = np.exp(1j * np.pi * np.arange(lines) / lines)
    directions /= np.maximum(abs(directions.real), abs(directions.imag))
    points = np.outer(np.arange(n // 2), directions)
    rows, columns = (n // 2 + np.round(part).astype(int) for part in (-points.imag, points.real))
    kept = np.unique(rows * n + columns)
    M = pylops.Restriction(n * n, kept, dtype="complex128") @ _centred_fft(n)
    return _in_wavelets("phantom1", M, signals.shepp_logan(n), "haar", 0.0, False)


def angiogram(rng: Generator, folder: Path | None) -> Instance:
    """Angiogram from masked Fourier samples"""
    if folder is None:
        image, mask = signals.vessels(rng, 100), _variable_density(rng, 100, 0.3)
    else:
        image, mask = (files.read_variable(folder, "prob502_angiogram.mat", v) for v in ("angiogram", "mask"))
    return measure("angiogram", _masked_fft(mask), None, x=image, stand_in=folder is None)


def phantom2(rng: Generator, n: int = 256) -> Instance:
    """Phantom from noisy variable-density Fourier samples"""
    M = _masked_fft(_variable_density(rng, n, 0.33))
    noise = 0.01 * rng.normal(size=2 * n * n).view(complex)
    return measure("phantom2", M, None, x=signals.shepp_logan(n), noise=noise)


def soccer1(rng: Generator, folder: Path | None, m: int = 3200) -> Instance:
    """Grey ball, ±1 measurements"""
    if folder is None:
        image = ndimage.gaussian_filter(signals.ball(64), 0.8)
    else:
        image = _picture(folder, "prob601_ballsmooth64.png", 64) / 256
    M = pylops.MatrixMult(signs(rng, (m, image.size)) / np.sqrt(m))
    return _in_wavelets("soccer1", M, image, "db4", 0.0, folder is None)


def soccer2(rng: Generator, folder: Path | None, m: int = 3200) -> Instance:
    """Black and white ball, 0/1 measurements"""
    image = signals.ball(64) if folder is None else 1.0 * (_picture(folder, "prob602_ball64.png", 64) > 127)
    M = pylops.MatrixMult(rng.choice([0.0, 1.0], (m, image.size)))
    return _in_wavelets("soccer2", M, image, "haar", 0.0, folder is None)


def yinyang(rng: Generator, m: int = 1024, n: int = 64) -> Instance:
    """Piecewise smooth field, noisy ±1 measurements"""
    M = pylops.MatrixMult(signs(rng, (m, n * n)) / n)
    return _in_wavelets("yinyang", M, signals.yin_yang(n), "haar", 0.001 * rng.normal(size=m), False)


def blurrycam(rng: Generator, folder: Path | None, n: int = 256) -> Instance:
    """Deblurring a photograph"""
    image = signals.photograph(rng, n) if folder is None else _picture(folder, "prob701_Camera.tif", n) / 256
    noise = np.sqrt(2) / 256 * rng.normal(size=n * n)
    return _in_wavelets("blurrycam", _blur(n), image, "haar", noise, folder is None)


def blurspike(rng: Generator, n: int = 128) -> Instance:
    """Deblurring spikes"""
    x = spikes(rng, n * n, signs(rng, round(0.01 * n * n))).reshape(n, n)
    return measure("blurspike", _blur(n), None, x=x, noise=0.0005 * rng.normal(size=n * n))


def finger(rng: Generator, folder: Path | None, n: int = 128, scratches: int = 64) -> Instance:
    """Scratched fingerprint in curvelets"""
    image = signals.ridges(n) if folder is None else _picture(folder, "prob703_FingerA104_8.tif", n)
    intact = np.ones((n, n), bool)
    for start, end in rng.uniform(0, n - 1, (scratches, 2, 2)):
        intact[tuple(np.linspace(start, end, 2 * n).round().astype(int).T)] = False
    M, signal = pylops.Restriction(n * n, np.flatnonzero(intact)), (image - image.min()) / np.ptp(image)
    return measure("finger", M, Curvelet((n, n)).H, signal=signal, stand_in=folder is None)


def seismic(rng: Generator, folder: Path | None) -> Instance:
    """Shot gather with missing traces, in curvelets"""
    if folder is None:
        gather = np.ascontiguousarray(signals.shot_gather((250, 256), 12, int(rng.integers(2**31))).T)
    else:
        gather = files.read_variable(folder, "prob901_seismic.mat", "model2d")
    traces = gather.shape[1]
    M = pylops.Restriction(gather.shape, subset(rng, traces, traces - round(0.35 * traces)), axis=1)
    return measure("seismic", M, Curvelet(gather.shape).H, signal=gather, stand_in=folder is None)
