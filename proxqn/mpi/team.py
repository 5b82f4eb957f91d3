"""The ranks of a communicator as a `Team`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI

from proxqn.base.team import Item, Team


class Ranks(Team):
    """All ranks of `comm`, by default the world's."""

    distributed = True

    def __init__(self, comm: Any = MPI.COMM_WORLD):
        self.comm = comm
        self.rank = comm.rank
        self.size = comm.size

    @contextmanager
    def together(self) -> Iterator[None]:
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        first = self.comm.allreduce(self.size if failure is None else self.rank, op=MPI.MIN)
        if first < self.size:
            kind = next((k for k in (ValueError, TypeError, OSError) if isinstance(failure, k)), RuntimeError)
            kind, message = self.comm.bcast((kind, str(failure)), root=first)
            raise failure or kind(f"{message} (on rank {first})")

    def anywhere(self, flag: bool) -> bool:
        return bool(self.comm.allreduce(int(flag)))

    def broadcast(self, item: Any) -> Any:
        return self.comm.bcast(item)

    def joined(self, part: np.ndarray) -> np.ndarray:
        return np.concatenate(self.comm.allgather(np.ravel(part)))

    def collect(self, item: Item) -> list[Item]:
        return self.comm.gather(item) or []
