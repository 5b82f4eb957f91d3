"""The stiffness of each summand, which sets the ratio of its primal to its dual steps."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from proxqn.base.spaces import Space
from proxqn.splitting.summands import Summand

_FIRST_STIFFNESS = 3.0  # beside the mean curvature
_SOFTEST = 0.01  # beside the mean curvature, or the stiffness that the penalty suggests if that is less
_STIFFEST = 1e6  # beside the mean curvature
_CEILING = 3.0  # beside the stiffness that the penalty suggests. A stiffer run finds x well, but its multipliers late.
_BALANCE = 1.5  # of the stiffness to the ratio of the distances that the two sides have come
_BALANCING = 0.5  # the power with which the stiffness moves towards that balance
_WINDOW = 1.2  # It moves whenever the count of iterations has grown by this factor.
_RELIEF = 0.7  # the least that it falls by, when x lags behind or the summand is idle
_LAG = 0.3  # With this share of the excess unsolved in x, x lags behind.


class _Anchor(NamedTuple):
    iterations: int
    x: np.ndarray
    multipliers: list[np.ndarray]


def _suggested(summand: Summand, x: np.ndarray) -> float:
    """Return the stiffness whose dual step is ‖p‖ / ‖D x‖ (Lorenz and Tran-Dinh, 2019), or inf if there is none.

    Unlike the curvature of the data, it sizes the steps in a hole.
    """
    if summand.is_direct:
        return inf
    force, size = summand.space.norm(summand.p), summand.space.norm(summand.transform.forward(x))
    return summand.transform.norm_square * force / size if force and size else inf


class Balance:
    """Lets the steps be in the ratio of how far each side has come since an anchor (Applegate and others, 2021)."""

    def __init__(self, summands: list[Summand], space: Space):
        self.summands = summands
        self.space = space
        self._anchor: _Anchor | None = None

    def begin(self, sigma: float) -> None:
        for summand in self.summands:
            summand.stiffness = summand.stiffness or _FIRST_STIFFNESS * sigma

    def is_due(self, iterations: int) -> bool:
        return self._anchor is None or iterations >= _WINDOW * self._anchor.iterations

    def _change(self, summand: Summand, way: np.ndarray, earlier: np.ndarray, *, is_lagging: bool) -> float:
        """A stiff x moves less, which would make it stiffer still. So the stiffness falls whenever x lags behind."""
        transform = summand.transform
        dual_distance = summand.space.norm(summand.p - earlier)
        if not dual_distance:
            return _RELIEF
        if np.ndim(summand.shape):
            distance = summand.space.norm(transform.forward(way)) / transform.norm_square
        else:
            distance = self.space.norm(way) / sqrt(transform.norm_square)
        change = (_BALANCE * dual_distance / distance / summand.stiffness) ** _BALANCING if distance else 1.0
        return min(change, _RELIEF) if is_lagging and not summand.is_direct else change

    def update(self, iterations: int, x: np.ndarray, sigma: float, *, unsolved: float, excess: float) -> None:
        """Take in how much of the model's gap x leaves `unsolved`, and the `excess` that the multipliers leave."""
        suggestions = [_suggested(summand, x) for summand in self.summands]
        softest = _SOFTEST * min(sigma, *suggestions)
        for k, (summand, suggested) in enumerate(zip(self.summands, suggestions, strict=True)):
            if (anchor := self._anchor) is not None:
                is_lagging = unsolved > _LAG * excess
                summand.stiffness *= self._change(summand, x - anchor.x, anchor.multipliers[k], is_lagging=is_lagging)
            summand.stiffness = min(max(summand.stiffness, softest), _CEILING * suggested, _STIFFEST * sigma)
        self._anchor = _Anchor(iterations, x, [summand.p.copy() for summand in self.summands])
