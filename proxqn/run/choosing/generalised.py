"""Generalised cross-validation (Craven and Wahba, 1979), and its counterparts for uneven and coloured noise.

For m data, the residual r and df degrees of freedom, its score is G = ‖r‖² / (2 m (1 - df / m)²). So from one lam to
the next, Δ log G ≈ (Δ‖r‖² + 2 σ² Δdf) / ‖r‖², with σ² = ‖r‖² / (m - df). That is the change of Stein's estimate of the
risk. Every other model of the noise has a score that puts Σ σ² Δdf over its own cells in place of σ² Δdf.
"""

from itertools import pairwise
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from proxqn.base import noise
from proxqn.core.point import Point
from proxqn.run.call import Call
from proxqn.run.choosing.ladder import Ladder
from proxqn.run.choosing.measurements import Measurements
from proxqn.run.choosing.noise_models import ByWeight, Cells, Response, noise_models
from proxqn.splitting.term import is_quadratic

EVEN = "even, white noise"
_NUDGE = 0.3  # times the root mean square of the residual. So long a nudge smooths the kinks of the answer.
_NUDGED_ACCURACY = 0.03  # of what the residual keeps of a nudge's energy. A looser run undercounts df.
_PROBED, _MOST_PROBES = 1000, 4  # Short data gets further probes, until they cover so many entries.
_MOST_LEVERAGE = 0.99  # Predictions that follow the data closer than this, in the mean, leave nothing to judge by.
_CAUTION = 0.3  # over √m, added to df. Near an exact fit the score is a ratio of two noisy numbers.
# With so few non-zeros for each datum, and a loss that has just fallen so far, no model of the noise can matter.
_FEW, _PLAIN_GAIN = 0.03, 1.5
# Noise that a run has begun to fit looks weaker than it is, if it is smooth or if the penalty is on D x. Without this
# factor on its variance, its score would only level off.
_MARGIN = 1.1


class _Rung(NamedTuple):
    """What the run at one lam tells."""

    square: float  # ‖r‖²
    freedom: float
    cells: list[Cells]  # for even noise, and then for each other model
    correlation: float  # of neighbours in r, along the axis where it is largest


def _spent(before: Cells, after: Cells) -> float:
    """Return Σ σ² Δdf."""
    return float(np.sum(np.sqrt(before.variances) * np.sqrt(after.variances) * (after.freedoms - before.freedoms)))


def _overlap(residual: np.ndarray) -> float:
    views = (np.moveaxis(residual, axis, 0) for axis in range(residual.ndim - 1))
    return max(float(np.vdot(view[1:], view[:-1])) for view in views)


