"""From the calling convention of `scipy.optimize.minimize` to the driver, and back."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from proxqn.base import checks
from proxqn.core.driver import Log, drive
from proxqn.prox.separable import Box
from proxqn.result import ConvergenceWarning, warn
from proxqn.smooth.objective import Objective, Sample
from proxqn.smooth.polyhedron import Polyhedron

Function = TypeVar("Function", bound=Callable[..., Any])

_STATUSES = ("converged", "niter", "stalled", "callback", "interrupted")
_COUNTS = ("nfev", "nhev", "corrections", "ellipsoid_steps", "rejections")
_PATIENCE = 5000  # Nesterov's method may climb for thousands of steps.
_COMMON_DOCS = """fun, x0, args, jac, hessp, callback
        As for `scipy.optimize.minimize`. `jac` is required. `fun` may be inf outside its domain.
        Without `hessp`, differences of the gradient take its place.
    gtol : float
        Stop when the norm of the (projected) gradient is at most this.
    tol : float, optional
        Stands for `gtol` where that is not given.
    maxiter : int
        Most iterations.
    difference : callable, optional
        ``difference(x, d, *args)`` is f(x + d) - f(x), computed without cancellation.
    disp : bool
        Show a progress bar."""


class _Unset(float):
    """A default that can be told from the same number given by the user."""


DEFAULT_GTOL: float = _Unset(1e-6)


def documented(function: Function) -> Function:
    """Fill ``{common}`` in the docstring."""
    function.__doc__ = (function.__doc__ or "").replace("{common}", _COMMON_DOCS)
    return function


def _box(bounds: Any, n: int) -> Box:
    if isinstance(bounds, Bounds):
        return Box(np.broadcast_to(bounds.lb, n), np.broadcast_to(bounds.ub, n))
    if len(bounds) != n:
        raise ValueError(f"bounds must have a (lower, upper) pair for each of the {n} entries of x0")
    lower = [-np.inf if pair[0] is None else pair[0] for pair in bounds]
    upper = [np.inf if pair[1] is None else pair[1] for pair in bounds]
    return Box(lower, upper)


@dataclass(kw_only=True)
class Request:
    """The arguments that all smooth methods share."""

    fun: Any
    x0: Any
    args: tuple
    jac: Any
    hess: Any
    hessp: Any
    bounds: Any
    constraints: Any
    callback: Any
    gtol: float
    tol: float | None
    maxiter: int
    difference: Any
    disp: bool

    @classmethod
    def among(cls, arguments: dict[str, Any]) -> "Request":
        """Pick these arguments from all that a method was called with."""
        return cls(**{name: arguments[name] for name in cls.__dataclass_fields__})

    def _objective(self, n: int) -> Objective:
        hessp = self.hessp
        if hessp is None and callable(self.hess):

            def hessp(x: np.ndarray, v: np.ndarray, *args: Any) -> np.ndarray:
                return self.hess(x, *args) @ v

        gtol = self.tol if isinstance(self.gtol, _Unset) and self.tol is not None else self.gtol
        box = None if self.bounds is None else _box(self.bounds, n)
        return Objective(
            fun=self.fun,
            args=self.args,
            jac=self.jac,
            hessp=hessp,
            difference=self.difference,
            box=box,
            polyhedron=Polyhedron(self.constraints, box, n) if self.constraints else None,
            gtol=checks.number(gtol, "gtol"),
        )

    def _notify(self, here: Sample) -> bool:
        try:
            if "intermediate_result" in inspect.signature(self.callback).parameters:
                return self.callback(intermediate_result=OptimizeResult(x=here.x.copy(), fun=here.f)) is True
            return self.callback(here.x.copy()) is True
        except StopIteration:
            return True

    def minimise(
        self, name: str, iterates: Callable[[Objective, Sample], Iterator[Sample]], *, takes_constraints: bool = False
    ) -> OptimizeResult:
        """Drive the method `name`, and report as SciPy does."""
        log = Log(name=name, show=self.disp, callback=None if self.callback is None else self._notify)
        x = checks.finite(self.x0, "x0").ravel()
        if np.iscomplexobj(x):
            raise TypeError("x0 must be real; pass the real and imaginary parts as separate entries")
        if (self.constraints or self.bounds is not None) and not takes_constraints:
            raise ValueError(f"{name} takes no bounds or constraints; use cgso")
        maxiter = checks.count(self.maxiter, "maxiter")
        objective = self._objective(x.size)
        start = objective.at(objective.feasible(x.astype(float)))
        if start.f == np.inf:
            raise ValueError("x0 is outside the domain: fun(x0) is not finite; start at a strictly feasible point")
        try:
            run = drive(partial(iterates, objective), lambda: start, objective, log, niter=maxiter, patience=_PATIENCE)
        finally:
            log.close()
        if run.status not in ("converged", "callback") and objective.gtol:
            warn(f"{name} ended ({run.status}) before reaching gtol; raise maxiter or gtol", ConvergenceWarning)
        return OptimizeResult(
            x=run.point.x,
            fun=run.point.f,
            jac=run.point.g,
            success=run.status == "converged",
            message=run.status,
            status=_STATUSES.index(run.status),
            nit=log.niter,
            njev=objective.events["nfev"],
            units=objective.calls,
            history=log.history(),
            **{name: objective.events[name] for name in _COUNTS},
        )
