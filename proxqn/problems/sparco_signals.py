"""Sparco's problems on one-dimensional signals."""

from pathlib import Path

import numpy as np
import pylops
from numpy.random import Generator
from pylops.signalprocessing import DCT, DWT, FFT

from operators import BlockDCT, FFTConvolve, Heaviside
from proxqn.problems import files, signals
from proxqn.problems.instance import Instance, measure, orthonormal_rows, signs, spikes, subset

_SOURCE_LENGTH = 14592


def _cosines_and_spikes(
    rng: Generator, n: int, k: int, cosines: dict[int, float]
) -> tuple[pylops.LinearOperator, np.ndarray]:
    if n <= max(cosines):
        raise ValueError(f"n must exceed {max(cosines)}, the highest cosine of this problem, got {n}")
    x = np.concatenate([np.zeros(n), spikes(rng, n, rng.normal(size=k))])
    x[list(cosines)] = np.sqrt(n / 2) * np.array(list(cosines.values()))
    return pylops.HStack([DCT(n).H, pylops.Identity(n)]), x


def zheavisgn(rng: Generator, n: int = 1024) -> Instance:
    """HeaviSine in the Fourier and step bases"""
    t = np.arange(1, n + 1) / n
    signal = 4 * np.sin(4 * np.pi * t) - np.sign(t - 0.3) - np.sign(0.72 - t)
    B = pylops.HStack([FFT(n, dtype="complex128"), Heaviside(n, normalize=True, dtype="complex128")])
    return measure("zheavisgn", None, B, signal=signal)


def blocksig(rng: Generator, n: int = 1024) -> Instance:
    """Blocks in the Haar basis"""
    W, signal = DWT(n, wavelet="haar", level=5), signals.blocks(n)
    return measure("blocksig", None, W.H, signal=signal, x=W @ signal)


def cosspike(rng: Generator, n: int = 1024, k: int = 120) -> Instance:
    """Cosines and spikes"""
    B, x = _cosines_and_spikes(rng, n, k, {4: 4, 12: 2})
    return measure("cosspike", None, B, x=x)


def zsinspike(rng: Generator, n: int = 1024, k: int = 120) -> Instance:
    """Complex sinusoids and spikes"""
    t, F = np.arange(n) / n, FFT(n, dtype="complex128")
    waves = F @ (4 * np.sin(4 * np.pi * t) + 3j * np.cos(12 * np.pi * t))
    waves[abs(waves) < 1e-9] = 0
    x = np.concatenate([waves, spikes(rng, n, rng.normal(size=k) + 1j * rng.normal(size=k))])
    return measure("zsinspike", None, pylops.HStack([F.H, pylops.Identity(n, dtype="complex128")]), x=x)


def gcosspike(rng: Generator, m: int = 300, n: int = 1024, k: int = 60) -> Instance:
    """Cosines and spikes, Gaussian measurements"""
    B, x = _cosines_and_spikes(rng, n, k, {3: 2, 9: 3, 20: -1})
    A = rng.normal(size=(m, n))
    return measure("gcosspike", pylops.MatrixMult(A / np.linalg.norm(A, axis=0)), B, x=x)


def p3poly(rng: Generator, m: int = 600, n: int = 2048, k: int = 5) -> Instance:
    """Cubic pieces, Gaussian measurements"""
    lengths = np.diff([0, *(1 + subset(rng, n - 1, k - 1)), n])
    signal = np.concatenate([np.polyval(rng.normal(size=4), np.linspace(-3, 3, size)) for size in lengths])
    W = DWT(n, wavelet="db4", level=5)
    return measure("p3poly", pylops.MatrixMult(rng.normal(size=(m, n))), W.H, signal=signal, x=W @ signal)


def sgnspike(rng: Generator, m: int = 600, n: int = 2560, k: int = 20) -> Instance:
    """Spikes of ±1, orthonormal measurements"""
    M = pylops.MatrixMult(orthonormal_rows(rng, m, n))
    return measure("sgnspike", M, None, x=spikes(rng, n, signs(rng, k)))


