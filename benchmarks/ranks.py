"""imro2d on two partial DCT blocks, on one MPI rank and on two."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from timing import Timing, in_turns

import proxqn

UNKNOWNS, STEPS, REPEATS = 2**19, 20, 3


def print_least_seconds():
    # Importing these starts MPI, which the process that calls mpiexec must not.
    from mpi4py import MPI
    from pylops_mpi import DistributedArray, MPIBlockDiag

    comm, n = MPI.COMM_WORLD, UNKNOWNS
    blocks = [proxqn.problems.sparco(12, seed, m=n // 4, n=n, k=n // 32) for seed in range(comm.rank, 2, comm.size)]
    Op = MPIBlockDiag([block.Op for block in blocks])
    data = np.concatenate([block.y for block in blocks])
    y = DistributedArray(Op.shape[0], local_array=data, local_shapes=Op.local_shapes_n)
    seconds = min(proxqn.imro2d(Op, y, 0.1, tol=0, niter=STEPS).history.seconds[-1] for _ in range(REPEATS))
    if comm.rank == 0:
        print(seconds)


def elapsed(ranks):
    launcher = Path(sys.executable).with_name("mpiexec")
    command = [launcher if launcher.exists() else "mpiexec", "-n", str(ranks), sys.executable, __file__]
    return Timing(None, float(subprocess.check_output(command)))


def speedup():
    (_, one), (_, two) = in_turns(partial(elapsed, 1), partial(elapsed, 2), least=REPEATS)
    yield f"{STEPS} steps of `imro2d` on two such blocks take {one:.2f} s on one MPI rank, and {two:.2f} s on two."


if __name__ == "__main__":
    print_least_seconds()
