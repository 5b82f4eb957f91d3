"""Regularisation in five dimensions: against each offset cube alone, against its peers, and from file to file."""

import numpy as np
import scipy.io
import segyio
from files import measure, scratch_files
from seismic_data import FOLDER, write_segy
from seismic_peers import mwni, rank_reduction
from tables import Head, percent
from timing import timed

from proxqn.seismic import interpolate, regularise, snr

SAMPLES = 128
STEPS = np.array([25.0, 25.0, 150.0, 150.0])
AXES = [step * (np.arange(size) - (size - 1) / 2) for size, step in zip((12, 12, 8, 8), STEPS, strict=True)]
MWNI = [((10, 10, 10, 10, 100), 6, 20, damping, 1) for damping in (1e-3, 3e-2, 0.3)] + [
    ((10, 10, 10, 10, 48), 4, 15, 0.1, 2)
]


def reflections(points, seed):
    """Return six folded reflectors at midpoints and offsets in metres, with azimuthal moveout and AVO left in."""
    rng = np.random.default_rng(seed)
    midpoints, offsets = points[..., :2], points[..., 2:] / 600
    traces = np.zeros((*points.shape[:-1], SAMPLES), np.float32)
    for time in np.linspace(22, 106, 6):
        folds = np.sin(midpoints @ rng.normal(0, 1 / 200, (2, 2)) + rng.uniform(0, 6, 2)) @ rng.normal(0, 5, 2)
        phases = ((np.arange(SAMPLES) - (time + folds + offsets**2 @ rng.normal(0, 2.5, 2))[..., None]) / 3.2) ** 2
        amplitudes = rng.normal() * (1 + rng.normal(0, 0.3) * np.sum(offsets**2, axis=-1))
        traces += amplitudes[..., None] * (1 - 2 * phases) * np.exp(-phases)
    return traces


def noisy(traces, share, rng):
    return (traces + share * traces.std() * rng.normal(size=traces.shape)).astype(np.float32)


def cube_by_cube(data, live):
    """A cube with too few traces stays dead."""
    filled = np.zeros_like(data)
    for cube in np.ndindex(live.shape[2:]):
        if live[:, :, *cube].sum() >= 4:
            filled[:, :, *cube] = interpolate(data[:, :, *cube], live[:, :, *cube]).data
    return filled


def modelled():
    yield Head("live", "noise", "traces lie", "each offset cube alone, dB", "four axes, dB", "least gain, dB")
    grid = np.stack(np.meshgrid(*AXES, indexing="ij"), axis=-1)
    for share, noise, jitter in ((0.15, 0, 0), (0.15, 0, 0.5), (0.06, 0.1, 0)):
        scores = []
        for seed in range(3):
            rng, truth = np.random.default_rng(seed), reflections(grid, seed)
            live = rng.random(truth.shape[:-1]) < share
            points = grid + STEPS * rng.uniform(-jitter, jitter, grid.shape)
            data = noisy(reflections(points, seed), noise, rng)
            results = cube_by_cube(data, live), regularise(data[live], points[live], AXES).data
            scores.append([snr(truth[~live], result[~live]) for result in results])
        (alone, ours), gain = np.mean(scores, axis=0), np.diff(scores).min()
        where = "anywhere in their bins" if jitter else "on the grid"
        yield percent(share), percent(noise), where, f"{alone:.1f}", f"{ours:.1f}", f"{gain:.1f}"


def public():
    """Each peer gets the settings with the best true SNR on the first draw, and rank reduction the true rank."""
    truth = np.moveaxis(scipy.io.loadmat(FOLDER / "yc_synth5d.mat")["data5d"], 0, -1).astype(np.float32)
    methods = {
        "four axes": (lambda data, live: interpolate(data, live, workers=1).data, [()]),
        "cube by cube": (cube_by_cube, [()]),
        "MWNI": (mwni, MWNI),
        "rank reduction": (rank_reduction, [(3, 4, 80, False)]),
    }

    def scored(method, settings, data, live):
        filled, seconds = timed(method, data, live, *settings)
        return snr(truth[~live], filled[~live]), seconds

    yield Head("live", "noise", *methods)
    for share, noise in ((0.15, 0), (0.15, 0.3), (0.06, 0.1)):
        draws, cells = [], []
        for rng in map(np.random.default_rng, range(3)):
            live = rng.random(truth.shape[:-1]) < share
            draws.append((noisy(truth, noise, rng) * live[..., None], live))
        for method, choices in methods.values():
            first, best = max((scored(method, settings, *draws[0]), settings) for settings in choices)
            scores, seconds = zip(first, *(scored(method, best, *draw) for draw in draws[1:]), strict=True)
            cells.append(f"{np.mean(scores):.1f} dB ({min(scores):.1f}), {np.mean(seconds):.1f} s")
        yield percent(share), percent(noise), *cells


def write_land(path, length):
    """Write a strip of orthogonal lines 200 m apart, with stations at 50 m, around a lake. Return the traces."""
    rng = np.random.default_rng(0)
    stations, lines = (np.arange(-600, length + 600, step) for step in (50, 200))
    sources, receivers = (
        (lines + 1j * (stations[:36, None] + 25)).ravel(),
        (stations + 25 + 1j * lines[:10, None]).ravel(),
    )
    sources, receivers = (
        (points + rng.uniform(-8, 8, (points.size, 2)) @ [1, 1j])[abs(points - 200 - 300j) > 120]
        for points in (sources, receivers)
    )
    sources, receivers = (points.ravel() for points in np.meshgrid(sources, receivers, indexing="ij"))
    points = np.column_stack([(sources + receivers) / 2, receivers - sources]).view(float)
    is_kept = np.all((points > [0, 0, -600, -600]) & (points < [length, 600, 600, 600]), axis=1)
    stations = 100 * np.column_stack([sources, receivers])[is_kept].view(float)
    write_segy(path, reflections(points[is_kept], 0), {71: -100} | dict(zip((73, 77, 81, 85), stations.T, strict=True)))
    return is_kept.sum()


def land():
    yield Head("traces in", "grid", "SNR, dB", "seconds", "µs an output sample", "peak memory, MB")
    with scratch_files() as (source, target):
        count = write_land(source, 600)
        seconds, peak = measure("regularise", source, target, "--bin", "25,25", "--offset-bin", "200,200")
        with segyio.open(target) as file:
            made, is_live = file.trace.raw[:], file.attributes(29)[:] == 1
            shot, station = (np.column_stack([file.attributes(byte + k)[:] for k in (0, 4)]) / 100 for byte in (73, 81))
            shape = " × ".join(str(len(axis)) for axis in (file.ilines, file.xlines, file.offsets))
        score = snr(reflections(np.hstack([(shot + station) / 2, station - shot]), 0)[is_live], made[is_live])
    yield count, shape, f"{score:.1f}", f"{seconds:.1f}", f"{1e6 * seconds / made.size:.1f}", f"{peak:.0f}"
