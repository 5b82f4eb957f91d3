"""The diagonal metric that evens out the columns, and whether it is worth its products."""

from math import sqrt
from typing import cast

import numpy as np

from proxqn.core.counts import PoissonMisfit
from proxqn.core.point import Point
from proxqn.core.probes import Probes, log_noise, visible
from proxqn.core.problem import Problem
from proxqn.metrics.secants import Secants
from proxqn.prox.records import Diagonal

_FIRST_LOOK, _LOOK_GROWTH = 4, 8  # steps. Before the first, `solve` may still hand over to cached columns.
# The variance of log ‖column‖² from which estimated norms pay: early in a run, and later. One decade has 1.8.
_EARLY_SPREAD, _LATE_SPREAD = 0.6, 0.3
_FEW_ENTRIES = 100  # On so small a support, cached columns or the pairs alone do better than early probes.
_DOUBT = 2.0  # standard errors that a measured spread must have to spare
_LONG_COLUMN = 200  # One probe of an even column is never so far above the geometric mean.
_STRIDE = 7  # between the entries of a huge x that are tested
FIRST_PROBES = 8
# A scaled run is behind at first, by more than its probes. With fewer products left, it might not catch up.
LEAST_PRODUCTS_TO_PROBE = 120
_ROUGH, _FINE = 0.1, 0.01  # errors of the estimate: too large to start with, and too small to be worth refining
_PROBE_SHARE = 0.2  # of all products, that refining may take
_DARK = 0.03  # of the mean of x, which is added so that zeros can move
_LOCALLY_DARK = 0.3  # of the brightness that the counts show nearby, which is added instead if it is less
_LEAST_SENSITIVITY = 1e-3  # of the mean
_FOLLOWING_STEPS = 10
_VECTORS = 30  # that an estimate takes at its peak
_LEARNING_GROWTH = 1.15  # of the samples, from one use of the steps to the next. Each use rescales all pairs.


class Scaling:
    """Holds `diagonal`, which is 1 until the columns are seen to be uneven.

    A matrix shows its norms at once. An operator is probed as the run grows longer: once or twice to test the
    spread among the entries that can move, and only then often enough to estimate each norm. Where the run's own
    steps can stand in for further probes, they do.
    """

    def __init__(self, problem: Problem):
        self.problem = problem
        self.diagonal: Diagonal = problem.first_diagonal()
        self._steps = 0
        may_probe = problem.is_linear and problem.spare_vectors >= _VECTORS
        self._next_look = _FIRST_LOOK if problem.term.takes_diagonal and problem.op.matrix is None and may_probe else 0
        self._probes: Probes | None = None  # while the estimate is still being refined
        self._secants: Secants | None = None  # while the steps refine it
        self._samples = 0  # behind the present estimate, if it comes from the steps

    def _is_uneven(self, samples: list[np.ndarray], among: np.ndarray, spread: float) -> bool:
        """Test one or two independent samples of each squared norm."""
        model = self.problem.model
        if model.is_huge:
            samples, among = [sample[::_STRIDE] for sample in samples], among[::_STRIDE]
        chosen = among & visible(model, np.minimum(samples[0], samples[-1]), self.problem.eps)
        count = model.sum(chosen) or 1.0
        logs = [np.log(sample.compress(chosen)) for sample in samples]
        for values in logs:
            values -= model.sum(values) / count
        first, last = logs[0], logs[-1]
        noise = log_noise(model.width)
        found = model.sum(first * last) / count
        has_long_column = model.max(np.minimum(first, last)) > np.log(_LONG_COLUMN)
        if len(samples) == 1:
            return has_long_column or found - noise > spread
        return has_long_column or found - _DOUBT * noise / sqrt(count) > spread

    def _has_uneven_gradient(self) -> bool:
        """The gradient at zero is a probe too, if not a white one. It spares short runs all cost."""
        squares = np.square(abs(self.problem.model.native(self.problem.origin.gradient)), dtype=float)
        return self._is_uneven([squares], squares > 0, _EARLY_SPREAD)

    def _look(self, point: Point, *, is_early: bool) -> None:
        problem, model = self.problem, self.problem.model
        spread = _EARLY_SPREAD if is_early else _LATE_SPREAD
        if is_early and not self._has_uneven_gradient():
            return
        moving = model.native(problem.scan(point).subgradient) != 0
        point.scanned = None  # Free its vector.
        moving |= model.native(point.x) != 0 if model.is_huge else problem.term.free(point.x)
        probes = Probes(problem.op)
        for count in (1, 2):
            probes.extend(count)
            if not self._is_uneven(list(probes.halves[:count]), moving, spread):
                return
        self._next_look = 0
        probes.extend(FIRST_PROBES)
        if probes.estimate().error > _ROUGH and problem.misfit.is_squared:
            self._secants = Secants(problem, probes)
        else:
            self._refine(probes)

    def _refine(self, probes: Probes) -> None:
        estimate = probes.estimate()
        while estimate.error > _ROUGH and probes.count <= _PROBE_SHARE * self.problem.products_left:
            probes.extend(2 * probes.count)
            estimate = probes.estimate()
        self._probes = probes if estimate.error > _FINE else None
        self.diagonal = self.problem.diagonal_for(estimate.squares)

    def _learn(self, secants: Secants, point: Point) -> None:
        secants.take(point)
        if secants.count < _LEARNING_GROWTH * self._samples:
            return
        self._samples = secants.count
        squares = secants.estimate()
        if squares is None:
            self._secants = None
            self._refine(secants.probes)
            return
        self.diagonal = self.problem.diagonal_for(squares)
        if log_noise(secants.count) <= _FINE:
            self._secants = None

    def after_step(self, point: Point) -> Diagonal:
        """Return the diagonal for the next step. It is a new object only if it has changed."""
        self._steps += 1
        if 0 < self._next_look <= self._steps:
            is_early = self._steps < _FIRST_LOOK * _LOOK_GROWTH
            if self.problem.products_left < LEAST_PRODUCTS_TO_PROBE:
                self._next_look = 0
            elif not is_early or self.problem.scan(point).support > _FEW_ENTRIES:
                self._next_look = self._steps * _LOOK_GROWTH
                self._look(point, is_early=is_early)
        elif self._probes is not None and 2 * self._probes.count <= _PROBE_SHARE * self.problem.op.calls:
            self._probes.extend(2 * self._probes.count)
            self._refine(self._probes)
        if self._secants is not None:
            self._learn(self._secants, point)
        return self.diagonal


