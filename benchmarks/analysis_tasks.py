"""Problems with a penalty on D x, or with an absolute misfit."""

from dataclasses import dataclass

import numpy as np
import pylops
from scipy import ndimage, sparse

import proxqn
from operators import Curvelet


@dataclass(kw_only=True)
class Task:
    """min misfit(Op x - y) + lam · Σ norms of D x, where D is the gradient unless a `frame` is given."""

    Op: pylops.LinearOperator
    y: np.ndarray
    lam: float
    dims: tuple
    isotropic: bool = False
    frame: pylops.LinearOperator | None = None
    loss: str = "squared"
    is_positive: bool = False

    @property
    def penalty(self):
        if self.frame is not None:
            return proxqn.Analysis(proxqn.L1(self.lam), self.frame)
        return proxqn.TotalVariation(self.lam, self.dims, self.isotropic)

    @property
    def prox(self):
        return [self.penalty, proxqn.Positive()] if self.is_positive else self.penalty

    def objective(self, x, image):
        residual = abs(image - self.y)
        return (residual.sum() if self.loss == "absolute" else residual @ residual / 2) + self.penalty(x)


def ellipses(rng, n):
    """Return a piecewise constant image with values from 0 to about 1."""
    rows, columns = np.indices((n, n)) * 2 / n - 1
    image = 0.4 * (rows**2 / 0.8 + columns**2 / 0.6 < 1)
    for _ in range(14):
        (row, column), radii, angle = rng.uniform(-0.45, 0.45, 2), rng.uniform(0.03, 0.25, 2), rng.uniform(0, np.pi)
        turned = np.exp(1j * angle) * (rows - row + 1j * (columns - column))
        image = image + rng.uniform(-0.2, 0.4) * ((turned.real / radii[0]) ** 2 + (turned.imag / radii[1]) ** 2 < 1)
    return image


def layers(rng, n):
    """Return folded layers of constant value, with time along the first axis."""
    times, traces = np.indices((n, n))
    depth = times + 0.05 * n * np.sin(5 * traces / n) + 0.1 * traces + 0.04 * n * (traces > 0.6 * n)
    return rng.normal(0, 0.1, 31)[np.searchsorted(np.sort(rng.uniform(0, 1.2 * n, 30)), depth)]


def noisy(rng, clean, share):
    noise = rng.normal(size=clean.shape) + (1j * rng.normal(size=clean.shape) if np.iscomplexobj(clean) else 0)
    return clean + share * np.std(clean) * noise


def projector(n, angles, sector=np.pi):
    """Return parallel-beam projections, each pixel shared between its two nearest rays."""
    rows, columns = (index.ravel() - (n - 1) / 2 for index in np.indices((n, n)))
    rays = int(1.5 * n)
    views = []
    for angle in np.linspace(0, sector, angles, endpoint=False):
        ray, beyond = np.divmod(rows * np.sin(angle) + columns * np.cos(angle) + rays / 2, 1)
        places = np.r_[ray, ray + 1].astype(int), np.tile(np.arange(n * n), 2)
        views.append(sparse.csr_array((np.r_[1 - beyond, beyond], places), shape=(rays, n * n)))
    return 1.0 * pylops.MatrixMult(sparse.vstack(views).tocsc() / n)


def blur(n):
    bell = np.exp(-((np.arange(-7, 8) / 3) ** 2))
    return pylops.signalprocessing.Convolve2D((n, n), np.outer(bell, bell) / bell.sum() ** 2, offset=(7, 7))


def tomography(rng, n):
    Op = projector(n, 40)
    return Task(Op=Op, y=noisy(rng, Op @ ellipses(rng, n).ravel(), 0.01), lam=5e-5, dims=(n, n), isotropic=True)


def deblurring(rng, n):
    Op = blur(n)
    return Task(Op=Op, y=noisy(rng, Op @ ellipses(rng, n).ravel(), 0.03), lam=1e-3, dims=(n, n), isotropic=True)


def fourier_samples(rng, n):
    """Keep a fifth of the spectrum of a complex image, and more of the low frequencies."""
    radius = np.hypot(*np.meshgrid(np.fft.fftfreq(n), np.fft.fftfreq(n))).ravel()
    kept = np.sort(np.argsort(rng.random(n * n) * radius**2)[: n * n // 5])
    Op = pylops.Restriction(n * n, kept, dtype=complex) * pylops.signalprocessing.FFT2D((n, n))
    image = ellipses(rng, n) * np.exp(0.5j)
    return Task(Op=Op, y=noisy(rng, Op @ image.ravel(), 0.02), lam=5e-3, dims=(n, n))


def impedance(rng, n):
    wavelet = pylops.utils.wavelets.ricker(0.004 * np.arange(31), 25)[0]
    Op = pylops.avo.poststack.PoststackLinearModelling(wavelet / 2, n, n)
    return Task(Op=Op, y=noisy(rng, Op @ layers(rng, n).ravel(), 0.1), lam=5e-3, dims=(n, n))


def curvelet_analysis(rng, n):
    """Fill half of the traces of a section."""
    section = ndimage.gaussian_filter1d(layers(rng, n), 2, axis=0, order=1).T
    Op = pylops.Restriction((n, n), np.sort(rng.permutation(n)[: n // 2]), axis=0)
    y = noisy(rng, Op @ section.ravel(), 0.05)
    return Task(Op=Op, y=y.ravel(), lam=0.02 * np.std(y), dims=(n, n), frame=Curvelet((n, n)))


def steps(rng, n):
    size = 16 * n
    signal = np.cumsum(rng.normal(size=size) * (rng.random(size) < 0.01))
    Op = pylops.Restriction(size, np.sort(rng.permutation(size)[: 3 * size // 10]))
    return Task(Op=Op, y=rng.normal(Op @ signal, 0.1), lam=0.3, dims=(size,))


def spiky(rng, n):
    """Deblur an image, a tenth of whose pixels are replaced."""
    Op = blur(n)
    y = noisy(rng, Op @ ellipses(rng, n).ravel(), 0.01)
    y = np.where(rng.random(y.size) < 0.1, rng.integers(2, size=y.size), y)
    return Task(Op=Op, y=y, lam=0.05, dims=(n, n), isotropic=True, loss="absolute")


TASKS = {
    "tomography": tomography,
    "deblurring": deblurring,
    "Fourier samples": fourier_samples,
    "impedance": impedance,
    "curvelet analysis": curvelet_analysis,
    "1-D steps": steps,
    "spiky data": spiky,
}
