"""Interpolate a 3-D volume whose inlines are shared among the ranks: mpiexec -n 2 python mpi_volume.py"""

import numpy as np
import pylops
from mpi4py import MPI
from pylops_mpi import DistributedArray, MPIBlockDiag

import proxqn
from operators import Curvelet

comm, volume = MPI.COMM_WORLD, proxqn.problems.shot_gather((32, 48, 96), events=3)
live = np.random.default_rng(0).random(volume.shape[:2]) < 0.6
slab, mask = (np.array_split(array, comm.size)[comm.rank] for array in (volume, live))

R, C = pylops.Restriction((mask.size, 96), np.flatnonzero(mask), axis=0), Curvelet(slab.shape)
Op = MPIBlockDiag([R * C.H])
y = DistributedArray(Op.shape[0], local_array=slab[mask].ravel(), local_shapes=Op.local_shapes_n)
result = proxqn.solve(Op, y, 3e-3 * proxqn.lam_max(Op, y), tol=1e-2)

rebuilt = C.H * result.x.local_array
print(f"rank {comm.rank}: {proxqn.seismic.snr(slab[~mask], rebuilt[~mask]):.1f} dB on the removed traces")
