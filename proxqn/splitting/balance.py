"""The stiffness of each summand, which sets the ratio of its primal to its dual steps."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from proxqn.base.spaces import Space
from proxqn.splitting.summands import Summand

_FIRST_STIFFNESS = 3.0  # beside the mean curvature
_STIFFNESS_RANGE = (0.01, 1e6)
_BALANCE = 1.5  # of the stiffness to the ratio of the distances that the two sides have come
_BALANCING = 0.5  # the power with which the stiffness moves towards that balance
_WINDOW = 1.2  # It moves whenever the count of iterations has grown by this factor.
_RELIEF = 0.7  # the least that it falls by, when x lags behind


class _Anchor(NamedTuple):
    iterations: int
    x: np.ndarray
    multipliers: list[np.ndarray]


class Balance:
    """Lets the steps be in the ratio of how far each side has come since an anchor (Applegate and others, 2021)."""

    def __init__(self, summands: list[Summand], space: Space):
        self.summands = summands
        self.space = space
        self._anchor: _Anchor | None = None

    def begin(self, sigma: float) -> None:
        for summand in self.summands:
            summand.stiffness = summand.stiffness or _FIRST_STIFFNESS * sigma

    def update(self, iterations: int, x: np.ndarray, sigma: float, *, is_lagging: bool) -> None:
        """A stiff x moves less, which would make it stiffer still. So the stiffness falls whenever x lags behind."""
        anchor = self._anchor
        if anchor is not None and iterations < _WINDOW * anchor.iterations:
            return
        if anchor is not None:
            for summand, p in zip(self.summands, anchor.multipliers, strict=True):
                change = self._imbalance(summand, x - anchor.x, summand.space.norm(summand.p - p)) ** _BALANCING
                change = min(change, _RELIEF) if is_lagging else change
                summand.stiffness = float(np.clip(change * summand.stiffness, *np.multiply(_STIFFNESS_RANGE, sigma)))
        self._anchor = _Anchor(iterations, x, [summand.p.copy() for summand in self.summands])

    def _imbalance(self, summand: Summand, way: np.ndarray, dual_distance: float) -> float:
        distance = sqrt(self.space.dot(way, summand.shape * way) / summand.transform.norm_square)
        return _BALANCE * dual_distance / distance / summand.stiffness if distance and dual_distance else 1.0
