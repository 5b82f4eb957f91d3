"""Remove 40 % of the traces of a field shot and rebuild them: python viking_shot.py viking_small.segy"""

import argparse

import numpy as np
import pylops
import segyio

import proxqn
from operators import Curvelet

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help="a SEG-Y file of shot gathers")
with segyio.open(parser.parse_args().path, ignore_geometry=True) as file:
    records = file.attributes(segyio.TraceField.FieldRecord)[:]
    shot = file.trace.raw[: np.sum(records == records[0])]

kept = np.sort(np.random.default_rng(0).permutation(len(shot))[: round(0.6 * len(shot))])
R, C = pylops.Restriction(shot.shape, kept, axis=0, dtype="float32"), Curvelet(shot.shape, dtype="float32")
Op, y = R * C.H, R * shot
result = proxqn.imro2d(Op, y, 1e-3 * proxqn.lam_max(Op, y), tol=1e-2, show=True)
removed = np.delete(np.arange(len(shot)), kept)
print(f"SNR on the removed traces: {proxqn.seismic.snr(shot[removed], (C.H * result.x)[removed]):.2f} dB")
