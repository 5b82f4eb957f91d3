"""The call that the library exists for: inpainting with `Restriction * DWT2D.H`, written with PyLops' operators."""

import argparse
import warnings
from timeit import repeat

import numpy as np
import pylops
from imaging_tasks import scene

import proxqn


def inpainting(n):
    rng = np.random.default_rng(0)
    R = pylops.Restriction(n * n, np.flatnonzero(rng.random(n * n) < 0.5))
    Op = R * pylops.signalprocessing.DWT2D((n, n), wavelet="db4", level=3).H
    return Op, R @ scene(rng, n).ravel()


def seconds(solver, Op, y):
    return min(repeat(lambda: solver(Op, y, 0.01, tol=1e-3), number=1, repeat=2 if Op.shape[1] > 3e5 else 5))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[128, 256, 512, 1024])
    warnings.simplefilter("ignore")
    print("| image | solve, s | imro2d, s |\n" + "|---" * 3 + "|")
    for size in parser.parse_args().sizes:
        times = (seconds(solver, *inpainting(size)) for solver in (proxqn.solve, proxqn.imro2d))
        print(f"| {size}² | " + " | ".join(f"{time:.3g}" for time in times) + " |", flush=True)
