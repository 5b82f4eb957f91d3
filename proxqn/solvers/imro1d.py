"""IMRO-1D."""

from collections.abc import Iterator

from proxqn.problem import Point, Problem
from proxqn.solvers.interface import require, solver
from proxqn.solvers.majorant import Majorant


@solver
def imro1d(problem: Problem, point: Point, *, lipschitz: float | None = None) -> Iterator[Point]:
    r"""Minimise :math:`f(x) + h(x)` by IMRO-1D.

    The metric :math:`L I - u u^T` lies above the Hessian and equals it along the last step, so every
    step descends. A step takes two products with the squared loss.

    Parameters
    ----------
    {common}
    {lipschitz}

    Returns
    -------
    Result

    References
    ----------
    S. Karimi and S. Vavasis, IMRO, section 4.2.
    """
    require(
        problem.loss is None or getattr(problem.loss, "lipschitz", None),
        "imro1d",
        "loss.lipschitz",
        "zerosr1",
    )
    majorant, secant = Majorant(problem, lipschitz), None
    while True:
        previous, (point, step, _) = point, majorant.step(point, secant)
        if step.square == 0:
            return
        yield point
        secant = majorant.secant(point, previous)
