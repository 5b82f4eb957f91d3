"""Generated signals, images and gathers."""

import numpy as np
from scipy import ndimage

# Value, half axes, centre and angle of each ellipse in Toft's high-contrast Shepp-Logan phantom.
_ELLIPSES = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)


def plane(n: int) -> np.ndarray:
    """Return an n x n grid on [-1, 1]² as complex numbers, with the imaginary axis pointing up."""
    axis = np.linspace(-1, 1, n)
    return axis - 1j * axis[:, None]


def blocks(n: int) -> np.ndarray:
    """Return Donoho and Johnstone's piecewise constant signal."""
    places = np.array([0.10, 0.13, 0.15, 0.23, 0.25, 0.40, 0.44, 0.65, 0.76, 0.78, 0.81])
    heights = np.array([4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2])
    return (1 + np.sign(np.arange(1, n + 1)[:, None] / n - places)) / 2 @ heights


def shepp_logan(n: int) -> np.ndarray:
    """Return the Shepp-Logan head phantom."""
    image = np.zeros((n, n))
    for value, a, b, x, y, degrees in _ELLIPSES:
        z = (plane(n) - x - 1j * y) * np.exp(-1j * np.radians(degrees))
        image += value * ((z.real / a) ** 2 + (z.imag / b) ** 2 <= 1)
    return image


def yin_yang(n: int) -> np.ndarray:
    """Return two smooth fields that meet along a yin-yang curve."""
    z = plane(n)
    upper, lower = abs(z - 0.45j), abs(z + 0.45j)
    dark = (((z.real > 0) | (upper < 0.45)) & (lower >= 0.45)) ^ (np.minimum(upper, lower) < 0.12)
    return np.where(abs(z) < 0.9, np.where(dark, 0.2 + 0.15 * z.imag, 0.85 - 0.15 * abs(z) ** 2), 0.5)


def ball(n: int) -> np.ndarray:
    """Return a white disc with six black patches on a black ground."""
    z = plane(n)
    centres = np.append(0.7 * np.exp(2j * np.pi * np.arange(5) / 5), 0)
    return ((abs(z) < 0.9) & (abs(z[..., None] - centres).min(axis=-1) > 0.24)).astype(float)


def photograph(rng: np.random.Generator, n: int) -> np.ndarray:
    """Return overlapping discs of all sizes, which have the edge statistics of a photograph."""
    z, image = plane(n), np.full((n, n), 0.5)
    for radius in np.sort(0.03 / np.sqrt(rng.uniform(0.003, 1, 150)))[::-1]:
        image[abs(z - complex(*rng.uniform(-1, 1, 2))) < radius] = rng.uniform(0.05, 0.95)
    return ndimage.gaussian_filter(image, 0.6)


def vessels(rng: np.random.Generator, n: int) -> np.ndarray:
    """Return a few small bright spots, like a slice through an angiogram."""
    z, image = plane(n), np.zeros((n, n))
    for _ in range(18):
        image[abs(z - complex(*rng.uniform(-0.8, 0.8, 2))) < rng.uniform(0.02, 0.09)] = rng.uniform(0.3, 1)
    return image


def ridges(n: int) -> np.ndarray:
    """Return a whorl of ridges, like a fingerprint."""
    z = plane(n)
    return 0.5 + 0.5 * np.cos(45 * np.hypot(z.real, 0.7 * z.imag) + np.angle(z) + 3 * np.sin(3 * z.imag))


def melody(rng: np.random.Generator, n: int) -> np.ndarray:
    """Return a run of decaying notes with overtones."""
    sound = np.zeros(n)
    for start in np.linspace(0, n, 8, endpoint=False).astype(int):
        t, pitch = np.arange(n - start), 0.15 * 2 ** (rng.integers(24) / 12)
        sound[start:] += np.exp(-t * 8 / n) * sum(np.sin(k * pitch * t) / k**2 for k in range(1, 5))
    return 0.5 * sound / abs(sound).max()


def shot_gather(dims: tuple[int, ...] = (96, 256), events: int = 7, seed: int = 0) -> np.ndarray:
    """Model hyperbolic reflections with a Ricker wavelet.

    Parameters
    ----------
    dims : tuple of int
        (traces, samples) or (inlines, crosslines, samples).
    events : int
        Number of reflections.
    seed : int
        Seed for their times, moveouts and amplitudes.

    Returns
    -------
    numpy.ndarray
        The gather, shaped like `dims`.
    """
    rng = np.random.default_rng(seed)
    *traces, samples = dims
    offset = np.sqrt(sum((i - 0.4 * n) ** 2 for i, n in zip(np.indices(traces), traces, strict=True)))
    gather = np.zeros(dims)
    for apex in np.linspace(0.1, 0.8, events) * samples + rng.uniform(-3, 3, events):
        arrival = np.hypot(apex, rng.uniform(1.6, 2.6) * offset)[..., None]
        phase = (np.pi * 0.09 * (np.arange(samples) - arrival)) ** 2
        gather += rng.choice([-1, 1]) * rng.uniform(0.5, 1) * (1 - 2 * phase) * np.exp(-phase)
    return gather
