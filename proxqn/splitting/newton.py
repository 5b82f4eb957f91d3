"""Small problems, solved with all matrices at hand by the augmented Lagrangian (Li, Sun and Toh, 2018):

    x ← argmin ℓ(Op x) + Σ min over w of h(w) + ⟨p, D x - w⟩ + ρ ‖D x - w‖² / 2,
    p ← p + ρ (D x - w),    ρ ← growth · ρ.

The first line is solved by damped semismooth Newton steps. Bad scaling and nearly dependent columns hardly matter.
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
from proxqn.core.problem import OutsideDomain, Problem
from proxqn.core.robust import AbsoluteMisfit
from proxqn.core.scales import reciprocal
from proxqn.prox.binding import bind
from proxqn.prox.separable import L1
from proxqn.prox.term import Term
from proxqn.splitting.problem import penalty_of
from proxqn.splitting.term import sum_in

_WIDE_DELTA = 1e18  # over the residual: such a δ leaves the multipliers of the absolute loss as they are


@dataclass(frozen=True)
class _Costs:
    """When Newton's method takes over."""

    small: int = 200  # real unknowns. Up to here, only Newton's method may vouch for an answer that has no gap.
    steps: tuple[int, int] = (30, 3000)  # the fewest and the most first-order steps before it
    operations: float = 2e5  # The Hessians of a run cost one such step for each so many operations of one.
    largest: int = 2**23  # entries, of the matrices of all D together


@dataclass(frozen=True)
class _Options:
    growth: float = 4.0
    most_updates: int = 60
    most_steps: int = 100  # between two updates
    damping: tuple[float, float] = (1e-15, 1e-6)  # the least and the first, over the diagonal of the Hessian
    damping_factor: float = 10.0
    # The most that rounding can call for. A Hessian that needs more is wrong, as from finite differences across a kink,
    # and its damped decrement says nothing of the error.
    rounding_damping: float = 1e-6
    lengths: tuple[float, float] = (0.1, 0.5)  # A shorter step raises the damping, and a longer one lowers it.
    solved: float = 1e-9  # a Newton decrement, over the allowed error, that ends the steps
    vouched: float = 1e-3  # one that is enough for a lower bound
    least_tol: float = 1e-12


_COSTS, _OPTIONS = _Costs(), _Options()


def fetching_cost(problem: Problem) -> int:
    """Return the products that reading Op takes."""
    return 0 if problem.op.matrix is not None else min(problem.model.size, problem.data.size)


def steps_before_newton(problem: Problem) -> float:
    """Return how many first-order steps cost as much as Newton's method, or inf if that cannot be used."""
    if not problem.is_linear or problem.op.team.distributed:
        return inf
    if problem.op.tasks > 1 or problem.columns.dense_capacity < problem.model.count:
        return inf
    n, rows = problem.model.size, sum(summand.space.size for summand in penalty_of(problem).summands)
    if n * rows > _COSTS.largest:
        return inf
    fewest, most = _COSTS.steps
    hessians = (rows + problem.data.size) * n**2 / _COSTS.operations
    return fewest if n <= _COSTS.small else min(fewest + fetching_cost(problem) + hessians, most)


def is_small(problem: Problem) -> bool:
    return steps_before_newton(problem) <= _COSTS.steps[0]


