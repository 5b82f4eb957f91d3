"""Fill the gaps of a signal in wavelets with imro2d, compare it with FISTA, and save output/convergence.png."""

from pathlib import Path

import numpy as np
import pylops
from matplotlib import pyplot as plt

import proxqn

rng = np.random.default_rng(0)
signal = np.sin(np.linspace(0, 4, 1024) ** 2)
kept = np.sort(rng.permutation(signal.size)[:400])
R = pylops.Restriction(signal.size, kept)
DWT = pylops.signalprocessing.DWT(signal.size, wavelet="db4", level=5)
y = R * signal + 0.05 * rng.normal(size=kept.size)

results = {solver.__name__: solver(R * DWT.H, y, 0.05, tol=1e-6) for solver in (proxqn.imro2d, proxqn.fista)}
for name, result in results.items():
    print(f"{name}: {result.nmatvec + result.nrmatvec} products to a proven error of 1e-6")

axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")[1]
axes[0].plot(kept, y, ".", color="C0", markersize=2, label="data")
proxqn.plot.recovery(signal, DWT.H * results["imro2d"].x, axes[0]).set(xlabel="sample")
proxqn.plot.convergence(results, axes[1]).set_ylim(bottom=1e-9)
Path("output").mkdir(exist_ok=True)
proxqn.plot.save(axes, "output/convergence.png")
print("saved output/convergence.png")
