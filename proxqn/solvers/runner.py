"""The way from a user's arguments, through a method, to a `Result`."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from proxqn.base import checks
from proxqn.base.protocols import Callback, Distributed, Penalty, Vector
from proxqn.core.driver import Log, Run, drive
from proxqn.core.method import Method
from proxqn.core.operator import Operator
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.start import first_point, read_start
from proxqn.core.stopping.certificate import Certificate
from proxqn.core.stopping.criterion import Criterion
from proxqn.prox.separable import L1
from proxqn.result import AdjointWarning, ConvergenceWarning, Result, warn

MethodMaker = Callable[[Problem], Method]
JudgeMaker = Callable[[Problem, float | None, Problem], Criterion]


def open_operator(Op: Any, y: Any, name: str = "Op") -> Operator:
    """Return the `Operator` for `Op`. MPI is imported only if the user's objects already use it."""
    if isinstance(Op, Distributed) or isinstance(y, Distributed):
        from proxqn.mpi.operator import DistributedOperator

        return DistributedOperator(Op, y, name)
    return Operator(Op, name)


def choose_penalty(lam: Any, prox: Any) -> Penalty:
    """Return the penalty that the arguments `lam` and `prox` describe."""
    if (lam is None) == (prox is None):
        raise TypeError("give exactly one of lam (the l1 weight) and prox (a penalty)")
    if isinstance(lam, Penalty):
        raise TypeError(f"lam must be a number or an array of weights; pass the penalty as prox={type(lam).__name__}")
    if prox is None:
        return L1(lam)
    if isinstance(prox, type) or not isinstance(prox, Penalty) or not callable(prox.prox):
        raise TypeError(f"prox must be a penalty object with __call__(x) and prox(x, tau), got {prox!r}")
    return prox


@dataclass(kw_only=True)
class Call:
    """The arguments that all solvers share, apart from the problem."""

    name: str  # of the function that the user called
    x0: Vector | None = None
    tol: float | None = None
    niter: int = 10_000
    show: bool = False
    callback: Callback | None = None
    began: float = field(default_factory=perf_counter)

    def open(self, Op: Any, y: Any, name: str = "Op") -> Operator:
        """Check these arguments, in all processes that share `Op`, and return its `Operator`."""
        op = open_operator(Op, y, name)
        with op.team.together():
            self.tol = None if self.tol is None else checks.number(self.tol, "tol")
            self.niter = checks.count(self.niter, "niter")
            if self.callback is not None and not callable(self.callback):
                raise TypeError(f"callback must be a function of x, got {self.callback!r}")
        return op

    def pose(self, Op: Any, y: Any, lam: Any, prox: Any, loss: Any) -> Problem:
        op = self.open(Op, y)
        with op.team.together():
            penalty = choose_penalty(lam, prox)
        return Problem(op, y, penalty, loss)

    def minimise(self, problem: Problem, make_method: MethodMaker, label: str | None = None) -> Result:
        """Run the method, which `Result.method` calls `label`, until the certificate passes an iterate."""
        return Runner(self, problem, make_method, label).run()


class Runner:
    """Runs a method on a problem, and again in double precision if single precision is not enough.

    A later `run` starts from the last solution, with all that the method has learnt.
    """

    def __init__(self, call: Call, problem: Problem, make_method: MethodMaker, label: str | None = None):
        self.call = call
        self.posed = problem
        self.problem = problem
        self.label = label or call.name
        self._make_method = make_method
        self._start: Any = read_start(problem, call.x0)
        self._method = make_method(problem)

    def _first_point(self) -> Point:
        start, self._start = self._start, None
        return start if isinstance(start, Point) else first_point(self.problem, start)

    def _notify(self, judge: Criterion, point: Point) -> bool:
        team = self.posed.op.team
        x = judge.export(point.x)
        with team.together():
            answer = self.call.callback(x) if self.call.callback else None
        return team.anywhere(answer is True or answer is np.True_)

    def _drive(self, judge: Criterion, log: Log) -> Run:
        if self.posed.op.team.anywhere(self.call.callback is not None):
            log.callback = partial(self._notify, judge)
        return drive(
            self._method.iterates, self._first_point, judge, log, niter=self.call.niter, keep_last=judge.tol == 0
        )

    def _widen(self, point: Point) -> None:
        try:
            wide = self.problem.widened()
        except (TypeError, ValueError):  # An operator may take nothing but single precision.
            wide = None
        if wide is None or (wide.model.width, wide.data.width) != (self.problem.model.width, self.problem.data.width):
            self.problem = copy(self.problem)
            self._start = point
        else:
            self.problem = wide
            self._start = point.x.astype(float)
        self._method = self._make_method(self.problem)

    def run(self, make_judge: JudgeMaker = Certificate) -> Result:
        call = self.call
        log = Log(name=call.name, show=call.show and self.posed.op.team.leader, began=call.began)
        judge = make_judge(self.problem, call.tol, self.posed)
        names = []
        try:
            run = self._drive(judge, log)
            if run.status == "stalled" and judge.can_widen:
                names = self._method.take_names()
                self._widen(run.point)
                judge = make_judge(self.problem, call.tol, self.posed)
                run = self._drive(judge, log)
        finally:
            log.close()
        self._start = run.point
        op = self.problem.op
        result = Result(
            x=judge.export(run.point.x, op.result_dims),
            objective=run.verdict.objective,
            gap=judge.gap(run.verdict),
            converged=run.status == "converged",
            status=run.status,
            method="+".join(dict.fromkeys(names + self._method.take_names())) or self.label,
            niter=log.niter,
            nmatvec=op.nmatvec,
            nrmatvec=op.nrmatvec,
            history=log.history(),
        )
        result = judge.finish(run.point, result)
        if op.team.leader:
            self._warn(result, judge)
        return result

    def _warn(self, result: Result, judge: Criterion) -> None:
        if mismatch := self.problem.adjoint_test.mismatch:
            warn(
                f"the adjoint of Op is inexact (relative mismatch {mismatch:.0e}), so no gap is "
                "certified and x may be off; fix it until pylops.utils.dottest(Op) passes",
                AdjointWarning,
            )
        other_remedy = " or use double precision" if self.posed.is_single else ""
        remedies = {
            "niter": f"reached niter={self.call.niter}; raise niter or tol, or continue with x0=result.x",
            "stalled": f"stopped improving before it could show that it is within tol; raise tol{other_remedy}",
            "interrupted": "was interrupted; this is its best iterate, so continue with x0=result.x",
        }
        if result.status in remedies and (judge.tol > 0 or result.status == "interrupted"):
            gap = "no gap" if result.gap is None else f"gap {result.gap:.2g}"
            state = f"{gap}, objective {result.objective:.6g}, tol={judge.tol:.2g}"
            warn(f"{self.call.name} {remedies[result.status]} ({state})", ConvergenceWarning)
