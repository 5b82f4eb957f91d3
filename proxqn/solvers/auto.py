"""Choosing and switching methods during a run. `proxqn.working_sets.costs` says when."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from proxqn.base import checks
from proxqn.core.columns import DEFAULT_MEGABYTES
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.slices import with_short_axes
from proxqn.core.start import first_point
from proxqn.slicing.method import ActiveSet
from proxqn.solvers.fista import Fista
from proxqn.solvers.imro2d import Imro2d
from proxqn.solvers.krylov import Cgls
from proxqn.solvers.lockstep import Lockstep, group_count
from proxqn.solvers.prox_lbfgs import ProxLbfgs
from proxqn.solvers.zerosr1 import Zerosr1
from proxqn.splitting.term import is_quadratic, sum_in
from proxqn.working_sets import costs
from proxqn.working_sets.rounds import can_fetch, has_working_set, rounds

_SPAN_WITHOUT_WEIGHT = 100.0  # stands in for lam_max / lam
# One random product gives the mean squared norm of the columns. If they are all alike, that estimate is χ² with one
# degree of freedom, which exceeds so many times its mean in under 5 % of the draws.
_PROBE_SCATTER = 4.0


@dataclass(eq=False, kw_only=True)
class Auto(Method):
    """Runs L-BFGS, and cached columns once they look cheaper. Slices that can be read go to `ActiveSet`."""

    cache_mb: float = DEFAULT_MEGABYTES
    column_limit: float = field(default=0.0, init=False)  # Columns serve while the support is at most this.
    may_switch: bool = field(init=False)  # whether columns can still take over
    has_overflowed: bool = field(default=False, init=False)  # whether they have had to hand back
    peaks: list[float] = field(default_factory=list, init=False)  # the least max |subgradient|, after each step
    _names: list[str] = field(default_factory=list, init=False)
    _is_new: bool = field(default=True, init=False)

    def __post_init__(self) -> None:
        problem = self.problem
        cache_mb = checks.number(self.cache_mb, "cache_mb")
        self.active_set = ActiveSet(problem)
        self.may_switch = has_working_set(problem) and problem.misfit.is_smooth
        if not problem.op.team.distributed:
            problem.columns.cap(cache_mb)
        if self.may_switch:
            self.column_limit = costs.opening_support(self._shape())

    @cached_property
    def cgls(self) -> Cgls:
        return Cgls(self.problem)

    @cached_property
    def fista(self) -> Fista:
        return Fista.adaptive(self.problem)

    @property
    def _first_order(self) -> tuple[str, Cgls | ProxLbfgs]:
        problem = self.problem
        is_linear_system = problem.misfit.is_squared and problem.op.tasks == 1 and is_quadratic(problem.term)
        return ("cgls", self.cgls) if is_linear_system else ("prox_lbfgs", self.lbfgs)

    @cached_property
    def lbfgs(self) -> ProxLbfgs:
        problem = self.problem
        has_groups = not problem.op.team.anywhere(group_count(problem) < 2)
        return (Lockstep if has_groups else ProxLbfgs)(problem, memory=self._memory())

    def _memory(self) -> int:
        problem, term = self.problem, sum_in(self.problem)
        if problem.model.is_huge:
            return costs.PAIRS_IF_HUGE[term is not None]
        if not term:
            return costs.pairs_to_keep(problem.model.total)
        transformed = sum(summand.space.total for summand in term.penalty.summands if not summand.is_direct)
        return costs.pairs_for_sum(problem.model.total, transformed, is_smooth=problem.misfit.is_smooth)

    def _shape(self) -> costs.Shape:
        problem, columns = self.problem, self.problem.columns
        return costs.Shape(
            rows=columns.length,
            entries=columns.entries,
            tasks=problem.op.tasks,
            is_complex=problem.model.width == 2,
            is_squared=problem.misfit.is_squared,
            is_matrix=columns.matrix is not None,
            rows_fit=columns.matrix_fits,
            capacity=columns.gram_capacity,
            products_left=problem.products_left,
        )

    @cached_property
    def _span(self) -> float:
        span = self.problem.polar_at_origin()
        return span or _SPAN_WITHOUT_WEIGHT

    def _is_coherent(self, point: Point, shape: costs.Shape) -> bool:
        problem, columns = self.problem, self.problem.columns
        curvature = float(np.median(self._first_order[1].curvatures() or [0]))
        least_square = problem.column_square / _PROBE_SCATTER
        if not shape.is_squared or shape.tasks > 1 or not costs.is_coherent(shape, curvature, least_square):
            return False
        # The mean is rough, and the steps may simply have met unusually long columns, so look at one.
        entry = abs(problem.model.native(point.x)).argmax(0, keepdims=True)
        if columns.slot[entry[0]] < 0 and not columns.add(entry, point, columns.slot >= 0, columns.capacity):
            return False
        column = columns.dense_rows(columns.width * columns.slot[entry])[0]
        return costs.is_coherent(shape, curvature, column @ column)

    def _observe(self, point: Point) -> None:
        """Note a step of L-BFGS, and set `column_limit` if columns should take over."""
        scan = self.problem.scan(point)
        shape = self._shape()
        self.peaks.append(min([scan.peak, *self.peaks[-1:]]))
        if len(self.peaks) == costs.COHERENCE_STEP and not self.has_overflowed and self._is_coherent(point, shape):
            self.column_limit = costs.coherent_support(shape)
        elif costs.reads_block(shape, self.peaks):
            self.problem.columns.read_matrix()
            self.column_limit = costs.opening_support(self._shape())
        elif costs.prefers_columns(shape, scan.support / shape.tasks, self.peaks, self._span):
            self.column_limit = inf
            if shape.tasks == 1 and costs.reads_rows(shape, scan.support):
                self.problem.columns.read_matrix()

    def _column_start(self, point: Point) -> Point:
        """Return `point`, or zero if it is far denser than the solution, as each entry would cost a column."""
        problem, columns = self.problem, self.problem.columns
        if not problem.misfit.starts_at_zero:
            return point
        support = problem.scan(point).support
        is_young = 0 < len(self.peaks) <= costs.COHERENCE_STEP and columns.matrix is None
        if (is_young and support > columns.index.size + 1) or support > costs.OVERCROWDED * problem.data.size:
            return first_point(problem, problem.origin.x)
        return point

    def _hand_back(self) -> None:
        """Leave the run to L-BFGS: for good, unless it was an early try that left the cache room."""
        columns = self.problem.columns
        self.column_limit = 0.0
        self.has_overflowed = True
        self.may_switch = 2 * columns.index.size <= columns.gram_capacity and len(self.peaks) < costs.LEAST_STEPS

    def _by_slices(self, point: Point) -> Generator[Point, None, Point]:
        self._names.append("active_set")
        for point in self.active_set.iterates(point):  # noqa: B020
            yield point
        return point

    def iterates(self, point: Point) -> Iterator[Point]:
        problem, term = self.problem, self.problem.term
        if was_ready := self.solves_slices():
            point = yield from self._by_slices(point)
        if not problem.allowance.pairs:
            self._names.append("imro2d")
            yield from Imro2d(problem).iterates(point)
            return
        if term.is_costly:
            self._names.append("fista")
            yield from self.fista.iterates(point)
            return
        # Without a derivative of the prox, L-BFGS would need 2 · memory proxes a Newton step.
        if not term.has_prox_derivative and not term.is_sum:
            self._names.append("zerosr1")
            yield from Zerosr1(self.problem).iterates(point)
            return
        if self.may_switch and not self.peaks and costs.is_tiny(self._shape()):
            self.problem.columns.read_matrix()
            self.column_limit = costs.opening_support(self._shape())
        while True:
            if self.column_limit and not can_fetch(self.problem):
                if self.problem.term.is_separable:
                    return  # Each column of y is better off with a working set of its own.
                self._hand_back()
            if self.column_limit:
                self._names.append("working_set")
                last = yield from rounds(self.problem, self._column_start(point), self.column_limit)
                if last is None:
                    return
                point = last
                self._hand_back()
            name, method = self._first_order
            self._names.append(name)
            for point in method.iterates(point):  # noqa: B020
                yield point
                if not was_ready and self.active_set.is_ready():
                    yield from self.iterates(point)
                    return
                if self.may_switch:
                    self._observe(point)
                if self.column_limit:
                    break
            else:
                return

    def solves_slices(self) -> bool:
        problem = self.problem
        may_slice = problem.term.is_separable or (problem.term.is_sum and problem.slices is not None)
        if is_quadratic(problem.term) and problem.op.tasks == 1 and problem.term.has_flat_sides:
            return False  # Of the many least-squares solutions, users expect the shortest.
        if self._is_new and may_slice and problem.misfit.is_squared and problem.products_left > 2:
            problem.slices = with_short_axes(problem.op, problem.slices, problem.y)
        self._is_new = False
        return self.active_set.is_ready()

    def forget_progress(self) -> None:
        self.peaks = []

    def take_names(self) -> list[str]:
        names, self._names = self._names, []
        return names
