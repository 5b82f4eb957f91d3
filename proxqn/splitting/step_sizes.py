"""The penalty parameter ρ of each summand, which sets the ratio of its dual to its primal steps.

Since an anchor (x₀, p₀), the two sides have come the distances ‖D (x - x₀)‖ and ‖p - p₀‖. The dual step ρ / ‖D‖² moves
half of the way, in logarithms, to a multiple of their ratio (Applegate and others, 2021). It stays under a multiple
of ‖p‖ / ‖D x‖ (Lorenz and Tran-Dinh, 2019), which unlike the curvature of the data sizes the steps in a hole.
"""

from dataclasses import dataclass
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from proxqn.base.spaces import Space
from proxqn.splitting.penalty import Dual, SumPenalty
from proxqn.splitting.primal_dual import PrimalDual
from proxqn.splitting.summands import Summand

_SAMPLE = 1 << 17  # entries. The distances of longer vectors are estimated, from one entry in so many:
_STRIDES = (1, 3, 7, 13, 29, 59, 127)


def _stride(space: Space) -> int:
    return next((stride for stride in _STRIDES if space.total <= 2 * stride * _SAMPLE), _STRIDES[-1])


def _sampled(space: Space, v: np.ndarray) -> np.ndarray:
    """Return a sample of v that has about its norm."""
    stride = _stride(space)
    return v if stride == 1 else v[::stride] * sqrt(stride)


class Anchor(NamedTuple):
    """Samples of x, and for each summand of p and of D x."""

    iterations: int
    x: np.ndarray
    ps: list[np.ndarray]
    images: list[np.ndarray]

    @classmethod
    def at(cls, iterations: int, penalty: SumPenalty, x: np.ndarray, dual: Dual) -> "Anchor":
        ps = [
            _sampled(summand.space, known.p) for summand, known in zip(penalty.summands, dual.multipliers, strict=True)
        ]
        images = [_sampled(summand.space, summand.transform.forward(x)) for summand in penalty.summands]
        return cls(iterations, _sampled(penalty.space, x), ps, images)


def _natural(summand: Summand, p: np.ndarray, image: np.ndarray) -> float:
    """Return the ρ whose dual step is ‖p‖ / ‖D x‖, or inf if there is none."""
    if summand.is_direct:
        return inf
    dual_size, size = summand.space.norm(p), summand.space.norm(image)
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

    def _balanced(self, iteration: PrimalDual, k: int, rho: float, old: Anchor, new: Anchor) -> float:
        """The distance of x is measured in the metric of its steps."""
        summand = iteration.penalty.summands[k]
        dual_distance, norm = summand.space.norm(new.ps[k] - old.ps[k]), sqrt(summand.transform.norm_square)
        if not dual_distance:
            return self.relief * rho
        if np.ndim(iteration.grams[k]):
            distance = summand.space.norm(new.images[k] - old.images[k]) / norm
        else:
            distance = summand.model.norm(new.x - old.x)
        return sqrt(rho) * sqrt(self.ratio * norm * dual_distance / distance) if distance else rho

    def updated(
        self, iteration: PrimalDual, rhos: tuple[float, ...], old: Anchor | None, new: Anchor, *, is_lagging: bool
    ) -> tuple[float, ...]:
        """Return the next `rhos`. A large ρ slows x, which would raise ρ further, so it falls whenever x lags."""
        summands, curvature = iteration.penalty.summands, iteration.model.hessian.sigma
        naturals = list(map(_natural, summands, new.ps, new.images))
        least = self.least * min(curvature, *naturals)
        following = []
        for k, (summand, rho) in enumerate(zip(summands, rhos, strict=True)):
            if old is not None:
                rho = self._balanced(iteration, k, rho, old, new)
                rho = min(rho, self.relief * rhos[k]) if is_lagging and not summand.is_direct else rho
            following.append(min(max(rho, least), self.start * naturals[k], self.most * curvature))
        return tuple(following)
