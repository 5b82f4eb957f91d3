"""Small problems, solved with all matrices at hand by the augmented Lagrangian and Newton's method.

This is the method of Li, Sun and Toh (2018). Bad scaling and nearly dependent columns hardly matter to it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.robust import AbsoluteMisfit
from proxqn.core.scales import reciprocal
from proxqn.prox.binding import bind
from proxqn.prox.separable import L1
from proxqn.prox.term import Term
from proxqn.splitting.term import sum_in

_SMALL = 200  # real unknowns. Up to here, only Newton's method may vouch for an answer that has no gap.
_LEAST_STEPS = 30
_LONGEST_WAIT = 3000  # steps, well within the default niter
_OPERATIONS_A_STEP = 2e5  # The Hessians of a run cost one first-order step for each so many operations of one.
_LARGEST_MATRIX = 2**23  # entries, for all transforms together
_GROWTH = 4.0  # of the penalty weights, after each update of the multipliers
_MOST_UPDATES, _MOST_STEPS = 60, 100
_LEAST_DAMPING, _FIRST_DAMPING, _DAMPING_CHANGE = 1e-15, 1e-6, 10.0  # beside the diagonal of the Hessian
_SHORT_STEP, _FULL_STEP = 0.1, 0.5
_SOLVED, _VOUCHED = 1e-9, 1e-3  # Newton decrements, beside the allowed error
_LEAST_TOL = 1e-12
_WIDE_KNEE = 1e18  # beside the residual: it leaves the multipliers of the absolute loss as they are


def _transformed_size(problem: Problem) -> int:
    term = sum_in(problem)
    return sum(summand.space.size for summand in term.summands) if term else problem.model.size


def fetching_cost(problem: Problem) -> int:
    """Return the products that reading Op takes."""
    return 0 if problem.op.matrix is not None else min(problem.model.size, problem.data.size)


def steps_before_newton(problem: Problem) -> float:
    """Return how many first-order steps cost as much as Newton's method, or inf if that cannot be used."""
    if problem.op.team.distributed or problem.op.tasks > 1 or problem.columns.dense_capacity < problem.model.count:
        return inf
    n, rows = problem.model.size, _transformed_size(problem)
    if n * rows > _LARGEST_MATRIX:
        return inf
    hessians = (rows + problem.data.size) * n**2 / _OPERATIONS_A_STEP
    return _LEAST_STEPS if n <= _SMALL else _LEAST_STEPS + min(fetching_cost(problem) + hessians, _LONGEST_WAIT)


def is_small(problem: Problem) -> bool:
    return steps_before_newton(problem) <= _LEAST_STEPS


