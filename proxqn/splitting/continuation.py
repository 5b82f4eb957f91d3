"""Continuation for total variation, which fills what Op hardly sees at a speed that goes with its weight."""

from collections.abc import Callable
from math import inf

import numpy as np

from proxqn.prox.records import LowRankMetric, Scan, Step
from proxqn.prox.term import Term
from proxqn.splitting.summands import Summand
from proxqn.splitting.term import SumTerm
from proxqn.splitting.variation import Variation

_FIRST_SHARE = 2.8  # of the weight that cancels the gradient place by place. More would only keep x flat for longer.
# A step takes the weight down to _FALL · lag³ of itself. The lag is the weight that cancels all of the gradient, over
# the last one: about 0.7 once x has caught up, and over 1 while holes are still filling.
_FALL, _LAG_POWER = 0.6, 3
_SLOWEST_FALL = 0.7  # Other summands may hold up the gradient for ever.


def next_factor(summands: list[Summand], factor: float, x: np.ndarray, g: np.ndarray) -> float:
    """Return the factor on the weights that follows `factor`, which is inf at first. A warm start gets none."""
    variations = [summand for summand in summands if isinstance(summand, Variation)]
    if not variations or (factor == inf and any(variation.read(x).value for variation in variations)):
        return 1.0
    local, whole = min(variation.needed_factors(g) for variation in variations)
    if factor == inf:
        return min(_FIRST_SHARE * local, _FALL * whole)
    return factor * min(_FALL * (whole / factor) ** _LAG_POWER, _SLOWEST_FALL)


class ScaledSum(Term):
    """`factor` times a sum, as far as steps need it. It shares the sum's multipliers, and takes its `step`."""

    has_prox = False

    def __init__(self, term: SumTerm, step: Callable[..., Step], factor: float):
        super().__init__(None, term.space)
        self._term = term
        self._step = step
        self._factor = factor

    def scan(self, x: np.ndarray, g: np.ndarray, sigma: float) -> Scan:
        return self._term.scan(x, self.space.combine(1, g, self._factor - 1, self._term.pull), sigma)

    def step(self, x: np.ndarray, g: np.ndarray, metric: LowRankMetric) -> Step:
        return self._step(x, g, metric, self._factor)
