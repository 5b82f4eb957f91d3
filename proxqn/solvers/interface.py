"""The signature that all solvers share, and the way from a method to a `Result`."""

import inspect
import re
from collections.abc import Callable, Iterator
from functools import partial, wraps
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from proxqn import checks
from proxqn.certificate import Certificate
from proxqn.driver import drive
from proxqn.linear import wrap
from proxqn.problem import Point, Problem, choose_penalty
from proxqn.result import AdjointWarning, ConvergenceWarning, Result, warn

Method = Callable[..., Iterator[Point]]

_PARAMETERS = """Op : LinearOperator, 2-D array or sparse matrix
        The operator. It needs a forward and an adjoint product.
    y : array_like
        Data, flat or shaped like ``Op.dimsd``. Its precision is kept.
    lam : float or array_like, optional
        Short for ``prox=L1(lam)``. Give exactly one of `lam` and `prox`.
    prox : penalty, optional
        An object with ``__call__(x)`` and ``prox(x, tau)``.
    x0 : array_like, optional
        Warm start. The default is zero.
    tol : float, optional
        Stop at ``gap <= tol * objective`` (default 1e-4) or, where there is no gap, at this relative
        optimality residual (default 1e-6). Single precision has looser defaults.
    niter : int
        Most iterations.
    show : bool
        Show a progress bar.
    callback : callable, optional
        Called with a flat copy of x after each iteration. Returning True stops the run.
    loss : {"squared", "logistic", "squared_hinge"} or Loss
        The data term."""

_SHARED_DOCS = {
    "common": _PARAMETERS,
    "lipschitz": """lipschitz : float, optional
        Lipschitz constant of the gradient: ‖Op‖² for the squared loss. It is estimated if absent,
        and raised if it proves too small.""",
    "continuation": """continuation : bool
        Start with a larger l1 weight and lower it.""",
    "line_search": """line_search : bool
        Shorten a step that would not descend. It costs no product.""",
}


class Solver(Protocol):
    """A function with the common signature."""

    __name__: str
    __wrapped__: Method

    def __call__(self, Op: Any, y: Any, lam: Any = None, **options: Any) -> Result: ...


def require(holds: Any, name: str, what: str, instead: str = "prox_lbfgs") -> None:
    """Refuse a problem that the solver `name` cannot take, and name one that can."""
    if not holds:
        raise TypeError(f"{name} needs {what}; use {instead} or solve for this problem")


def require_plain_l1(problem: Problem, name: str) -> None:
    """Refuse all but the squared loss with an unbounded l1 penalty of real x, which can be split by sign."""
    h = problem.term.penalty
    plain = problem.term.separable and not h.real_only and h.ridge == 0 and h.upper == np.inf
    require(plain and problem.model.width == 1, name, "real x and L1 without bounds")
    require(problem.loss is None, name, "loss='squared'")


def run(name: str, method: Method, judge: Certificate, niter: int, show: bool, callback: Any, began: float) -> Result:
    """Drive `method` on the judge's problem, and report."""
    problem = judge.problem
    op = problem.op

    def notify(point: Point) -> bool:
        x = problem.model.export(point.x)
        with op.together():
            answer = callback(x) if callback else None
        return op.anywhere(isinstance(answer, bool | np.bool_) and bool(answer))

    with op.together():
        niter = checks.count(niter, "niter")
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of x, got {callback!r}")
    point, verdict, status, count, history = drive(
        partial(method, problem), problem.start, judge, niter, name=name, show=show and op.leader,
        callback=notify if op.anywhere(callback is not None) else None, began=began, keep_last=judge.tol == 0,
    )  # fmt: skip
    if problem.inexact_adjoint and op.leader:
        warn(
            f"the adjoint of Op is inexact (relative mismatch {problem.inexact_adjoint:.0e}), so no gap is "
            "certified and x may be off; fix it until pylops.utils.dottest(Op) passes",
            AdjointWarning,
        )
    result = Result(
        problem.model.export(point.x, op.result_dims), verdict.objective, verdict.error if judge.has_gap else None,
        status == "converged", status, "+".join(problem.memo.pop("used", [name])), count, op.nmatvec, op.nrmatvec,
        history,
    )  # fmt: skip
    result = judge.finish(point, result)
    remedies = {
        "niter": f"reached niter={niter}; raise niter or tol, or continue with x0=result.x",
        "stalled": "stopped improving; raise tol" + (" or use double precision" if judge.single else ""),
        "interrupted": "was interrupted; this is its best iterate, so continue with x0=result.x",
    }
    if result.status in remedies and (judge.tol > 0 or status == "interrupted") and op.leader:
        state = f"{judge.label} {verdict.error:.2g}, objective {verdict.objective:.6g}, tol={judge.tol:.2g}"
        warn(f"{name} {remedies[status]} ({state})", ConvergenceWarning)
    return result


def solver(method: Method) -> Solver:
    """Turn a generator ``method(problem, point, *, options)`` into a function with the common signature."""
    name = method.__name__
    own = list(inspect.signature(method).parameters.values())[2:]

    def call(
        Op: Any, y: Any, lam: Any = None, *, prox: Any = None, x0: Any = None, tol: float | None = None,
        niter: int = 10_000, show: bool = False, callback: Any = None, loss: Any = "squared", **options: Any,
    ) -> Result:  # fmt: skip
        began = perf_counter()
        op = wrap(Op, y)
        with op.together():
            for option in options.keys() - {parameter.name for parameter in own}:
                raise TypeError(f"{name}() got an unexpected keyword argument {option!r}")
            penalty = choose_penalty(lam, prox)
            tol = None if tol is None else checks.number(tol, "tol")
        problem = Problem(op, y, penalty, loss, x0)
        judge = Certificate(problem, tol)
        return run(name, partial(method, **options), judge, niter, show, callback, began)

    common = inspect.signature(call)
    public: Any = wraps(method)(call)
    public.__signature__ = common.replace(parameters=[*list(common.parameters.values())[:-1], *own])
    public.__doc__ = re.sub(r"{(\w+)}", lambda name: _SHARED_DOCS.get(name[1], name[0]), method.__doc__ or "")
    return public
