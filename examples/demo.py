"""Rebuild the missing traces of a generated shot gather, and save output/demo.png."""

from pathlib import Path

import numpy as np
import pylops

import proxqn
from operators import Curvelet

gather = proxqn.problems.shot_gather((96, 256))
live = np.isin(np.arange(96), np.random.default_rng(0).permutation(96)[:58])
R, C = pylops.Restriction(gather.shape, np.flatnonzero(live), axis=0), Curvelet(gather.shape)
Op, y = R * C.H, R * gather

result = proxqn.imro2d(Op, y, 3e-3 * proxqn.lam_max(Op, y), tol=1e-3, show=True)
rebuilt = C.H * result.x
print(result)
print(f"SNR on the {(~live).sum()} removed traces: {proxqn.seismic.snr(gather[~live], rebuilt[~live]):.1f} dB")

Path("output").mkdir(exist_ok=True)
panels = {"input": gather * live[:, None], "result": rebuilt, "error": gather - rebuilt}
proxqn.plot.save(proxqn.plot.gathers(panels), "output/demo.png")
print("saved output/demo.png")