class CountScaling:
    """The diagonal of expectation maximisation for counts, Opᴴ1 / x, which follows x (Bonettini and others, 2009)."""

    def __init__(self, problem: Problem, sensitivity: np.ndarray):
        self.problem = problem
        self._sensitivity = np.maximum(sensitivity, _LEAST_SENSITIVITY)
        self._steps = 0
        self._dark = self._added_to_zeros()
        self.diagonal: Diagonal = self._shaped(self._sensitivity)

    def _added_to_zeros(self) -> np.ndarray:
        """It takes one product. Each datum gets one count more, so that nothing is wholly dark."""
        problem, model = self.problem, self.problem.model
        misfit = cast(PoissonMisfit, problem.misfit)
        counts = (misfit.weights * (misfit.labels + 1)).astype(model.real)
        brightness = abs(problem.op.adjoint(counts)) / self._sensitivity
        shares = brightness / (model.sum(brightness) / model.total)
        return np.where(shares > 0, np.minimum(_LOCALLY_DARK * shares, _DARK), _DARK)

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        return values if self.problem.term.is_sum else self.problem.term.diagonal(values)

    def after_step(self, point: Point) -> Diagonal:
        """Each change costs the pairs some of their worth, so it is renewed ever less often."""
        self._steps += 1
        model, sizes = self.problem.model, abs(point.x).astype(float)
        mean = model.sum(sizes) / model.total
        if mean and (self._steps <= _FOLLOWING_STEPS or self._steps.bit_count() == 1):
            self.diagonal = self._shaped(self._sensitivity / (sizes / mean + self._dark))
        return self.diagonal


def scaling_for(problem: Problem) -> Scaling | CountScaling:
    """Return the keeper of the diagonal. For counts, finding out whether Op is positive takes one product."""
    misfit, model, term = problem.misfit, problem.model, problem.term
    if isinstance(misfit, PoissonMisfit) and model.width == 1 and (term.is_sum or term.takes_diagonal):
        sensitivity = problem.op.adjoint((problem.data.zeros() + misfit.weights).astype(model.real)).astype(float)
        mean = model.sum(sensitivity) / model.total
        if model.max(-sensitivity) < _LEAST_SENSITIVITY * mean:
            return CountScaling(problem, sensitivity / mean)
    return Scaling(problem)
