"""A direction that makes any dual point feasible, for entries that are bounded on one side."""

import numpy as np

from proxqn.core.problem import Problem
from proxqn.core.scales import reciprocal

_MARGIN = 0.2  # of the aim of 1. Any positive margin is valid; a thin one makes the direction long.
_LINE_PASSES = 4


class Interior:
    """Looks for t with signs · Opᴴt > 0 wherever `signs` is not zero.

    Such a t exists when Op has full column rank or positive entries. Nonlinear conjugate gradients
    minimise ½ ‖max(1 - c, 0)‖², where c is signs · Opᴴt in the unit of each column.
    """

    def __init__(self, problem: Problem, signs: np.ndarray):
        self.problem = problem
        self.signs = signs
        self.dual = np.zeros(problem.data.size)  # t
        self.gradient = np.zeros(problem.model.size)  # Opᴴt
        self._weights = signs * reciprocal(problem.column_norms())
        self._direction = np.zeros(problem.data.size)
        self._descent = np.zeros(problem.data.size)

    def _shortfall(self, gradient: np.ndarray) -> np.ndarray:
        return np.maximum(1 - self._weights * gradient, 0) * (self._weights != 0)

    def _step(self) -> bool:
        """Take one step, for two products, and say whether there was one to take."""
        model, data, op = self.problem.model, self.problem.data, self.problem.op
        descent = op.forward((self._weights * self._shortfall(self.gradient)).astype(model.real)).astype(float)
        previous = data.sum(self._descent**2)
        beta = max(data.sum(descent * (descent - self._descent)) / previous, 0.0) if previous else 0.0
        self._descent = descent
        self._direction = (descent + beta * self._direction).astype(data.real)
        change = op.adjoint(self._direction).astype(float)
        rise = self._weights * change
        length = 0.0
        for _ in range(_LINE_PASSES):
            shortfall = self._shortfall(self.gradient + length * change)
            curvature = model.sum(rise**2 * (shortfall > 0))
            if not curvature:
                break
            length += model.sum(shortfall * rise) / curvature
        self.dual += np.float64(length) * self._direction
        self.gradient += length * change
        return length > 0

    def find(self, products: float) -> bool:
        """Carry the search on for at most so many products, and say whether t is found."""
        last_call = self.problem.op.calls + products
        while self.problem.model.max(self._shortfall(self.gradient)) > 1 - _MARGIN:
            if self.problem.op.calls >= last_call or not self._step():
                return False
        return True

    def length(self, gradient: np.ndarray) -> float:
        """Return how much of t gives `gradient` the right signs."""
        counted = self._weights != 0
        return self.problem.model.max(np.maximum(-gradient[counted] / self.gradient[counted], 0.0))
