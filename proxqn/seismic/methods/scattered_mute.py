"""The mute of scattered traces. It is filled in before the model learns, and applied again to the predictions.

To the model, muted samples would be data: it would fade an event before the mute, and carry remnants beyond it.
"""

import numpy as np
from scipy import spatial

_LONGEST_TAPER = 12  # samples
_OPEN = 0.9  # The taper ends at this share of the full amplitude.
_BLOCK = 4  # samples, that are filled from the same trace
_ABRUPT, _SOME = 1e-2, 0.95  # Some traces of a mute reach this share of their peak at once. Modelled wavelets fade in.
_FITTED = 10  # traces for each axis, to which the time of the mute is fitted
_RIDGES = 1e-3, 1e-2  # on the slopes and on the curvatures of that fit
_BATCH = 4096  # points at a time, which bounds the memory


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

    def _starts_at(self, points: np.ndarray, tree: spatial.KDTree) -> np.ndarray:
        """Fit a quadratic in each axis to the starts around each point."""
        axes = points.shape[1]
        distances, nearest = tree.query(points, np.arange(min(_FITTED * axes, tree.n)) + 1)
        moves, starts = self._points[nearest] - points[:, None], self._starts[nearest]
        design = np.concatenate([np.ones((*nearest.shape, 1)), moves, moves**2], axis=2)
        weights = 1 / (1 + distances**2) ** 2
        weighted = (design * (weights / weights.sum(axis=1, keepdims=True))[..., None]).mT
        normal = weighted @ design + np.diag(np.append(0, np.repeat(_RIDGES, axes)))
        fitted = np.linalg.solve(normal, weighted @ starts[..., None])[:, 0, 0]
        reach = np.ptp(starts, axis=1)
        fitted = np.rint(fitted.clip(starts.min(axis=1) - reach, starts.max(axis=1) + reach)).astype(int)
        return np.where(distances[:, 0] == 0, starts[:, 0], fitted)

    def apply(self, traces: np.ndarray, points: np.ndarray) -> None:
        """Mute, in place, the `traces` that were predicted at `points`."""
        if not self._starts.any():
            return
        tree = spatial.KDTree(self._points)
        for first in range(0, len(traces), _BATCH):
            part = slice(first, first + _BATCH)
            traces[part] *= self._gains(self._starts_at(points[part], tree), traces.shape[1])
