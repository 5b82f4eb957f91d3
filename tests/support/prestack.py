"""A prestack survey that is known everywhere, and land geometry to record it with."""

import numpy as np

from proxqn.kernels import runtime
from proxqn.seismic import writer
from proxqn.seismic.prestack.jobs import PrestackJob

# For each reflector: its time in samples, its dip in samples a metre, its residual moveout and its amplitude.
REFLECTORS = ((16, 0.02 + 0.01j, 4e-6, 1.0), (34, -0.015 + 0.025j, -3e-6, -0.7), (48, 0.005 - 0.02j, 2e-6, 0.8))


def recorded(midpoints, offsets, samples=64, moveout=0.0):
    """Return the traces at midpoints and offsets given as x + iy, in metres. `moveout` is in samples a metre."""
    midpoints, offsets = np.broadcast_arrays(midpoints, offsets)
    traces = np.zeros((*midpoints.shape, samples))
    for time, dip, residual, amplitude in REFLECTORS:
        arrivals = time + (np.conj(dip) * midpoints).real + residual * (offsets**2).real + moveout * abs(offsets)
        phases = ((np.arange(samples) - arrivals[..., None]) / 3) ** 2
        traces += amplitude * (1 - 2 * phases) * np.exp(-phases)
    return traces


def land_spread():
    """Return sources and receivers on orthogonal lines around a pond, each a little off its peg."""
    rng = np.random.default_rng(0)
    along, across = np.arange(-275, 276, 50), np.arange(-300, 301, 150)
    sources, receivers = (across + 1j * along[:, None]).ravel(), (along + 1j * across[:, None]).ravel()
    sources, receivers = (points[abs(points - 40) > 90] for points in (sources, receivers))
    sources, receivers = (points + rng.uniform(-4, 4, (points.size, 2)) @ [1, 1j] for points in (sources, receivers))
    sources, receivers = (points.ravel() for points in np.meshgrid(sources, receivers, indexing="ij"))
    is_laid_out = abs((receivers - sources).view(float)).reshape(-1, 2).max(axis=1) < 300
    is_inside = abs((receivers + sources).view(float)).reshape(-1, 2).max(axis=1) < 350
    return sources[is_laid_out & is_inside], receivers[is_laid_out & is_inside]


def coordinate_headers(sources, receivers):
    return {
        71: -100,
        73: 100 * sources.real,
        77: 100 * sources.imag,
        81: 100 * receivers.real,
        85: 100 * receivers.imag,
    }


def stop_at_third_job(monkeypatch):
    """Let Ctrl-C come once, as the third job starts. Return the list of the jobs that have started."""
    started, run = [], PrestackJob.run

    def stop_once(job, *arguments, **options):
        started.append(job)
        if len(started) == 3:
            raise KeyboardInterrupt
        return run(job, *arguments, **options)

    monkeypatch.setattr(PrestackJob, "run", stop_once)
    monkeypatch.setattr(runtime, "THREADS", 1)
    monkeypatch.setattr(writer, "_BETWEEN_CHECKPOINTS", 0)
    return started
