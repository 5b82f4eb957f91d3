"""Continuation for total variation: a run starts with a factor t > 1 on the weights, and lowers it to 1.

Where Op hardly sees x, only the penalty moves it, by steps in proportion to the weight. With T the factor at which
some Dᴴp within the weights cancels the gradient, each step takes

    t ← t · min(fall · (T / t)³, slowest).

T / t is about 0.7 once x has caught up with t, and over 1 while holes are still filling.
"""

from math import inf

from proxqn.core.point import Point
from proxqn.splitting.penalty import SumPenalty
from proxqn.splitting.variation import Variation

_FIRST_SHARE = 2.8  # of the factor that cancels the gradient place by place. More only keeps x flat for longer.
_FALL = 0.6
_SLOWEST = 0.7  # Other summands may hold up the gradient for ever.


def next_factor(penalty: SumPenalty, factor: float, point: Point) -> float:
    """Return the factor that follows `factor`, which is inf at first. A warm start gets none."""
    variations = [summand for summand in penalty.summands if isinstance(summand, Variation)]
    if not variations or (factor == inf and any(variation.evaluate(point.x).value for variation in variations)):
        return 1.0
    local, whole = min(variation.needed_factors(point.gradient) for variation in variations)
    if factor == inf:
        return min(_FIRST_SHARE * local, _FALL * whole)
    return factor * min(_FALL * (whole / factor) ** 3, _SLOWEST)
