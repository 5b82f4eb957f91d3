"""Time 20 iterations on two partial DCT blocks. Run with mpiexec -n 1 and -n 2, and NUMBA_NUM_THREADS=1."""

import numpy as np
from mpi4py import MPI
from pylops_mpi import DistributedArray, MPIBlockDiag

import proxqn

comm, n = MPI.COMM_WORLD, 2**19
blocks = [proxqn.problems.sparco(12, seed, m=n // 4, n=n, k=n // 32) for seed in range(comm.rank, 2, comm.size)]
Op = MPIBlockDiag([block.Op for block in blocks])
y = DistributedArray(Op.shape[0], local_array=np.concatenate([b.y for b in blocks]), local_shapes=Op.local_shapes_n)
for niter in (2, 20):
    result = proxqn.imro2d(Op, y, 0.1, tol=0, niter=niter)
if comm.rank == 0:
    print(f"{comm.size} rank(s): {result.history.seconds[-1]:.2f} s")
