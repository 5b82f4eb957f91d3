"""The penalty parameter ρ of each summand, which sets the ratio of its dual to its primal steps.

Since an anchor (x₀, p₀), the two sides have come the distances ‖D (x - x₀)‖ and ‖p - p₀‖. The dual step ρ / ‖D‖² moves
half of the way, in logarithms, to a multiple of their ratio (Applegate and others, 2021). It stays under a multiple
of ‖p‖ / ‖D x‖ (Lorenz and Tran-Dinh, 2019), which unlike the curvature of the data sizes the steps in a hole.
"""

from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from proxqn.splitting.penalty import Dual, SumPenalty
from proxqn.splitting.summands import Summand


class Anchor(NamedTuple):
    iterations: int
    x: np.ndarray
    ps: tuple[np.ndarray, ...]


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

    def _balanced(self, summand: Summand, rho: float, dp: np.ndarray, dx: np.ndarray, *, is_admm: bool) -> float:
        transform = summand.transform
        dual_distance = summand.space.norm(dp)
        if not dual_distance:
            return self.relief * rho
        if is_admm:
            distance = summand.space.norm(transform.forward(dx)) / transform.norm_square
        else:
            distance = summand.model.norm(dx) / sqrt(transform.norm_square)
        return sqrt(rho) * sqrt(self.ratio * dual_distance / distance) if distance else rho

    def updated(
        self,
        penalty: SumPenalty,
        rhos: tuple[float, ...],
        anchor: Anchor | None,
        x: np.ndarray,
        dual: Dual,
        *,
        curvature: float,
        is_admm: list[bool],
        is_lagging: bool,
    ) -> tuple[float, ...]:
        """Return the next `rhos`. A large ρ slows x, which would raise ρ further, so it falls whenever x lags."""
        ps = [multiplier.p for multiplier in dual.multipliers]
        naturals = [_natural(summand, p, x) for summand, p in zip(penalty.summands, ps, strict=True)]
        least = self.least * min(curvature, *naturals)
        following = []
        for k, summand in enumerate(penalty.summands):
            rho = rhos[k]
            if anchor is not None:
                rho = self._balanced(summand, rho, ps[k] - anchor.ps[k], x - anchor.x, is_admm=is_admm[k])
                if is_lagging and not summand.is_direct:
                    rho = min(rho, self.relief * rhos[k])
            following.append(min(max(rho, least), self.start * naturals[k], self.most * curvature))
        return tuple(following)
