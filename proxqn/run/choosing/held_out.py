"""Cross-validation: the loss on data that the runs do not see."""

from math import ceil

import numpy as np

from proxqn.base import checks, noise
from proxqn.core.start import first_point
from proxqn.run.call import Call
from proxqn.run.choosing.ladder import Ladder
from proxqn.run.choosing.measurements import Measurements

_PERIOD = 7  # One datum or trace in so many is held out at a time.
_ENOUGH, _ENOUGH_TRACES, _MOST_FOLDS = 400, 16, 5  # With fewer held out, further sets take their turn.
_LEAST_TRACES = 4
_PREDICTED = 0.5  # of its loss at x = 0: the most that a trace keeps, if it can be predicted from the others
# An x that follows the outliers it sees may still predict other data well. So a robust loss is charged this power
# of how much better the seen data are fitted.
_OPTIMISM = 0.05


def checked_axis(axis: int, dims: tuple[int, ...]) -> int:
    """Return the user's `axis` of data with the shape `dims`, counted from the first."""
    axis = checks.count(axis, "axis", least=-len(dims))
    if axis >= len(dims) or dims[axis] < _LEAST_TRACES:
        raise ValueError(f"axis must be an axis of Op.dimsd, {dims}, with at least {_LEAST_TRACES} traces; got {axis}")
    return axis % len(dims)


class HeldOut:
    """Scores lam by runs that leave out single data, or whole traces along `axis`."""

    def __init__(self, ladder: Ladder, limits: Call, measurements: Measurements, axis: int | None):
        self.whole = ladder
        self.limits = limits
        self.measurements = measurements
        self.fits: dict[float, float] = {}
        self._scores: dict[float, float] = {}
        self._shares_kept: dict[float, float] = {}
        problem, data, shape = ladder.problem, ladder.problem.data, measurements.shape
        if axis is None:
            self._groups = noise.generator().permutation(np.prod(shape[:-1])).reshape(*shape[:-1], 1)
        else:
            self._groups = np.indices(shape, sparse=True)[axis]
        # Evenly spaced traces open no wide gap, and the first, which would have to be extrapolated, comes last.
        turns = (2 * self._groups - 1) % _PERIOD
        share = max(_ENOUGH * shape[-1] / measurements.count, _ENOUGH_TRACES / self._groups.size)
        folds = min(ceil(share * _PERIOD), _MOST_FOLDS)
        masks = [measurements.entries(turns == turn) for turn in range(_PERIOD)]
        self._masks = [mask for mask in masks if data.sum(mask)][:folds]
        self._rows = data.sum(measurements.entries(measurements.is_filled))
        self.count = sum(data.sum(mask) for mask in self._masks)
        self._ladders = [
            Ladder(ladder.call, problem.op.without_rows(mask), ladder.parts, ladder.make_method) for mask in self._masks
        ]

    def _share_kept(self, unseen: np.ndarray) -> float:
        """Return the median, over the hidden traces, of their squared error over their energy."""
        groups = np.broadcast_to(self._groups, self.measurements.shape).ravel()
        errors, energies = (
            np.bincount(groups, self.measurements.gathered(v).ravel() ** 2) for v in (unseen, self.whole.problem.y)
        )
        is_hidden = (errors > 0) & (energies > 0)
        return float(np.median(errors[is_hidden] / energies[is_hidden])) if is_hidden.any() else 0.0

    def add(self, lam: float) -> None:
        """Run at `lam`, and note the mean loss of the held-out data."""
        problem, data = self.whole.problem, self.whole.problem.data
        loss, fit, all_unseen = 0.0, 0.0, data.zeros()
        for ladder, mask in zip(self._ladders, self._masks, strict=True):
            ladder.set_lam(lam * (1 - data.sum(mask) / self._rows or 1.0))  # The loss has fewer terms.
            ladder.steps = self.whole.steps
            try:
                ladder.settle(self.limits)
            finally:
                self.whole.steps = ladder.steps
            residual = problem.op.forward(ladder.point.x) + problem.origin.residual
            all_unseen += np.where(data.spread(mask), residual, 0)
            loss += problem.misfit.value_on(residual, mask)
            fit += ladder.point.fit
        score = loss / self.count
        if fit and not problem.misfit.is_squared and problem.misfit.takes_complex:
            seen = len(self._masks) * self._rows - self.count
            score *= max(score * seen / fit, 1.0) ** _OPTIMISM
        self.fits[lam] = fit
        self._scores[lam] = score
        self._shares_kept[lam] = self._share_kept(all_unseen)

    @property
    def has_predicted(self) -> bool:
        """Whether some run has predicted most of the hidden traces. Lines of k-space, say, cannot be."""
        return min(self._shares_kept.values()) <= _PREDICTED

    def leverage(self, lam: float) -> float:
        return 0.0

    def curves(self, lams: list[float]) -> dict[str, np.ndarray]:
        return {"held-out data": np.array([self._scores[lam] for lam in lams])}

    def variance(self, lam: float) -> float:
        return 2 * self._scores[lam] / self.whole.problem.data.width

    def mark(self) -> np.ndarray:
        return self._ladders[0].point.x

    def resume(self, mark: np.ndarray) -> None:
        self.whole.point = first_point(self.whole.problem, mark)
