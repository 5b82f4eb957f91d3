"""Cross-validation: the loss on data that the runs do not see."""

from math import inf
from typing import Any

import numpy as np
import pylops

from proxqn.base import checks
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.start import first_point
from proxqn.run.call import Call
from proxqn.run.choosing.ladder import Ladder

_PERIOD = 7  # One datum or trace in so many is held out at a time.
_ENOUGH, _MOST_FOLDS = 400, 5  # With fewer held-out data than that, further sets take their turn.
_LEAST_TRACES = 4
# An x that follows the outliers it sees may still foretell other data well. So a robust loss is charged this power
# of how much better the seen data are fitted.
_OPTIMISM = 0.05


def restricted_axis(Op: Any) -> int | None:
    """Return the axis along which `Op` ends by picking whole traces, if it does."""
    Op = getattr(Op, "theirs", Op)  # behind a bridge to another array library
    while type(Op).__name__ in ("_ProductLinearOperator", "_ScaledLinearOperator"):
        Op = Op.args[0]
    if not isinstance(Op, pylops.Restriction) or np.prod(Op.dimsd) == Op.dimsd[Op.axis]:
        return None
    return int(Op.axis) if Op.dimsd[Op.axis] >= _PERIOD else None


def _turns(problem: Problem, axis: int | None) -> np.ndarray:
    """Return the turn, from 0 to `_PERIOD`, at which each datum is held out."""
    dims = problem.op.dimsd
    if axis is None:
        order = np.random.default_rng(0).permutation(problem.data.total)
        return problem.data.read(order % _PERIOD, "turns", dims)
    axis = checks.count(axis, "axis", least=-len(dims))
    if axis >= len(dims) or dims[axis] < _LEAST_TRACES:
        raise ValueError(f"axis must be an axis of Op.dimsd, {dims}, with at least {_LEAST_TRACES} traces; got {axis}")
    # Evenly spaced traces open no wide gap, and the first, which would have to be extrapolated, comes last.
    return problem.data.read((2 * np.indices(dims, sparse=True)[axis] - 1) % _PERIOD + np.zeros(dims), "turns", dims)


class HeldOut:
    """Scores lam by runs that leave out single data, or whole traces along `axis`."""

    name = "held-out data"

    def __init__(self, ladder: Ladder, limits: Call, axis: int | None):
        self.whole = ladder
        self.limits = limits
        self.fit = inf
        problem, data = ladder.problem, ladder.problem.data
        turns = _turns(problem, axis)
        folds = min(-(-_ENOUGH * _PERIOD // data.total), _MOST_FOLDS)
        masks = [turns == turn for turn in range(_PERIOD)]
        self._masks = [mask for mask in masks if data.sum(mask)][:folds]
        self.count = sum(data.sum(mask) for mask in self._masks)
        self._ladders = [
            Ladder(ladder.call, problem.op.without_rows(mask), ladder.parts, ladder.make_method) for mask in self._masks
        ]

    def _loss(self, point: Point, mask: np.ndarray) -> float:
        problem = self.whole.problem
        residual = problem.op.forward(point.x) + problem.origin.residual
        unseen = np.where(problem.data.spread(mask), residual, 0)
        nothing = problem.data.zeros()
        at_zero = problem.misfit.value(nothing, 0.0) * (1 - problem.data.sum(mask) / problem.data.total)
        return problem.misfit.value(unseen, problem.data.dot(unseen, unseen)) - at_zero

    def score(self, lam: float) -> float:
        """Return the mean loss of the held-out data."""
        data, loss, fit = self.whole.problem.data, 0.0, 0.0
        for ladder, mask in zip(self._ladders, self._masks, strict=True):
            ladder.set_lam(lam * (1 - data.sum(mask) / data.total))  # The loss has fewer terms.
            ladder.steps = self.whole.steps
            try:
                ladder.settle(self.limits)
            finally:
                self.whole.steps = ladder.steps
            loss += self._loss(ladder.point, mask)
            fit += ladder.point.fit
        self.fit = fit
        score = loss / self.count
        if self.whole.problem.misfit.is_squared or not fit:
            return score
        seen = len(self._masks) * data.total - self.count
        return score * max(score * seen / fit, 1.0) ** _OPTIMISM

    def mark(self) -> np.ndarray:
        return self._ladders[0].point.x

    def resume(self, mark: np.ndarray) -> None:
        self.whole.point = first_point(self.whole.problem, mark)
