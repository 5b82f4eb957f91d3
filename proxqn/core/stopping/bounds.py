"""Lower bounds on the optimum. Any u gives one: -ℓ*(u) - h*(-Opᴴu)."""

from math import inf, isnan

import numpy as np

from proxqn.base import rounding
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.stopping.interior import Interior
from proxqn.core.stopping.newton import Excess, ProofBudget, can_factor, settle
from proxqn.core.stopping.slicewise import slice_bounds
from proxqn.prox.records import FlatSides

FAR_BOUND = 1e3  # relative to the largest entry of x. It would multiply the gradient's error by as much.
_INTERIOR_SHARE = 0.25  # of an attempt's products


def shrinking(polar: float, eps: float) -> float:
    """Return the factor, up to 1, that brings a dual point with this `polar` safely within its limits."""
    return min(1.0, (1 - rounding.ARITHMETIC * eps) / polar) if polar else 1.0


class DualBound:
    """Keeps the best bound so far as `value`.

    An iterate's own dual point serves once it is shrunk until h* is finite. Where h is flat, shrinking
    cannot do that, and `repair` moves the point. A bound holds even if the residual has drifted.
    """

    def __init__(self, problem: Problem):
        self.problem = problem
        self.value = -inf
        self._interior: Interior | None = None
        self._best: tuple[np.ndarray, np.ndarray] | None = None  # a dual point and its gradient
        if problem.misfit.is_squared:
            self.value = 0.0 if problem.term.is_cone else -problem.term.conjugate(problem.origin.gradient, 0.0)

    def _raise(
        self,
        *,
        dual: np.ndarray,
        gradient: np.ndarray,
        dual_square: float,
        dual_dot_y: float,
        polar: float,
        slack: float = 0.0,
        is_feasible: bool = False,
    ) -> None:
        problem, term = self.problem, self.problem.term
        largest = 1 / max(problem.misfit.polar(dual), 1.0)
        polars = {polar, 0.0} if term.may_skip_shrinking else {polar}
        if term.is_half_open:
            polars.add(term.least_polar(gradient))
        for factor in {min(shrinking(polar, problem.eps), largest) for polar in polars}:
            penalty = 0.0 if is_feasible and term.is_cone else term.conjugate(gradient, -factor)
            bound = -problem.misfit.conjugate(dual, factor, dual_square, dual_dot_y) - penalty
            if not isnan(bound):
                self.value = max(self.value, bound - rounding.ARITHMETIC * problem.eps * abs(penalty) - slack)

    def _blend(self, point: Point, ridge: float) -> None:
        """With a ridge alone the bound is a quadratic. Take its maximum on the line to the best dual point so far.

        For conjugate gradients this is the Gauss-Radau bound (Golub and Meurant, 1994).
        """
        problem, model, data = self.problem, self.problem.model, self.problem.data
        u, gradient = self._best or (point.dual, point.gradient)
        du, dg = data.combine(1, point.dual, -1, u), model.combine(1, point.gradient, -1, gradient)
        along_u, along_y, square = data.dots((du, u), (du, problem.y), (du, du))
        along_g, g_square = model.dots((dg, gradient), (dg, dg))
        t = min(max(-(along_u + along_y + along_g / ridge) / (square + g_square / ridge or inf), 0.0), 1.0)
        self._best = u, gradient = data.combine(1, u, t, du), model.combine(1, gradient, t, dg)
        square, dot_y = data.dots((u, u), (u, problem.y))
        self._raise(dual=u, gradient=gradient, dual_square=square, dual_dot_y=dot_y, polar=0.0)

    def shrink(self, point: Point, polar: float | None = None) -> None:
        """Try the point's own dual point, which takes no product. It is of use only if h has no flat side."""
        problem = self.problem
        if problem.misfit.is_squared and problem.term.is_separable and problem.term.quadratic:
            self._blend(point, problem.term.quadratic.curvature or inf)
        polar = problem.scan(point).polar if polar is None else polar
        if polar < inf:
            self._raise(
                dual=point.dual,
                gradient=point.gradient,
                dual_square=point.dual_square,
                dual_dot_y=point.dual_dot_y,
                polar=polar,
                is_feasible=True,
            )

    def _try(self, dual: np.ndarray, gradient: np.ndarray, slack: float = 0.0) -> None:
        problem = self.problem
        stored = gradient.astype(problem.model.real)
        with np.errstate(all="ignore"):  # The point may have left the domain of a conjugate.
            self._raise(
                dual=dual,
                gradient=stored,
                dual_square=problem.data.sum(dual**2),
                dual_dot_y=problem.data.sum(dual * problem.y),
                polar=problem.term.polar(stored),
                slack=slack,
            )

    def by_slices(self, point: Point, wanted: float) -> float:
        """Return the sum of the slices' own bounds. If it reaches `wanted`, confirm it with one product."""
        problem, slices = self.problem, self.problem.slices
        assert slices is not None
        found = slice_bounds(problem, slices, point, -problem.model.native(point.gradient))
        total = problem.model.sum(found.bounds)
        if total >= wanted:
            dual = problem.data.flatten(slices.data.times(found.factors, problem.data.native(point.dual)))
            gradient = problem.op.adjoint(dual)
            square, dot_y = problem.data.dots((dual, dual), (dual, problem.y))
            polar = problem.term.scan(point.x, gradient, 1.0).polar
            self._raise(dual=dual, gradient=gradient, dual_square=square, dual_dot_y=dot_y, polar=polar)
        return total

    def _try_settled(self, point: Point, moving: np.ndarray, excess_of: Excess, budget: ProofBudget) -> None:
        settled = settle(self.problem, point, moving, excess_of, budget)
        if settled is not None:
            corrected, gradient = settled
            self._try(corrected.dual, gradient, self.problem.model.sum(abs(point.x * (corrected.gradient - gradient))))

    def _try_interior(self, point: Point, sides: FlatSides, budget: ProofBudget) -> bool:
        """Add enough of an interior direction to the dual point, and say whether one is known."""
        signs = 1.0 * sides.up - 1.0 * sides.down
        if self._interior is None or self.problem.model.sum(signs != self._interior.signs):
            self._interior = Interior(self.problem, signs)
        interior = self._interior
        if not interior.find(_INTERIOR_SHARE * budget.products):
            return False
        length = interior.length(point.gradient) * (1 + rounding.ARITHMETIC * self.problem.eps)
        self._try(point.dual + length * interior.dual, point.gradient + length * interior.gradient)
        return True

    def repair(self, point: Point, budget: ProofBudget) -> None:
        """Move the dual point until its gradient has the signs that the flat sides of h ask for."""
        problem, model = self.problem, self.problem.model
        sides = problem.term.flat_sides(FAR_BOUND * model.max(abs(point.x)) or inf)
        sides = FlatSides(down=model.spread(sides.down), up=model.spread(sides.up))
        if not model.sum(sides.down | sides.up):
            return
        both = sides.down & sides.up
        level = (sides.down | sides.up) & (problem.scan(point).subgradient == point.gradient)
        moving = both | (level & model.spread(problem.term.free(point.x)))

        def excess_of(gradient: np.ndarray) -> np.ndarray:
            return gradient * (moving | (sides.down & (gradient > 0)) | (sides.up & (gradient < 0)))

        wanted = moving | (excess_of(point.gradient) != 0)
        one_sided = not model.sum(both)
        if one_sided and not can_factor(problem, wanted, budget.columns) and self._try_interior(point, sides, budget):
            return
        self._try_settled(point, moving, excess_of, budget)

    def polish(self, point: Point, budget: ProofBudget) -> None:
        """Try the dual point of the Newton step on all free entries of a separable h.

        It is free of the rounding that a large y or a long column puts into the residual.
        """
        model, term = self.problem.model, self.problem.term

        def excess_of(gradient: np.ndarray) -> np.ndarray:
            return term.subgradient(point.x, gradient.astype(model.real), 1.0)

        self._try_settled(point, model.spread(term.free(point.x)), excess_of, budget)
