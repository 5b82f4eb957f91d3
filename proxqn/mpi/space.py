"""Vectors that are scattered over the ranks, or that every rank holds whole."""

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike
from pylops_mpi import DistributedArray, Partition

from proxqn.base import checks
from proxqn.base.spaces import Space, merge
from proxqn.mpi.team import Ranks


def is_scattered(array: Any) -> bool:
    return array.partition is Partition.SCATTER


class DistributedSpace(Space):
    """`counts` lists the entries on each rank, or is None if each holds all."""

    team: Ranks

    def __init__(self, team: Ranks, counts: list[int] | None, total: int, dtype: DTypeLike):
        super().__init__(total if counts is None else counts[team.rank], dtype)
        self.team = team
        self.comm = team.comm
        self.counts = counts
        self.total = total
        self.start = 0 if counts is None else sum(counts[: team.rank])

    def like(self, dtype: DTypeLike) -> "DistributedSpace":
        return DistributedSpace(self.team, self.counts, self.total, dtype)

    def share(self, values: Any, maxima: int = 0) -> Any:
        if self.counts is None:
            return values
        mine = np.array(values, dtype=float)
        if 0 < maxima < mine.size:
            return self.comm.allreduce(mine, op=lambda a, b: merge([a, b], maxima))
        self.comm.Allreduce(MPI.IN_PLACE, mine, op=MPI.MAX if maxima else MPI.SUM)
        return mine

    def whole(self, part: np.ndarray) -> np.ndarray:
        return part if self.counts is None else self.team.joined(part)

    def read(
        self, values: Any, name: str, dims: tuple[int, ...], check: Callable[[Any, str], Any] = checks.finite
    ) -> np.ndarray:
        is_distributed = isinstance(values, DistributedArray)
        with self.team.together():
            if is_distributed and (values.axis != 0 or values.mask is not None):
                raise ValueError("a DistributedArray must be split along axis 0, with no mask")
            held = np.asarray(check(values.local_array if is_distributed else values, name))
            shape = tuple(values.global_shape) if is_distributed else held.shape
            if shape not in (dims, (self.total,)):
                raise ValueError(f"{name} must have shape {(self.total,)} to match {self.operator}, got {shape}")
        if not is_distributed or not is_scattered(values):
            return held.reshape(-1)[self.start : self.start + self.count]
        if self.counts is None:
            raise ValueError(f"{name} must be a broadcast array for this Op, but it is scattered")
        return self.relayout(held.reshape(-1))

    def relayout(self, part: np.ndarray) -> np.ndarray:
        """Move a vector that is scattered in other pieces into this space's, without gathering it."""
        have = self.comm.allgather(part.size)
        if have == self.counts or self.counts is None:
            return part
        my_start = sum(have[: self.team.rank])
        cuts = np.cumsum(self.counts[:-1], dtype=int) - my_start
        return np.concatenate(self.comm.alltoall(np.split(part, np.clip(cuts, 0, part.size))))

    def wrap(self, part: np.ndarray) -> Any:
        if self.counts is None:
            return DistributedArray(self.total, self.comm, partition=Partition.BROADCAST, local_array=part)
        return DistributedArray(self.total, self.comm, local_array=part, local_shapes=[(n,) for n in self.counts])

    def export(self, x: np.ndarray, dims: tuple[int, ...] | None = None) -> Any:
        return self.wrap(self.native(x).copy())
