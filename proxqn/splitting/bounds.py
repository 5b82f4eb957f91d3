"""Lower bounds on the optimum of a sum. They need multipliers with Opᴴu + Σ Dᴴp = 0, so one must take up the rest."""

from math import inf, isclose, isnan

import numpy as np

from proxqn.base import rounding
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.bounds import FAR_BOUND
from proxqn.prox.term import Term
from proxqn.splitting.summands import Summand
from proxqn.splitting.term import SumTerm


def _is_isometry(problem: Problem) -> bool:
    """Say whether Opᴴ Op is a multiple of the identity, as in denoising. If it may be, that takes two products."""
    model, origin = problem.model, problem.origin
    square, closeness = problem.column_square, rounding.TRANSFORMS * problem.eps
    if problem.data.total * problem.data.width != model.total * model.width or not square:
        return False
    if not isclose(model.dot(origin.gradient, origin.gradient), square * origin.dual_square, rel_tol=closeness):
        return False
    v = model.noise(1)
    return model.norm(problem.normal(v) - square * v) <= closeness * square * model.norm(v)


class SumBound:
    """Keeps the best bound as `value`. A penalty on x with no flat side can take up the rest, as can an isometry."""

    def __init__(self, problem: Problem):
        self.problem = problem
        self.value = -inf
        term = problem.term
        self._summands = term.summands if isinstance(term, SumTerm) else []
        candidates = [(s, s.term) for s in term.direct] if isinstance(term, SumTerm) else [(None, term)]
        self._takers = [(s, h) for s, h in candidates if h.has_conjugate and not h.has_flat_sides]
        self._has_taker = False
        self._is_isometry: bool | None = None

    @property
    def exists(self) -> bool:
        problem = self.problem
        has_dual = problem.misfit.has_conjugate and not problem.adjoint_test.mismatch
        return has_dual and (self._has_taker or bool(self._is_isometry))

    def _try(self, dual: np.ndarray, factor: float, taken: float, others: list[Summand]) -> None:
        """Try all multipliers times `factor`, where `taken` is the conjugate of the penalty that took up the rest."""
        problem = self.problem
        penalties = taken + factor * sum(summand.conjugate for summand in others)
        if factor < 1:  # By convexity, h*(factor · p) lies under the chord from h*(0).
            penalties += (1 - factor) * sum(summand.conjugate_at_zero for summand in others)
        dual_square, dual_dot_y = problem.data.dots((dual, dual), (dual, problem.y))
        with np.errstate(all="ignore"):
            bound = -problem.misfit.conjugate(dual, factor, dual_square, dual_dot_y) - penalties
        if not isnan(bound):
            self.value = max(self.value, bound - rounding.ARITHMETIC * problem.eps * abs(penalties))

    def _by_penalty(self, point: Point, summand: Summand | None, h: Term) -> None:
        problem = self.problem
        rest = point.gradient
        if isinstance(problem.term, SumTerm) and summand is not None:
            rest = rest + (problem.term.pull - summand.p)
        polar = 0.0 if h.may_skip_shrinking and h.conjugate(rest, -1.0) < inf else h.polar(rest)
        factor = min(1.0, (1 - rounding.ARITHMETIC * problem.eps) / polar) if polar else 1.0
        taken = 0.0 if h.is_cone else h.conjugate(rest, -factor)
        self._try(point.dual, factor, taken, [s for s in self._summands if s is not summand])

    def _by_isometry(self, point: Point) -> None:
        problem = self.problem
        assert isinstance(problem.term, SumTerm)
        dual = problem.data.scale(-1 / problem.column_square, problem.op.forward(problem.term.pull))
        self._try(dual, 1 / max(problem.misfit.polar(dual), 1.0), 0.0, self._summands)

    def take_in(self, point: Point, *, may_spend: bool) -> None:
        """Try the present multipliers. An isometry takes one product, and is used only if that `may_spend`."""
        problem, model = self.problem, self.problem.model
        if not problem.misfit.has_conjugate:
            return
        if self._is_isometry is None:
            self._is_isometry = bool(self._summands) and problem.misfit.takes_complex and _is_isometry(problem)
        reach = FAR_BOUND * model.max(abs(point.x)) or inf
        self._has_taker = False
        for summand, h in self._takers:
            sides = h.flat_sides(reach)
            if not model.team.anywhere(bool(sides.down.any() or sides.up.any())):
                self._has_taker = True
                self._by_penalty(point, summand, h)
        if self._is_isometry and may_spend:
            self._by_isometry(point)
