"""Time and peak memory of ``proxqn interpolate`` on a cube and on a file of shots, and on ten times as much."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import segyio

SAMPLES = 64
# The fields that number the two axes, and the shapes of the smaller and the larger file.
FILES = {
    "cube": ((189, 193), (72, 16), (720, 16)),
    "shots": ((9, 13), (6, 96), (60, 96)),
}
# Run in a process of its own, so that the peak is this file's. The time leaves out the imports.
MEASURE = """
import resource, sys, time
import proxqn.seismic.command
from proxqn.cli import main
began = time.perf_counter()
assert main(["interpolate", *sys.argv[1:], "--force"]) == 0
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def write(path, fields, shape):
    """Write undulating events, with a fifth of the traces dead."""
    rng = np.random.default_rng(0)
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, range(SAMPLES), shape[0] * shape[1]
    with segyio.create(path, spec) as file:
        for number, (i, j) in enumerate(np.ndindex(shape)):
            arrivals = np.array([15, 32, 48]) + np.array([5, -6, 7]) * np.sin(i / 15 + j / 12)
            phases = ((np.arange(SAMPLES) - arrivals[:, None]) / 4) ** 2
            trace = np.sum((1 - 2 * phases) * np.exp(-phases), axis=0)
            file.header[number] = {fields[0]: i + 1, fields[1]: j + 1, 115: SAMPLES}
            file.trace[number] = (trace * (rng.random() > 0.2)).astype(np.float32)


print("| file | traces | MB | seconds | peak memory, MB |\n" + "|---" * 5 + "|")
with tempfile.TemporaryDirectory() as folder:
    source, target = Path(folder, "in.sgy"), Path(folder, "out.sgy")
    for name, (fields, *shapes) in FILES.items():
        for shape in shapes:
            write(source, fields, shape)
            printed = subprocess.check_output([sys.executable, "-c", MEASURE, source, target], text=True)
            seconds, peak = map(float, printed.split()[-2:])
            size = source.stat().st_size / 2**20
            print(f"| {name} | {shape[0]} × {shape[1]} | {size:.1f} | {seconds:.1f} | {peak:.0f} |", flush=True)
