"""A series of warm runs on one operator, whose penalty changes from each to the next."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from proxqn.core.blocks import count_tasks
from proxqn.core.operator import Operator
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.rough import RoughJudge
from proxqn.prox.sums import reduce_penalty
from proxqn.result import History, Result
from proxqn.run.call import Call
from proxqn.run.column_penalties import ColumnPenalties, as_one_column
from proxqn.run.runner import MethodMaker, Runner

_ROUGH_STEPS = 100  # A rough run that needs more is at a weight where nothing settles.


def as_one_problem(call: Call, op: Operator) -> tuple[Call, Operator, list[Any]]:
    """Return the call, its operator and the parts of its penalty, with any columns of y made one long vector."""
    if (tasks := count_tasks(op, call.y)) == 1:
        return call, op, call.parts(op)
    return *as_one_column(call, op, tasks), ColumnPenalties(call, op, tasks).parts_of_all()


class Series:
    """Each run starts where the last ended, with all that is known about Op. The limits of `call` hold for them all."""

    def __init__(self, call: Call, op: Operator, parts: list[Any], make_method: MethodMaker):
        self.call = call
        self.size = op.shape[1]
        self.steps = 0  # of all runs so far
        self._runner = Runner(call, call.pose(op, reduce_penalty(parts, self.size)), make_method)
        self.posed = self._runner.posed

    @property
    def problem(self) -> Problem:
        return self._runner.problem

    @property
    def point(self) -> Point:
        """Where the next run will start."""
        return self._runner.point

    @point.setter
    def point(self, point: Point) -> None:
        self._runner.point = point

    @property
    def tol(self) -> float:
        return self.call.tolerance(is_single=self.posed.is_single)

    def set_penalty(self, parts: list[Any]) -> None:
        self.problem.set_penalty(reduce_penalty(parts, self.size))

    def _run(self, call: Call, *judge: Any) -> Result:
        self._runner.call = replace(call, niter=min(call.niter, self.call.niter - self.steps))
        result = self._runner.run_quietly(*judge)
        self.steps += result.niter
        return result

    def run(self, **changes: Any) -> Result:
        """Solve as the call asks, but for `changes`. The caller warns if that falls short."""
        return self._run(replace(self.call, **changes))

    def run_roughly(self, allowed: float | None = None, **changes: Any) -> Result:
        """Solve only well enough to tell where to go next, or to about an `allowed` error of the objective."""
        self._runner.method.forget_progress()
        quiet = replace(self.call, niter=_ROUGH_STEPS, show=False, callback=None, tol=None)
        return self._run(replace(quiet, **changes), partial(RoughJudge, allowed=allowed))

    def warn_if_short(self, result: Result) -> None:
        if self.posed.op.team.leader:
            self.call.warn_if_short(result, is_single=self.posed.is_single)


def summarised(runs: list[Result], objectives: list[float], status: str, gap: float | None = None) -> Result:
    """Return the last of the `runs` as the result of them all. Each counts as one iteration, with its objective."""
    history = History(
        objective=np.array(objectives),
        calls=np.array([run.history.calls[-1] for run in runs]),
        seconds=np.array([run.history.seconds[-1] for run in runs]),
    )
    last = replace(runs[-1], objective=objectives[-1], gap=gap, history=history, niter=len(runs) - 1)
    return ended(last, status)


def ended(result: Result, status: str) -> Result:
    return replace(result, status=status, converged=status == "converged")
