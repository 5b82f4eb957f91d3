"""Put 400 noisy, scattered prestack traces on a grid of midpoints and offsets, and save output/regularise.png."""

from pathlib import Path

import numpy as np

import proxqn


def modelled(points):
    """Return a trace for each midpoint x, y and offset x, y: a dipping reflector with some residual moveout."""
    arrivals = 0.1 + 3e-4 * points[..., 0] + 1e-7 * np.sum(points[..., 2:] ** 2, axis=-1)
    delays = 0.004 * np.arange(64) - arrivals[..., None]
    return np.sinc(50 * delays) * np.exp(-((25 * delays) ** 2))


rng = np.random.default_rng(0)
points = rng.uniform([0, 0, -300, -300], [200, 200, 300, 300], (400, 4))
traces = modelled(points) + 0.03 * rng.normal(size=(400, 64))

midpoints, offsets = np.arange(0, 201, 25), np.arange(-225, 226, 150)
axes = [midpoints, midpoints, offsets, offsets]
result = proxqn.seismic.regularise(traces, points, axes)

truth = modelled(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1))
print(f"SNR on {truth[..., 0].size} bins: {proxqn.seismic.snr(truth, result.data):.1f} dB")

cubes = {"truth": truth, "regularised": result.data, "error": result.data - truth}
lines = {title: cube[:, 4, 1, 1] for title, cube in cubes.items()}
Path("output").mkdir(exist_ok=True)
proxqn.plot.save(proxqn.plot.gathers(lines, positions=midpoints), "output/regularise.png")
