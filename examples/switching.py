"""Deconvolve a trace three times: by PyLops' FISTA, by its stand-in, and by solve, which needs no count of steps."""

import time

import numpy as np
import pylops

import proxqn
from proxqn import compat

rng = np.random.default_rng(0)
truth = rng.normal(size=2000) * (rng.random(2000) < 0.02)
wavelet, _, centre = pylops.utils.wavelets.ricker(0.004 * np.arange(21), 25)
Op = pylops.signalprocessing.Convolve1D(truth.size, wavelet, offset=centre)
y = Op * truth + 0.02 * rng.normal(size=truth.size)

eps = 0.2  # PyLops' eps is twice our lam.
calls = {
    "pylops.fista": lambda: pylops.fista(Op, y, niter=2000, eps=eps)[0],
    "proxqn.compat.fista": lambda: compat.fista(Op, y, niter=2000, eps=eps)[0],
    "proxqn.solve": lambda: proxqn.solve(Op, y, eps / 2).x,
}
for name, call in calls.items():
    call()  # The first call may compile.
    began = time.perf_counter()
    x = call()
    print(f"{name}: {time.perf_counter() - began:.3f} s, SNR {proxqn.seismic.snr(truth, x):.1f} dB")
