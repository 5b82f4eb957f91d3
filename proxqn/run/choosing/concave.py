"""The lam of a concave penalty. It shrinks large entries less than l1 does, so its best lam is some times that of l1.

A score that counts degrees of freedom overlooks that the support was chosen too. So lam is doubled from that of l1
while the loss plus σ² (k + log C(n, k)) falls, for k large entries among n (Birgé and Massart, 2001).
"""

from dataclasses import replace
from math import inf
from typing import Any

from scipy.special import gammaln

from proxqn.result import Result
from proxqn.run.choosing.ladder import Ladder
from proxqn.run.reweighting import Reweighting

_FACTORS = (1, 2, 4, 8, 16)


def _complexity(large: int, total: int) -> float:
    return float(large + gammaln(total + 1) - gammaln(large + 1) - gammaln(total - large + 1))


def with_own_lam(ladder: Ladder, parts: list[Any], lam: float, variance: float) -> tuple[Result, Any]:
    """Choose the factor on the concave `parts`, given the `lam` of l1. Return the result, and its whole penalty."""
    rounds = Reweighting(ladder, parts, lam)
    rounds.find_start()
    least, best_factor, best_point = inf, 1, ladder.point
    for factor in _FACTORS:
        rounds.lam = factor * lam
        rounds.settle()
        criterion = ladder.point.fit + variance * _complexity(*rounds.count_large())
        if criterion < least:
            least, best_factor, best_point = criterion, factor, ladder.point
        elif factor > 2 * best_factor:
            break
    rounds.lam, ladder.point = best_factor * lam, best_point
    solved = rounds.parts
    return replace(rounds.finish(), lam=rounds.lam), solved[0] if len(solved) == 1 else solved
