"""Many right-hand sides: all columns together while that pays, and then each that is left by itself."""

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from proxqn.base import checks
from proxqn.base.protocols import Penalty
from proxqn.core.blocks import BlockOperator
from proxqn.core.budget import STATUSES
from proxqn.core.operator import Operator
from proxqn.core.stopping.columnwise import ColumnJudge
from proxqn.prox.analysis import TotalVariation
from proxqn.prox.binding import is_separable
from proxqn.result import History, Result
from proxqn.run.call import Call
from proxqn.run.column_penalties import ColumnPenalties
from proxqn.run.runner import MethodMaker, Runner

_ENDS_ALL = (*STATUSES, "callback", "interrupted")
_SET_UP = 6  # products that a run from a start may take before it asks its budget


@dataclass
class _OneByOne:
    """Runs single columns, and keeps the `Result` of the whole up to date."""

    call: Call
    whole: Result
    objectives: np.ndarray
    gaps: np.ndarray
    has_passed: np.ndarray

    def _notify(self, task: int, column: np.ndarray) -> object:
        x = self.whole.x.copy()
        x[..., task].flat = column
        return self.call.callback(x.ravel()) if self.call.callback else None

    def run(self, task: int, penalty: Penalty, make_method: MethodMaker) -> None:
        call, whole = self.call, self.whole
        spent = whole.nmatvec + whole.nrmatvec
        if call.max_products is not None and call.max_products - spent < _SET_UP:
            self.whole = replace(whole, status="max_products")
            return
        single = call.picked(
            itemgetter((..., task)),
            x0=whole.x[..., task],
            callback=call.callback and (lambda column: self._notify(task, column)),
            max_products=call.max_products and call.max_products - spent,
            max_products_d=call.max_products_d and max(call.max_products_d - whole.nmatvec_d - whole.nrmatvec_d, 0),
        )
        self._merge(task, Runner(single, single.pose(single.open(), penalty), make_method).run_quietly())

    def _merge(self, task: int, part: Result) -> None:
        whole = self.whole
        x = whole.x.astype(np.result_type(whole.x, part.x), copy=False)
        x[..., task] = part.x
        self.objectives[task] = 0
        others = self.objectives.sum()
        self.objectives[task] = part.objective
        self.gaps[task] = np.inf if part.gap is None else part.gap
        course = History(
            objective=np.append(whole.history.objective[:-1], others + part.history.objective),
            calls=np.append(whole.history.calls[:-1], whole.history.calls[-1] + part.history.calls),
            seconds=np.append(whole.history.seconds[:-1], part.history.seconds),
        )
        self.whole = replace(
            whole,
            x=x,
            objective=others + part.objective,
            gap=float(self.gaps.sum()) if np.isfinite(self.gaps).all() else None,
            status=whole.status if part.converged else part.status,
            method="+".join(dict.fromkeys(f"{whole.method}+{part.method}".split("+"))).removeprefix("auto+"),
            niter=whole.niter + part.niter,
            nmatvec=whole.nmatvec + part.nmatvec,
            nrmatvec=whole.nrmatvec + part.nrmatvec,
            history=course,
            nmatvec_d=whole.nmatvec_d + part.nmatvec_d,
            nrmatvec_d=whole.nrmatvec_d + part.nrmatvec_d,
        )


def _starts(call: Call, tasks: int, penalties: ColumnPenalties, make_method: MethodMaker) -> _OneByOne:
    """Evaluate each column at its start, so that the whole has a value however early the run ends."""
    parts = []
    for task in range(tasks):
        x0 = None if call.x0 is None else np.asarray(call.x0)[..., task]
        single = call.picked(itemgetter((..., task)), x0=x0, niter=0, tol=0, show=False)
        parts.append(Runner(single, single.pose(single.open(), penalties.of_column(task)), make_method).run_quietly())
    objectives = np.array([part.objective for part in parts])
    nmatvec, nrmatvec = sum(part.nmatvec for part in parts), sum(part.nrmatvec for part in parts)
    call.check_set_up(nmatvec + nrmatvec)
    whole = replace(
        parts[0],
        x=np.stack([part.x for part in parts], axis=-1),
        objective=objectives.sum(),
        gap=None,
        status="converged",
        nmatvec=nmatvec,
        nrmatvec=nrmatvec,
        nmatvec_d=sum(part.nmatvec_d for part in parts),
        nrmatvec_d=sum(part.nrmatvec_d for part in parts),
        history=History(
            objective=objectives.sum(keepdims=True),
            calls=np.array([nmatvec + nrmatvec]),
            seconds=parts[-1].history.seconds,
        ),
    )
    return _OneByOne(call, whole, objectives, np.full(tasks, np.inf), np.zeros(tasks, bool))


def _together(runner: Runner) -> _OneByOne:
    whole = runner.run_quietly(ColumnJudge)
    assert isinstance(runner.judge, ColumnJudge)
    standing = runner.judge.standing
    # Unless the user's limit ended it, the status is now up to the columns that are left.
    whole = whole if whole.status in (*_ENDS_ALL, "niter") else replace(whole, status="converged")
    has_passed = standing.has_passed | (whole.status != "converged")
    return _OneByOne(runner.call, whole, standing.objectives, standing.gaps, has_passed)


def _along_traces(call: Call, tasks: int, penalties: ColumnPenalties, make_method: MethodMaker) -> Result | None:
    """Solve for total variation along the columns as for the traces of a volume, if Op can be read."""
    kinds = [part for part in penalties.parts if not is_separable(part)]
    is_along = len(kinds) == 1 and type(kinds[0]) is TotalVariation and not kinds[0].span and len(kinds[0].dims) == 1
    if not is_along or call.label != "auto" or not call.is_squared or call.max_products is not None:
        return None
    runner = Runner(call, call.pose(BlockOperator(call.Op, tasks), penalties.of_all()), make_method)
    return runner.run() if runner.method.solves_slices() else None


def solve_many(call: Call, op: Operator, tasks: int, make_method: MethodMaker) -> Result:
    """Solve for the `tasks` columns of y. A penalty acts on each, unless it is `GroupL1` or is sized for all."""
    call, penalties = call.for_columns(op), ColumnPenalties(call, op, tasks)
    if call.x0 is not None:
        x0 = checks.finite(call.x0, "x0")
        if x0.size != op.shape[1] * tasks:
            raise ValueError(f"x0 must have shape {(*op.dims, tasks)} to match Op and y, got {x0.shape}")
        call = replace(call, x0=x0.reshape(*op.dims, tasks))
    if penalties.tie_columns:
        return Runner(call, call.pose(BlockOperator(call.Op, tasks), penalties.of_all()), make_method).run()
    if is_separable(penalties.of_column(0)) and call.is_squared:
        columns = _together(Runner(call, call.pose(BlockOperator(call.Op, tasks), penalties.of_all()), make_method))
    elif (result := _along_traces(call, tasks, penalties, make_method)) is not None:
        return result
    else:
        columns = _starts(call, tasks, penalties, make_method)
    for task in np.flatnonzero(~columns.has_passed).tolist():
        if columns.whole.status not in _ENDS_ALL:
            columns.run(task, penalties.of_column(task), make_method)
    result = replace(columns.whole, converged=columns.whole.status == "converged")
    is_single = result.x.real.dtype == np.float32
    call.warn_if_short(result, is_single=is_single)
    return result
