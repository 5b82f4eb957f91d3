"""Proximal L-BFGS on independent slices, side by side.

Each group of slices has its own pairs, scale, continuation and line search. One product with Op serves them all, so
the run takes as many as its slowest group, and not as many as one metric for all their curvatures would.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from math import sqrt
from typing import Any

import numpy as np

from proxqn.base.spaces import Space
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.slices import Slices
from proxqn.metrics.search import Move, step_length
from proxqn.prox.binding import bind
from proxqn.prox.records import Diagonal, Step
from proxqn.solvers.prox_lbfgs import ProxLbfgs

_GROUP = 1 << 14  # entries of x. A step on fewer takes less time than the interpreter needs for it.
_FEW_GROUPS, _LONG_SLICE = 8, 1000  # Even so, up to so many slices of that many entries each get their own.
_VECTORS = 8  # more than one metric takes, as slices are copied to rows
_COUPLED = 1e-2  # of ‖Op d‖ ‖r‖. A group's two sides of the adjoint test differ by so much only if others reach it.


def group_count(problem: Problem) -> int:
    """Return into how many groups the slices held here would go, or 0 if the problem has none."""
    slices, size = problem.slices, problem.model.count
    if slices is None or not problem.term.is_separable or problem.spare_vectors < _VECTORS:
        return 0
    count = slices.model.count
    return min(count, max(size // _GROUP, _FEW_GROUPS if size >= _LONG_SLICE * count else 0))


class _Group:
    """Some slices as a problem of their own, which takes no products."""

    def __init__(self, whole: Problem, part: slice, memory: int, slices: Slices):
        self.part = part
        self.problem = problem = copy(whole)
        size, count = part.stop - part.start, slices.model.count
        problem.model = Space(whole.model.count // count * size, whole.model.dtype)
        problem.data = Space(whole.data.count // count * size, whole.data.dtype)
        self.method = ProxLbfgs(problem, memory=memory)

    def own(self, rows: np.ndarray) -> np.ndarray:
        return rows[self.part].reshape(-1)

    def begin(self, h: Any, y: np.ndarray, x: np.ndarray, residual: np.ndarray, gradient: np.ndarray) -> None:
        """Take the penalty, the data and the start, each with a row for each slice."""
        problem = self.problem
        problem.y = self.own(y)
        problem.term = bind(h.mapped(lambda rows, _: self.own(rows)), problem.model, (problem.model.count,))
        self.point = problem.at(self.own(x), self.own(residual), self.own(gradient))
        self.schedule = self.method.new_schedule()

    def propose(self, d: np.ndarray) -> bool:
        """Write the next step to `d`, and say whether it descends."""
        step = self.method.step(self.schedule.term(self.point), self.point)
        self.step: Step | None = step if step.change < 0 else None
        self.own(d)[:] = 0 if self.step is None else step.d
        return self.step is not None

    def move(self, images: np.ndarray, x: np.ndarray, residual: np.ndarray) -> bool:
        """Write where the line search ends, and say whether the group's image is its own."""
        problem, point, step, image = self.problem, self.point, self.step, self.own(images)
        self.length = self.energy = 0.0
        if step is None:
            self.own(x)[:], self.own(residual)[:] = point.x, point.residual + image
            return True
        self.energy, forward = problem.data.dots((image, image), (image, point.dual))
        self.length = step_length(problem, point, image, self.energy, step.change)
        self.own(x)[:] = step.z if self.length == 1 else problem.model.combine(1, point.x, self.length, step.d)
        self.own(residual)[:] = problem.data.combine(1, point.residual, self.length, image)
        natural = sqrt(max(self.energy, problem.column_square * step.square) * point.dual_square)
        return abs(forward - step.linear) <= _COUPLED * natural

    def arrive(self, x: np.ndarray, residual: np.ndarray, gradient: np.ndarray) -> None:
        reached = self.problem.at(self.own(x), self.own(residual), self.own(gradient))
        if self.step is not None:
            self.method.learn(self.point, self.step, Move(reached, self.length, np.empty(0), self.energy))
        self.point, self.step = reached, None


@dataclass(eq=False, kw_only=True)
class Lockstep(ProxLbfgs):
    """It needs a `group_count` above 0. If the slices turn out to be coupled, it goes on with one metric."""

    _is_coupled: bool = field(default=False, init=False)
    _diagonal: Diagonal = field(default=1.0, init=False)

    @cached_property
    def _slices(self) -> Slices:
        assert self.problem.slices is not None
        return self.problem.slices

    @cached_property
    def _groups(self) -> list[_Group]:
        count, groups = self._slices.model.count, group_count(self.problem)
        ends = [count * k // groups for k in range(groups + 1)]
        return [_Group(self.problem, slice(*pair), self.memory, self._slices) for pair in pairwise(ends)]

    def curvatures(self) -> list[float]:
        return [] if self._is_coupled else self._groups[0].method.curvatures()

    def _rows(self, side: int, v: np.ndarray) -> np.ndarray:
        space = (self.problem.model, self.problem.data)[side]
        return self._slices[side].rows(space.native(v)).view(space.real)

    def _flat(self, side: int, rows: np.ndarray) -> np.ndarray:
        space = (self.problem.model, self.problem.data)[side]
        return self._slices[side].flat(rows.view(space.dtype)).view(space.real)

    def _share_out(self, diagonal: Diagonal) -> None:
        if diagonal is not self._diagonal and isinstance(diagonal, np.ndarray):
            self._diagonal, rows = diagonal, self._slices.model.rows(diagonal)
            for group in self._groups:
                group.method.rescale(group.own(rows))

    def _advance(self, point: Point) -> Point | None:
        """Return the next point, or None if no group can move or the slices are coupled."""
        problem, groups, anywhere = self.problem, self._groups, self.problem.op.team.anywhere
        x = np.empty((self._slices.model.count, problem.model.size // self._slices.model.count), problem.model.real)
        if not anywhere(any([group.propose(x) for group in groups])):  # noqa: C419  # Every group must write.
            return None
        d = self._flat(0, x)
        images = self._rows(1, problem.image(point, d, *problem.model.dots((point.gradient, d), (d, d)))[0])
        residual = np.empty_like(images)
        self._is_coupled = anywhere(not all(group.move(images, x, residual) for group in groups))
        if self._is_coupled:
            return None
        del d, images
        reached = problem.at(self._flat(0, x), self._flat(1, residual))
        gradient = self._rows(0, reached.gradient)
        for group in groups:
            group.arrive(x, residual, gradient)
        return reached

    def _side_by_side(self, point: Point) -> Iterator[Point]:
        problem = self.problem
        h = problem.term.penalty.mapped(lambda values, _: self._slices.model.rows(values))
        rows = (
            self._rows(1, problem.y),
            self._rows(0, point.x),
            self._rows(1, point.residual),
            self._rows(0, point.gradient),
        )
        for group in self._groups:
            group.begin(h, *rows)
        del rows
        self._share_out(self.scaling.diagonal)
        while (following := self._advance(point)) is not None:
            point = following
            yield point
            self._share_out(self.scaling.after_step(point))

    def iterates(self, point: Point) -> Iterator[Point]:
        if not self._is_coupled:
            for point in self._side_by_side(point):  # noqa: B020
                yield point
        if self._is_coupled:
            vars(self).pop("_groups", None)
            yield from super().iterates(self.problem.evaluate(point.x))
