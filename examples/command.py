"""Write a SEG-Y shot with dead traces into output/, and fill it with the proxqn command."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import segyio

import proxqn

shot = proxqn.problems.shot_gather((96, 256)).astype("float32")
is_dead = np.random.default_rng(0).random(len(shot)) < 0.2
Path("output").mkdir(exist_ok=True)
segyio.tools.from_array2D("output/shot.sgy", shot * ~is_dead[:, None])

for line in ("info shot.sgy", "interpolate shot.sgy filled.sgy --report filled.csv --plot filled.png --force"):
    print("$ proxqn", line, flush=True)
    subprocess.run([sys.executable, "-m", "proxqn", *line.split()], cwd="output", check=True)

with segyio.open("output/filled.sgy", ignore_geometry=True) as file:
    print(f"SNR on the dead traces: {proxqn.seismic.snr(shot[is_dead], file.trace.raw[:][is_dead]):.1f} dB")