class Generalised:
    """Scores lam on all the data. A second run, on nudged data, shows how far the predictions follow them."""

    def __init__(self, ladder: Ladder, limits: Call, measurements: Measurements):
        self.ladder = ladder
        self.limits = limits
        self.measurements = measurements
        self.count: float = measurements.count
        self.fits: dict[float, float] = {}
        self.penalties: dict[float, float] = {}  # if they are quadratic
        # A quadratic penalty leaves a share of the signal in every band of the residual, just like coloured noise.
        self.is_linear = is_quadratic(ladder.problem.term)
        self._models = [model for model in noise_models(measurements.shape) if not (self.is_linear and model.coloured)]
        if measurements.weights is not None:
            self._models.append(ByWeight.of(measurements.weights))
        is_on_d_x = ladder.problem.term.is_sum
        self._margins = np.array([1.0, *(_MARGIN if is_on_d_x or model.coloured else 1.0 for model in self._models)])
        self._rungs: dict[float, _Rung] = {}
        streams = range(min(-(-_PROBED // measurements.count), _MOST_PROBES))
        signs = (noise.generator(stream).choice(np.array([-1, 1], np.int8), measurements.shape) for stream in streams)
        self._probes = [probe * measurements.is_filled for probe in signs]
        self._adjoints: dict[int, np.ndarray] = {}  # Opᴴ of each probe

    def _counted_freedom(self, point: Point) -> float | None:
        """For real x and a penalty that is piecewise linear in each entry, df is the number of free entries."""
        problem, term = self.ladder.problem, self.ladder.problem.term
        is_counted = term.is_separable and not term.penalty.ridge and problem.model.width == 1
        if not is_counted or self.measurements.has_silent_rows:
            return None
        support = problem.scan(point).support
        return support if support < problem.model.total else None  # A smooth relaxation has no zeros.

    def _response(self, point: Point, k: int, square: float, leverage: float) -> Response:
        """Run on data nudged by the k-th probe. `leverage` is about what it will find."""
        ladder, problem, probe = self.ladder, self.ladder.problem, self._probes[k].astype(float)
        nudge = self.measurements.scattered(probe)
        size = _NUDGE * sqrt(square / self.count)
        if k not in self._adjoints:
            self._adjoints[k] = problem.op.adjoint(nudge)
        allowed = _NUDGED_ACCURACY * (1 - leverage) * _NUDGE**2 * square / 2
        with problem.nudged(size, nudge, self._adjoints[k]) as moved:
            try:
                ladder.point = moved(point)
                ladder.settle(self.limits, allowed)
                kept = point.residual - ladder.point.residual
            finally:
                ladder.point = point
        return Response(probe, self.measurements.gathered(kept) / size)

    def _responses(self, point: Point, lam: float, square: float) -> tuple[list[Response], float]:
        """Return the response to each probe, and df."""
        above = min((other for other in self._rungs if other > lam), default=None)
        freedom = self._counted_freedom(point)
        is_plain = above is not None and _PLAIN_GAIN * square <= self._rungs[above].square
        if freedom is not None and (not self._models or not freedom or (is_plain and freedom <= _FEW * self.count)):
            probe = self._probes[0].astype(float)
            return [Response(probe, (1 - freedom / self.count) * probe)], freedom
        leverage = 0.0 if above is None else self.leverage(above)
        responses = [self._response(point, k, square, leverage) for k in range(len(self._probes))]
        if freedom is None:
            freedom = self.count - np.mean([np.vdot(*response) for response in responses])
        return responses, max(float(freedom), 0.0)

    def add(self, lam: float) -> None:
        """Run at `lam`."""
        ladder = self.ladder
        ladder.set_lam(lam)
        ladder.settle(self.limits)
        residual = self.measurements.gathered(ladder.point.residual)
        square = float(np.vdot(residual, residual))
        responses, freedom = self._responses(ladder.point, lam, square) if square else ([], 0.0)
        freedom = min(freedom, _MOST_LEVERAGE * self.count)
        cells = [Cells(np.array(square / (self.count - freedom)), np.array(freedom))]
        cells += [model.cells(residual, responses, freedom) if square else cells[0] for model in self._models]
        correlation = _overlap(residual) / square if square and self.is_linear else 0.0
        self._rungs[lam] = _Rung(square, freedom, cells, correlation)
        self.fits[lam] = square / 2
        if self.is_linear:
            self.penalties[lam] = ladder.problem.term.value(ladder.point.x)

    def leverage(self, lam: float) -> float:
        return self._rungs[lam].freedom / self.count

    def correlation(self, lam: float) -> float:
        return self._rungs[lam].correlation

    def _even_score(self, rung: _Rung) -> float:
        leverage = rung.freedom / self.count * (1 + _CAUTION / sqrt(self.count))
        if leverage >= _MOST_LEVERAGE:
            return inf
        return rung.square / (2 * self.count * (1 - leverage) ** 2)

    def curves(self, lams: list[float]) -> dict[str, np.ndarray]:
        """Return the scores at these falling `lams`, for each model of the noise."""
        rungs = [self._rungs[lam] for lam in lams]
        names = [EVEN, *(model.name for model in self._models)]
        changes = np.zeros((len(rungs), len(names)))
        for k, (before, after) in enumerate(pairwise(rungs), 1):
            spent = self._margins * [_spent(*pair) for pair in zip(before.cells, after.cells, strict=True)]
            changes[k] = 2 * (spent - spent[0]) / (sqrt(before.square) * sqrt(after.square) or inf)
        even = np.array([self._even_score(rung) for rung in rungs])
        return dict(zip(names, even * np.exp(np.cumsum(changes, axis=0)).T, strict=True))

    def variance(self, lam: float) -> float:
        """Return the variance of the noise that the run at `lam` is fitting, under the model with the most."""
        rung = self._rungs[lam]
        means = [np.vdot(*cells) / rung.freedom for cells in rung.cells if rung.freedom]
        return float(max([rung.cells[0].variances, *means]))

    def mark(self) -> Point:
        """Return what `resume` needs to start the last run from the present answer."""
        return self.ladder.point

    def resume(self, mark: Point) -> None:
        self.ladder.point = mark
