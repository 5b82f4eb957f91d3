"""The entry points that pick a method, or run one several times."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from proxqn import checks
from proxqn.certificate import Certificate
from proxqn.linear import wrap
from proxqn.problem import Problem
from proxqn.prox.separable import L1, Box
from proxqn.result import Result
from proxqn.solvers.auto import auto
from proxqn.solvers.cgso import cgso
from proxqn.solvers.fimro import fimro
from proxqn.solvers.fista import fista
from proxqn.solvers.gpsr import gpsr
from proxqn.solvers.imro1d import imro1d
from proxqn.solvers.imro2d import imro2d
from proxqn.solvers.interface import Solver, run
from proxqn.solvers.ista import ista
from proxqn.solvers.pgcg import pgcg
from proxqn.solvers.prox_lbfgs import prox_lbfgs
from proxqn.solvers.sparsa import sparsa
from proxqn.solvers.trustspa import trustspa
from proxqn.solvers.working_set import working_set
from proxqn.solvers.zerosr1 import zerosr1

_SOLVERS = (
    auto,
    imro2d,
    imro1d,
    fimro,
    zerosr1,
    pgcg,
    trustspa,
    prox_lbfgs,
    working_set,
    ista,
    fista,
    sparsa,
    gpsr,
    cgso,
)
METHODS: dict[str, Solver] = {solver.__name__: solver for solver in _SOLVERS}


def solve(Op: Any, y: Any, lam: Any = None, method: str = "auto", **options: Any) -> Result:
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2 + h(x)` by the method that suits the problem.

    A run starts with `prox_lbfgs`, or with `working_set` on a matrix, and switches when the support and
    the progress so far say that the other is cheaper. No clock is read, so runs repeat exactly.

    Parameters
    ----------
    Op, y, lam
        As for `imro2d`.
    method : str
        "auto", or the name of any solver.
    **options
        ``prox``, ``x0``, ``tol``, ``niter``, ``show``, ``callback`` and ``loss`` as for `imro2d`, and the
        options of the method. "auto" has ``cache_mb``, as in `working_set`.

    Returns
    -------
    Result

    Examples
    --------
    >>> solve(np.eye(3), [3.0, 0.5, -2.0], 1.0).x
    array([ 2.,  0., -1.])
    """
    checks.choice(method, "method", METHODS)
    return METHODS[method](Op, y, lam, **options)


def lam_max(Op: Any, y: Any, *, loss: Any = "squared") -> float:
    r"""Return :math:`\|Op^H y\|_\infty`, the least l1 weight whose solution is zero.

    Parameters
    ----------
    Op, y, loss
        As for `solve`. Another loss puts its gradient at zero in the place of y.

    Returns
    -------
    float
    """
    problem = Problem(wrap(Op, y), y, L1(1.0), loss)
    return problem.model.max(abs(problem.model.native(problem.origin.gradient)))


def path(
    Op: Any, y: Any, lams: Any, *, tol: float | None = None, niter: int = 10_000, show: bool = False,
    loss: Any = "squared",
) -> list[Result]:  # fmt: skip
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
    began, problem = perf_counter(), Problem(wrap(Op, y), y, L1(1.0), loss)
    results: dict[int, Result] = {}
    for i in np.argsort(-weights, kind="stable"):
        problem.term = type(problem.term)(L1(weights[i]), problem.model, problem.op.dims)
        judge = Certificate(problem, tol)
        results[i] = replace(run("path", auto.__wrapped__, judge, niter, show, None, began), lam=float(weights[i]))
        if results[i].status == "interrupted":
            break
        problem.warm, problem.op.nmatvec, problem.op.nrmatvec, began = judge.last, 0, 0, perf_counter()
    return [results[i] for i in sorted(results)]


def debias(Op: Any, y: Any, x: Any, *, tol: float | None = None, niter: int = 10_000) -> np.ndarray:
    r"""Undo the shrinkage: minimise :math:`\|Op\, z - y\|` over the z that are zero where x is.

    Parameters
    ----------
    Op, y, tol, niter
        As for `solve`.
    x : array_like or Result
        A sparse solution.

    Returns
    -------
    numpy.ndarray
        The refitted x.

    Examples
    --------
    >>> debias(np.eye(3), [3.0, 0.5, -2.0], [2.0, 0.0, -1.0]).round(6)
    array([ 3.,  0., -2.])
    """
    start, op = checks.finite(x.x if isinstance(x, Result) else x, "x"), wrap(Op, y)
    if start.size != op.shape[1]:
        raise ValueError(f"x must have {op.shape[1]} entries to match Op, got {start.size}")
    support = Box()  # Symmetric bounds limit the modulus, so x may be complex.
    support.upper = np.where(start.ravel() != 0, np.inf, 0.0)
    support.lower = -support.upper
    return imro2d(Op, y, prox=support, x0=start.ravel(), tol=tol, niter=niter).x.reshape(start.shape)