@dataclass(kw_only=True)
class _Part:
    """h(matrix · x + offset), with its multiplier p, and the ρ of each entry."""

    term: Term
    matrix: np.ndarray
    p: np.ndarray
    rho: Any = 1.0
    offset: Any = 0.0

    def split(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the point w that stands in for `image`, and the next multiplier, which is a subgradient at w."""
        rho = self.term.space.spread(self.rho)
        w = self.term.prox(image + self.p / rho, 1 / self.rho)
        return w, self.p + rho * (image - w)

    def value(self, image: np.ndarray) -> float:
        w, following = self.split(image)
        return self.term.value(w) + (self.p + following) @ (image - w) / 2

    def hessian(self, image: np.ndarray) -> np.ndarray:
        rho = self.term.space.spread(self.rho)
        v = image + self.p / rho
        held = self.matrix - self.term.prox_derivative(v, self.split(image)[0], 1 / self.rho, self.matrix)
        bending = held.any(axis=1)
        return (self.matrix * np.reshape(rho, (-1, 1)))[bending].T @ held[bending]


@dataclass(eq=False)
class Newton(Method):
    """It needs double precision. Each iterate follows an update of the multipliers."""

    updates: int = 0

    def _read(self, point: Point) -> None:
        problem, columns = self.problem, self.problem.columns
        model, term = problem.model, sum_in(problem)
        if columns.matrix_fits and problem.data.size < model.size:
            columns.read_matrix()
        columns.add(np.flatnonzero(columns.slot < 0), point, columns.slot >= 0, columns.capacity)
        self.A = columns.dense_rows(model.places(columns.slot)).T
        units = np.eye(model.size)
        penalty = penalty_of(problem)
        dual = term.state.dual if term else penalty.zero_dual()
        self.parts = [
            _Part(term=summand.term, matrix=np.column_stack([*map(summand.transform.forward, units)]), p=known.p)
            for summand, known in zip(penalty.summands, dual.multipliers, strict=True)
        ]
        # Each ρ gives its entry about the curvature that the loss gives the columns that it involves.
        squares = problem.loss_curvature * np.vecdot(self.A.T, self.A.T)
        squares[squares == 0] = squares.mean() or 1.0
        self.scale = squares.copy()
        for part in self.parts:
            rho = reciprocal((part.matrix**2 @ (1 / squares)).reshape(-1, part.term.space.width).mean(axis=1))
            typical = float(np.median(rho[rho > 0])) if rho.any() else 1.0
            is_varied = part.term.takes_diagonal
            part.rho = part.term.diagonal(np.where(rho > 0, rho, typical)) if is_varied else typical
        if not problem.misfit.is_smooth:
            loss = bind(L1(1.0), problem.data, ())
            offset = problem.origin.residual
            self.parts.append(_Part(term=loss, matrix=self.A, p=point.dual, rho=problem.loss_curvature, offset=offset))

    def _images(self, x: np.ndarray) -> list[np.ndarray]:
        """Return the residual, and then the argument of each part."""
        return [self.A @ x + self.problem.origin.residual, *(part.matrix @ x + part.offset for part in self.parts)]

    def _derivatives(self, images: list[np.ndarray]) -> list[np.ndarray]:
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
            derivatives = self._derivatives([image + length * move for image, move in zip(images, moves, strict=True)])
            return (
                sum(derivative @ move for derivative, move in zip(derivatives, moves, strict=True))
                if length
                else first_slope
            )

        longest, misfit = 1.0, self.problem.misfit
        while not misfit.takes_complex and not np.isfinite(misfit.value(images[0] + longest * moves[0], 0.0)):
            longest /= 2  # It has left the domain of the loss.
        if slope(longest) <= 0:
            return longest
        return optimize.brentq(slope, 0, longest, xtol=1e-300, rtol=1e-3, disp=False)

    def _minimise(self, x: np.ndarray, allowed: float) -> tuple[np.ndarray, float]:
        """Minimise the augmented Lagrangian. Return x and the last undamped Newton decrement, or inf."""
        matrices = [self.A, *(part.matrix for part in self.parts)]
        options = _OPTIONS
        (floor, damping), (short, full) = options.damping, options.lengths
        least_decrement = inf
        for _ in range(options.most_steps):
            self.problem.op.tally.add()
            images = self._images(x)
            gradient = sum(
                derivative @ matrix for derivative, matrix in zip(self._derivatives(images), matrices, strict=True)
            )
            hessian = self._hessian(images)
            diagonal = np.maximum(hessian.diagonal(), self.scale)
            least_damping = floor
            while (solved := lapack.dposv(hessian + np.diag(damping * diagonal), -gradient))[2]:
                least_damping = damping = damping * options.damping_factor
            decrement = -float(gradient @ solved[1])
            if damping <= min(least_damping, options.rounding_damping):
                # Rounding has the last word once a small decrement no longer halves.
                if (
                    decrement <= options.solved * allowed
                    or least_decrement / 2 < decrement <= options.vouched * allowed
                ):
                    return x, decrement
                least_decrement = min(least_decrement, decrement)
            length = (
                self._length(images, [matrix @ solved[1] for matrix in matrices], -decrement) if decrement > 0 else 1
            )
            x = x + length * solved[1]
            if decrement <= options.vouched * allowed:
                damping = floor
            elif not short < length < full:
                damping = max(damping * options.damping_factor ** (1 if length <= short else -1), floor)
        return x, inf

    def _publish(self, x: np.ndarray, nearest: list[np.ndarray]) -> Point:
        """Hand the multipliers to the problem, and return its point for x."""
        problem, term = self.problem, sum_in(self.problem)
        if term:
            rows = zip(term.penalty.summands, self.parts, nearest, strict=False)
            term.take(term.penalty.dual(summand.subgradient(part.p, w) for summand, part, w in rows))
        x = term.penalty.feasible(x, term.state.dual) if term else nearest[0]
        residual = self.A @ x + problem.origin.residual
        if isinstance(problem.misfit, AbsoluteMisfit):
            problem.misfit.recentre(self.parts[-1].p, _WIDE_DELTA * (abs(residual).max() or 1.0))
        point = problem.at(x, residual, problem.origin.gradient)
        point.gradient = point.dual @ self.A
        return point

    def iterates(self, point: Point) -> Iterator[Point]:
        problem, options = self.problem, _OPTIONS
        if not self.updates:
            self._read(point)
        x = point.x
        while self.updates < options.most_updates:
            self.updates += 1
            allowed = max(problem.tol, options.least_tol) * abs(self._value(self._images(x)))
            x, decrement = self._minimise(x, allowed)
            images = self._images(x)
            # The least value of an augmented Lagrangian is a lower bound on the optimum.
            value = self._value(images)
            is_vouched = decrement <= options.vouched * max(problem.tol, options.least_tol) * abs(value)
            nearest = []
            for part, image in zip(self.parts, images[1:], strict=True):
                w, part.p = part.split(image)
                part.rho = part.rho * (options.growth if decrement < inf else 1 / options.growth)
                nearest.append(w)
            try:
                point = self._publish(x, nearest)
            except OutsideDomain:  # Its projection on the constraints is still too far from x.
                continue
            point.optimum_at_least = value - decrement if is_vouched else -inf
            yield point
