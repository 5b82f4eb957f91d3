"""The user's operator behind checked, counted products."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from math import isfinite
from typing import Any, Self

import numpy as np
import pylops
from scipy import sparse

from proxqn.base import checks
from proxqn.base.arrays import to_host
from proxqn.base.composition import block_sizes
from proxqn.base.protocols import Distributed, LinearMap, follows
from proxqn.base.spaces import Space
from proxqn.base.team import Team
from proxqn.core.advice import explained
from proxqn.core.matrix import Matrix
from proxqn.core.substitution import with_fast_wavelets
from proxqn.kernels import runtime
from proxqn.prox.records import Shift

MODEL, DATA = 1, 0  # the axes of an operator's shape


def _as_matrix(Op: Any, name: str) -> Any:
    if sparse.issparse(Op):
        return Op
    if callable(getattr(Op, "matvec", None)):
        raise TypeError(f"{name} has no adjoint; define rmatvec")
    entries = np.asarray(to_host(Op)) if not isinstance(Op, list | tuple) else None
    if entries is not None and entries.dtype.kind not in "biufc":
        raise TypeError(
            f"{name} must be a PyLops or SciPy LinearOperator, a 2-D array or a sparse matrix, got {type(Op).__name__}"
        )
    return checks.numeric(Op, name)


@dataclass
class Tally:
    """The products so far. All views of one operator share it."""

    forward: int = 0
    adjoint: int = 0
    watch: Callable[[int], None] | None = None  # It hears of each new total first, and may forbid it by raising.

    @property
    def calls(self) -> int:
        return self.forward + self.adjoint

    def add(self, *, forward: int = 0, adjoint: int = 0) -> None:
        if self.watch is not None:
            self.watch(self.calls + forward + adjoint)
        self.forward += forward
        self.adjoint += adjoint


class Operator:
    """Forward and adjoint products on flat real vectors.

    `read_data` and then `discovery.discover` must come first: only products show whether the model and
    the data are real or complex, and how precise.
    """

    model: Space
    data: Space
    input_dtype: np.dtype  # what the forward product is given, which may be complex for a real model
    forward_eps: float  # relative rounding error of the forward product
    eps: float  # that of the less precise product
    team = Team()
    tasks = 1  # columns of x and of y
    given_weights: Any = None  # of the data, as the user gave them
    weights: np.ndarray | None = None  # of the rows held here, once the data are read, unless all are 1
    shift: Shift | None = None  # The solvers' x is the user's less its centre.
    _is_left_out: np.ndarray | None = None
    _gains: np.ndarray | None = None  # on the rows of each product
    weight = 1  # how many products with the user's operator one of ours takes

    def __init__(self, Op: Any, name: str = "Op"):
        self.name = name
        self.tally = Tally()
        self.transform_tally = Tally()  # of the operators D in the penalty
        self.is_hermitian = False  # If set, the forward product serves as the adjoint too.
        self.is_widened = False
        self._is_bare_matrix = not follows(Op, LinearMap)
        if self._is_bare_matrix:
            Op = _as_matrix(Op, name)
        if len(Op.shape) != 2 or min(Op.shape) < 1:
            raise ValueError(f"{name} must be 2-D and not empty, got shape {Op.shape}")
        self._products = self._given_products = with_fast_wavelets(Op) if runtime.enabled() else Op
        self.block_sizes = block_sizes(Op, MODEL)
        self.is_identity = type(Op) is pylops.Identity and Op.shape[0] == Op.shape[1]
        self._given_matrix: Matrix | None = None
        if self._is_bare_matrix:
            self._given_matrix = Matrix(Op)
        elif type(Op) is pylops.MatrixMult and Op.A.shape == Op.shape:
            self._given_matrix = Matrix(to_host(Op.A))
        self.matrix = self._given_matrix
        self.shape = (int(Op.shape[0]), int(Op.shape[1]))
        self.dims = tuple(map(int, getattr(Op, "dims", self.shape[1:])))
        self.dimsd = tuple(map(int, getattr(Op, "dimsd", self.shape[:1])))
        self.dtype = np.dtype(getattr(Op, "dtype", None))
        self.clinear = getattr(Op, "clinear", True)
        self.result_dims = self.shape[1:] if getattr(Op, "forceflat", None) else self.dims

    @property
    def calls(self) -> int:
        return self.tally.calls

    @property
    def grid(self) -> tuple[int, ...]:
        """The shape of the part of x that is held here. A product of operators may have kept only that of y."""
        return self.dimsd if len(self.dims) == 1 and self.shape[0] == self.shape[1] else self.dims

    @property
    def data_grid(self) -> tuple[int, ...]:
        return self.dimsd

    @property
    def task_grids(self) -> tuple[tuple[int, ...], ...]:
        """The shapes of x and of y, with the columns last."""
        return tuple((size // self.tasks, self.tasks) for size in self.shape[::-1])

    def widened(self) -> Self:
        """Return this operator, with its counts, to be opened anew on vectors in double precision."""
        twin = copy(self)
        twin.is_widened = True
        return twin

    def without_rows(self, is_left_out: np.ndarray) -> Self:
        """Return this operator, with its counts, to be opened anew with zeros in some of the rows held here."""
        twin = copy(self)
        twin._is_left_out = is_left_out
        return twin

    def scale_rows(self, gains: np.ndarray) -> None:
        """Multiply each row held here by its gain from now on. A matrix gets a copy that has them."""
        self.is_identity = False
        by_row = gains.reshape(-1, self.tasks)
        if self.matrix is None or np.any(by_row != by_row[:, :1]):
            self.matrix, self._gains = None, gains.astype(self.data.real)
            return
        scaled = Matrix(sparse.diags_array(by_row[:, 0]) @ self.matrix.entries)
        self._products = self.matrix = scaled.in_precision(self.data.real)

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        is_scaled = self._gains is not None and values.size == self._gains.size
        return values.reshape(-1) * self._gains if is_scaled else values

    def space(self, side: int, dtype: Any) -> Space:
        """Return the space of the MODEL or the DATA for entries of type `dtype`."""
        return Space(self.shape[side], dtype)

    def _read_weights(self) -> np.ndarray | None:
        weights = self.given_weights
        if weights is None:
            return None if self._is_left_out is None else 1.0 * ~self._is_left_out
        if not follows(weights, Distributed) and np.size(weights) != self.shape[0]:
            weights = checks.broadcast(weights, self.dimsd)
        space = self.space(DATA, float)
        weights = space.read(weights, "weights", self.dimsd, checks.parameter)
        if not space.max(weights):
            raise ValueError("weights are all zero, which leaves no data; give some datum a positive weight")
        return weights if self._is_left_out is None else weights * ~self._is_left_out

    def read_data(self, y: Any, name: str = "y") -> np.ndarray:
        """Return the flat entries of `y` that this process holds. They set the precision of the vectors.

        A datum of weight zero is missing, and may be anything. It is returned as zero.
        """
        space = self.space(DATA, float)
        self.weights, self._gains = self._read_weights(), None
        values = space.read(y, name, self.dimsd, checks.finite if self.weights is None else checks.numeric)
        if self.weights is not None:
            with self.team.together():
                values = checks.finite(np.where(self.weights > 0, values, 0), f"{name}, where its weight is not zero,")
        if self.is_widened:
            values = values.astype(np.result_type(values, float), copy=False)
        self.data = self.space(DATA, values.dtype)
        self.set_precision(self.data.real)
        return values

    def set_precision(self, real: np.dtype) -> None:
        """Prepare for vectors whose parts have the type `real`."""
        declared_single = self.dtype.char in "fF" and not self._is_bare_matrix and not self.is_widened
        self.forward_eps = self.eps = float(np.finfo(np.float32 if declared_single else real).eps)
        self._products, self.matrix = self._given_products, self._given_matrix
        if self._given_matrix is not None and (self._is_bare_matrix or self.is_widened):
            self._products = self.matrix = self._given_matrix.in_precision(real)

    def open_transforms(self, D: Any, penalty: Any) -> list[tuple["Operator", Any]]:
        """Return another operator on the same x, in pieces, each with its part of the `penalty` on its output."""
        if follows(D, Distributed):
            raise TypeError("D is a pylops-mpi operator, so Op must be one too, and y a DistributedArray")
        return [(Operator(D, "D"), penalty)]

    def _apply(self, product: Any, x: np.ndarray, which: str) -> np.ndarray:
        return np.asarray(explained(product, x, self.name, which))

    def matvec(self, x: np.ndarray) -> np.ndarray:
        """Return the operator's own forward product, counted but not checked."""
        self.tally.add(forward=self.weight)
        return self._scaled(self._apply(self._products.matvec, x, "forward"))

    def rmatvec(self, u: np.ndarray) -> np.ndarray:
        """Return the operator's own adjoint product, counted but not checked."""
        if self.is_hermitian:
            return self.matvec(u)
        self.tally.add(adjoint=self.weight)
        return self._apply(self._products.rmatvec, self._scaled(u), "adjoint")

    def checked(self, output: np.ndarray, space: Space, which: str) -> np.ndarray:
        """Return the output of a product as a finite vector of `space`."""
        if output.size != space.count:
            raise ValueError(f"the {which} product of {self.name} has {output.size} entries, not {space.count}")
        # A copy, because an operator may return its input or a buffer that it reuses.
        vector = space.flatten(output)
        if not isfinite(space.dot(vector, vector)):
            raise ValueError(f"the {which} product of {self.name} holds NaN or inf; check its entries and its scaling")
        return vector

    def forward(self, x: np.ndarray) -> np.ndarray:
        image = self.matvec(self.model.native(x).astype(self.input_dtype, copy=False))
        return self.checked(image, self.data, "forward")

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        return self.checked(self.rmatvec(self.data.native(u)), self.model, "adjoint")
