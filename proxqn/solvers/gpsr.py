"""GPSR with Barzilai-Borwein steps."""

from collections.abc import Iterator

import numpy as np

from proxqn.problem import Point, Problem
from proxqn.solvers.continuation import Continuation
from proxqn.solvers.interface import require_plain_l1, solver


@solver
def gpsr(problem: Problem, point: Point, *, continuation: bool = False) -> Iterator[Point]:
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2 + \lambda \|x\|_1` by gradient projection on x = u - v, u, v ≥ 0.

    This is the monotone Barzilai-Borwein form. It takes real x and `L1` without bounds.

    Parameters
    ----------
    {common}
    {continuation}

    Returns
    -------
    Result

    References
    ----------
    M. A. T. Figueiredo, R. D. Nowak and S. J. Wright, IEEE J. Sel. Top. Signal Process. 1, 2007.
    """
    require_plain_l1(problem, "gpsr")
    model, schedule, sigma = problem.model, Continuation(problem, continuation, 0.5), problem.sigma
    while True:
        x, g, weight = point.x, point.gradient, schedule.term(point).penalty.weight
        up, down = (weight + g).astype(x.dtype), (weight - g).astype(x.dtype)
        du, dv = -np.minimum(up / sigma, np.maximum(x, 0)), -np.minimum(down / sigma, np.maximum(-x, 0))
        d = du - dv
        uu, vv, su, sv, linear, square = model.dots((du, du), (dv, dv), (du, up), (dv, down), (g, d), (d, d))
        if square == 0:
            return
        image, energy = problem.image(point, d, linear, square)
        length = min(1.0, -(su + sv) / energy) if energy else 1.0
        point = problem.advance(point, model.combine(1, x, length, d), image, length)
        sigma = float(max(energy / (uu + vv), 1e-6 * sigma))
        yield point
