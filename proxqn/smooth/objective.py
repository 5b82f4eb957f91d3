"""A smooth function with counted work, which is also the judge of its own minimisation."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from proxqn.base import checks
from proxqn.core.driver import Verdict
from proxqn.prox.separable import Box
from proxqn.smooth.polyhedron import Polyhedron

_VALUE_ROUNDING = 16 * float(np.finfo(float).eps)
_RESOLVED_CHANGE = 1e-10  # relative to the value; a smaller difference of values is mostly rounding
# Lengths of a finite difference, relative to 1 + ‖x‖: the next is tried where one leaves the domain.
_DIFFERENCE_STEPS = (1e-8, -1e-8, 1e-11, -1e-11)


class Sample(NamedTuple):
    """A point with its value and gradient. Outside the domain the value is inf."""

    x: np.ndarray
    f: float
    g: np.ndarray


@dataclass(kw_only=True)
class Objective:
    """Counts the thesis's work units: 1 for a value and gradient, 2 for a Hessian product."""

    fun: Any
    args: tuple
    jac: Any
    hessp: Any
    difference: Any
    box: Box | None
    polyhedron: Polyhedron | None  # It includes the box.
    gtol: float
    events: Counter[str] = field(default_factory=Counter)
    label = "gradient"

    def __post_init__(self) -> None:
        if self.jac is not True and not callable(self.jac):
            raise TypeError("jac is required: pass the gradient function, or True if fun returns it too")

    @property
    def calls(self) -> int:
        return self.events["nfev"] + 2 * self.events["nhev"]

    def at(self, x: np.ndarray) -> Sample:
        self.events["nfev"] += 1
        with np.errstate(all="ignore"):
            answer = self.fun(x.copy(), *self.args)
        value = answer[0] if self.jac is True else answer
        if np.size(value) != 1:
            raise ValueError(f"fun(x) must return one number, got shape {np.shape(value)}")
        f = float(np.asarray(value).item())
        if not np.isfinite(f):
            return Sample(x=x, f=np.inf, g=x)
        gradient = answer[1] if self.jac is True else self.jac(x.copy(), *self.args)
        g = np.atleast_1d(checks.finite(gradient, "jac(x)")).astype(float)
        if g.shape != x.shape:
            raise ValueError(f"jac(x) must have the shape of x, {x.shape}, got {g.shape}")
        return Sample(x=x, f=f, g=g)

    def change(self, old: Sample, new: Sample) -> float:
        """Return new.f - old.f, from slopes where the values cancel."""
        if new.f == np.inf:
            return np.inf
        if self.difference is not None:
            return float(np.asarray(self.difference(old.x, new.x - old.x, *self.args)).item())
        if abs(new.f - old.f) > _RESOLVED_CHANGE * abs(old.f):
            return new.f - old.f
        return float((old.g + new.g) @ (new.x - old.x)) / 2

    def _gradient_change(self, here: Sample, v: np.ndarray) -> np.ndarray:
        """Return about H v, from one finite difference within the domain and the bounds."""
        for step in _DIFFERENCE_STEPS:
            h = step * (1 + np.linalg.norm(here.x))
            x = here.x + h * v
            near = self.at(x if self.box is None else self.box.prox(x, 0.0))
            if near.f < np.inf:
                return (near.g - here.g) / h
        return np.zeros(v.size)

    def _hessian_product(self, here: Sample, v: np.ndarray) -> np.ndarray:
        if self.hessp is not None:
            self.events["nhev"] += 1
            return self.hessp(here.x, v, *self.args)
        if self.box is None:
            return self._gradient_change(here, v)
        # The entries that would leave the bounds are differenced backwards.
        ahead = here.x + _DIFFERENCE_STEPS[0] * (1 + np.linalg.norm(here.x)) * v
        blocked = self.box.prox(ahead, 0.0) != ahead
        product = self._gradient_change(here, v * ~blocked)
        return product - self._gradient_change(here, -v * blocked) if blocked.any() else product

    def hessian(self, here: Sample, basis: np.ndarray) -> np.ndarray:
        """Return basisᵀ H basis for columns of about unit length."""
        products = np.zeros(basis.shape)
        for k, v in enumerate(basis.T):
            products[:, k] = self._hessian_product(here, v)
        return (basis.T @ products + products.T @ basis) / 2

    def slope(self, here: Sample) -> np.ndarray:
        """Return the gradient, projected if there are bounds or constraints."""
        if self.polyhedron is not None:
            return self.polyhedron.slope(here.x, here.g)
        return here.g if self.box is None else self.box.subgradient(here.x, here.g)

    def feasible(self, x: np.ndarray) -> np.ndarray:
        if self.polyhedron is not None:
            return self.polyhedron.project(x)
        return x if self.box is None else self.box.prox(x, 0.0)

    def assess(self, point: Sample) -> Verdict:
        error = float(np.linalg.norm(self.slope(point)))
        noise = _VALUE_ROUNDING * abs(point.f)
        return Verdict(objective=point.f, error=error, done=error <= self.gtol, merit=point.f, noise=noise)

    def conclude(self, point: Sample, status: str) -> Verdict:
        return self.assess(point)

    def confirm(self, point: Sample) -> Sample:
        return point

    def keep(self, point: Sample) -> Sample:
        return point
