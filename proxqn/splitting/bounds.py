"""Lower bounds on the optimum of a sum: -ℓ*(u) - Σ h*(p), for any multipliers with Opᴴu + Σ Dᴴp = 0.

A run's own multipliers leave a rest in that equation, and some of them must take it up.
"""

from functools import cached_property
from math import inf, isclose, isnan, sqrt

import numpy as np

from proxqn.base import rounding
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.bounds import FAR_BOUND, shrinking
from proxqn.core.stopping.schedule import Schedule
from proxqn.prox.term import Term
from proxqn.splitting.absorption import Absorber, find_absorber
from proxqn.splitting.null_space import FreeDirections
from proxqn.splitting.summands import Summand
from proxqn.splitting.term import sum_in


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


class SumBound:
    """Keeps the best bound as `value`. The rest may be taken up by

    - a penalty on x itself that has no flat side;
    - u, if Op is an isometry;
    - the penalties on D x, with u taking the part in their null space.
    """

    def __init__(self, problem: Problem, schedule: Schedule):
        self.problem = problem
        self.value = -inf
        self._schedule = schedule
        self._sum = sum_in(problem)
        self._summands = self._sum.summands if self._sum else []
        on_x = [(s, s.term) for s in self._sum.direct] if self._sum else [(None, problem.term)]
        self._takers_on_x = [(s, h) for s, h in on_x if h.has_conjugate and not h.has_flat_sides]
        self._has_taker_on_x = False

    @cached_property
    def _has_isometry(self) -> bool:
        return bool(self._summands) and self.problem.misfit.takes_complex and _is_isometry(self.problem)

    @cached_property
    def _absorber(self) -> Absorber | None:
        if self._has_isometry and self.problem.misfit.is_squared:
            return None
        return find_absorber([s for s in self._summands if not s.is_direct and s.can_take], self.problem.model)

    @property
    def has_dual(self) -> bool:
        return self.problem.misfit.has_conjugate and not self.problem.adjoint_test.mismatch

    @property
    def exists(self) -> bool:
        """Whether the bound comes to meet the optimum. Asking may take products, and factor a matrix."""
        return self.has_dual and (self._has_taker_on_x or self._has_isometry or self._absorber is not None)

    def _bound(self, dual: np.ndarray, factor: float, taken: float, others: list[Summand]) -> float:
        """Return the bound of all multipliers times `factor`, where `taken` is the conjugate of the takers."""
        problem = self.problem
        penalties = taken + factor * sum(summand.conjugate for summand in others) if factor else taken
        if factor < 1:  # By convexity, h*(factor · p) lies under the chord from h*(0).
            penalties += (1 - factor) * sum(summand.conjugate_at_zero for summand in others)
        dual_square, dual_dot_y = problem.data.dots((dual, dual), (dual, problem.y))
        with np.errstate(all="ignore"):
            bound = -problem.misfit.conjugate(dual, factor, dual_square, dual_dot_y) - penalties
        return -inf if isnan(bound) else bound - rounding.ARITHMETIC * problem.eps * abs(penalties)

    def _by_penalty(self, point: Point, summand: Summand | None, h: Term) -> float:
        rest = point.gradient
        if self._sum and summand is not None:
            rest = rest + (self._sum.pull - summand.p)
        factor = shrinking(h.least_polar(rest), self.problem.eps)
        taken = 0.0 if h.is_cone else h.conjugate(rest, -factor)
        return self._bound(point.dual, factor, taken, [s for s in self._summands if s is not summand])

    def _by_isometry(self) -> float:
        problem = self.problem
        assert self._sum
        dual = problem.data.scale(-1 / problem.column_square, problem.op.forward(self._sum.pull))
        return self._bound(dual, 1 / max(problem.misfit.polar(dual), 1.0), 0.0, self._summands)

    def _absorbed_bound(
        self, dual: np.ndarray, takers: list[Summand], multipliers: list[np.ndarray], others: list[Summand]
    ) -> float:
        pairs = list(zip(takers, multipliers, strict=True))
        polar = max(self.problem.misfit.polar(dual), *(taker.polar(p) for taker, p in pairs))
        factor = shrinking(polar, self.problem.eps)
        return self._bound(dual, factor, sum(taker.conjugate_of(p, factor) for taker, p in pairs), others)

    def _free_directions(self, point: Point) -> FreeDirections:
        assert self._sum
        leeway = self.problem.misfit.leeway(point)
        return FreeDirections(self.problem, leeway) if np.ndim(leeway) else self._sum.free_directions(self.problem)

    def _by_absorber(self, point: Point, absorber: Absorber, others: list[Summand], wanted: float) -> float:
        """Products are spent on the null space only if, but for that, the bound would reach `wanted`."""
        problem, model, takers = self.problem, self.problem.model, absorber.takers
        multipliers = [taker.p * (taker.capacity > 0) for taker in takers]
        rest = point.gradient + absorber.pull(multipliers)
        for summand in others:
            summand.add_pull(rest)
        floor = problem.eps * sqrt(problem.norm_square * point.dual_square) + absorber.rounding(multipliers)
        floor *= rounding.PRODUCT
        dual, free = point.dual, self._free_directions(point)
        before = problem.op.calls
        last_call = before + self._schedule.effort(before, inf).products
        while True:
            dual, rest = free.correct(dual, rest)
            rest = absorber.absorb(multipliers, rest, floor)
            bound = self._absorbed_bound(dual, takers, multipliers, others)
            if (left := model.norm(rest)) <= floor:
                return bound - left * model.norm(point.x)
            if bound < wanted or not self._schedule.has_rested(before):
                return -inf
            if problem.op.calls >= last_call or not free.add(rest):
                self._schedule.note_attempt(before, problem.op.calls)
                return -inf

    def take_in(self, point: Point) -> None:
        """Try the present multipliers where that costs next to nothing."""
        if not self.has_dual:
            return
        model = self.problem.model
        reach = FAR_BOUND * model.max(abs(point.x)) or inf if self._takers_on_x else inf
        self._has_taker_on_x = False
        for summand, h in self._takers_on_x:
            sides = h.flat_sides(reach)
            if not model.team.anywhere(bool(sides.down.any() or sides.up.any())):
                self._has_taker_on_x = True
                self.value = max(self.value, self._by_penalty(point, summand, h))

    def attempt(self, point: Point, wanted: float) -> float:
        """Try harder to raise the bound to `wanted`. Return what the costly part of that found, or -inf."""
        if not self.exists:
            return -inf
        if self._summands:
            self.value = max(self.value, self._bound(point.dual, 0.0, 0.0, self._summands))
        if self._has_isometry:
            self.value = max(self.value, self._by_isometry())
        if (absorber := self._absorber) is None:
            return -inf
        others = [summand for summand in self._summands if summand not in absorber.takers]
        bound = self._by_absorber(point, absorber, others, wanted)
        if bound == -inf and others:  # Where Op too is blind to the null space, their pull along it must go.
            bound = self._by_absorber(point, absorber, [], wanted) - sum(s.conjugate_at_zero for s in others)
        self.value = max(self.value, bound)
        return bound
