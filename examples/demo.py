"""Halve the trace spacing of an aliased, generated shot gather, and save output/demo.png."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt

import proxqn

gather = proxqn.problems.shot_gather((145, 256))[::2]
live = np.arange(len(gather)) % 2 == 0
recorded = gather * live[:, None]

result = proxqn.seismic.interpolate(recorded)
linear = proxqn.seismic.interpolate_linearly(recorded, live)
ours, theirs = (proxqn.seismic.snr(gather[~live], filled[~live]) for filled in (result.data, linear))
print(f"SNR on the {(~live).sum()} removed traces: {ours:.1f} dB, and {theirs:.1f} dB for linear interpolation")

panels = {"every other trace": recorded, f"linear: {theirs:.1f} dB": linear, f"proxqn: {ours:.1f} dB": result.data}
axes = plt.subplots(2, 3, figsize=(9.6, 7), height_ratios=(3, 2), sharey="row", layout="constrained")[1]
proxqn.plot.gathers(panels, axes[0])
for ax, panel in zip(axes[1], panels.values(), strict=True):
    spectrum = abs(np.fft.fftshift(np.fft.rfft2(panel * np.hanning(len(panel))[:, None]), axes=0)).T
    ax.imshow(np.sqrt(spectrum), extent=(-0.5, 0.5, 0.5, 0), aspect="auto", cmap="magma")
    ax.set(xlabel="wavenumber, cycles a trace", ylim=(0.25, 0))
axes[1, 0].set_ylabel("frequency, cycles a sample")

Path("output").mkdir(exist_ok=True)
proxqn.plot.save(axes, "output/demo.png")
print("saved output/demo.png")
