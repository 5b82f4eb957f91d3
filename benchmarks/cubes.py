"""Cubes with crossing dips, curved events and diffractions: the SNR and the time, in gaps and in holes."""

from functools import partial

import numpy as np
from scipy import ndimage
from seismic_data import f3_cube, masked, mirrored, stacked_cube
from tables import Head
from timing import timed

from proxqn.seismic import interpolate, snr

SIDE, SAMPLES = 36, 128
SEEDS = (10, 11)
X, Y = np.indices((SIDE, SIDE))


def ricker(delays):
    """Of about 30 Hz, for delays in samples of 4 ms."""
    squares = (delays / 2.7) ** 2
    return (1 - 2 * squares) * np.exp(-squares)


def arriving(times):
    return ricker(np.arange(SAMPLES) - times[..., None])


def crossing(rng):
    """Two families of layers with different strikes, in a tenth of noise."""
    sections = ndimage.gaussian_filter1d(rng.normal(size=(2, 4 * SIDE, SAMPLES)), 2.5, axis=1)
    sections = ndimage.convolve1d(sections, ricker(np.arange(-12, 13)))
    cube = sections[0, 2 * X + Y] + 0.8 * sections[1, 2 * SIDE + X - 2 * Y]
    return cube + 0.1 * cube.std() * rng.normal(size=cube.shape)


def three_dips(rng):
    """Lines of a field stack, each drawn out along a strike of its own."""
    lines = [mirrored(line[:, 100:], (3 * SIDE, SAMPLES)) for line in stacked_cube()[rng.permutation(10)[:3]]]
    return lines[0][X + Y] + lines[1][SIDE + X - Y] + lines[2][Y]


def hyperbolas(rng):
    squares = (X - rng.uniform(12, 24)) ** 2 + (Y - rng.uniform(12, 24)) ** 2
    return sum(rng.uniform(0.5, 1) * arriving(np.sqrt(apex**2 + 0.06 * apex * squares)) for apex in (20, 45, 70, 95))


def diffractions(rng):
    """Eight scatterers under two reflectors, in a twentieth of noise."""
    cube = arriving(25 + 0.3 * X) - arriving(90 - 0.2 * Y)
    for x, y, apex in rng.uniform([0, 0, 15], [SIDE, SIDE, 90], (8, 3)):
        times = np.sqrt(apex**2 + 3 * ((X - x) ** 2 + (Y - y) ** 2))
        cube += rng.normal() * (apex / times)[..., None] ** 2 * arriving(times)
    return cube + 0.05 * cube.std() * rng.normal(size=cube.shape)


CUBES = {
    "two crossing dips": crossing,
    "three dips, from a field stack": three_dips,
    "four hyperbolas": hyperbolas,
    "diffractions": diffractions,
    "stacked cube": lambda rng: stacked_cube()[:, rng.integers(40) :, 100:][:, :60, :SAMPLES],
    "F3 cube": lambda rng: f3_cube(),
}
PATTERNS = ("random", "a hole", "both", "gaps")


def live_traces(cube, pattern, rng):
    """Random gaps leave 55 % of the traces, and a hole spans a quarter of each axis."""
    shape = np.array(cube.shape[:-1])
    if pattern == "gaps":
        return masked(cube, pattern)[1]
    live = rng.random(shape) < (1 if pattern == "a hole" else 0.55)
    if pattern != "random":
        corner, sides = rng.integers(shape // 4, shape // 2), np.maximum(shape // 4, 4)
        live[tuple(map(slice, corner, corner + sides))] = False
    return live


def scored(name, pattern, seed, **options):
    """Return the true SNR, the estimated one and the seconds."""
    rng = np.random.default_rng(seed)
    cube = CUBES[name](rng).astype(np.float32)
    live = live_traces(cube, pattern, rng)
    result, seconds = timed(partial(interpolate, cube, live, workers=1, **options))
    return snr(cube[~live], result.data[~live]), result.validation_snr, seconds


def quality():
    yield Head("cube", *PATTERNS, "seconds")
    scored("F3 cube", "random", 0, effort="quick")  # It loads the kernels.
    for name in CUBES:
        runs = [
            [np.mean([scored(name, pattern, seed, effort=effort) for seed in SEEDS], axis=0) for pattern in PATTERNS]
            for effort in ("normal", "quick")
        ]
        cells = [f"**{ours[0]:.1f}** / {quick[0]:.1f} / {ours[1]:.1f}" for ours, quick in zip(*runs, strict=True)]
        seconds = " / ".join(f"{mean:.2f}" for mean in np.mean(runs, axis=1)[:, 2])
        yield name, *cells, seconds
