"""Solving every slice by `proxqn.kernels.active_set`, on its matrix as it was read.

Each round starts from the gradient that Op itself gives, so it corrects what the reading has left out, as iterative
refinement does. Its answer is computed afresh with Op, and judged like that of any other method.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import ceil

import numpy as np

from proxqn.base import rounding
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.kernels import active_set, lanes, runtime
from proxqn.slicing.band import SLICES_AT_A_TIME, Band, Reader
from proxqn.slicing.penalty import SlicedPenalty
from proxqn.splitting.term import sum_in

_FIRST_PRODUCTS = (
    48  # for reading: what the shortest runs of L-BFGS take. More must wait until a run has spent as many.
)
_LEAST_PRODUCTS = 8  # that a budget must have left
_SLACK = 0.05  # of tol. An entry may violate optimality by this share of its weight.
_CHUNKS_A_BATCH = 16  # for each thread, between two looks at the limits and the progress bar
_MOST_ROUNDS = 8  # Each should gain some digits.
_REFINING = 0.5  # A round that lowers the subgradient by less has met rounding.
_BLIND = 1e-4  # of a slice's largest entry. With a smaller response to a constant, the slice does not see one.
# A large problem yields an iterate after each stage, so that a limit or Ctrl-C loses little. Each costs two products.
_STAGE, _MOST_STAGES = 1 << 23, 8


def _with_first_held(x: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Return the `bounds` to solve within, for slices whose level is open, so that rounding cannot send it far away.

    If one side is open, any shape of x fits at some level. So the first entry is held, and the bounds can wait.
    """
    held = bounds.copy()
    is_open = np.isinf(bounds).all(axis=2).any(axis=1)
    held[is_open] = [[-np.inf], [np.inf]]
    held[is_open, :, 0] = x[is_open, :1]
    return held


