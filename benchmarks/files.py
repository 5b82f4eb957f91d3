"""Time, SNR and peak memory of ``proxqn interpolate`` on files built from field data, with 40 % of the traces dead."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import segyio
from seismic_data import f3_cube, many_shots, mirrored, stacked_cube, write_gapped

from proxqn.seismic import snr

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


def measure(*arguments, threads=2, checkout=None):
    """Return the seconds and the peak megabytes of a command."""
    settings = {"NUMBA_NUM_THREADS": str(threads)} | ({"PYTHONPATH": checkout} if checkout else {})
    command = [sys.executable, "-P", "-c", MEASURE, *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, check=True)
    return tuple(map(float, done.stdout.split()[-2:]))


def score(path, data, live):
    with segyio.open(path, ignore_geometry=True) as file:
        return snr(data[~live], file.trace.raw[:].reshape(data.shape)[~live])


def efforts(source, target, beside):
    cases = {
        "stacked cube": ("cube", mirrored(stacked_cube()[:, :, 100:], (72, 72, 128))),
        "F3 cube": ("cube", mirrored(f3_cube(), (72, 72, 128))),
        "60 shots": ("shots", many_shots(60)),
        "one shot": ("shots", many_shots(1)),
    }
    runs = {effort: (["--effort", effort], None) for effort in ("quick", "normal", "thorough")}
    runs |= {beside: ([], beside)} if beside else {}
    print("| file | " + " | ".join(runs) + " |\n" + "|---" * (len(runs) + 1) + "|")
    for name, (kind, data) in cases.items():
        live, cells = write_gapped(source, data, kind), []
        for flags, checkout in runs.values():
            seconds, _ = measure("interpolate", source, target, *flags, checkout=checkout)
            cells.append(f"{score(target, data, live):.2f} dB, {seconds:.3g} s")
        print(f"| {name}, {' × '.join(map(str, data.shape))} | " + " | ".join(cells) + " |", flush=True)


def sizes(source, target):
    print("| file | MB | one core, s | two cores, s | quick on two, s | peak memory on two, MB |\n" + "|---" * 6 + "|")
    cases = [("cube", mirrored(stacked_cube(), (side, side, 1000))) for side in (69, 218)]
    hours = []
    for kind, data in [*cases, ("shots", many_shots(40, 1000))]:
        write_gapped(source, data, kind)
        (one, _), (two, peak) = (measure("interpolate", source, target, threads=threads) for threads in (1, 2))
        quick, _ = measure("interpolate", source, target, "--effort", "quick")
        name, size = f"{kind}, {' × '.join(map(str, data.shape))}", source.stat().st_size / 1e6
        print(f"| {name} | {size:.0f} | {one:.1f} | {two:.1f} | {quick:.1f} | {peak:.0f} |", flush=True)
        if kind == "cube":
            hours.append(np.array([one, two, quick]) * SURVEY / data.size / 3600)
    for row in hours:
        print("500 × 500 × 1500: {:.2f} hours on one core, {:.2f} on two, and {:.2f} for quick.".format(*row))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("efforts", "sizes"))
    parser.add_argument("--beside", metavar="CHECKOUT", help="with the efforts, also run the proxqn in this folder")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        files = Path(folder, "in.sgy"), Path(folder, "out.sgy")
        efforts(*files, options.beside) if options.part == "efforts" else sizes(*files)
