"""Continuation: start with a larger weight, and lower it as the iterates catch up."""

from math import inf

from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.prox.term import Term

_PACE = 0.8
_CROWDED = 0.9  # non-zeros for each datum. Such a support is slow to shed.
_CAUGHT_UP = 1.05  # The wait is over when the largest gradient entry is this near its weight,
_CROWDED_SHARE = 0.7  # which then falls to this share of it.
_TALL_SPEEDUP = 10  # With as many data as unknowns the support cannot overshoot far, so waiting gains little.


class Continuation:
    """Keeps the weight at `share` of the largest gradient entry, until it reaches its target.

    So the pace adapts: the weight falls as fast as the gradient does, and a good warm start skips it.
    It waits while there are nearly as many non-zeros as data.
    """

    def __init__(self, problem: Problem, *, enabled: bool, share: float):
        self.problem = problem
        self._budget = problem.products_left
        self._first_factor = 0.0
        self._is_wide = problem.data.total < problem.model.total
        self.share = share if self._is_wide else share / _TALL_SPEEDUP
        can_scale = problem.term.is_norm or problem.term.is_sum
        self.factor = inf if enabled and can_scale and self._budget > 0 else 1.0

    def _lower(self, point: Point) -> None:
        model, data = self.problem.model, self.problem.data
        scan = self.problem.scan(point)
        is_crowded = self._is_wide and scan.support * model.width > _CROWDED * data.total * data.width
        if not is_crowded:
            self.factor = min(self.factor, self.share * scan.polar)
        elif scan.polar < _CAUGHT_UP * self.factor:
            self.factor = min(self.factor, _CROWDED_SHARE * scan.polar)

    def _hurry(self) -> None:
        """Keep a pace that brings the weight down within the first half of a limited run."""
        self._first_factor = self._first_factor or self.factor
        self.factor = min(self.factor, self._first_factor ** (2 * self.problem.products_left / self._budget - 1))

    def term(self, point: Point) -> Term:
        """Return the penalty for the step from `point`."""
        if self.factor > 1 and self.problem.term.is_sum:
            self.factor = self.problem.term.lowered(self.factor, point)
        elif self.factor > 1 and self.problem.term.is_costly:  # So is its polar, and a fixed pace must do.
            self.factor = (
                self.share * self.problem.term.polar(point.gradient) if self.factor == inf else _PACE * self.factor
            )
        elif self.factor > 1:
            self._lower(point)
        if 1 < self.factor < inf and self._budget < inf:
            self._hurry()
        return self.problem.term.scaled(self.factor) if self.factor > 1 else self.problem.term