def zsgnspike(rng: Generator, m: int = 600, n: int = 2560, k: int = 20) -> Instance:
    """Complex spikes, orthonormal measurements"""
    M = pylops.MatrixMult(orthonormal_rows(rng, m, n).astype(complex), dtype="complex128")
    return measure("zsgnspike", M, None, x=spikes(rng, n, signs(rng, k) + 1j * signs(rng, k)))


def blkheavi(rng: Generator, n: int = 128) -> Instance:
    """Blocks in the step basis"""
    return measure("blkheavi", None, Heaviside(n), x=np.diff(signals.blocks(n), prepend=0))


def blknheavi(rng: Generator, n: int = 1024) -> Instance:
    """Blocks in the normalised step basis"""
    x = np.diff(signals.blocks(n), prepend=0) * np.sqrt(np.arange(n, 0, -1))
    return measure("blknheavi", None, Heaviside(n, normalize=True), x=x)


def gausspike(rng: Generator, m: int = 256, n: int = 1024, k: int = 32) -> Instance:
    """Gaussian spikes, Gaussian measurements"""
    M = pylops.MatrixMult(rng.normal(size=(m, n)))
    return measure("gausspike", M, None, x=spikes(rng, n, rng.normal(size=k)))


def dcthdr(rng: Generator, m: int = 2000, n: int = 8192, k: int = 300) -> Instance:
    """Spikes over three decades, partial DCT"""
    M = pylops.Restriction(n, subset(rng, n, m)) @ DCT(n)
    return measure("dcthdr", M, None, x=spikes(rng, n, signs(rng, k) * np.geomspace(1000, 1, k)))


def _separation(name: str, rng: Generator, folder: Path | None, mixing: list[list[float]]) -> Instance:
    n, count = _SOURCE_LENGTH, len(mixing[0])
    recordings = [("Guitar", 0, 6), ("Piano", 4999, 5), ("English", 0, 6)][:count]
    sources = np.zeros((count, n))
    for source, (title, start, stride) in zip(sources, recordings, strict=True):
        if folder is None:
            source[:] = signals.melody(rng, n)
        else:
            sound = files.read_sound(folder, f"prob401_{title}.wav")[start::stride][:n]
            source[: sound.size] = sound
    M = pylops.MatrixMult(np.array(mixing), otherdims=(n,))
    B = pylops.BlockDiag([BlockDCT(n, 512).H] * count)
    return measure(name, M, B, signal=sources, stand_in=folder is None)


def srcsep1(rng: Generator, folder: Path | None) -> Instance:
    """Two sound sources from two mixtures"""
    return _separation("srcsep1", rng, folder, [[0.1375, 0.7250], [0.9905, 0.6888]])


def srcsep2(rng: Generator, folder: Path | None) -> Instance:
    """Three sound sources from two mixtures"""
    return _separation("srcsep2", rng, folder, [[0.6118, 0.9648, 0.2360], [0.7910, 0.2629, 0.9718]])


def jitter(rng: Generator, n: int = 1000, k: int = 3) -> Instance:
    """Cosines, jittered sampling"""
    centres = np.arange(2, n - 2, 5)
    M = pylops.Restriction(n, centres + rng.integers(-2, 3, centres.size))
    return measure("jitter", M, DCT(n).H, x=spikes(rng, n, rng.normal(size=k)))


def spiketrn(rng: Generator, n: int = 1024, k: int = 12) -> Instance:
    """Spike deconvolution"""
    t = np.linspace(-1, 1, n)[467 * n // 1024 :] / 0.05
    kernel = (t**2 - 1) * np.exp(-(t**2) / 2)
    x = spikes(rng, n, signs(rng, k) * (0.1 + abs(rng.normal(size=k))))
    return measure("spiketrn", FFTConvolve(n, kernel / kernel[0]), None, x=x)
