"""From a stacked SEG-Y file to its reflectivity: python reflectivity.py IN.sgy OUT.sgy [--lam SHARE]

The wavelet is taken to have zero phase, and the mean amplitude spectrum of the traces.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
import pylops
import segyio

import proxqn

HALF_LENGTH = 20  # samples of the wavelet on each side of its peak
IEEE = 5  # the SEG-Y code of the format of OUT, since integers could not hold a reflectivity


def estimated_wavelet(traces):
    spectrum = abs(np.fft.rfft(traces)).mean(axis=0)
    centred = np.roll(np.fft.irfft(spectrum), HALF_LENGTH)[: 2 * HALF_LENGTH + 1]
    return (centred * np.hanning(centred.size) / centred.max()).astype(traces.dtype)


def write_like(source, path, traces):
    """Write `traces` with the headers of the open file `source`, and never leave half a file."""
    draft, spec = Path(f"{path}.draft"), segyio.tools.metadata(source)
    spec.format = IEEE
    with segyio.create(draft, spec) as out:
        out.text[0], out.bin, out.header = source.text[0], source.bin, source.header
        out.bin.update(format=IEEE)
        out.trace = traces
    shutil.move(draft, path)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("input")
parser.add_argument("output")
parser.add_argument("--lam", type=float, default=0.02, help="as a share of the lam that gives all zeros")
options = parser.parse_args()

with segyio.open(options.input, ignore_geometry=True) as stack:
    data = stack.trace.raw[:].astype("float32")
    Op = pylops.signalprocessing.Convolve1D(data.shape, estimated_wavelet(data), HALF_LENGTH, dtype="float32")
    result = proxqn.solve(Op, data, options.lam * proxqn.lam_max(Op, data), show=True)
    write_like(stack, options.output, proxqn.debias(Op, data, result))  # The refit undoes the shrinkage of l1.
print(f"{result}\n{np.count_nonzero(result.x) / data.size:.1%} of the samples hold a reflection")
