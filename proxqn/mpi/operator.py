"""A pylops-mpi operator behind checked, counted products."""

from typing import Any

import numpy as np
from pylops_mpi import DistributedArray, MPILinearOperator

from proxqn.core.advice import explained
from proxqn.core.operator import DATA, MODEL, Operator
from proxqn.mpi.space import DistributedSpace, is_scattered
from proxqn.mpi.team import Ranks


class DistributedOperator(Operator):
    """The data keeps the layout of y, and the model that of the adjoint's output."""

    team: Ranks
    model: DistributedSpace
    data: DistributedSpace

    def __init__(self, Op: Any, y: Any, name: str):
        if not isinstance(Op, MPILinearOperator) or not isinstance(y, DistributedArray):
            raise TypeError(
                f"on MPI, {name} must be an MPILinearOperator and y a DistributedArray (stacked ones are not "
                f"supported), got {type(Op).__name__} and {type(y).__name__}"
            )
        super().__init__(Op, name)
        self.team = Ranks(y.base_comm)
        self._counts = {DATA: self._layout(y)}
        self._image_is_laid_out_as_y: bool | None = None

    def _layout(self, array: Any) -> list[int] | None:
        return self.team.comm.allgather(array.local_array.size) if is_scattered(array) else None

    def space(self, side: int, dtype: Any) -> DistributedSpace:
        return DistributedSpace(self.team, self._counts[side], self.shape[side], dtype)

    def _apply(self, product: Any, x: np.ndarray, which: str) -> np.ndarray:
        source, side = (self.model, DATA) if which == "forward" else (self.data, MODEL)
        with self.team.together():
            output = explained(product, source.wrap(x), self.name, which)
        if side not in self._counts:
            self._counts[side] = self._layout(output)
        if is_scattered(output) != (self._counts[side] is not None):
            raise ValueError(f"y must have the partition that {self.name} returns, {output.partition}")
        part = output.local_array.reshape(-1)
        if side == MODEL:
            return part
        if self._image_is_laid_out_as_y is None:
            self._image_is_laid_out_as_y = self._layout(output) == self._counts[DATA]
        return part if self._image_is_laid_out_as_y else self.data.relayout(part)
