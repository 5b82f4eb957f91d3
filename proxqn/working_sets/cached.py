"""The problem on the cached columns alone: exact for the squared loss, and else one Newton step."""

from functools import cached_property
from math import sqrt
from typing import Any

import numpy as np
from scipy import sparse

from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.kernels import runtime
from proxqn.metrics.search import step_length
from proxqn.prox.separable import Separable
from proxqn.prox.term import Term
from proxqn.working_sets.subproblems import radial
from proxqn.working_sets.subproblems.descent import Entries, Groups, Sweeper, descend
from proxqn.working_sets.subproblems.faces import solve_face
from proxqn.working_sets.subproblems.pivoting import solve_real

_FORCE_ROUNDING = 1e-15  # relative to ‖Op‖ ‖residual‖
# A rough answer will do while large violators remain outside: this share of the largest, by pivoting and by descent.
_OUTSIDE_SHARE, _DESCENT_SHARE = 1e-6, 0.2
_ROUGH_SHARE = 1e-3  # of the largest subgradient, for solvers that get another round anyway
_NEWTON_SHARE = 0.05  # the same for a step on another loss
_GAP_SHARE = 0.2  # A force of this share of tol · lam closes the gap of a norm.
_BLOCK_SHARE = 0.01  # of that force, for many right-hand sides
_NEWTON_DAMPING = 1e-12  # of the bound on ℓ''. Where ℓ'' vanishes, the step would have no end.
_TASKS_AT_A_TIME = 8


