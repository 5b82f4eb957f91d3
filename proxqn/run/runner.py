"""The way from a posed problem, through a method, to a `Result`."""

import traceback
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from proxqn.core.budget import STATUSES, Budget, Spent
from proxqn.core.driver import Log, Run, drive
from proxqn.core.memory import OutOfMemory
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.start import first_point, read_start
from proxqn.core.stopping.judge import CompositeJudge, Goal
from proxqn.core.stopping.penalised import PenaltyJudge
from proxqn.nonlinear.judge import StationaryJudge
from proxqn.nonlinear.problem import SmoothProblem
from proxqn.result import AdjointWarning, Result, warn
from proxqn.run.call import Call
from proxqn.run.public import require
from proxqn.splitting.judge import SumJudge
from proxqn.splitting.method import Splitting, is_split

_HELD_IN_SINGLE = 6  # vectors of x and of y, that a widened run keeps of the first

MethodMaker = Callable[[Problem], Method]
JudgeMaker = Callable[[Problem, Goal], CompositeJudge]


def _usual_judge(problem: Problem, goal: Goal) -> CompositeJudge:
    if isinstance(problem, SmoothProblem):
        return StationaryJudge(problem, goal)
    return (SumJudge if is_split(problem) else PenaltyJudge)(problem, goal)


