"""FISTA."""

from collections.abc import Iterator
from math import sqrt

from proxqn.problem import Point, Problem
from proxqn.solvers.interface import solver
from proxqn.solvers.majorant import Majorant


@solver
def fista(problem: Problem, point: Point, *, lipschitz: float | None = None, restart: bool = False) -> Iterator[Point]:
    r"""Minimise :math:`f(x) + h(x)` by FISTA, at two products a step with the squared loss.

    Each ISTA step starts from :math:`x_k + \frac{t_k - 1}{t_{k+1}} (x_k - x_{k-1})`.

    Parameters
    ----------
    {common}
    {lipschitz}
    restart : bool
        Drop the momentum whenever it points uphill (O'Donoghue and Candès).

    Returns
    -------
    Result

    References
    ----------
    A. Beck and M. Teboulle, SIAM J. Imaging Sci. 2, 2009.
    """
    majorant, base, t = Majorant(problem, lipschitz), point, 1.0
    while True:
        previous, (point, step, _) = point, majorant.step(base)
        if step.square == 0:
            return
        yield point
        if restart and problem.model.dot(step.d, point.x - previous.x) < 0:
            t = 1.0
        t, before = (1 + sqrt(1 + 4 * t * t)) / 2, t
        base = point if before == 1 else problem.extrapolate(point, previous, (before - 1) / t)
