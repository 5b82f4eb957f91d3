"""A first-order method on a problem that has no single prox, with Newton's method behind it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.splitting.level import with_fitted_mean
from proxqn.splitting.multipliers import with_multipliers
from proxqn.splitting.newton import Newton, fetching_cost, steps_before_newton
from proxqn.splitting.problem import SumProblem
from proxqn.splitting.term import is_quadratic, sum_in


def is_split(problem: Problem) -> bool:
    return problem.term.is_sum or not problem.misfit.is_smooth


@dataclass(eq=False, kw_only=True)
class Splitting(Method):
    """Runs `inner`, which is called `name`, until it has cost as much as Newton's method would."""

    inner: Method
    name: str
    steps: int = field(default=0, init=False)
    newton: Newton | None = field(default=None, init=False)
    _has_begun: bool = field(default=False, init=False)
    _posed: tuple = field(default=(), init=False)  # the penalty and the data that `newton` and `steps` belong to

    def _first_order(self, point: Point) -> Iterator[Point]:
        problem = self.problem
        is_direct = is_quadratic(problem.term) or self.solves_slices()
        if not self._has_begun and isinstance(problem, SumProblem) and not is_direct:
            self._has_begun = True
            point = with_fitted_mean(problem, point)
        while True:
            stream = self.inner.iterates(point) if problem.misfit.is_smooth else with_multipliers(self.inner, point)
            for point in stream:  # noqa: B020
                yield point
            if not problem.term.is_sum:
                return
            yield point  # A bound may hold x still while the multipliers move.

    def iterates(self, point: Point) -> Iterator[Point]:
        problem = self.problem
        if self._posed != (posed := (problem.term, problem.origin)):
            self._posed, self.newton, self.steps = posed, None, 0
        if term := sum_in(problem):
            term.tol = problem.tol
        patience = np.inf if problem.model.is_single else steps_before_newton(problem)
        if self.newton is None:
            for point in self._first_order(point):  # noqa: B020
                yield point
                self.steps += 1
                if self.steps >= patience and fetching_cost(problem) < problem.products_left:
                    break
            if patience == np.inf:
                return
            self.newton = Newton(problem)
        yield from self.newton.iterates(point)

    def solves_slices(self) -> bool:
        return self.inner.solves_slices()

    def take_names(self) -> list[str]:
        return (self.inner.take_names() or [self.name]) + ["newton"] * (self.newton is not None)
