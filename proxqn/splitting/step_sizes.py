"""The penalty parameter ρ of each summand, which sets the ratio of its dual to its primal steps.

Since an anchor (x₀, p₀), the two sides have come the distances ‖D (x - x₀)‖ and ‖p - p₀‖. The dual step ρ / ‖D‖² moves
half of the way, in logarithms, to a multiple of their ratio (Applegate and others, 2021). It stays under a multiple
of ‖p‖ / ‖D x‖ (Lorenz and Tran-Dinh, 2019), which unlike the curvature of the data sizes the steps in a hole.
"""

from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from proxqn.prox.records import Diagonal
from proxqn.splitting.penalty import Dual
from proxqn.splitting.primal_dual import PrimalDual
from proxqn.splitting.summands import Summand


class Anchor(NamedTuple):
    iterations: int
    x: np.ndarray
    dual: Dual


def _natural(summand: Summand, p: np.ndarray, x: np.ndarray) -> float:
    """Return the ρ whose dual step is ‖p‖ / ‖D x‖, or inf if there is none."""
    if summand.is_direct:
        return inf
    dual_size, size = summand.space.norm(p), summand.space.norm(summand.transform.forward(x))
    return summand.transform.norm_square * dual_size / size if dual_size and size else inf


@dataclass(frozen=True)
class StepSizes:
    start: float = 3.0  # the first ρ over the mean curvature, and the largest over the natural one
    least: float = 0.01  # over the mean curvature, or over the natural ρ if that is less
    most: float = 1e6  # over the mean curvature
    ratio: float = 1.5  # of the dual step to the ratio of the distances
    interval: float = 1.2  # ρ moves whenever the count of iterations has grown by this factor.
    relief: float = 0.7  # the least that ρ falls by, when x lags behind or p stands still
    lag: float = 0.3  # x lags behind if it could still gain this share of the Fenchel-Young gap.

    def is_due(self, anchor: Anchor | None, iterations: int) -> bool:
        return anchor is None or iterations >= self.interval * anchor.iterations

    def _balanced(self, summand: Summand, gram: Diagonal, rho: float, dp: np.ndarray, dx: np.ndarray) -> float:
        """The distance of x is measured in the metric `gram` of its steps."""
        D, dual_distance = summand.transform, summand.space.norm(dp)
        if not dual_distance:
            return self.relief * rho
        norm = sqrt(D.norm_square)
        distance = summand.space.norm(D.forward(dx)) / norm if np.ndim(gram) else summand.model.norm(dx)
        return sqrt(rho) * sqrt(self.ratio * norm * dual_distance / distance) if distance else rho

    def updated(
        self, iteration: PrimalDual, rhos: tuple[float, ...], old: Anchor | None, new: Anchor, *, is_lagging: bool
    ) -> tuple[float, ...]:
        """Return the next `rhos`. A large ρ slows x, which would raise ρ further, so it falls whenever x lags."""
        summands, curvature = iteration.penalty.summands, iteration.model.hessian.sigma
        ps = [multiplier.p for multiplier in new.dual.multipliers]
        naturals = [_natural(summand, p, new.x) for summand, p in zip(summands, ps, strict=True)]
        least = self.least * min(curvature, *naturals)
        following = []
        for k, (summand, rho) in enumerate(zip(summands, rhos, strict=True)):
            if old is not None:
                rho = self._balanced(summand, iteration.grams[k], rho, ps[k] - old.dual.multipliers[k].p, new.x - old.x)
                rho = min(rho, self.relief * rhos[k]) if is_lagging and not summand.is_direct else rho
            following.append(min(max(rho, least), self.start * naturals[k], self.most * curvature))
        return tuple(following)
