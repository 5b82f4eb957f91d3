"""Interpolate a 3-D volume whose inlines are shared among the ranks: mpiexec -n 2 python mpi_volume.py"""

import numpy as np
import pylops
from mpi4py import MPI
from pylops_mpi import DistributedArray, MPIBlockDiag

import proxqn
from operators import WindowedFK

comm, volume = MPI.COMM_WORLD, proxqn.problems.shot_gather((24, 24, 48), events=3)
live = np.random.default_rng(0).random(volume.shape[:2]) < 0.6
slab, mask = (np.array_split(array, comm.size)[comm.rank] for array in (volume, live))

R, C = (
    pylops.Restriction((mask.size, volume.shape[-1]), np.flatnonzero(mask), axis=0),
    WindowedFK(slab.shape, (12, 12, 16), pad=1),
)
Op = MPIBlockDiag([R * C.H])
y = DistributedArray(Op.shape[0], local_array=slab[mask].ravel(), local_shapes=Op.local_shapes_n)
result = proxqn.solve(Op, y, 1e-2 * proxqn.lam_max(Op, y), tol=0.05, show=True)

rebuilt = C.H * result.x.local_array
print(f"rank {comm.rank}: {proxqn.seismic.snr(slab[~mask], rebuilt[~mask]):.1f} dB on the removed traces")
