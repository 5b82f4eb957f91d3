"""Continuation: start with a larger l1 weight, and lower it as the iterates catch up."""

from math import inf

from proxqn.problem import Point, Problem
from proxqn.prox.term import Term


class Continuation:
    """Keeps the weight at a fixed share of the largest gradient entry, until it reaches its target.

    So the pace adapts: the weight falls as fast as the gradient does, and a good warm start skips it.
    It waits while there are nearly as many non-zeros as data, since such a support is slow to shed.
    """

    def __init__(self, problem: Problem, enabled: bool, share: float = 0.4):
        # With as many data as unknowns the support cannot overshoot far, so waiting gains little.
        self.problem, self.share = problem, share if problem.data.total < problem.model.total else share / 10
        term = problem.term
        # A bound or a ridge can hold the gradient above the weight for good, so only norms qualify.
        is_norm = term.cone if term.separable else hasattr(term.penalty, "scaled")
        self.factor = inf if enabled and is_norm else 1.0

    def term(self, point: Point) -> Term:
        """Return the penalty for the step from `point`."""
        if self.factor > 1:
            survey, model, data = self.problem.survey(point), self.problem.model, self.problem.data
            crowded = survey.support * model.width > 0.9 * data.total * data.width and data.total < model.total
            if not crowded or survey.polar < 1.05 * self.factor or self.factor == inf:
                self.factor = min(self.factor, (0.7 if crowded else self.share) * survey.polar)
        return self.problem.term.scaled(self.factor) if self.factor > 1 else self.problem.term
