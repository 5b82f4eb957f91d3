"""Total variation behind operators that are nearly diagonal in neither pixels nor frequencies."""

import numpy as np
import pylops
from analysis_tasks import Task, ellipses, layers, noisy, projector
from scipy import fft, ndimage


def hidden(forward, adjoint, dims, rows, dtype=float):
    """Return an operator of which a solver can see only the products."""
    return pylops.FunctionOperator(
        lambda x: forward(x.reshape(dims)).ravel(), lambda u: adjoint(u).ravel(), rows, np.prod(dims), dtype=dtype
    )


def scene(rng, n):
    """Return shapes under uneven light and with texture, so that, as in a photograph, little of it is flat."""
    light, texture = (ndimage.gaussian_filter(rng.normal(size=(n, n)), width) for width in (n / 8, 1))
    return 0.3 + ellipses(rng, n) + 0.1 * light / light.std() + 0.02 * texture / texture.std()


def coil_operator(rng, n, coils=8):
    """Return the spectra of an image as a ring of coils sees it, on a quarter of the lines."""
    rows, columns = np.indices((n, n)) * 2 / n - 1
    sites = 1.4 * np.exp(2j * np.pi * np.arange(coils) / coils)
    maps = 1 / (rows + 1j * columns - sites[:, None, None])
    maps /= np.sqrt(np.sum(abs(maps) ** 2, axis=0))
    lines = np.sort(np.argsort(rng.random(n) * np.maximum(abs(fft.fftfreq(n, 1 / n)) - 3, 0) ** 0.7)[: n // 4])

    def adjoint(u):
        spectra = np.zeros(maps.shape, complex)
        spectra[:, lines] = u.reshape(coils, -1, n)
        return np.sum(fft.ifft2(spectra, norm="ortho") * maps.conj(), axis=0)

    return hidden(
        lambda x: fft.fft2(x * maps, norm="ortho")[:, lines], adjoint, (n, n), coils * lines.size * n, complex
    )


def coils(rng, n):
    Op = coil_operator(rng, n)
    image = ellipses(rng, n) * np.exp(2j * np.linspace(-1, 1, n) ** 2)
    return Task(Op=Op, y=noisy(rng, Op @ image.ravel(), 0.02), lam=1e-3, dims=(n, n), isotropic=True)


def limited_angles(rng, n):
    Op = projector(n, 60, sector=np.radians(100))
    y = noisy(rng, Op @ np.maximum(ellipses(rng, n), 0).ravel(), 0.015)
    return Task(Op=Op, y=y, lam=2e-5, dims=(n, n), isotropic=True, is_positive=True)


def _blurred_samples(rng, is_kept, width, lam):
    def blur(x):
        return ndimage.gaussian_filter(x.reshape(is_kept.shape), width, mode="constant")

    Op = pylops.Restriction(is_kept.size, np.flatnonzero(is_kept)) * hidden(blur, blur, is_kept.shape, is_kept.size)
    y = noisy(rng, Op @ scene(rng, len(is_kept)).ravel(), 0.02)
    return Task(Op=Op, y=y, lam=lam, dims=is_kept.shape, isotropic=True)


def masked_blur(rng, n):
    """Half of the pixels are lost, and some blocks entirely."""
    is_lost = ndimage.maximum_filter(rng.random((n, n)) < 6 / n**2, n // 8)
    return _blurred_samples(rng, ~is_lost & (rng.random((n, n)) < 0.5), 1.5, 5e-4)


def super_resolution(rng, n):
    return _blurred_samples(rng, np.all(np.indices((n, n)) % 3 == 1, axis=0), 1.2, 3e-4)


def varying_blur(rng, n):
    """The blur widens from the top of the image to the bottom."""
    widths, depth = (0.6, 1.5, 3.0), np.linspace(0, 2, n)[:, None]
    shares = [np.maximum(1 - abs(depth - k), 0) for k in range(3)]

    def forward(x):
        return sum(share * ndimage.gaussian_filter(x, width) for share, width in zip(shares, widths, strict=True))

    def adjoint(u):
        parts = (share * u.reshape(n, n) for share in shares)
        return sum(ndimage.gaussian_filter(part, width) for part, width in zip(parts, widths, strict=True))

    Op = hidden(forward, adjoint, (n, n), n * n)
    return Task(Op=Op, y=noisy(rng, Op @ scene(rng, n).ravel(), 0.02), lam=5e-4, dims=(n, n), isotropic=True)


def migration_operator(n):
    """Return Kirchhoff demigration from five shots into sixteen receivers."""
    axis, times = 8.0 * np.arange(n), 0.004 * np.arange(4 * n)
    wavelet, _, centre = pylops.utils.wavelets.ricker(times[:31], 20)
    shots, receivers = (np.stack([np.linspace(0.04, 0.96, count) * axis[-1], np.zeros(count)]) for count in (5, 16))
    return pylops.waveeqprocessing.Kirchhoff(
        axis, axis, times, shots, receivers, 1500.0, wavelet, centre, mode="analytic", engine="numba"
    )


def migrated_impedance(rng, n):
    dims = (n // 2, n // 2)
    Op = migration_operator(n // 2) * pylops.FirstDerivative(dims, axis=1, kind="forward")
    y = noisy(rng, Op @ layers(rng, n // 2).T.ravel(), 0.05).ravel()
    return Task(Op=Op, y=y, lam=2e-3 * abs(Op.rmatvec(y)).max(), dims=dims, isotropic=True)


TASKS = {
    "multi-coil MRI": coils,
    "limited-angle CT": limited_angles,
    "masked blur": masked_blur,
    "super-resolution": super_resolution,
    "varying blur": varying_blur,
    "Kirchhoff impedance": migrated_impedance,
}
