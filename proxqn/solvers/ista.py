"""ISTA."""

from collections.abc import Iterator

from proxqn.problem import Point, Problem
from proxqn.solvers.interface import solver
from proxqn.solvers.majorant import Majorant


@solver
def ista(problem: Problem, point: Point, *, lipschitz: float | None = None) -> Iterator[Point]:
    r"""Minimise :math:`f(x) + h(x)` by :math:`x \leftarrow \mathrm{prox}_{h/L}(x - \nabla f(x) / L)`.

    Parameters
    ----------
    {common}
    {lipschitz}

    Returns
    -------
    Result

    References
    ----------
    I. Daubechies, M. Defrise and C. De Mol, Comm. Pure Appl. Math. 57, 2004.
    """
    majorant = Majorant(problem, lipschitz)
    while True:
        point, step, _ = majorant.step(point)
        if step.square == 0:
            return
        yield point
