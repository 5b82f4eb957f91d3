"""The mute of scattered traces. It is filled in before the model learns, and applied again to the predictions.

To the model, muted samples would be data: it would fade an event before the mute, and carry remnants beyond it.
"""

from collections.abc import Callable

import numpy as np
from scipy import spatial

_LONGEST_TAPER = 12  # samples
_OPEN = 0.9  # The taper ends at this share of the full amplitude.
_BLOCK = 4  # samples, that are filled from the same trace
_ABRUPT, _SOME = 1e-2, 0.95  # Some traces of a mute reach this share of their peak at once. Modelled wavelets fade in.
_APEXES = (
    0,
    0.1,
    0.2,
    0.4,
    0.8,
    1.6,
    10,
)  # of the latest start: how far before the first sample a cone may have its apex
_AVERAGED = 6  # traces, whose distance from that cone a point shares
_COINCIDENT = 1e-3  # of a bin


def _cone(points: np.ndarray, starts: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Fit (start + apex)² by a quadratic in each axis. That holds for a mute that is linear or hyperbolic in offset."""
    middle, is_muted = points.mean(axis=0), starts > 0

    def terms(points: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(points)), points - middle, (points - middle) ** 2])

    def with_apex(apex: float) -> Callable[[np.ndarray], np.ndarray]:
        times = starts[is_muted] + apex
        factors = np.linalg.lstsq(terms(points[is_muted]) / times[:, None], times)[0]
        return lambda points: np.clip(np.sqrt(np.maximum(terms(points) @ factors, 0)) - apex, 0, 2 * starts.max())

    cones = [with_apex(share * starts.max()) for share in _APEXES]
    return min([lambda points: np.zeros(len(points)), *cones], key=lambda cone: abs(cone(points) - starts).sum())


class TopMute:
    """The zeros before the first sample of each of the `traces`, and the taper after them. Those are filled in place.

    For the mute at the other end, give the traces reversed in time.
    """

    def __init__(self, traces: np.ndarray, points: np.ndarray):
        self._points = points
        self._starts = np.argmax(traces != 0, axis=1)
        self._taper = np.ones(1)  # from the start on
        self._first_filled = traces.shape[1]
        muted = np.flatnonzero(self._starts)
        first_few = np.minimum(self._starts[muted, None] + np.arange(_BLOCK), traces.shape[1] - 1)
        onsets = abs(traces[muted[:, None], first_few]).max(axis=1) / abs(traces[muted]).max(axis=1)
        if muted.size and np.ptp(self._starts) and np.quantile(onsets, _SOME) > _ABRUPT:
            self._taper = self._measured_taper(traces, muted)
            self._first_filled = int(self._opens(self._taper.size - 1).min())
            traces += (1 - self._gains(self._starts, traces.shape[1])) * self._copies(traces, self._taper.size - 1)

    def _opens(self, taper: int) -> np.ndarray:
        return np.where(self._starts > 0, self._starts + taper, 0)

    def _copies(self, traces: np.ndarray, taper: int) -> np.ndarray:
        """Return, for the muted samples and so many after them, those of the nearest trace that is open then."""
        opens, copies = self._opens(taper), np.zeros_like(traces)
        for start in range(opens.min(), min(opens.max(), traces.shape[1]), _BLOCK):
            donors, muted = np.flatnonzero(opens <= start), np.flatnonzero(opens > start)
            nearest = spatial.KDTree(self._points[donors]).query(self._points[muted])[1]
            copies[muted, start : start + _BLOCK] = traces[donors[nearest], start : start + _BLOCK]
        return copies

    def _measured_taper(self, traces: np.ndarray, muted: np.ndarray) -> np.ndarray:
        """Compare the amplitude after the start of each trace with that of open traces at the same time."""
        times = np.minimum(self._starts[muted, None] + np.arange(_LONGEST_TAPER), traces.shape[1] - 1)
        copies = self._copies(traces, _LONGEST_TAPER)[muted[:, None], times].astype(float)
        own = traces[muted[:, None], times].astype(float) * (copies != 0)
        full = np.linalg.norm(copies, axis=0)
        gains = np.divide(np.linalg.norm(own, axis=0), full, out=np.ones(full.size), where=full > 0)
        return np.append(gains[: np.argmax(np.append(gains, 1) >= _OPEN)], 1)

    def _gains(self, starts: np.ndarray, samples: int) -> np.ndarray:
        since = np.arange(samples) - starts[:, None]
        gains = self._taper.astype(np.float32)[since.clip(0, self._taper.size - 1)]
        gains[:, : self._first_filled] = gains[starts <= 0] = 1
        return gains * (since >= 0)

    def apply(self, traces: np.ndarray, points: np.ndarray) -> None:
        """Mute, in place, the `traces` that were predicted at `points`."""
        if not self._starts.any():
            return
        cone = _cone(self._points, self._starts)
        distances, nearest = spatial.KDTree(self._points).query(
            points, np.arange(min(_AVERAGED, self._starts.size)) + 1
        )
        misses = (self._starts - cone(self._points))[nearest]
        starts = cone(points) + np.average(misses, axis=1, weights=np.maximum(distances, _COINCIDENT) ** -2)
        traces *= self._gains(np.rint(starts).astype(int), traces.shape[1])
