"""A first-order method on a problem that has no single prox, with Newton's method behind it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.core.robust import AbsoluteMisfit
from proxqn.splitting.multipliers import with_multipliers
from proxqn.splitting.newton import Newton, fetching_cost, steps_before_newton
from proxqn.splitting.term import SumTerm


def is_split(problem: Problem) -> bool:
    return isinstance(problem.term, SumTerm) or not problem.misfit.is_smooth


@dataclass(eq=False, kw_only=True)
class Splitting(Method):
    """Runs `inner`, which is called `name`, until it has cost as much as Newton's method would."""

    inner: Method
    name: str
    steps: int = field(default=0, init=False)
    newton: Newton | None = field(default=None, init=False)

    def iterates(self, point: Point) -> Iterator[Point]:
        problem, misfit = self.problem, self.problem.misfit
        patience = steps_before_newton(problem) if problem.model.real == np.float64 else np.inf
        if self.newton is None:
            is_absolute = isinstance(misfit, AbsoluteMisfit)
            for point in with_multipliers(self.inner, point) if is_absolute else self.inner.iterates(point):  # noqa: B020
                yield point
                self.steps += 1
                if self.steps >= patience and fetching_cost(problem) < problem.products_left:
                    break
            if patience == np.inf:
                return
            self.newton = Newton(problem)
        yield from self.newton.iterates(point)

    def take_names(self) -> list[str]:
        return (self.inner.take_names() or [self.name]) + ["newton"] * (self.newton is not None)
