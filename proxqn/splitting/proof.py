"""Choosing among the ways to a lower bound, and spending products on them."""

from collections.abc import Iterator
from math import inf, isclose
from typing import NamedTuple

from proxqn.base import rounding
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.bounds import FAR_BOUND
from proxqn.core.stopping.schedule import ProofSchedule
from proxqn.splitting import bounds
from proxqn.splitting.bounds import DualPoint
from proxqn.splitting.correction import Correction, find_correction
from proxqn.splitting.null_space import NullSpace
from proxqn.splitting.penalty import Dual, SumPenalty
from proxqn.splitting.summands import Multiplier


class _Ways(NamedTuple):
    is_isometry: bool
    correction: Correction | None


def _is_isometry(problem: Problem) -> bool:
    """Say whether Opᴴ Op is a multiple of the identity, as in denoising. If it may be, that takes two products."""
    model, origin = problem.model, problem.origin
    if problem.op.is_identity:
        return True
    square, closeness = problem.column_square, rounding.TRANSFORMS * problem.eps
    if problem.data.total * problem.data.width != model.total * model.width or not square:
        return False
    if not isclose(model.dot(origin.gradient, origin.gradient), square * origin.dual_square, rel_tol=closeness):
        return False
    v = model.noise(1)
    return model.norm(problem.normal(v) - square * v) <= closeness * square * model.norm(v)


class Prover:
    """Yields feasible dual points for one run. `null_space` keeps what it learns of the directions that D ignores."""

    def __init__(self, problem: Problem, penalty: SumPenalty, null_space: NullSpace | None):
        self.problem = problem
        self.penalty = penalty
        self.null_space = null_space
        self._schedule = ProofSchedule()
        self._ways: _Ways | None = None

    @property
    def _has_dual(self) -> bool:
        return self.problem.misfit.has_conjugate and not self.problem.adjoint_test.mismatch

    def _closed_on_x(self, point: Point) -> list[int]:
        """Return the summands on x itself that have no flat side. A bound that is far from x counts as none."""
        model, found = self.problem.model, []
        for k in self.penalty.direct if self._has_dual else ():
            h = self.penalty.summands[k].term
            if h.has_conjugate and not h.has_flat_sides:
                sides = h.flat_sides(FAR_BOUND * model.max(abs(point.x)) or inf)
                found += [] if model.team.anywhere(bool(sides.down.any() or sides.up.any())) else [k]
        return found

    def _find_ways(self) -> _Ways:
        problem = self.problem
        if self._ways is None:
            is_isometry = problem.term.is_sum and problem.misfit.takes_complex and _is_isometry(problem)
            is_enough = is_isometry and problem.misfit.is_squared
            self._ways = _Ways(is_isometry, None if is_enough else find_correction(self.penalty))
        return self._ways

    def can_prove(self, point: Point) -> bool:
        """Say whether the bounds come to meet the optimum. The first call may take products, and factor a matrix."""
        return self._has_dual and bool(self._closed_on_x(point) or any(self._find_ways()))

    def cheap(self, point: Point, dual: Dual) -> Iterator[DualPoint]:
        """Yield the dual points that take no product."""
        for k in self._closed_on_x(point):
            yield bounds.by_penalty_on_x(self.problem, self.penalty, point, dual, k)

    def _corrected(self, point: Point, dual: Dual, correction: Correction, wanted: float) -> DualPoint | None:
        """Products are spent on a further null direction only if, but for that, the bound would reach `wanted`."""
        problem, null_space = self.problem, self.null_space
        leeway = problem.misfit.leeway(point)
        if null_space is None or not isinstance(leeway, float):
            null_space = NullSpace(problem, leeway)
        before = problem.op.calls
        last_call = before + ProofSchedule.budget(before, inf).products
        while True:
            found, left = bounds.by_correction(problem, self.penalty, point, dual, correction, null_space.completed())
            if left is None:
                return found
            if bounds.lower_bound(problem, found) < wanted or not self._schedule.has_rested(before):
                return None
            del found  # Free its multipliers before the next round makes more.
            if problem.op.calls >= last_call or not null_space.add(left):
                self._schedule.note_attempt(before, problem.op.calls)
                return None

    def costly(self, point: Point, dual: Dual, wanted: float) -> Iterator[DualPoint]:
        """Yield the others, in the hope of a bound of `wanted`."""
        problem, penalty = self.problem, self.penalty
        if not self._has_dual:
            return
        is_isometry, correction = self._find_ways()
        yield bounds.at_zero(problem, penalty, point, dual)
        if is_isometry:
            yield bounds.by_isometry(problem, penalty, dual)
        if correction is None:
            return
        found = self._corrected(point, dual, correction, wanted)
        if found is None and len(correction.numbers) < len(penalty.summands):
            # Where Op too is blind to the null space, only zero multipliers of the other summands can be feasible.
            multipliers = [
                known if k in correction.numbers else Multiplier(summand.space.zeros(), summand.conjugate_at_zero)
                for k, (summand, known) in enumerate(zip(penalty.summands, dual.multipliers, strict=True))
            ]
            found = self._corrected(point, penalty.dual(multipliers), correction, wanted)
        if found is not None:
            yield found
