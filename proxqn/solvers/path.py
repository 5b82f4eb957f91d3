"""The range of the l1 weight, and solutions along it."""

from dataclasses import replace
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike

from proxqn.base import checks
from proxqn.base.protocols import OperatorLike, SmoothLoss, Vector
from proxqn.core.problem import Problem
from proxqn.prox.separable import L1
from proxqn.result import Result
from proxqn.solvers.auto import Auto
from proxqn.solvers.public import public
from proxqn.solvers.runner import Call, Runner, open_operator


def lam_max(Op: OperatorLike, y: Vector, *, loss: str | SmoothLoss = "squared") -> float:
    r"""Return :math:`\|Op^H y\|_\infty`, the least l1 weight whose solution is zero.

    Parameters
    ----------
    Op, y, loss
        As for `solve`. Another loss puts its gradient at zero in the place of y.

    Returns
    -------
    float
    """
    problem = Problem(open_operator(Op, y), y, L1(1.0), loss)
    return problem.model.max(abs(problem.model.native(problem.origin.gradient)))


@public
def path(
    Op: OperatorLike,
    y: Vector,
    lams: ArrayLike,
    *,
    tol: float | None = None,
    niter: int = 10_000,
    show: bool = False,
    loss: str | SmoothLoss = "squared",
) -> list[Result]:
    """Solve the l1 problem for several weights, from the largest down.

    Each run starts from the last solution, and keeps its cached columns and curvature pairs.

    Parameters
    ----------
    Op, y, tol, niter, show, loss
        As for `solve`.
    lams : array_like
        The weights, in any order.

    Returns
    -------
    list of Result
        In the order of `lams`, each counting its own products. Ctrl-C returns those reached so far.
    """
    weights = checks.parameter(lams, "lams")
    if np.ndim(weights) != 1:
        raise ValueError(f"lams must be a 1-D sequence of weights, got shape {np.shape(weights)}")
    call = Call(name="path", tol=tol, niter=niter, show=show)
    runner = Runner(call, call.pose(Op, y, 1.0, None, loss), Auto)
    results: dict[int, Result] = {}
    for i in np.argsort(-weights, kind="stable"):
        runner.problem.set_penalty(L1(weights[i]))
        results[i] = replace(runner.run(), lam=float(weights[i]))
        if results[i].status == "interrupted":
            break
        runner.problem.op.nmatvec = runner.problem.op.nrmatvec = 0
        call.began = perf_counter()
    return [results[i] for i in sorted(results)]
