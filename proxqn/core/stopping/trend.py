"""An estimate of the error from the objective's own course, for runs that need no proof."""

from bisect import bisect_right
from math import inf, sqrt

_WINDOW = 0.8  # A window runs from this share of the products to all of them.
_LEAST_SAMPLES = 6
_SLOWEST = 0.9  # A decline that slows less than this from window to window is taken to slow by just this.
_LEAST_SHARE = 0.7  # of the last window's gain, that is always expected still to come
_STEP_SHARE = 0.5  # of the allowed error, that one step may gain. A short run has too few steps for a series.
_GUARD = 2.0  # times √tol


def guard(tol: float) -> float:
    """Return how many times the allowed error the gap may be, where the trend says that the run is done.

    A level objective may be a plateau or a stage of continuation. So the gap must still be small, but only
    as the root of tol, since the gap of a sparse problem goes with the root of its error.
    """
    return max(_GUARD / sqrt(tol), 1.0) if tol else 1.0


class Trend:
    """Extrapolates the gains of the last two windows as a geometric series.

    The windows grow with the run. So the series is exact if the error falls as a power of the work, and too
    large if it falls faster.
    """

    def __init__(self, least_samples: int = _LEAST_SAMPLES) -> None:
        self._least_samples = least_samples
        self._calls: list[int] = []
        self._values: list[float] = []

    def note(self, calls: int, value: float) -> None:
        self._calls.append(calls)
        self._values.append(value)

    @property
    def last_gain(self) -> float:
        """How far the last step moved the value."""
        return abs(self._values[-1] - self._values[-2]) if len(self._values) > 1 else inf

    def _since(self, share: float) -> float:
        """Return the range of the values since that share of the products."""
        first = max(bisect_right(self._calls, share * self._calls[-1]) - 1, 0)
        values = self._values[first:]
        return max(values) - min(values)

    def is_within(self, allowed: float) -> bool:
        """Say whether the value should move by no more than `allowed` from here on."""
        if len(self._values) < self._least_samples or self.last_gain > _STEP_SHARE * allowed:
            return False
        last = self._since(_WINDOW)
        before = self._since(_WINDOW**2) - last
        ratio = min(last / before if before else inf, _SLOWEST)
        return last * max(ratio / (1 - ratio), _LEAST_SHARE) <= allowed
