"""Vectors and operators spread over MPI ranks. Imported only for pylops-mpi objects."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike
from pylops_mpi import DistributedArray, Partition

from proxqn import checks
from proxqn.linear import Operator
from proxqn.vectors import Space, merge


@contextmanager
def together(comm: Any) -> Iterator[None]:
    """Raise on every rank if the block, which must not communicate, raises on any."""
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first < comm.size:
        kind = next((k for k in (ValueError, TypeError, OSError) if isinstance(failure, k)), RuntimeError)
        kind, message = comm.bcast((kind, str(failure)), root=first)
        raise failure or kind(f"{message} (on rank {first})")


def _scattered(array: Any) -> bool:
    return array.partition is Partition.SCATTER


class _Part:
    """This rank's part of one of the user's DistributedArrays, checked."""

    def __init__(self, array: Any, values: np.ndarray):
        if array.axis != 0 or array.mask is not None:
            raise ValueError("a DistributedArray must be split along axis 0, with no mask")
        self.base_comm, self.scattered, self.dtype = array.base_comm, _scattered(array), values.dtype
        self.values, self.shape = values.reshape(-1), tuple(array.global_shape)


def local_parameter(array: Any, check: Callable[[Any], np.ndarray]) -> _Part:
    """Return the part of a distributed argument that passes `check` on every rank."""
    with together(array.base_comm):
        return _Part(array, check(array.local_array))


class DistributedSpace(Space):
    """Vectors that are scattered over the ranks, or that every rank holds whole."""

    def __init__(self, comm: Any, counts: list[int] | None, total: int, dtype: DTypeLike):
        super().__init__(total if counts is None else counts[comm.rank], dtype)
        self.comm, self.counts, self.total = comm, counts, total
        self.start = 0 if counts is None else sum(counts[: comm.rank])

    def share(self, values: Any, maxima: int = 0) -> Any:
        if self.counts is None:
            return values
        mine = np.array(values, dtype=float)
        if 0 < maxima < mine.size:
            return self.comm.allreduce(mine, op=lambda a, b: merge([a, b], maxima))
        self.comm.Allreduce(MPI.IN_PLACE, mine, op=MPI.MAX if maxima else MPI.SUM)
        return mine

    def noise(self, seed: int = 0) -> np.ndarray:
        return super().noise(seed + 2 * self.start)

    def local(self, values: Any, name: str, dims: tuple[int, ...]) -> np.ndarray:
        if values.shape not in (dims, (self.total,)):
            raise ValueError(f"{name} must have shape {(self.total,)} to match Op, got {values.shape}")
        if not isinstance(values, _Part) or not values.scattered:
            whole = values.values if isinstance(values, _Part) else values.reshape(-1)
            return whole[self.start : self.start + self.count]
        if self.counts is None:
            raise ValueError(f"{name} must be a broadcast array for this Op, but it is scattered")
        return self.relayout(values.values)

    def relayout(self, part: np.ndarray) -> np.ndarray:
        """Move a vector that is scattered in other pieces into this space's, without gathering it."""
        have = self.comm.allgather(part.size)
        if have == self.counts or self.counts is None:
            return part
        source, target, rank = np.cumsum([0, *have]), np.cumsum([0, *self.counts]), self.comm.rank
        pieces = np.split(part, np.clip(target[1:-1] - source[rank], 0, part.size))
        return np.concatenate(self.comm.alltoall(pieces))

    def wrap(self, part: np.ndarray) -> Any:
        if self.counts is None:
            return DistributedArray(self.total, self.comm, partition=Partition.BROADCAST, local_array=part)
        return DistributedArray(self.total, self.comm, local_array=part, local_shapes=[(n,) for n in self.counts])

    def export(self, x: np.ndarray, dims: tuple[int, ...] | None = None) -> Any:
        return self.wrap(self.native(x).copy())


class DistributedOperator(Operator):
    """A pylops-mpi operator. The data keeps the layout of y, and the model that of the adjoint's output."""

    distributed = True

    def __init__(self, Op: Any, y: Any, name: str):
        if not (hasattr(Op, "base_comm") and hasattr(Op, "dims") and isinstance(y, DistributedArray)):
            raise TypeError(
                f"on MPI, {name} must be an MPILinearOperator and y a DistributedArray (stacked ones are not "
                f"supported), got {type(Op).__name__} and {type(y).__name__}"
            )
        super().__init__(Op, name)
        self.comm, self.leader = y.base_comm, y.base_comm.rank == 0
        self._counts = {0: self._layout(y)}

    def _layout(self, array: Any) -> list[int] | None:
        return self.comm.allgather(array.local_array.size) if _scattered(array) else None

    def together(self) -> AbstractContextManager:
        return together(self.comm)

    def anywhere(self, flag: bool) -> bool:
        return bool(self.comm.allreduce(int(flag)))

    def read(self, values: Any, name: str) -> Any:
        if isinstance(values, DistributedArray):
            return local_parameter(values, lambda part: checks.finite(part, name))
        with self.together():
            return checks.finite(values, name)

    def _space(self, side: int, dtype: np.dtype) -> Space:
        return DistributedSpace(self.comm, self._counts[side], self.shape[side], dtype)

    def _apply(self, product: Callable[[Any], Any], x: np.ndarray, which: str) -> np.ndarray:
        source: Any = self.model if which == "forward" else self.data
        side = 0 if which == "forward" else 1
        with self.together():
            output = self._explained(product, source.wrap(x), which)
        if side not in self._counts:
            self._counts[side] = self._layout(output)
        part, counts = output.local_array.reshape(-1), self._counts[side]
        if _scattered(output) != (counts is not None):
            raise ValueError(f"y must have the partition that {self.name} returns, {output.partition}")
        if side == 0 and not hasattr(self, "_same_layout"):
            self._same_layout = self._layout(output) == counts
        data: Any = self.data
        return part if side == 1 or self._same_layout else data.relayout(part)
