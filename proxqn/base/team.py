"""The processes that run one problem together."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")


class Team:
    """One process alone. `proxqn.mpi.team.Ranks` is the same for several."""

    rank = 0
    size = 1
    distributed = False

    @property
    def leader(self) -> bool:
        """Whether this is the process that prints."""
        return self.rank == 0

    def together(self) -> AbstractContextManager:
        """Return a context whose exception, if any, is raised in every process. It must not communicate."""
        return nullcontext()

    def anywhere(self, flag: bool) -> bool:
        """Say whether `flag` holds in any process."""
        return flag

    def broadcast(self, item: Any) -> Any:
        """Return the leader's item."""
        return item

    def joined(self, part: np.ndarray) -> np.ndarray:
        """Return the flat parts of all processes, end to end, to each."""
        return part

    def collect(self, item: Item) -> list[Item]:
        """Return the items of all processes to the leader, and none to the others."""
        return [item]
