"""Conjugate gradients for least squares (CGLS: Hestenes and Stiefel, 1952), on

    F(x) = ½ ‖Op x - y‖² + Σ μ ‖D x - c‖² / 2.

With the gradient g, each step takes d ← -g + β d and goes to the minimum along d, for two products. These are the
iterates of LSQR. A quadratic penalty has a dual bound like any other. Least squares alone has none short of an exact
solution, so there the run vouches for itself, as LSQR does: x is exact for an operator that differs from Op by
‖g‖ / ‖r‖ (Stewart, 1977). Here that must be small for every column, and the objective must have levelled off.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np

from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.scales import reciprocal
from proxqn.metrics.scaling import Scaling
from proxqn.splitting.problem import penalty_of
from proxqn.splitting.summands import Evaluation
from proxqn.splitting.term import sum_in

_PROVEN = 200  # unknowns. Up to here, an exact solution costs little more.
_BACKWARD = 1.5  # The backward error may be tol to this power. That covers condition numbers up to 1 / tol.
# With a penalty, scaling the columns spreads the cluster of eigenvalues that it makes. So only a slow run tries that.
_PATIENCE = 200
_NEAR = 0.1  # of the allowed error. While a step gains more, no proof can succeed.


@dataclass(eq=False)
class Cgls(Method):
    """It needs the squared loss, and a term that `is_quadratic`."""

    steps: int = field(default=0, init=False)
    _diagonal: Any = field(default=1.0, init=False)

    @cached_property
    def scaling(self) -> Scaling:
        return Scaling(self.problem)

    def curvatures(self) -> list[float]:
        return []

    def _gradient(self, point: Point, images: list[np.ndarray]) -> tuple[np.ndarray, float]:
        """Return the gradient and the value of F, given each D x. A sum gets its multipliers."""
        penalty, term = self._penalty, sum_in(self.problem)
        multipliers, values = [], []
        for summand, image, (curvature, centre) in zip(penalty.summands, images, self._quadratics, strict=True):
            p = (curvature * (image - centre)).astype(image.dtype, copy=False)
            values.append(summand.space.dot(p, image - centre) / 2)
            multipliers.append(summand.subgradient(p, image) if term else p)
        if not term:
            return point.gradient + multipliers[0], point.fit + values[0]
        term.take(penalty.dual(multipliers))
        term.note(point, tuple(map(Evaluation, values)))
        return point.gradient + term.state.dual.adjoint, point.fit + sum(values)

    def _vouch(self, point: Point, objectives: list[float]) -> None:
        """Give the point of a least-squares problem a lower bound, if it passes."""
        problem, model = self.problem, self.problem.model
        allowed, backward = (
            problem.tol * point.fit / 2,
            problem.tol**_BACKWARD * sqrt(problem.norm_square * point.dual_square),
        )
        if objectives[len(objectives) // 2 - 1] - point.fit > allowed or model.norm(point.gradient) > backward:
            return
        norms = problem.column_norms()
        if sqrt(problem.column_square * model.sum((reciprocal(norms) * point.gradient) ** 2)) <= 2 * backward:
            point.optimum_at_least = point.fit - allowed
        elif not np.ndim(self._diagonal):
            self._diagonal = problem.diagonal_for(norms[:: model.width] ** 2)

    def _preconditioned(self, point: Point, gradient: np.ndarray) -> np.ndarray:
        problem, curvature = self.problem, self._quadratics[0].curvature
        if not problem.term.is_sum and (self._is_plain or self.steps > _PATIENCE):
            found = self.scaling.after_step(point)
            self._diagonal = found if np.ndim(found) else self._diagonal
        if not np.ndim(self._diagonal):
            return gradient
        return (gradient / (problem.model.spread(self._diagonal) + curvature / problem.sigma)).astype(gradient.dtype)

    def iterates(self, point: Point) -> Iterator[Point]:
        problem, model = self.problem, self.problem.model
        self._penalty = penalty_of(problem)
        summands = self._penalty.summands
        self._quadratics: list[Any] = [summand.term.quadratic for summand in summands]
        self._is_plain = not problem.term.is_sum and not model.max(self._quadratics[0].curvature)
        images = [summand.transform.forward(point.x) for summand in summands]
        gradient, objective = self._gradient(point, images)
        objectives, d, previous, last_slope = [objective], None, gradient, 0.0
        while True:
            descent = self._preconditioned(point, gradient)
            slope, overlap = model.dots((descent, gradient), (descent, previous))
            beta = max(slope - overlap, 0.0) / last_slope if last_slope else 0.0  # It allows the diagonal to change.
            d = model.combine(-1, descent, beta, descent if d is None else d)
            if not (size := model.norm(d)):
                return
            unit = model.scale(1 / size, d)  # Its square stays within single precision.
            image, energy = problem.image(point, unit, model.dot(point.gradient, unit), 1.0)
            moves = [summand.transform.forward(unit) for summand in summands]
            for summand, move, quadratic in zip(summands, moves, self._quadratics, strict=True):
                energy += summand.space.sum(quadratic.curvature * move * move)
            if not energy or not (length := -model.dot(gradient, unit) / energy) > 0:
                return
            point = problem.advance(point, model.combine(1, point.x, length, unit), image, length)
            images = [
                s.space.combine(1, old, length, move) for s, old, move in zip(summands, images, moves, strict=True)
            ]
            previous, last_slope = gradient, slope
            gradient, objective = self._gradient(point, images)
            objectives.append(objective)
            self.steps += 1
            point.is_far = length**2 * energy / 2 > _NEAR * problem.tol * objective
            if self._is_plain and model.total > _PROVEN:
                point.is_far = True
                self._vouch(point, objectives)
            yield point
