"""Generalised cross-validation, band by band, so that coloured noise does not pass for signal.

Leaving a datum out would raise its residual r to about r / (1 - s), where the share s = df / m is how far its
prediction follows it. Stationary noise of any colour is independent from frequency to frequency, so it is
frequencies that are left out, with an s for each band.
"""

from collections.abc import Callable
from math import inf, sqrt

import numpy as np
from scipy import fft

from proxqn.core.point import Point
from proxqn.run.call import Call
from proxqn.run.choosing.ladder import Ladder

_NUDGE = 0.3  # beside the root mean square of the residual. So long a nudge smooths the kinks of the answer.
_BAND_SIZE = 128  # data, at least
# The most bands along one axis, or along the last two. Narrower ones are followed so closely that their score is noise.
_MOST_BANDS = {1: [8], 2: [2, 6]}
_SHORT_AXIS = 16
_PROBED, _MOST_PROBES = 1000, 4  # Short data gets further probes, until they cover so many entries.
_FOLLOWING = 0.99  # Predictions that follow the data closer than this, in the mean, leave nothing to judge by.
# Once the predictions follow more of the data, fine texture looks like coloured noise. The colour then stays as it was.
_COLOUR_SHOWS = 0.5
_CAUTION = 0.3  # over √m, added to how far they follow. Near an exact fit the score is a ratio of two noisy numbers.
# With so few non-zeros for each datum, and a loss that has just fallen so far, the bands cannot matter.
_FEW, _PLAIN_GAIN = 0.03, 1.5


def _bands(dims: tuple[int, ...]) -> np.ndarray:
    """Label each frequency with its band. They cut the last two axes that are long enough."""
    axes = [axis for axis, size in enumerate(dims) if size >= _SHORT_AXIS][-2:]
    labels = np.zeros(dims, int)
    for axis, most in zip(axes[::-1], _MOST_BANDS.get(len(axes), [])[::-1], strict=True):
        count = int(np.clip(labels.size // (_BAND_SIZE * (labels.max() + 1)), 1, most))
        along = np.arange(dims[axis]) * count // dims[axis]
        labels = count * labels + along.reshape(-1, *[1] * (len(dims) - 1 - axis))
    return labels.ravel()


class Generalised:
    """Scores lam on all the data. A second run, on nudged data, shows how far the predictions follow them."""

    name = "generalised cross-validation"

    def __init__(self, ladder: Ladder, limits: Call):
        self.ladder = ladder
        self.limits = limits
        problem, data = ladder.problem, ladder.problem.data
        self.count: float = data.total
        self.fit = inf
        self._colour = 1.0  # the score over what it would be for white noise
        self._dims = problem.op.dimsd if data.count == data.total else (data.count,)
        self._labels = data.spread(_bands(self._dims))
        self._band_count = int(data.max(self._labels)) + 1
        probes = min(-(-_PROBED // data.total), _MOST_PROBES)
        self._probes = [np.sign(data.noise(seed)) for seed in range(1, probes + 1)]
        if data.width == 2 and not data.sum(abs(problem.origin.residual[1::2])):
            for probe in self._probes:
                probe[1::2] = 0  # Real data in a complex array have real noise.
        self._pulls: dict[int, np.ndarray] = {}

    def _turned(self, v: np.ndarray, transform: Callable = fft.dctn) -> np.ndarray:
        parts = v.reshape(*self._dims, -1)
        return transform(parts, axes=range(len(self._dims)), norm="ortho").ravel() if v.size else v

    def _by_band(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self.ladder.problem.data.share(np.bincount(self._labels, values, self._band_count)))

    def _degrees_of_freedom(self, point: Point) -> float | None:
        """For real x and a penalty that is piecewise linear in each entry, they are the entries that are free."""
        problem, term = self.ladder.problem, self.ladder.problem.term
        is_counted = term.is_separable and not term.penalty.ridge and problem.model.width == 1
        if not is_counted:
            return None
        support = problem.scan(point).support
        return support if support < problem.model.total else None  # A smooth relaxation has no zeros.

    def _nudged(self, point: Point, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Return how far the predictions, and how far the residuals, follow the k-th probe, summed over each band."""
        ladder, problem, probe = self.ladder, self.ladder.problem, self._probes[k]
        size = _NUDGE * sqrt(point.dual_square / (problem.data.total * problem.data.width))
        if k not in self._pulls:
            self._pulls[k] = problem.op.adjoint(probe)
        with problem.nudged(size, probe, self._pulls[k]) as moved:
            try:
                ladder.point = moved(point)
                ladder.settle(self.limits)
                other = ladder.point
            finally:
                ladder.point = point
        turned = self._turned(probe)
        followed = probe + (other.residual - point.residual) / size
        pushed = (point.dual - other.dual) / size
        return self._by_band(turned * self._turned(followed)), self._by_band(turned * self._turned(pushed))

    def _following(self, point: Point, *, is_plain: bool) -> np.ndarray:
        """Return the share s of each band."""
        data = self.ladder.problem.data
        freedom, size = self._degrees_of_freedom(point), data.total * data.width
        if freedom is not None and (self._band_count == 1 or not freedom or (is_plain and freedom <= _FEW * size)):
            return np.full(self._band_count, freedom / size)
        followed, pushed = np.sum([self._nudged(point, k) for k in range(len(self._probes))], axis=0)
        shares = np.clip(followed / np.maximum(followed + pushed, np.finfo(float).tiny), 0, 1)
        if freedom is not None and (measured := self._total(shares)):
            shares *= freedom / measured  # The count is exact, and the probe need only share it out.
        return shares

    def _total(self, shares: np.ndarray) -> float:
        return float(self._by_band(shares[self._labels]).sum())

    def score(self, lam: float) -> float:
        """Return the mean loss that data would have, had they been left out."""
        ladder, problem = self.ladder, self.ladder.problem
        ladder.set_lam(lam)
        ladder.settle(self.limits)
        point, earlier, self.fit = ladder.point, self.fit, ladder.point.fit
        if not point.dual_square:
            return 0.0
        shares = self._following(point, is_plain=_PLAIN_GAIN * point.fit <= earlier < inf)
        shares = np.minimum(shares * (1 + _CAUTION / sqrt(self.count)), 1.0)
        mean = self._total(shares) / (problem.data.total * problem.data.width)
        if mean > _FOLLOWING:
            return inf
        as_white = np.full(shares.size, mean)
        if mean < _COLOUR_SHOWS:
            score = self._left_out(point, np.minimum(shares, _FOLLOWING))
            self._colour = score / self._left_out(point, as_white)
        else:
            score = self._colour * self._left_out(point, as_white)
        return score * (1 + sqrt(2 * mean / self.count))  # One standard error settles a tie for the simpler answer.

    def _left_out(self, point: Point, shares: np.ndarray) -> float:
        problem = self.ladder.problem
        rise = self._turned((shares / (1 - shares))[self._labels] * self._turned(point.dual), fft.idctn)
        residual = point.residual + rise
        return problem.misfit.value(residual, problem.data.sum(residual**2)) / self.count

    def mark(self) -> Point:
        """Return what `resume` needs to start the last run from the present answer."""
        return self.ladder.point

    def resume(self, mark: Point) -> None:
        self.ladder.point = mark
