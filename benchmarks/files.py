"""Time, SNR and peak memory of ``proxqn interpolate`` on files built from field data, with 40 % of the traces dead."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import segyio
from seismic_data import f3_cube, many_shots, mirrored, stacked_cube, write_gapped
from tables import Head, figure

from proxqn.seismic import snr

EFFORTS = ("quick", "normal", "thorough")
SURVEY = 500 * 500 * 1500  # samples
# Run in a process of its own, so that the peak is this file's. The time leaves out the imports.
MEASURE = """
import sys, time
import numpy as np
import proxqn.seismic.command
from proxqn.cli import main
proxqn.seismic.interpolate(np.tile(np.hanning(16), (24, 1)), np.arange(24) != 9)
began = time.perf_counter()
assert main([*sys.argv[1:], "--force"]) == 0
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.perf_counter() - began, int(peak.split()[1]) / 1024)
"""


def measure(*arguments, threads=2):
    """Return the elapsed seconds and the peak megabytes of a command."""
    settings = {"NUMBA_NUM_THREADS": str(threads)}
    command = [sys.executable, "-P", "-c", MEASURE, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, check=True)
    return tuple(map(float, done.stdout.split()[-2:]))


def score(path, data, live):
    with segyio.open(path, ignore_geometry=True) as file:
        return snr(data[~live], file.trace.raw[:].reshape(data.shape)[~live])


@contextmanager
def scratch_files():
    """Yield the paths of an input and an output."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "in.sgy"), Path(folder, "out.sgy")


def label(name, data):
    return f"{name}, {' × '.join(map(str, data.shape))}"


def efforts():
    cases = {
        "stacked cube": ("cube", mirrored(stacked_cube()[:, :, 100:], (72, 72, 128))),
        "F3 cube": ("cube", mirrored(f3_cube(), (72, 72, 128))),
        "60 shots": ("shots", many_shots(60)),
        "one shot": ("shots", many_shots(1)),
    }
    yield Head("file", *EFFORTS)
    for name, (kind, data) in cases.items():
        with scratch_files() as (source, target):
            live, cells = write_gapped(source, data, kind), []
            for effort in EFFORTS:
                seconds, _ = measure("interpolate", source, target, "--effort", effort)
                cells.append(f"{score(target, data, live):.1f} dB, {figure(seconds, 2)} s")
        yield label(name, data), *cells


def sizes():
    yield Head("file", "MB", "one core, s", "two cores, s", "quick on two, s", "peak memory on two, MB")
    cubes = [("cube", mirrored(stacked_cube(), (side, side, 1000))) for side in (69, 218)]
    for kind, data in [("shots", many_shots(40, 1000)), *cubes]:
        with scratch_files() as (source, target):
            write_gapped(source, data, kind)
            (one, _), (two, peak) = (measure("interpolate", source, target, threads=threads) for threads in (1, 2))
            quick, _ = measure("interpolate", source, target, "--effort", "quick")
            megabytes = source.stat().st_size / 1e6
        yield label(kind, data), f"{megabytes:.0f}", f"{one:.1f}", f"{two:.1f}", f"{quick:.1f}", f"{peak:.0f}"
    one, two, quick = np.array([one, two, quick]) * SURVEY / data.size / 60
    yield (
        f"At the rate of the larger cube, **a survey of 500 × 500 × 1500 samples takes {one:.0f} minutes on one "
        f"core**, {two:.0f} on two, and {quick:.0f} with `--effort quick`."
    )