def _levelled(x: np.ndarray, means: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Shift each row of x as near to its mean as its bounds allow. A gradient method keeps that mean too."""
    lower, upper = bounds.swapaxes(0, 1)
    shifts = np.clip(means - x.mean(axis=1), (lower - x).max(axis=1), (upper - x).min(axis=1))
    return np.clip(x + shifts[:, None], lower, upper)


@dataclass(eq=False)
class ActiveSet(Method):
    """Ask `is_ready` first. It stays usable for other penalties and data, until its matrices prove to be wrong."""

    _reader: Reader | None = field(default=None, init=False)
    _band: Band | None = field(default=None, init=False)
    _has_failed: bool = field(default=False, init=False)
    _is_blind: np.ndarray | None = field(default=None, init=False)  # for each slice

    def is_ready(self) -> bool:
        """Say whether the matrices are at hand, and read them if that is affordable by now."""
        problem = self.problem
        if self._band is None and not self._has_failed and problem.products_left >= _LEAST_PRODUCTS:
            if self._reader is None:
                penalty = SlicedPenalty.of(problem) if problem.model.is_worth_compiling else None
                if problem.op.team.anywhere(penalty is None) or penalty is None or not lanes.are_compiled():
                    self._has_failed = True
                    return False
                self._reader = Reader(problem, penalty.slices)
            spent = problem.op.calls / problem.op.tasks
            self._band = self._reader.read(min(max(_FIRST_PRODUCTS, spent), problem.products_left / 2))
        return self._band is not None

    def _blind_slices(self, penalty: SlicedPenalty, band: Band) -> np.ndarray:
        """Mark the slices whose level is open: Op does not see a constant, and h has at most bounds."""
        problem, h = self.problem, penalty.h
        if penalty.jumps is None or h.ridge or np.any(h.weight):
            return np.zeros(penalty.layout.count, bool)
        if self._is_blind is None:
            responses = penalty.slices.data.rows(problem.op.forward(problem.model.zeros() + 1))
            peaks = np.maximum(band.columns.max(axis=(1, 2)), -band.columns.min(axis=(1, 2)))
            self._is_blind = abs(responses).max(axis=1) <= _BLIND * peaks
        return self._is_blind

    def _solve(self, penalty: SlicedPenalty, band: Band, xs: np.ndarray, gs: np.ndarray, stage: np.ndarray) -> int:
        """Move the rows of `xs` in `stage` to their minima, and return the Newton steps that it took."""
        problem, is_blind = self.problem, self._blind_slices(penalty, band)
        slack = 0.0 if problem.term.has_flat_sides else _SLACK * problem.tol
        settings = band.correlation_length(), float(penalty.h.ridge), slack
        outline = band.starts, band.rows, band.diagonals

        def solve_some(numbers: np.ndarray) -> int:
            part = slice(numbers[0], numbers[-1] + 1)
            x, forms, blind = xs[part].astype(float), penalty.forms(part), np.flatnonzero(is_blind[part])
            if blind.size:
                forms = np.array(np.broadcast_to(forms, (len(x), *forms.shape[1:])), order="C")
                bounds, means = forms[blind, 3:], x[blind].mean(axis=1)
                forms[blind, 3:] = _with_first_held(x[blind], bounds)
            g, jumps = gs[part].astype(float), penalty.all_jumps(part)
            steps = active_set.solve(x, g, band.of_slices(part), forms, jumps, *outline, *settings)
            if blind.size:
                x[blind] = _levelled(x[blind], means, bounds)
            xs[part] = x
            return steps

        chunk, steps = ceil(SLICES_AT_A_TIME / xs.shape[1]), 0
        batches = problem.model.max(ceil(stage.size / (_CHUNKS_A_BATCH * chunk * runtime.THREADS)))
        for batch in np.array_split(stage, int(batches)):
            problem.op.tally.add()
            steps += sum(runtime.sweep(solve_some, batch.size, (batch,), chunk=chunk)) if batch.size else 0
        return int(problem.model.sum(steps))

    def _objective(self, point: Point) -> float:
        return point.fit + self.problem.scan(point).value

    def _round(self, penalty: SlicedPenalty, band: Band, point: Point, stage: np.ndarray) -> Point:
        xs = penalty.layout.rows(point.x).copy()
        has_moved = self._solve(penalty, band, xs, penalty.layout.rows(point.gradient), stage)
        return self.problem.evaluate(penalty.layout.flat(xs)) if has_moved else replace(point)

    def _refined(self, penalty: SlicedPenalty, band: Band, point: Point) -> Point:
        """Repeat the round down to rounding. Where h is flat, a proof would spend many products on what is left."""
        for _ in range(_MOST_ROUNDS):
            following = self._round(penalty, band, point, np.arange(penalty.layout.count))
            if not self.problem.scan(following).peak < _REFINING * self.problem.scan(point).peak:
                break
            point = following
        return point

    def iterates(self, point: Point) -> Iterator[Point]:
        problem, band, term = self.problem, self._band, sum_in(self.problem)
        penalty = SlicedPenalty.of(problem)
        if penalty is None or band is None or self._reader is None or penalty.slices != self._reader.slices:
            return
        stages = min(ceil(problem.model.total / _STAGE), _MOST_STAGES)
        for _ in range(_MOST_ROUNDS):
            first = self._objective(point)
            noise = rounding.TRANSFORMS * problem.eps * (abs(first) + point.dual_square**0.5 * problem.y_norm)
            for left, stage in reversed(list(enumerate(np.array_split(np.arange(penalty.layout.count), stages)))):
                point = self._round(penalty, band, point, stage)
                if self._objective(point) > first + noise:
                    self._band, self._has_failed = None, True
                    return
                if problem.term.has_flat_sides and not left:
                    point = self._refined(penalty, band, point)
                if term is not None:
                    term.take(penalty.multipliers(point))
                yield point
            stages = 1
            if self._objective(point) >= first:
                return
