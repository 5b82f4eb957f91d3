"""FIMRO."""

from collections.abc import Iterator
from math import sqrt

from proxqn.problem import Point, Problem
from proxqn.solvers.interface import require, solver
from proxqn.solvers.majorant import Majorant


@solver
def fimro(problem: Problem, point: Point, *, lipschitz: float | None = None) -> Iterator[Point]:
    r"""Minimise :math:`f(x) + h(x)` by FIMRO, the accelerated IMRO-1D.

    It keeps :math:`F(x_k) - F^* \le 4 L \|x_0 - x^*\|^2 / (k + 2)^2`. A step takes four products with
    the squared loss: two at the extrapolated point and two for the certificate at the iterate.

    Parameters
    ----------
    {common}
    {lipschitz}

    Returns
    -------
    Result

    References
    ----------
    S. Karimi and S. Vavasis, IMRO, Algorithm 3.
    """
    require(problem.loss is None or getattr(problem.loss, "lipschitz", None), "fimro", "loss.lipschitz", "zerosr1")
    majorant, model = Majorant(problem, lipschitz), problem.model
    anchor, gamma, secant = point.x, majorant.sigma, None
    while True:
        sigma = majorant.sigma
        alpha = 2 / (1 + sqrt(1 + 4 * sigma / gamma))
        base = point if anchor is point.x else problem.evaluate(model.combine(alpha, anchor, 1 - alpha, point.x))
        previous, (point, step, u) = point, majorant.step(base, secant)
        if step.square == 0:
            return
        if majorant.sigma > sigma:  # The estimate sequence rested on too small a constant.
            anchor, gamma = point.x, majorant.sigma
        else:
            gamma = sigma * alpha**2
            push = step.d if u is None else model.combine(1, step.d, -step.along / sigma, u)
            anchor = model.combine(1, anchor, 1 / alpha, push)
        yield point
        secant = majorant.secant(point, previous)
