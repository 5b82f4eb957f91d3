"""min f(x) + h(x) for the user's own f, as a `Problem`. Each point takes one evaluation, and has f's gradient."""

from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from proxqn.base import checks, rounding
from proxqn.core.misfit import Misfit
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.nonlinear import diagonal
from proxqn.nonlinear.function import Function
from proxqn.prox.records import Diagonal, Step
from proxqn.splitting.inner import InnerOptions
from proxqn.splitting.problem import SumProblem, penalty_of
from proxqn.splitting.term import sum_in

_FIRST_MOVE = 0.05  # of the range of x: the most that the first step moves an entry
_GROWTH = 3  # A later step may move one so many times as far as any has been moved.
_RESOLVED = 1e3  # in rounding errors of f. A smaller difference of values is not trusted.
_DISAGREEMENT = 0.1  # between the change of f and what the gradients predict
_SHORTER = 30  # So much shorter a step has a thousandth of the curvature's share.
_WRONG = 0.03  # of the first gradient: a plain error of a slope, however small that slope has become


class _Smooth(Misfit):
    is_squared = takes_complex = has_conjugate = has_curvature = False
    lipschitz = None


class SmoothProblem(Problem):
    """`scale` and `jacobian` are the arguments of `minimize`."""

    is_composite = is_linear = False
    op: Function
    scale: Any = None
    jacobian: Any = None
    promise = inf  # what the model of the last step expected it to gain
    _is_checked = False  # whether values have confirmed a slope
    _longest_move = 0.0

    def _set_up(self, y: Any, penalty: Any, loss: Any, *, is_real: bool) -> None:
        op = self.op
        if is_real and op.model.width == 2:
            raise TypeError("x0 is complex, but this penalty needs a real x")
        self.model, self.data, self.misfit = op.model, op.model, _Smooth(op)
        self.y_norm, self.slices, self.eps = 0.0, None, op.eps
        self.term = self._bind(penalty)
        x = self.model.flatten(op.x0) - self.centre
        origin = self._evaluated(self._within_bounds(x))
        if origin is None:
            raise ValueError("fun is NaN or inf at x0, or its gradient is; start where both are finite")
        self.origin, self.eps = origin, op.eps

    def _within_bounds(self, x: np.ndarray) -> np.ndarray:
        return self.term.enter(x, 1.0)

    def _evaluated(self, x: np.ndarray) -> Point | None:
        value, g = self.op(self.for_user(x))
        return Point(x=x, residual=x, dual=g, gradient=g, fit=value, exact=True) if value < inf else None

    def evaluate(self, x: np.ndarray) -> Point:
        raise NotImplementedError("every point is exact, and none is evaluated twice")

    def extrapolate(self, point: Point, previous: Point, beta: float) -> Point:
        return self._evaluated(self._within_bounds(self.model.combine(1 + beta, point.x, -beta, previous.x))) or point

    def _find_diagonal(self) -> Diagonal:
        term, op = sum_in(self), self.op
        if not term and not self.term.takes_diagonal:
            return 1.0
        found: Any = 1.0
        if self.scale is not None:
            found = diagonal.floored(self.model.read(self.scale, "scale", op.dims, checks.parameter))
        elif self.jacobian is not None:
            grids = [summand.grid for summand in penalty_of(self).summands if summand.grid]
            jacobian = op.guarded(self.jacobian, op.as_given(self.for_user(self.origin.x)))
            basis, found = diagonal.estimate(op, jacobian, (*grids, op.dims)[0], may_turn=term is not None)
            if term:
                term.use_basis(basis, term.metric_real)
        return found if term or not np.ndim(found) else self.term.diagonal(found)

    @cached_property
    def _range(self) -> float:
        """The width of the bounds, or else the size of x0, or 0."""
        widths = [inf]
        for summand in penalty_of(self).summands:
            if summand.is_direct and summand.term.is_separable:
                widths.append(float(np.max(summand.term.penalty.upper - summand.term.penalty.lower)))
        size = float(abs(self.op.x0).max())
        return min(*widths, size or inf) if size or min(widths) < inf else 0.0

    @cached_property
    def sigma(self) -> float:  # type: ignore[override]
        """The first step goes no further than would make a square vanish (Polyak), nor far within the range of x."""
        model, gradient = self.model, self.origin.gradient
        shape = model.spread(self.first_diagonal())
        direction = self.term.vector((self.term.coordinates(gradient) / shape).astype(model.real))
        steepest, value = model.max(abs(direction)), abs(self.origin.fit)
        by_value = model.dot(gradient, direction) / (2 * value) if value else 0.0
        by_range = steepest / (_FIRST_MOVE * self._range) if self._range else 0.0
        self.norm_square = max(by_value, by_range) or steepest or 1.0
        return self.norm_square

    def first_length(self, step: Step) -> float:
        longest = max(_GROWTH * self._longest_move, _FIRST_MOVE * self._range) or inf
        return min(longest / self.model.max(abs(step.d)), 1.0)

    def _along(self, point: Point, step: Step, length: float) -> Point | None:
        x = step.z if length == 1 else self._within_bounds(self.model.combine(1, point.x, length, step.d))
        return self._evaluated(x)

    def _slopes(self, point: Point, reached: Point | None) -> tuple[float, float] | None:
        """Return the mean slope between two points by their values and by their gradients, unless rounding hides it."""
        if reached is None:
            return None
        move = reached.x - point.x
        distance, rise = self.model.norm(move), reached.fit - point.fit
        predicted = self.model.dot(point.gradient + reached.gradient, move) / 2
        is_resolved = max(abs(rise), abs(predicted)) > _RESOLVED * self.eps * abs(point.fit)
        return (rise / distance, predicted / distance) if is_resolved and distance else None

    def _check_gradient(self, point: Point, step: Step, length: float, reached: Point) -> None:
        """Raise if values and gradients disagree alike over ever shorter steps. Noise and curvature would not."""
        least = _WRONG * self.model.norm(self.origin.gradient)
        errors, slopes = [], self._slopes(point, reached)
        while slopes and abs(slopes[0] - slopes[1]) > max(_DISAGREEMENT * max(map(abs, slopes)), least):
            errors.append(slopes[0] - slopes[1])
            if len(errors) > 1 and abs(errors[-1] - errors[-2]) <= _DISAGREEMENT * abs(errors[-1]):
                raise ValueError(
                    f"the gradient of fun disagrees with its values: along a step they change at the rate "
                    f"{slopes[0]:.4g}, and the gradient says {slopes[1]:.4g}. Look for a wrong sign or factor; for "
                    "complex x it must be ∂f/∂Re x + i ∂f/∂Im x, and that of JAX is conjugated for you"
                )
            length /= _SHORTER
            slopes = self._slopes(point, self._along(point, step, length)) if len(errors) < 3 else None

    def trial(self, point: Point, step: Step, length: float) -> tuple[Point | None, float]:
        self.promise = -step.change
        if (reached := self._along(point, step, length)) is None:
            return None, inf
        is_failing = length < self.first_length(step) / _SHORTER**2
        if not self._is_checked or is_failing:
            self._is_checked = True
            self._check_gradient(point, step, length, reached)
        excess = reached.fit - point.fit - length * step.linear
        if reached.fit < point.fit:
            self._longest_move = max(self._longest_move, length * self.model.max(abs(step.d)))
        if abs(excess) > rounding.TRANSFORMS * self.eps * abs(point.fit):
            return reached, 2 * excess / length**2
        return reached, self.model.dot(reached.gradient - point.gradient, step.d) / length  # Rounding hides the values.


class SmoothSumProblem(SmoothProblem, SumProblem):
    # An evaluation costs far more than inner iterations do.
    inner_options = InnerOptions(forcing=0.1, limits=(200, 200))

    def _metric_real(self) -> np.dtype:
        return self.model.real