class Runner:
    """Runs a method on a problem, and again in double precision if single precision is not enough.

    A later `run` starts from the last solution, with all that the method has learnt.
    """

    judge: CompositeJudge  # of the present or the last run
    _budget: Budget

    def __init__(self, call: Call, problem: Problem, make_method: MethodMaker):
        self.call = call
        self.posed = problem
        self.problem = problem
        call.limit_memory(problem)
        self._make_method = make_method
        self._start: Any = read_start(problem, call.x0)
        self.method = self._new_method()

    def _new_method(self) -> Method:
        problem = self.problem
        if not is_split(problem):
            return self._make_method(problem)
        require(self.call.may_split, self.call.label, "one penalty with a prox, and a smooth loss")
        name = self.call.label if self.call.label in ("imro2d", "zerosr1", "fista") else "prox_lbfgs"
        return Splitting(problem, inner=self._make_method(problem), name=name)

    @property
    def point(self) -> Point:
        """Where the last run ended, and the next will start."""
        self._prepare_start()
        return self._start

    @point.setter
    def point(self, point: Point) -> None:
        self._start = point

    def _first_point(self) -> Point:
        """Return the start, and let go of it: the driver alone decides how long it lives."""
        start, self._start = self._start, None
        return start

    def _prepare_start(self) -> None:
        if not isinstance(self._start, Point):
            self._start = first_point(self.problem, self._start)

    def _watch(self, log: Log, products: int) -> None:
        log.pulse()
        self._budget.check(products)

    def _notify(self, judge: CompositeJudge, point: Point) -> bool:
        team = self.posed.op.team
        x = judge.export(point.x)
        with team.together():
            answer = self.call.callback(x) if self.call.callback else None
        return team.anywhere(answer is True or answer is np.True_)

    def _drive(self, judge: CompositeJudge, log: Log) -> Run:
        self.judge = judge
        self.problem.tol = judge.tol
        self.problem.max_products = self.call.max_products or np.inf
        if self.posed.op.team.anywhere(self.call.callback is not None):
            log.callback = partial(self._notify, judge)
        return drive(
            self.method.iterates,
            self._first_point,
            judge,
            log,
            niter=self.call.niter,
            keep_last=judge.tol == 0,
            patience=judge.patience,
            budget=self._budget,
        )

    def _drive_widened(self, judge: CompositeJudge, log: Log) -> Run:
        """Keep two products in hand, to judge the x of a run that its budget ends as the user gets it: rounded."""
        whole, op = self._budget, self.problem.op
        if whole.max_products is not None:
            self._budget = replace(whole, max_products=whole.max_products - 2 * op.tasks)
        run = self._drive(judge, log)
        if run.status not in STATUSES or run.point.exact:
            return run
        self._budget = replace(whole, deadline=None, max_products_d=None)
        point = judge.confirm(run.point)
        verdict = judge.conclude(point, run.status)
        status = "converged" if verdict.done else run.status
        log.amend(judge, verdict, status)
        return Run(point=point, verdict=verdict, status=status)

    def _widen(self, point: Point) -> None:
        self.method = self._new_method()  # Free the old one's vectors first.
        held = _HELD_IN_SINGLE * (point.x.nbytes + point.residual.nbytes)
        try:
            self.call.limit_memory(self.problem, held, is_doubled=True)
            wide = self.problem.widened()
            wide.allowance = self.problem.allowance
        except (TypeError, ValueError, RuntimeError):  # An operator may take nothing but single precision.
            wide = None
        if wide is None or (wide.model.width, wide.data.width) != (self.problem.model.width, self.problem.data.width):
            self.problem = copy(self.problem)
            self._start = point
        else:
            self._start = first_point(wide, point.x.astype(float))
            self.problem = wide
        self.method = self._new_method()

    def _set_up(self, log: Log) -> None:
        self._prepare_start()
        op = self.problem.op
        self.call.check_set_up(op.calls)
        self._budget = self.call.budget(op)
        is_watched = log.show or self._budget.is_limited or not self.problem.is_linear
        op.tally.watch = partial(self._watch, log) if is_watched else None

    def run(self, make_judge: JudgeMaker = _usual_judge) -> Result:
        result = self.run_quietly(make_judge)
        if self.problem.op.team.leader:
            self.call.warn_if_short(result, is_single=self.posed.is_single)
        return result

    def run_quietly(self, make_judge: JudgeMaker = _usual_judge) -> Result:
        """Leave it to the caller to warn if the run falls short."""
        call, tally = self.call, self.problem.op.tally
        log = Log(name=call.name, show=call.show and self.posed.op.team.leader, began=call.began)
        goal = Goal(tol=call.tol, certify=call.certify, posed=self.posed)
        self._set_up(log)
        judge = make_judge(self.problem, goal)
        names = []
        try:
            run = self._drive(judge, log)
            if run.status == "stalled" and judge.can_widen:
                names = self.method.take_names()
                self._widen(run.point)
                judge = make_judge(self.problem, goal)
                run = self._drive_widened(judge, log)
        except Spent as spent:
            run = run._replace(status=spent.status)
        except OutOfMemory as error:
            traceback.clear_frames(error.__traceback__)
            best = error.x.x if isinstance(error.x, Point) else error.x
            raise OutOfMemory(judge.export(best, self.problem.op.result_dims)) from None
        finally:
            log.close()
        self._start = run.point
        has_gap = run.verdict.gap < np.inf and not self.problem.adjoint_test.mismatch
        result = Result(
            x=judge.export(run.point.x, self.problem.op.result_dims),
            objective=run.verdict.objective,
            gap=float(run.verdict.gap) if has_gap else None,
            converged=run.status == "converged",
            status=run.status,
            method="+".join(dict.fromkeys(names + self.method.take_names())) or self.call.label,
            niter=log.niter,
            nmatvec=tally.forward,
            nrmatvec=tally.adjoint,
            history=log.history(),
            nmatvec_d=self.problem.op.transform_tally.forward,
            nrmatvec_d=self.problem.op.transform_tally.adjoint,
        )
        result = judge.finish(run.point, result)
        tally.watch = None
        if (test := self.problem.adjoint_test).is_a_fault and self.problem.op.team.leader:
            name, mismatch = test.name, test.mismatch
            warn(
                f"the adjoint of {name} is inexact (relative mismatch {mismatch:.0e}), so no gap is "
                f"certified and x may be off; fix it until pylops.utils.dottest({name}) passes",
                AdjointWarning,
            )
        return result