@dataclass(kw_only=True)
class _Part:
    """h(matrix · x + offset), with its multiplier p, and the weight of each entry in the augmented Lagrangian."""

    term: Term
    matrix: np.ndarray
    p: np.ndarray
    weights: Any = 1.0
    offset: Any = 0.0

    def split(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the point w that stands in for `image`, and the next multiplier, which is a subgradient at w."""
        weights = self.term.space.spread(self.weights)
        w = self.term.prox(image + self.p / weights, 1 / self.weights)
        return w, self.p + weights * (image - w)

    def value(self, image: np.ndarray) -> float:
        w, following = self.split(image)
        return self.term.value(w) + (self.p + following) @ (image - w) / 2

    def hessian(self, image: np.ndarray) -> np.ndarray:
        weights = self.term.space.spread(self.weights)
        v = image + self.p / weights
        held = self.matrix - self.term.prox_derivative(v, self.split(image)[0], 1 / self.weights, self.matrix)
        bending = held.any(axis=1)
        return (self.matrix * np.reshape(weights, (-1, 1)))[bending].T @ held[bending]


@dataclass(eq=False)
class Newton(Method):
    """It needs double precision. Each iterate follows an update of the multipliers."""

    def _read(self, point: Point) -> None:
        problem, columns = self.problem, self.problem.columns
        model, term = problem.model, sum_in(problem)
        if columns.matrix_fits and problem.data.size < model.size:
            columns.read_matrix()
        columns.add(np.flatnonzero(columns.slot < 0), point, columns.slot >= 0, columns.capacity)
        self.A = columns.dense_rows(model.places(columns.slot)).T
        units = np.eye(model.size)
        self.parts = [_Part(term=problem.term, matrix=units, p=model.zeros())]
        if term:
            matrices = [np.column_stack([s.transform.forward(unit) for unit in units]) for s in term.summands]
            self.parts = [_Part(term=s.term, matrix=K, p=s.p) for s, K in zip(term.summands, matrices, strict=True)]
        # Each weight makes its entry about as stiff as the loss makes the columns that it involves.
        squares = problem.loss_curvature * np.vecdot(self.A.T, self.A.T)
        squares[squares == 0] = squares.mean() or 1.0
        self.scale = squares.copy()
        for part in self.parts:
            weights = reciprocal((part.matrix**2 @ (1 / squares)).reshape(-1, part.term.space.width).mean(axis=1))
            typical = float(np.median(weights[weights > 0])) if weights.any() else 1.0
            is_varied = part.term.takes_diagonal
            part.weights = part.term.diagonal(np.where(weights > 0, weights, typical)) if is_varied else typical
        if not problem.misfit.is_smooth:
            loss = bind(L1(1.0), problem.data, ())
            offset = problem.origin.residual
            self.parts.append(
                _Part(term=loss, matrix=self.A, p=point.dual, weights=problem.loss_curvature, offset=offset)
            )

    def _images(self, x: np.ndarray) -> list[np.ndarray]:
        """Return the residual, and then the argument of each part."""
        return [self.A @ x + self.problem.origin.residual, *(part.matrix @ x + part.offset for part in self.parts)]

    def _forces(self, images: list[np.ndarray]) -> list[np.ndarray]:
        """Return the derivative of the augmented Lagrangian by each of the `images`."""
        misfit = self.problem.misfit
        loss = misfit.dual(images[0]) if misfit.is_smooth else np.zeros(images[0].size)
        return [loss, *(part.split(image)[1] for part, image in zip(self.parts, images[1:], strict=True))]

    def _value(self, images: list[np.ndarray]) -> float:
        misfit = self.problem.misfit
        fit = misfit.value(images[0], images[0] @ images[0]) if misfit.is_smooth else 0.0
        return fit + sum(part.value(image) for part, image in zip(self.parts, images[1:], strict=True))

    def _hessian(self, images: list[np.ndarray]) -> np.ndarray:
        misfit = self.problem.misfit
        hessian = sum(part.hessian(image) for part, image in zip(self.parts, images[1:], strict=True))
        if not misfit.is_smooth:
            return np.asarray(hessian)
        second = misfit.second_derivative(replace(self.problem.origin, residual=images[0]))
        return hessian + self.A.T * second @ self.A

    def _length(self, images: list[np.ndarray], moves: list[np.ndarray], first_slope: float) -> float:
        """Return the step length, up to 1, at which the slope along `moves` vanishes."""

        def slope(length: float) -> float:
            forces = self._forces([image + length * move for image, move in zip(images, moves, strict=True)])
            return sum(force @ move for force, move in zip(forces, moves, strict=True)) if length else first_slope

        return 1.0 if slope(1.0) <= 0 else optimize.brentq(slope, 0, 1, xtol=1e-300, rtol=1e-3, disp=False)

    def _minimise(self, x: np.ndarray, allowed: float) -> tuple[np.ndarray, float]:
        """Minimise the augmented Lagrangian. Return x and the last undamped Newton decrement, or inf."""
        matrices = [self.A, *(part.matrix for part in self.parts)]
        damping = _FIRST_DAMPING
        least_decrement = inf
        for _ in range(_MOST_STEPS):
            self.problem.op.tally.add()
            images = self._images(x)
            gradient = sum(force @ matrix for force, matrix in zip(self._forces(images), matrices, strict=True))
            hessian = self._hessian(images)
            diagonal = np.maximum(hessian.diagonal(), self.scale)
            least_damping = _LEAST_DAMPING
            while (solved := lapack.dposv(hessian + np.diag(damping * diagonal), -gradient))[2]:
                least_damping = damping = damping * _DAMPING_CHANGE
            decrement = -float(gradient @ solved[1])
            if damping <= least_damping:
                # Rounding has the last word once a small decrement no longer halves.
                if decrement <= _SOLVED * allowed or least_decrement / 2 < decrement <= _VOUCHED * allowed:
                    return x, decrement
                least_decrement = min(least_decrement, decrement)
            length = (
                self._length(images, [matrix @ solved[1] for matrix in matrices], -decrement) if decrement > 0 else 1
            )
            x = x + length * solved[1]
            if decrement <= _VOUCHED * allowed:
                damping = _LEAST_DAMPING
            elif not _SHORT_STEP < length < _FULL_STEP:
                damping = max(damping * _DAMPING_CHANGE ** (1 if length <= _SHORT_STEP else -1), _LEAST_DAMPING)
        return x, inf

    def _publish(self, x: np.ndarray, nearest: list[np.ndarray]) -> Point:
        """Hand the multipliers to the problem, and return its point for x."""
        problem, term = self.problem, sum_in(self.problem)
        if term:
            for summand, part, w in zip(term.summands, self.parts, nearest, strict=False):
                summand.take(part.p, w)
            term.renew_pull()
        x = term.feasible(x) if term else nearest[0]
        residual = self.A @ x + problem.origin.residual
        if isinstance(problem.misfit, AbsoluteMisfit):
            problem.misfit.recentre(self.parts[-1].p, _WIDE_KNEE * (abs(residual).max() or 1.0))
        return problem.at(x, residual, problem.misfit.dual(residual) @ self.A)

    def iterates(self, point: Point) -> Iterator[Point]:
        problem = self.problem
        if not hasattr(self, "parts"):
            self._read(point)
            self.updates = 0
        x = point.x
        while self.updates < _MOST_UPDATES:
            self.updates += 1
            allowed = max(problem.tol, _LEAST_TOL) * abs(self._value(self._images(x)))
            x, decrement = self._minimise(x, allowed)
            images = self._images(x)
            # The least value of an augmented Lagrangian is a lower bound on the optimum.
            value = self._value(images)
            is_vouched = decrement <= _VOUCHED * max(problem.tol, _LEAST_TOL) * abs(value)
            nearest = []
            for part, image in zip(self.parts, images[1:], strict=True):
                w, part.p = part.split(image)
                part.weights = part.weights * (_GROWTH if decrement < inf else 1 / _GROWTH)
                nearest.append(w)
            point = self._publish(x, nearest)
            point.optimum_at_least = value - decrement if is_vouched else -inf
            yield point
