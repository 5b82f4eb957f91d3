"""Leaving one of PyLops' iterations for the minimum, once it is seen that it would end there anyway.

Many scripts stop long before the minimum, and that is what regularises them. So nothing is assumed: the
iterates themselves must show where they are going.
"""

import warnings
from collections.abc import Callable
from math import ceil, inf, log, sqrt
from typing import Any

import numpy as np
from pylops.optimization.callback import Callbacks

from proxqn import AdjointWarning, ConvergenceWarning, Result, ShapeWarning

_SPACING = sqrt(2)  # from one look at the iterates to the next
_LAST_LOOK = 0.7  # of the iterations. Later there is little left to save.
# Relative to the bias of the answer, which no iterate near the minimum escapes: how far from the minimum the last
# iterate may be predicted to lie, and how far the present one may lie, as its distance could hide a slower part.
_AT_THE_END, _AT_PRESENT = 0.1, 1.0


def quietly(solver: Callable[..., Result], *arguments: Any, **options: Any) -> Result | None:
    """Return the result of `solver` if it converges. Whatever it refuses or warns of is left to PyLops."""
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, AdjointWarning, ShapeWarning):
            warnings.simplefilter("ignore", category)
        try:
            result = solver(*arguments, **options)
        except (TypeError, ValueError):
            return None
    return result if result.converged else None


def bias(x: np.ndarray, image: np.ndarray, y: np.ndarray) -> float:
    """Return how far the penalty has shrunk x, given Op x. The error relative to the truth is hardly ever less."""
    energy = np.vdot(image, image).real
    return float(np.linalg.norm(x) * (abs(np.vdot(image, y - image).real) / energy)) if 0 < energy < inf else 0.0


class Shortcut(Callbacks):
    """Stops a PyLops solver of `niter` iterations once `minimum` may stand for its answer.

    `bias_of(x)` is the `bias` of an iterate, and `minimise(x)` returns the minimum, from x, or None. It is called once.
    """

    def __init__(
        self,
        niter: int,
        first_look: int,
        bias_of: Callable[[np.ndarray], float],
        minimise: Callable[[np.ndarray], np.ndarray | None],
    ):
        self.stop = False
        self.minimum: np.ndarray | None = None
        self._niter = niter
        self._next_look: float = first_look
        self._bias_of = bias_of
        self._minimise = minimise
        self._seen: list[tuple[int, np.ndarray]] = []

    def _predicted(self, earlier: float, later: float) -> float:
        """Extend two distances, at the last two looks, to the last iteration. A power law is the slowest to expect."""
        (first, _), (second, _) = self._seen[-2:]
        if later >= earlier:
            return inf if later else 0.0
        return float(later * (later / earlier) ** (log(self._niter / second) / log(second / first)))

    def _is_near(self, earlier: Any, later: Any, scale: float) -> bool:
        return later <= _AT_PRESENT * scale and min(self._predicted(earlier, later), later) <= _AT_THE_END * scale

    def on_step_end(self, solver: Any, x: Any) -> None:
        count = solver.iiter
        if count < self._next_look or count > _LAST_LOOK * self._niter:
            return
        self._next_look = ceil(_SPACING * count)
        self._seen = [*self._seen[-2:], (count, np.array(x[0] if isinstance(x, tuple) else x))]
        if len(self._seen) < 3 or not np.isfinite(solver.cost[-1]):
            return
        first, second, third = (iterate for _, iterate in self._seen)
        scale = self._bias_of(third)
        if self.minimum is None:
            if not scale or not self._is_near(np.linalg.norm(second - first), np.linalg.norm(third - second), scale):
                return
            self.minimum = self._minimise(third)
        if self.minimum is None:
            self._next_look = inf
            return
        self.stop = self._is_near(np.linalg.norm(second - self.minimum), np.linalg.norm(third - self.minimum), scale)


def ending(costs: np.ndarray, last: float, niter: int, tol: float) -> np.ndarray:
    """Add the cost of the minimum as one more iteration. With tol=0 PyLops never stops early, so it fills all."""
    return np.append(costs, np.full(1 if tol > 0 else niter - len(costs), last))
