"""A penalty on any smooth function, such as the misfit of a nonlinear model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from proxqn.base import checks
from proxqn.base.arrays import to_host
from proxqn.base.protocols import Callback, OperatorLike
from proxqn.core.budget import Budget
from proxqn.core.method import Method
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.nonlinear.function import Function
from proxqn.nonlinear.problem import SmoothProblem, SmoothSumProblem
from proxqn.prox.analysis import PenaltyLike, Sum
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import at_given_lam
from proxqn.solvers.fista import Fista
from proxqn.solvers.prox_lbfgs import ProxLbfgs
from proxqn.solvers.zerosr1 import Zerosr1

_MOST_PAIRS, _FEWEST_PAIRS = 100, 8  # Each saves evaluations, as long as the table has at most so many entries:
_TABLE = 2**24


def _lbfgs(problem: Problem) -> Method:
    memory = min(max(_TABLE // (2 * problem.model.size), _FEWEST_PAIRS), _MOST_PAIRS)
    return ProxLbfgs(problem, memory=memory, continuation=False)


_METHODS: dict[str, Callable[[Problem], Method]] = {"prox_lbfgs": _lbfgs, "zerosr1": Zerosr1, "fista": Fista.adaptive}


@dataclass(kw_only=True)
class _SmoothCall(Call):
    scale: Any
    jacobian: Any
    max_evaluations: int | None

    @property
    def may_split(self) -> bool:
        return True

    def check(self) -> None:
        super().check()
        checks.choice(self.method, "method", _METHODS)
        if self.max_evaluations is not None:
            self.max_evaluations = checks.count(self.max_evaluations, "max_evaluations", least=1)
        if self.jacobian is not None and (not callable(self.jacobian) or hasattr(self.jacobian, "shape")):
            raise TypeError("jacobian must be a function of x that returns an operator, such as lambda x: Op")

    def pose(self, op: Operator, penalty: Any) -> Problem:
        if self.scale is not None:  # Before the first evaluation, which may take long.
            self.scale = checks.broadcast(checks.numeric(to_host(self.scale), "scale"), op.dims)
            op.model.read(self.scale, "scale", op.dims, checks.parameter)
        problem = (SmoothSumProblem if isinstance(penalty, Sum) else SmoothProblem)(op, None, penalty)
        problem.scale, problem.jacobian = self.scale, self.jacobian
        return problem

    def budget(self, op: Operator) -> Budget:
        return replace(super().budget(op), max_products=self.max_evaluations)

    def remedies(self, *, is_single: bool) -> dict[str, str]:
        return super().remedies(is_single=is_single) | {
            "max_products": f"reached max_evaluations={self.max_evaluations}; continue with x0=result.x",
            "stalled": "stopped improving at an x that is not stationary; the gradient may be noisy, or parts of x may "
            "need a scale; or raise tol",
        }


def _notify(callback: Callback, function: Function, x: Any) -> object:
    return callback(function.as_given(x))


def minimize(
    fun: Callable[[Any], tuple[Any, Any]],
    x0: ArrayLike,
    prox: PenaltyLike | None = None,
    *,
    jacobian: Callable[[Any], OperatorLike] | None = None,
    scale: ArrayLike | None = None,
    method: str = "prox_lbfgs",
    tol: float | None = None,
    niter: int = 10_000,
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    show: bool = False,
    callback: Callback | None = None,
) -> Result:
    r"""Find a local minimum of :math:`f(x) + h(x)`, for a smooth f whose evaluations are costly.

    No x is evaluated twice, and none outside the bounds. A value of inf or NaN shortens the step.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns f and its gradient, for an x with the shape, the type and the array library of `x0`. It may
        come from ``jax.value_and_grad``, or be a PyProximal ``Nonlinear``. If it raises an exception, that is passed on
        with the best iterate as its attribute ``x``, and the `Result` as ``result``.
    x0 : array_like
        The start, real or complex. It is first moved within the bounds.
    prox : penalty or list, optional
        h: anything that `solve` takes.
    jacobian : callable, optional
        ``jacobian(x)`` returns the Jacobian of the residuals, as an operator. Four adjoint products at `x0` then give a
        diagonal of the Hessian.
    scale : array_like, optional
        Such a diagonal, up to a factor, such as the illumination. It takes the place of `jacobian`. A penalty whose
        prox takes only one step for all entries, such as `Nuclear`, can use neither.
    method : {"prox_lbfgs", "zerosr1", "fista"}
    tol : float, optional
        What the objective may still gain, by its own course, relative to itself or to its fall so far, whichever is
        less: 1e-4 by default, or 1e-3 in single precision. Each entry must be nearly stationary too.
    niter, max_evaluations, max_seconds
        Limits. Like Ctrl-C, they end the run with its best iterate.
    show : bool
        Report each evaluation.
    callback : callable, optional
        Called with x after each iteration. Returning True stops the run.

    Returns
    -------
    Result
        ``converged`` means stationary, ``gap`` is None, and ``nfev`` counts the evaluations.

    Examples
    --------
    >>> import numpy as np
    >>> from proxqn import Box
    >>> minimize(lambda x: (np.cosh(x - 2).sum(), np.sinh(x - 2)), [0.0, 0.0], Box(upper=[1, 3])).x.round(2)
    array([1., 2.])
    """
    function = Function(fun, x0, show=show)
    call = _SmoothCall(
        name="minimize",
        method=method,
        y=function.x0,
        lam=0.0 if prox is None else None,
        prox=prox,
        tol=tol,
        niter=niter,
        max_seconds=max_seconds,
        callback=partial(_notify, callback, function) if callable(callback) else callback,
        scale=scale,
        jacobian=jacobian,
        max_evaluations=max_evaluations,
    )
    call.check()
    found = at_given_lam(call, function, _METHODS[method])
    result = replace(
        found,
        x=function.as_given(found.x),
        status=found.status.replace("max_products", "max_evaluations"),
        nmatvec=0,
        nrmatvec=function.products.adjoint,
        nfev=function.tally.forward,
    )
    if (error := function.failure) is not None:
        vars(error).update(x=result.x, result=result)
        error.add_note("proxqn.minimize left its best iterate in this error's attributes x and result")
        raise error
    return result
