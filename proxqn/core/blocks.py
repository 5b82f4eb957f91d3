"""An operator applied to all columns of a block at once."""

from typing import Any

import numpy as np
import pylops
from scipy import sparse

from proxqn.core.advice import explained
from proxqn.core.matrix import Matrix
from proxqn.core.operator import Operator

_AGREEMENT = 1e-4  # between a block product and a single one, in either precision


def count_tasks(op: Operator, y: Any) -> int:
    """Return k if `y` is k > 1 right-hand sides for `op`, along its last axis, and else 1."""
    shape = () if op.team.distributed else _shape(y)
    is_block = shape != op.dimsd and shape[:-1] in (op.dimsd, op.shape[:1])
    return shape[-1] if is_block and shape[-1] > 1 else 1


def _shape(y: Any) -> tuple[int, ...]:
    try:
        return np.shape(y)
    except ValueError:  # It is ragged, and reading it will say so.
        return ()


class BlockOperator(Operator):
    """Maps x of shape (n, tasks) to data of shape (m, tasks), both flat. A block counts as `tasks` products."""

    def __init__(self, Op: Any, tasks: int):
        super().__init__(Op)
        self.tasks = self._block_weight = tasks
        self.shape = (self.shape[0] * tasks, self.shape[1] * tasks)
        self.dims, self.dimsd, self.result_dims = ((*dims, tasks) for dims in (self.dims, self.dimsd, self.result_dims))
        self._takes_blocks: dict[str, bool] = {}

    def read_data(self, y: Any, name: str = "y") -> np.ndarray:
        if np.size(self.given_weights) == self.shape[0]:
            self.given_weights = np.ravel(self.given_weights)
        return super().read_data(np.asanyarray(y).reshape(-1), name)

    def set_precision(self, real: np.dtype) -> None:
        super().set_precision(real)
        self.weight = self._block_weight

    @property
    def can_be_read(self) -> bool:
        """Whether a matrix can stand for this operator. One that is only real-linear has none."""
        is_linear = self.model.width == self.data.width and (self.clinear or self.input_dtype.kind == "f")
        return is_linear and self.has_equal_columns

    @property
    def has_equal_columns(self) -> bool:
        """Whether all columns of y have the same weights."""
        return self._gains is None or not np.ptp(self._gains.reshape(-1, self.tasks), axis=1).any()

    def read_matrix(self) -> Matrix:
        """Read the operator along its shorter side, and use that copy from now on."""
        is_tall = self.shape[0] >= self.shape[1]
        space, product, other = (
            (self.model, self.forward, self.data) if is_tall else (self.data, self.adjoint, self.model)
        )
        count = space.count // self.tasks
        blocks = []
        for first in range(0, count, self.tasks):
            image = product(space.flatten(np.eye(count, self.tasks, -first)))
            blocks.append(other.native(image).reshape(-1, self.tasks))
        entries = np.hstack(blocks)[:, :count]
        self.matrix = Matrix(np.asfortranarray(entries if is_tall else entries.conj().T))
        self.weight, self._gains = 0, None
        return self.matrix

    def _try_block(self, product: Any, block: np.ndarray, which: str) -> np.ndarray | None:
        """Return the operator's own block product if it has one that works. The defaults of some libraries do not."""
        try:
            image = np.asarray(getattr(self._products, "matmat" if which == "forward" else "rmatmat")(block))
        except Exception:
            return None
        if which in self._takes_blocks:
            return image
        image = image.copy()
        self.tally.add(**{which: 1})
        first = np.ravel(explained(product, block[:, 0], self.name, which))
        fits = image.shape == (first.size, self.tasks) and np.iscomplexobj(image) == np.iscomplexobj(first)
        return image if fits and np.linalg.norm(image[:, 0] - first) <= _AGREEMENT * np.linalg.norm(first) else None

    def _apply(self, product: Any, x: np.ndarray, which: str) -> np.ndarray:
        block = x.reshape(-1, self.tasks)
        if self.matrix is not None:
            return (Matrix.matvec if which == "forward" else Matrix.rmatvec)(self.matrix, block).reshape(-1)
        block = np.asfortranarray(block)
        image = self._try_block(product, block, which) if self._takes_blocks.get(which, True) else None
        self._takes_blocks[which] = image is not None
        if image is None:
            image = np.column_stack([np.array(explained(product, v, self.name, which)).ravel() for v in block.T])
        return image.reshape(-1)


class FoldedMatrix(BlockOperator):
    """PyLops' `MatrixMult` with `otherdims`, seen as its matrix on many columns. A block is one product with it."""

    def __init__(self, Op: pylops.MatrixMult):
        super().__init__(pylops.MatrixMult(Op.A, dtype=Op.dtype), Op.shape[1] // Op.A.shape[1])
        self._block_weight = 1
        self.dims = self.result_dims = tuple(map(int, Op.dims))
        self.dimsd = tuple(map(int, Op.dimsd))

    @staticmethod
    def is_one(Op: Any) -> bool:
        is_folded = type(Op) is pylops.MatrixMult and Op.A.shape != Op.shape
        return is_folded and (isinstance(Op.A, np.ndarray) or sparse.issparse(Op.A))

    read_data = Operator.read_data
