"""Runs at one factor on the penalty after another."""

from math import sqrt
from typing import Any

import numpy as np

from proxqn.core.budget import STATUSES, Spent
from proxqn.core.operator import Operator
from proxqn.prox.scaling import times
from proxqn.run.call import Call
from proxqn.run.runner import MethodMaker
from proxqn.run.series import Series
from proxqn.splitting.term import is_quadratic

_DOMINANT = 8  # times the curvature of the loss


class Ladder(Series):
    """A `Series` whose penalty is lam times the sum of `parts`."""

    def __init__(self, call: Call, op: Operator, parts: list[Any], make_method: MethodMaker):
        super().__init__(call, op, parts, make_method)
        self.parts = parts
        self.make_method = make_method

    def top(self) -> float:
        """Return about the lam from which the penalty dominates. For a norm it is the least that gives zero.

        It must come first, while the factor is still 1.
        """
        problem, model = self.problem, self.problem.model
        gradient = problem.origin.gradient
        if polar := problem.polar_at_origin():
            return polar
        if is_quadratic(problem.term):  # Its lam has the units of Opᴴ Op, whatever the size of y.
            probe = model.noise(1)
            rise = problem.term.value(probe) + problem.term.value(-probe) - 2 * problem.term.value(model.zeros())
            if rise:
                return _DOMINANT * problem.loss_curvature * problem.norm_square * model.dot(probe, probe) / rise
        signs = problem.term.enter(np.sign(model.noise(1)), 1.0)
        slope = abs(problem.term.value(signs) - problem.term.value(problem.term.enter(model.zeros(), 1.0)))
        if not slope and model.norm(gradient):
            raise ValueError("prox has no weight for lam to multiply; add a penalty such as L1 to the constraints")
        spread = model.norm(gradient - model.sum(gradient) / model.total / model.width) or model.norm(gradient)
        return spread * model.norm(signs) / slope if spread else sqrt(problem.column_square) or 1.0

    def set_lam(self, lam: float) -> None:
        self.set_penalty([times(lam, part, self.size) for part in self.parts])

    def settle(self, limits: Call, allowed: float | None = None) -> None:
        """Run roughly, and raise if a budget of `limits`, or the user, ends the run."""
        budgets = {status: getattr(limits, status) for status in STATUSES}
        status = self.run_roughly(allowed, **budgets).status
        self.problem.op.tally.watch = limits.budget(self.problem.op).check
        if status == "interrupted":
            raise KeyboardInterrupt
        if status in STATUSES or self.steps >= limits.niter:
            raise Spent(status if status in STATUSES else "niter")
