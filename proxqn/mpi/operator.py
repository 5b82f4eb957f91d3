"""A pylops-mpi operator behind checked, counted products."""

from typing import Any

import numpy as np
from pylops_mpi import DistributedArray, MPIBlockDiag, MPIGradient, MPILinearOperator, MPIStackedVStack

from proxqn.core.advice import explained
from proxqn.core.operator import DATA, MODEL, Operator
from proxqn.mpi.space import DistributedSpace, is_scattered
from proxqn.mpi.team import Ranks
from proxqn.prox.pyproximal import adopt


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
        self._is_laid_out: dict[int, bool] = {}  # for each side, whether products come in its layout

    def _local_grid(self, side: str) -> tuple[int, ...]:
        """A block-diagonal operator has the shapes of the blocks that this rank holds, if those are all alike."""
        blocks = self._products.ops if type(self._products) is MPIBlockDiag else []
        shapes = {tuple(map(int, getattr(block, side))) for block in blocks}
        return (len(blocks), *shapes.pop()) if len(shapes) == 1 else ()

    @property
    def grid(self) -> tuple[int, ...]:
        return self._local_grid("dims")

    @property
    def data_grid(self) -> tuple[int, ...]:
        return self._local_grid("dimsd")

    def open_transforms(self, D: Any, penalty: Any) -> list[tuple[Operator, Any]]:
        """A stack, such as MPIGradient, comes apart into its operators, as the penalty is separable."""
        stack = D.Op if isinstance(D, MPIGradient) else D
        pieces = stack.ops if isinstance(stack, MPIStackedVStack) else [D]
        if not all(isinstance(piece, MPILinearOperator) for piece in pieces):
            raise TypeError(f"on MPI, D must be an MPILinearOperator or a stack of them, got {type(D).__name__}")
        transforms: list[Operator] = [DistributedTransform(piece, self.model) for piece in pieces]
        if len(pieces) == 1:
            return [(transforms[0], penalty)]
        ends = np.cumsum([piece.shape[0] for piece in pieces])
        whole = adopt(penalty, D.shape[0]).mapped(lambda values, _: np.ravel(values))  # type: ignore[attr-defined]
        return [
            (transform, whole.mapped(lambda values, _, part=slice(end - transform.shape[0], end): values[part]))
            for transform, end in zip(transforms, ends, strict=True)
        ]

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
        if side not in self._is_laid_out:
            self._is_laid_out[side] = self._layout(output) == self._counts[side]
        return part if self._is_laid_out[side] else (self.data if side == DATA else self.model).relayout(part)


class DistributedTransform(DistributedOperator):
    """An operator D on the model of another. Its output keeps the layout that it comes in."""

    def __init__(self, D: Any, model: DistributedSpace):
        Operator.__init__(self, D, "D")
        self.team = model.team
        self._counts = {MODEL: model.counts}
        self._is_laid_out = {}

    def _apply(self, product: Any, x: np.ndarray, which: str) -> np.ndarray:
        if which == "forward" or self._counts[MODEL] is not None:
            return super()._apply(product, x, which)
        with self.team.together():  # A derivative scatters its result, even where x is held whole by every rank.
            return np.ravel(explained(product, self.data.wrap(x), self.name, which).asarray())
