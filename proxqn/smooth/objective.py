"""A smooth function with counted work, and the bridge from SciPy's convention to the driver."""

import inspect
from collections import Counter
from collections.abc import Callable, Iterator
from functools import wraps
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from proxqn import checks
from proxqn.driver import Verdict, drive
from proxqn.prox.separable import Box
from proxqn.result import ConvergenceWarning, warn

_EPS = float(np.finfo(float).eps)
_PARAMETERS = """fun, x0, args, jac, hessp, callback
        As for `scipy.optimize.minimize`. `jac` is required. `fun` may be inf outside its domain.
        Without `hessp`, differences of the gradient take its place.
    gtol : float
        Stop when the norm of the (projected) gradient is at most this. ``tol`` is a synonym.
    maxiter : int
        Most iterations.
    difference : callable, optional
        ``difference(x, d, *args)`` is f(x + d) - f(x), computed without cancellation.
    disp : bool
        Show a progress bar."""


class Sample(NamedTuple):
    """A point with its value and gradient. Outside the domain the value is inf."""

    x: np.ndarray
    f: float
    g: np.ndarray


class Objective:
    """Counts the thesis's work units: 1 for a value and gradient, 2 for a Hessian product."""

    label = "gradient"

    def __init__(self, fun: Any, args: tuple, jac: Any, hessp: Any, difference: Any, box: Box | None, gtol: float):
        if jac is not True and not callable(jac):
            raise TypeError("jac is required: pass the gradient function, or True if fun returns it too")
        self.fun, self.args, self.jac, self.hessp, self.difference = fun, args, jac, hessp, difference
        self.box, self.gtol = box, gtol
        self.events: Counter[str] = Counter()

    @property
    def calls(self) -> int:
        return self.events["nfev"] + 2 * self.events["nhev"]

    def at(self, x: np.ndarray) -> Sample:
        self.events["nfev"] += 1
        with np.errstate(all="ignore"):
            f, g = self.fun(x.copy(), *self.args) if self.jac is True else (self.fun(x.copy(), *self.args), None)
        if not np.isfinite(f):
            return Sample(x, np.inf, x)
        g = checks.finite(self.jac(x.copy(), *self.args) if g is None else g, "jac(x)").astype(float)
        if g.shape != x.shape:
            raise ValueError(f"jac(x) must have the shape of x, {x.shape}, got {g.shape}")
        return Sample(x, float(f), g)

    def change(self, old: Sample, new: Sample) -> float:
        """Return new.f - old.f, from slopes where the values cancel."""
        if new.f == np.inf:
            return np.inf
        if self.difference is not None:
            return float(self.difference(old.x, new.x - old.x, *self.args))
        if abs(new.f - old.f) > 1e-10 * abs(old.f):
            return new.f - old.f
        return float((old.g + new.g) @ (new.x - old.x)) / 2

    def hessian(self, here: Sample, basis: np.ndarray) -> np.ndarray:
        """Return basisᵀ H basis for columns of about unit length."""
        products = np.zeros(basis.shape)
        for k, v in enumerate(basis.T):
            if self.hessp is not None:
                self.events["nhev"] += 1
                products[:, k] = self.hessp(here.x, v, *self.args)
                continue
            for h in 1e-8 * (1 + np.linalg.norm(here.x)) * np.array([1, -1, 1e-3, -1e-3]):
                if (near := self.at(here.x + h * v)).f < np.inf:
                    products[:, k] = (near.g - here.g) / h
                    break
        return (basis.T @ products + products.T @ basis) / 2

    def slope(self, here: Sample) -> np.ndarray:
        """Return the gradient, projected if there are bounds."""
        return here.g if self.box is None else self.box.subgradient(here.x, here.g)

    def assess(self, point: Sample) -> Verdict:
        error = float(np.linalg.norm(self.slope(point)))
        return Verdict(point.f, error, error <= self.gtol, point.f, 16 * _EPS * abs(point.f))

    def keep(self, point: Sample) -> Sample:
        return point

    confirm = keep


def _box(bounds: Any, n: int) -> Box:
    if isinstance(bounds, Bounds):
        return Box(np.broadcast_to(bounds.lb, n), np.broadcast_to(bounds.ub, n))
    if len(bounds) != n:
        raise ValueError(f"bounds must have a (lower, upper) pair for each of the {n} entries of x0")
    return Box([-np.inf if b[0] is None else b[0] for b in bounds], [np.inf if b[1] is None else b[1] for b in bounds])


def minimizer(method: Callable[..., Iterator[Sample]]) -> Callable[..., OptimizeResult]:
    """Turn a generator ``method(objective, here, *, options)`` into a method for `scipy.optimize.minimize`."""
    name = method.__name__

    def call(
        fun: Any, x0: Any, args: tuple = (), jac: Any = None, hess: Any = None, hessp: Any = None, bounds: Any = None,
        constraints: Any = (), callback: Any = None, *, gtol: float = 1e-6, tol: float | None = None,
        maxiter: int = 100_000, difference: Any = None, disp: bool = False, **options: Any,
    ) -> OptimizeResult:  # fmt: skip
        began, x = perf_counter(), np.array(checks.finite(x0, "x0")).ravel()
        if np.iscomplexobj(x):
            raise TypeError("x0 must be real; pass the real and imaginary parts as separate entries")
        if constraints or (bounds is not None and name != "cgso"):
            raise ValueError(f"{name} takes no constraints, and only cgso takes bounds")
        if hessp is None and callable(hess):

            def hessp(x: np.ndarray, v: np.ndarray, *args: Any) -> np.ndarray:
                return hess(x, *args) @ v

        box = None if bounds is None else _box(bounds, x.size)
        objective = Objective(
            fun, args, jac, hessp, difference, box, checks.number(gtol if tol is None else tol, "gtol")
        )
        start = objective.at(x.astype(float) if box is None else box.prox(x.astype(float), 0.0))
        if start.f == np.inf:
            raise ValueError("x0 is outside the domain: fun(x0) is not finite; start at a strictly feasible point")

        def notify(here: Sample) -> bool:
            try:
                if "intermediate_result" in inspect.signature(callback).parameters:
                    return callback(intermediate_result=OptimizeResult(x=here.x.copy(), fun=here.f)) is True
                return callback(here.x.copy()) is True
            except StopIteration:
                return True

        best, _, status, count, history = drive(
            lambda here: method(objective, here, **options), lambda: start, objective, checks.count(maxiter, "maxiter"),
            name=name, show=disp, callback=None if callback is None else notify, began=began, patience=5000,
        )  # fmt: skip
        if status in ("niter", "stalled", "interrupted") and objective.gtol:
            warn(f"{name} ended ({status}) before reaching gtol; raise maxiter or gtol", ConvergenceWarning)
        counts = {
            key: objective.events[key] for key in ("nfev", "nhev", "corrections", "ellipsoid_steps", "rejections")
        }
        return OptimizeResult(
            x=best.x, fun=best.f, jac=best.g, success=status == "converged", message=status, nit=count,
            status=["converged", "niter", "stalled", "callback", "interrupted"].index(status), njev=counts["nfev"],
            units=objective.calls, history=history, **counts,
        )  # fmt: skip

    own, common = list(inspect.signature(method).parameters.values())[2:], inspect.signature(call)
    public: Any = wraps(method)(call)
    public.__signature__ = common.replace(parameters=[*list(common.parameters.values())[:-1], *own])
    public.__doc__ = (method.__doc__ or "").replace("{common}", _PARAMETERS)
    return public
