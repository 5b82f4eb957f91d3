"""What a penalty means when y has many columns. Each part of a sum means what it would alone."""

from typing import Any

import numpy as np
import pylops

from proxqn.base.protocols import HasConjugate, HasFreeEntries, HasPolar, LinearMap, follows, makes_real, penalty_value
from proxqn.core.operator import Operator
from proxqn.prox.analysis import Analysis, TotalVariation
from proxqn.prox.binding import is_separable
from proxqn.prox.concave import Concave
from proxqn.prox.groups import GroupL1
from proxqn.prox.nesting import as_analysis
from proxqn.prox.nuclear import Nuclear
from proxqn.prox.pyproximal import adopt
from proxqn.prox.sums import reduce_penalty
from proxqn.result import ShapeWarning, warn
from proxqn.run.call import Call


def _spread_out(values: Any, name: str, dims: tuple[int, ...], tasks: int) -> np.ndarray:
    """Give an array that has a value for each entry of one column, or for each column, the shape of x."""
    shape, size = np.shape(values), int(np.prod(dims))
    if shape == (size,) == (tasks,):
        warn(
            f"{name} has {size} values, and x has as many rows as columns, so it is read as one for each row. "
            f"Pass {name}[:, None] for that, or {name}[None] for one for each column",
            ShapeWarning,
        )
    if shape in (dims, (size,), (size, 1)):
        return np.broadcast_to(np.reshape(values, (*dims, 1)), (*dims, tasks))
    if shape in ((tasks,), (1, tasks)):
        return np.broadcast_to(np.ravel(values), (*dims, tasks))
    if shape in ((*dims, tasks), (size, tasks), (size * tasks,)):
        return np.reshape(values, (*dims, tasks))
    raise ValueError(f"{name} must have shape {dims}, {(tasks,)} or {(*dims, tasks)} to match x, got {shape}")


class _OnEachColumn:
    """The sum of a penalty over the columns of x. It has the optional methods that the penalty has."""

    def __init__(self, penalty: Any, tasks: int):
        self.penalty = penalty
        self.tasks = tasks
        self.real_only = makes_real(penalty)
        self.indicator = getattr(penalty, "indicator", False)
        if follows(penalty, HasConjugate):
            self.conjugate = lambda v: sum(map(penalty.conjugate, self._columns(v)))
        if follows(penalty, HasPolar):
            self.polar = lambda v: max(map(penalty.polar, self._columns(v)))
        if follows(penalty, HasFreeEntries):
            self.unpenalised = lambda n: np.repeat(penalty.unpenalised(n // tasks), tasks)

    def _columns(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(-1, self.tasks).T.copy()

    def __call__(self, x: np.ndarray) -> float:
        return sum(penalty_value(self.penalty(column)) for column in self._columns(x))

    def prox(self, x: np.ndarray, tau: float) -> np.ndarray:
        return np.column_stack([self.penalty.prox(column, tau) for column in self._columns(x)]).ravel()


def _for_each_column(D: Any, tasks: int) -> pylops.LinearOperator:
    """Return the operator that applies D to each column."""
    single = D if follows(D, LinearMap) else pylops.MatrixMult(D, dtype=D.dtype)

    def each(product: Any) -> Any:
        return lambda x: np.column_stack([np.ravel(product(v)) for v in x.reshape(-1, tasks).T.copy()]).ravel()

    whole = pylops.FunctionOperator(
        each(single.matvec), each(single.rmatvec), *(tasks * np.array(D.shape)), dtype=single.dtype
    )
    whole.clinear = getattr(single, "clinear", True)
    return whole


def as_one_column(call: Call, op: Operator, tasks: int) -> tuple[Call, Operator]:
    """Return the call and the operator that take all columns as one vector. A product counts once for each."""
    whole = Operator(_for_each_column(call.Op if op.matrix is None else op.matrix.entries, tasks))
    whole.weight = tasks
    whole.dims, whole.dimsd, whole.result_dims = ((*dims, tasks) for dims in (op.dims, op.dimsd, op.result_dims))
    x0 = None if call.x0 is None else np.asarray(call.x0).ravel()
    return call.for_columns(op).picked(np.ravel, x0=x0), whole


class ColumnPenalties:
    """A penalty acts on each column alone, unless it is a `GroupL1` or is sized for all of x."""

    def __init__(self, call: Call, op: Operator, tasks: int):
        self.size = op.shape[1]
        self.tasks = tasks
        self.parts = [self._spread(part, op.dims) for part in call.parts(op)]
        self.tie_columns = any(map(self._ties_columns, self.parts))

    def _spread(self, part: Any, dims: tuple[int, ...]) -> Any:
        if isinstance(part, Concave) and np.ndim(part.lam):
            return part.replaced(lam=_spread_out(part.lam, "lam", dims, self.tasks))
        ours: Any = adopt(part, int(np.prod(dims)))
        if not is_separable(ours):
            return part
        return ours.mapped(lambda values, argument: _spread_out(values, argument.name, dims, self.tasks))

    def _ties_columns(self, part: Any) -> bool:
        if isinstance(part, TotalVariation | Nuclear):
            return np.prod(part.dims) == self.size * self.tasks
        return isinstance(part, GroupL1) or (
            isinstance(part, Analysis) and np.shape(part.D)[-1:] == (self.size * self.tasks,)
        )

    def _on_all_columns(self, part: Any) -> Any:
        tasks = self.tasks
        if isinstance(part, GroupL1) and getattr(part.groups, "shape", None) == (self.size,):
            return GroupL1(part.lam, np.repeat(part.groups, tasks))  # A label for a row stands for that whole row.
        if self._ties_columns(part) or is_separable(part) or isinstance(part, Concave):
            return part
        if isinstance(part, TotalVariation):
            part.check_size(self.size)
            if type(part) is TotalVariation and part.span is None:
                return part.repeated(tasks)
            part = as_analysis(part, self.size, np.dtype(np.float32))
        if not isinstance(part, Analysis):
            return _OnEachColumn(adopt(part, self.size), tasks)
        inner: Any = adopt(part.penalty, part.D.shape[0])
        if is_separable(inner):
            inner = inner.mapped(lambda values, _: np.repeat(values, tasks))
        elif isinstance(inner, Concave):
            inner = inner.replaced(lam=np.repeat(inner.lam, tasks)) if np.ndim(inner.lam) else inner
        else:
            inner = _OnEachColumn(inner, tasks)
        return Analysis(inner, _for_each_column(part.D, tasks))

    def parts_of_all(self) -> list[Any]:
        """Return the parts of the penalty of the whole of x."""
        return [self._on_all_columns(part) for part in self.parts]

    def of_all(self) -> Any:
        return reduce_penalty(self.parts_of_all(), self.size * self.tasks)

    def of_column(self, task: int) -> Any:
        """Return the penalty of one column, where none ties them."""

        def own(part: Any) -> Any:
            return part.mapped(lambda values, _: values[..., task]) if is_separable(part) else part

        return reduce_penalty([own(part) for part in self.parts], self.size)