class CachedProblem:
    """Its vectors are (tasks, places), in double precision.

    `outside` is about the others' largest violation, and the weights of the penalty are raised by `factor`.
    """

    def __init__(self, problem: Problem, point: Point, outside: float, factor: float):
        self.factor = factor
        self.problem = problem
        self.point = point
        self.outside = outside
        self.columns = problem.columns
        self.tasks = problem.op.tasks
        self.x = self._gathered(point.x)
        self.g = self._gathered(point.gradient)
        self.peak = problem.scan(point).peak
        self.rounding = _FORCE_ROUNDING * sqrt(problem.norm_square * point.dual_square)

    def _by_entry(self, v: np.ndarray) -> np.ndarray:
        return v.reshape(-1, self.tasks, self.problem.model.width)

    def _gathered(self, v: np.ndarray) -> np.ndarray:
        return np.array(self._by_entry(v)[self.columns.index].swapaxes(0, 1), float, order="C").reshape(self.tasks, -1)

    def _penalty(self, task: int) -> Separable:
        penalty = self.problem.term.penalty.mapped(lambda values, _: values[self.tasks * self.columns.index + task])
        return penalty.scaled(self.factor) if self.factor > 1 else penalty

    @cached_property
    def rows(self) -> Any:
        """The columns, weighted by the root of ℓ''."""
        problem, rows = self.problem, self.columns.rows
        if problem.misfit.is_squared:
            return rows
        roots = np.sqrt(problem.misfit.second_derivative(self.point) + _NEWTON_DAMPING * problem.loss_curvature)
        if sparse.issparse(rows):
            return sparse.csr_array((rows.data * roots.take(rows.indices), rows.indices, rows.indptr), rows.shape)
        return rows * roots

    @cached_property
    def gram(self) -> np.ndarray:
        if self.problem.misfit.is_squared:
            return self.columns.gram
        gram = self.rows @ self.rows.T
        return gram.toarray(order="C") if sparse.issparse(gram) else gram

    @cached_property
    def closing_force(self) -> float:
        """The force at which the gap of a norm closes, or 0 for another penalty."""
        weights = self.problem.term.norm_weights()
        return _GAP_SHARE * self.problem.tol * float(weights[weights > 0].min()) if weights.any() else 0.0

    def _groups(self, term: Term) -> tuple[np.ndarray, radial.Radial]:
        """Return the cached places group by group, with the groups in order of size, and the penalty on them."""
        model = self.problem.model
        units = term.units(self.tasks)
        present, which, sizes = np.unique(units.labels[self.columns.index], return_inverse=True, return_counts=True)
        by_size = np.argsort(sizes, kind="stable")
        members = model.places(np.argsort(np.argsort(by_size)[which], kind="stable"))
        starts = model.width * np.append(0, sizes[by_size].cumsum())
        return members, radial.Radial(
            Separable().replaced(weight=self.factor * units.weights[present[by_size]]), starts
        )

    def by_descent(self) -> tuple[np.ndarray, bool]:
        """Return the new values, and whether descent got to them in good time."""
        problem = self.problem
        sweeper: Sweeper
        if problem.term.is_grouped:
            sweeper = Groups(self.rows, self.g, self.x, *self._groups(problem.term))
        else:
            sweeper = Entries(self.rows, self.g[0], self.x[0], self._penalty(0))
        # Each further digit costs descent as much as the last, so it goes no further than is of use.
        floor = max(self.rounding, _DESCENT_SHARE * self.outside)
        share = _ROUGH_SHARE if problem.misfit.is_squared else _NEWTON_SHARE
        if problem.misfit.is_squared and 0 < self.closing_force < self.peak:
            floor = max(floor, self.closing_force)
            share = 0.0
        is_solved = descend(sweeper, floor, share, problem.op.tally.add)
        return sweeper.solution(), is_solved

    def by_faces(self) -> np.ndarray:
        if self.problem.term.is_grouped or self.columns.index.size > self.columns.dense_capacity:
            return self.by_gram()
        rows = self.rows.toarray() if sparse.issparse(self.rows) else self.rows
        model, tasks = self.problem.model, range(self.tasks)
        return np.array([solve_face(rows, self.g[task], self.x[task], self._penalty(task), model) for task in tasks])

    def _solve_task(self, task: int) -> np.ndarray:
        g, x, h = self.g[task], self.x[task], self._penalty(task)
        floor = max(self.rounding, _OUTSIDE_SHARE * self.outside)
        if self.tasks > 1:  # One column gets its last digits for nothing, but many do not.
            floor = max(floor, _BLOCK_SHARE * min(self.closing_force, self.peak))
        if self.problem.model.width == 1:
            return solve_real(self.gram, g, x, h, floor, self.problem.op.tally.add)
        pairs = radial.Radial(h.replaced(lower=-np.inf), np.arange(0, x.size + 1, 2))
        return radial.solve_by_newton(self.gram, g, x, pairs, max(floor, _ROUGH_SHARE * self.peak))

    def by_gram(self) -> np.ndarray:
        gram = self.gram  # made before the threads start
        if self.problem.term.is_grouped:
            return self._by_groups(self.problem.term, gram)

        def solve_some(tasks: np.ndarray) -> list[np.ndarray]:
            return [self._solve_task(task) for task in tasks]

        solved = runtime.sweep(solve_some, self.tasks, (np.arange(self.tasks),), chunk=_TASKS_AT_A_TIME)
        return np.concatenate(solved)

    def _by_groups(self, term: Term, gram: np.ndarray) -> np.ndarray:
        members, penalty = self._groups(term)
        gram = np.kron(gram.take(members, 0).take(members, 1), np.eye(self.tasks))
        g, x = self.g.T[members].ravel(), self.x.T[members].ravel()
        floor = max(self.rounding, _OUTSIDE_SHARE * self.outside, _ROUGH_SHARE * self.peak)
        found = radial.solve_by_newton(gram, g, x, radial.Radial(penalty.h, self.tasks * penalty.starts), floor)
        z = np.empty(self.x.shape)
        z.T[members] = found.reshape(-1, self.tasks)
        return z

    def _image(self, values: np.ndarray) -> np.ndarray:
        """Return Op times the vector with these cached values, as a vector of the data."""
        image = values[0] @ self.columns.rows if self.tasks == 1 else values @ self.columns.rows
        return image.reshape(self.tasks, -1, self.problem.data.width).swapaxes(0, 1).ravel()

    def moved_to(self, z: np.ndarray) -> Point:
        """Return the point with the cached values z, or as far towards it as descends."""
        problem, point, columns = self.problem, self.point, self.columns
        moved = point.x.copy()
        self._by_entry(moved)[columns.index] = z.reshape(self.tasks, -1, problem.model.width).swapaxes(0, 1)
        z = self._gathered(moved)
        # A matrix's own columns give the residual as exactly as a product does.
        is_exact = problem.op.matrix is not None and not problem.is_single and problem.misfit.is_squared
        is_exact = is_exact and np.count_nonzero(moved) == np.count_nonzero(z)
        image = self._image(z if is_exact else z - self.x)
        if not problem.misfit.is_squared:
            image = image.astype(moved.dtype)
            change = problem.term.measure(point.x, point.gradient, moved).change
            length = step_length(problem, point, image, image @ image, change) if change < 0 else 0.0
            moved = moved if length == 1 else problem.model.combine(1, point.x, length, moved - point.x)
            image = length * image
        residual = ((problem.origin if is_exact else point).residual + image).astype(moved.dtype, copy=False)
        following = problem.at(moved, residual, columns.gradient(problem.misfit.dual(residual)))
        following.exact = is_exact
        return following
