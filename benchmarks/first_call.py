"""Time whole processes to their first answer, with an empty, a baked and a warm cache of kernels, and with PyLops."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import segyio
from tables import Head

_HEAD = "import numpy as np, pylops\nrng = np.random.default_rng(0)\n"
_SIGNAL = """
R = pylops.Restriction(1024, np.sort(rng.permutation(1024)[:400]))
Op = R * pylops.signalprocessing.DWT(1024, wavelet="db4", level=5).H
y = R * np.sin(np.linspace(0, 4, 1024) ** 2) + 0.05 * rng.normal(size=400)
"""
_TRACE = """
wavelet, _, centre = pylops.utils.wavelets.ricker(0.004 * np.arange(21), 30)
Op = pylops.signalprocessing.Convolve1D(1000, wavelet, offset=centre)
y = Op * (rng.normal(size=1000) * (np.arange(1000) % 80 == 40)) + 0.03 * rng.normal(size=1000)
"""
_IMAGE = """
dims, taps = (256, 256), np.hanning(11) / 5
Op = pylops.signalprocessing.Convolve2D(dims, np.outer(taps, taps), offset=(5, 5))
y = Op * np.kron(rng.random((8, 8)), np.ones((32, 32))).ravel() + 0.01 * rng.normal(size=Op.shape[0])
"""
_BREGMAN = """
D = [pylops.FirstDerivative(dims, axis=axis, kind="forward") for axis in (0, 1)]
pylops.splitbregman(Op, y, D, niter_outer=20, niter_inner=3, epsRL1s=[0.045] * 2, iter_lim=5)
"""
_AUTO = "import proxqn\nproxqn.solve(Op, y, 'auto')"
_VARIATION = "import proxqn\nproxqn.solve(Op, y, prox=proxqn.TotalVariation(2e-3, dims), tol=1e-3)"
_COMMAND = "from proxqn.cli import main\nmain({!r}.split())"
SCRIPTS = {
    "importing PyLops": ("import pylops", None),
    "the README's example": (_HEAD + _SIGNAL + _AUTO, _HEAD + _SIGNAL + "pylops.fista(Op, y, niter=200)"),
    "getting started": (_HEAD + _TRACE + _AUTO, _HEAD + _TRACE + "pylops.fista(Op, y, niter=500)"),
    "total variation, 256²": (_HEAD + _IMAGE + _VARIATION, _HEAD + _IMAGE + _BREGMAN),
    "`proxqn interpolate`, one shot": (_COMMAND.format("interpolate in.sgy out.sgy --force"), None),
    "`proxqn info`": (_COMMAND.format("info in.sgy"), None),
    "`proxqn --help`": (_COMMAND.format("--help"), None),
}


def seconds(code, folder, cache):
    """Return the processor time of a process that runs `code`."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache), "PROXQN_QUIET": "1"}
    before = sum(os.times()[2:4])
    subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    return sum(os.times()[2:4]) - before


def write_shot(path):
    times, offsets = np.arange(600), np.arange(120)[:, None]
    gather = sum(np.sinc((times - np.hypot(apex, 2 * offsets)) / 3) for apex in (80, 200, 350))
    segyio.tools.from_array2D(path, (gather * (offsets % 17 != 5)).astype("float32"))


def processes():
    yield Head("process", "empty cache, s", "after `proxqn compile`, s", "warm, s", "PyLops, s")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_shot(folder / "in.sgy")
        seconds(_COMMAND.format("compile --to baked"), folder, "unused")
        for number, (label, (ours, theirs)) in enumerate(SCRIPTS.items()):
            times = [seconds(ours, folder, cache) for cache in (str(number), "baked", str(number))]
            peer = f"{seconds(theirs, folder, 'unused'):.1f}" if theirs else ""
            yield label, *(f"{time:.1f}" for time in times), peer
