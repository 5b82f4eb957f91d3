"""Nonlinear inverse problems. A model maps a flat x to its data and to the transposed product of its Jacobian."""

from dataclasses import dataclass

import numpy as np
import pylops
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, splu

import proxqn


@dataclass
class Inversion:
    """min ½‖r(x)‖² + lam · penalty(x) within bounds, where r is in units of the noise."""

    model: object
    truth: np.ndarray
    start: np.ndarray
    bounds: tuple[float, float]
    lam: float
    noise: float  # relative to what the start leaves unexplained
    is_sparse: bool = False  # l1 in place of total variation
    radius: float | None = None  # of a ball, for which lam is the multiplier

    def __post_init__(self):
        clean = self.model(self.truth.ravel())[0]
        self.sigma = self.noise * np.std(clean - self.model(self.start.ravel())[0])
        self.data = clean + self.sigma * np.random.default_rng(5).normal(size=clean.size)

    def fun(self, x):
        data, transposed = self.model(x.ravel())
        residual = (data - self.data) / self.sigma
        return residual @ residual / 2, transposed(residual).reshape(x.shape) / self.sigma

    def jacobian(self, x):
        return LinearOperator((self.data.size, x.size), None, self.model(x.ravel())[1], dtype=float)

    @property
    def penalty(self):
        if self.is_sparse:
            return [proxqn.L1(self.lam), proxqn.Box(*self.bounds)]
        if self.radius is None:
            return [proxqn.TotalVariation(self.lam, self.truth.shape), proxqn.Box(*self.bounds)]
        return [proxqn.TotalVariationBall(self.radius, self.truth.shape), proxqn.Box(*self.bounds)]


def _bodies(n):
    z, x = np.mgrid[:n, :n] / n
    return 1.0 * (np.hypot(z - 0.35, x - 0.42) < 0.16) - 0.6 * ((abs(z - 0.7 + 0.2 * x) < 0.07) & (x > 0.3))


def _differences(n):
    along = sparse.eye(n - 1, n, 1) - sparse.eye(n - 1, n)
    return sparse.vstack([sparse.kron(along, sparse.eye(n)), sparse.kron(sparse.eye(n), along)]).tocsr()


def crosswell(n=32):
    """Squared slowness between two wells, from waves of two frequencies. A rim of damping absorbs them."""
    D, cells = _differences(n), np.arange(n * n).reshape(n, n)
    damping = 1 + 1j * np.pad(np.zeros((n - 8, n - 8)), 4, "linear_ramp", end_values=1.5).ravel() ** 2
    shots, phones, laplacian = np.eye(n * n)[:, cells[5:-4:5, 4]], cells[4:-4, -5], D.T @ D

    def model(m):
        masses = [k**2 * damping for k in (0.45, 0.9)]
        solvers = [splu((laplacian - sparse.diags(mass * m)).tocsc()).solve for mass in masses]
        waves = [solve(shots + 0j) for solve in solvers]

        def transposed(u):
            sources = np.zeros((2, *shots.shape), complex)
            sources[:, phones] = u.view(complex).reshape(2, phones.size, -1).conj()
            rows = zip(masses, solvers, waves, sources, strict=True)
            return sum((mass * (wave * solve(source)).sum(1)).real for mass, solve, wave, source in rows)

        return np.ravel([wave[phones] for wave in waves]).view(float), transposed

    return Inversion(model, 1 + 0.25 * _bodies(n), np.ones((n, n)), (0.7, 1.4), lam=5.0, noise=0.05)


def aquifer(n=32):
    """Log permeability, from the heads in a grid of wells while others are pumped."""
    D, cells = _differences(n), np.arange(n * n).reshape(n, n)
    leaks = sparse.diags(np.pad(np.zeros((n - 2, n - 2)), 1, constant_values=1).ravel())
    pumps, wells, ends = np.eye(n * n)[:, cells[5::10, 5::10].ravel()], cells[2::5, 3::5].ravel(), abs(D) / 2

    def model(m):
        conductances = np.exp(ends @ m)
        solve = splu((D.T @ sparse.diags(conductances) @ D + leaks).tocsc()).solve
        heads = solve(pumps)

        def transposed(u):
            sources = np.zeros_like(pumps)
            sources[wells] = u.reshape(wells.size, -1)
            return -ends.T @ (conductances * ((D @ heads) * (D @ solve(sources))).sum(1))

        return heads[wells].ravel(), transposed

    return Inversion(model, 1.5 * _bodies(n), np.zeros((n, n)), (-1.5, 2.0), lam=1.0, noise=0.05)


def beam_hardening(n=40):
    """Density, from X-rays of three energies along 14 directions."""
    z, x = np.mgrid[:n, :n].reshape(2, -1) - (n - 1) / 2
    views = []
    for angle in np.linspace(0, np.pi, 14, endpoint=False):
        places = z * np.cos(angle) + x * np.sin(angle)
        views.append(sparse.csr_array(np.maximum(1 - abs(places - np.arange(-n // 2, n // 2)[:, None]), 0)))
    rays, absorption = sparse.vstack(views).tocsr(), np.array([[1], [3], [10]]) / n

    def model(m):
        parts = np.exp(-absorption * (rays @ m))
        slopes = (absorption * parts).sum(0) / parts.sum(0)
        return -np.log(parts.mean(0)), lambda u: rays.T @ (slopes * u)

    truth = (np.hypot(z, x).reshape(n, n) < 0.45 * n) * (0.7 + _bodies(n))
    return Inversion(model, truth, np.full((n, n), 0.2), (0.0, 2.0), lam=2.0, noise=0.02)


def basin(n=28):
    """The depth of a faulted basin, from gravity at the surface. Each cell is a vertical line of mass."""
    cells = np.mgrid[:n, :n].reshape(2, -1)
    stations = np.mgrid[0.5:n:2, 0.5:n:2].reshape(2, -1, 1)
    squares = ((stations - cells[:, None]) ** 2).sum(0)

    def model(depth):
        inverse = 1 / np.sqrt(squares + depth**2)
        return -inverse.sum(1), lambda u: depth * (u @ (inverse * inverse * inverse))

    return Inversion(model, 2.5 + 2 * _bodies(n), np.full((n, n), 2.0), (0.5, 6.0), lam=0.5, noise=0.02)


def clipped_trace(n=1500):
    """Sparse reflectivity, through a recorder that saturates."""
    rng = np.random.default_rng(1)
    wavelet = pylops.utils.wavelets.ricker(0.004 * np.arange(21), 30)[0]

    def model(r):
        recorded = np.tanh(ndimage.convolve1d(r, wavelet, mode="constant"))
        return recorded, lambda u: ndimage.correlate1d((1 - recorded**2) * u, wavelet, mode="constant")

    truth = rng.normal(size=n) * (rng.random(n) < 0.04)
    return Inversion(model, truth, np.zeros(n), (-4.0, 4.0), lam=40.0, noise=0.05, is_sparse=True)


def fringes(n=48):
    """A phase, from two fringe patterns through a blurring lens."""

    def blur(image):
        return ndimage.gaussian_filter(image.reshape(n, n), 1.5).ravel()

    def model(phase):
        field = np.exp(1j * phase)
        data = np.concatenate([blur(field.real), blur(field.imag)])
        return data, lambda u: field.real * blur(u[n * n :]) - field.imag * blur(u[: n * n])

    return Inversion(model, 1.5 * _bodies(n), np.zeros((n, n)), (-2.0, 2.0), lam=2.0, noise=0.1)
