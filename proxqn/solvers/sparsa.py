"""SpaRSA."""

from collections import deque
from collections.abc import Iterator

from proxqn.problem import Point, Problem
from proxqn.prox.metric import gradient_step
from proxqn.solvers.continuation import Continuation
from proxqn.solvers.interface import solver


@solver
def sparsa(problem: Problem, point: Point, *, continuation: bool = True) -> Iterator[Point]:
    r"""Minimise :math:`f(x) + h(x)` by proximal gradient steps of Barzilai-Borwein length.

    The length :math:`\|s\|^2 / \|Op\, s\|^2` is halved until the objective falls below the largest of its
    last five values.

    Parameters
    ----------
    {common}
    {continuation}

    Returns
    -------
    Result

    References
    ----------
    S. J. Wright, R. D. Nowak and M. A. T. Figueiredo, IEEE Trans. Signal Process. 57, 2009.
    """
    schedule, sigma = Continuation(problem, continuation, 0.5), problem.sigma
    heights = deque([0.0], maxlen=5)  # Past objectives minus the present one, which avoids cancellation.
    while True:
        term = schedule.term(point)
        while True:
            step = gradient_step(term, point.x, point.gradient, sigma)
            if step.square == 0:
                return
            image, energy = problem.image(point, step.d, step.linear, step.square)
            curvature = problem.curvature(point, image, energy)
            rise = step.change + curvature / 2
            if rise <= max(heights) - 0.005 * step.energy:
                break
            sigma *= 2
        heights = deque([*(height - rise for height in heights), 0.0], maxlen=5)
        point = problem.advance(point, step.z, image)
        sigma = max(curvature / step.square, 1e-6 * sigma)
        yield point
