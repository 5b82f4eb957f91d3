"""What PyLops' solvers have in common."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from proxqn.base import checks
from proxqn.result import ConvergenceWarning

LEAST_PRODUCTS = 8  # With fewer, the set-up leaves no room for a step, and PyLops' own steps are the best there are.


@contextmanager
def within_budget() -> Iterator[None]:
    """PyLops' callers set a budget and expect to use it up, so that is no cause for a warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def promoted(Op: Any, y: Any) -> np.ndarray:
    """Return y in the precision in which PyLops would solve: the higher of its own and that of Op."""
    y = checks.finite(y, "y")
    return y.astype(np.result_type(y, np.finfo(np.result_type(Op.dtype, np.float32)).dtype), copy=False)


def tolerance(y: np.ndarray, in_double: float) -> float:
    """In single precision none is set, as a tight one would send the run to double precision."""
    return in_double if y.real.dtype == float else 0.0


@dataclass(kw_only=True)
class Rules:
    """PyLops' own rules for stopping early. `cost` takes a product, so only `rtol` and `rtol1` call it."""

    tol: float
    rtol: float
    rtol1: float
    y: np.ndarray
    cost: Callable[[np.ndarray], float]
    _last: Any = field(default=np.inf, init=False)
    _first_cost: float | None = field(default=None, init=False)

    @property
    def take_products(self) -> bool:
        return self.rtol > 0 or self.rtol1 > 0

    def are_met(self, x: np.ndarray) -> bool:
        has_settled = np.linalg.norm(x - self._last) <= self.tol
        self._last = x
        if not self.take_products:
            return bool(has_settled)
        cost = self.cost(x)
        self._first_cost = self._first_cost or cost
        return bool(has_settled or cost < max(self.rtol * self._first_cost, self.rtol1 * float(np.linalg.norm(self.y))))
