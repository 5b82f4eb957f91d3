"""The zero-memory SR1 method."""

from collections.abc import Iterator
from math import sqrt

from proxqn.problem import Point, Problem
from proxqn.prox.metric import rank_one_step
from proxqn.solvers.continuation import Continuation
from proxqn.solvers.interface import solver
from proxqn.solvers.search import search


@solver
def zerosr1(
    problem: Problem,
    point: Point,
    *,
    gamma: float = 0.8,
    line_search: bool = True,
    continuation: bool = False,
) -> Iterator[Point]:
    r"""Minimise :math:`f(x) + h(x)` by 0SR1, at two products a step.

    The inverse metric is :math:`H = \gamma \tau I + w w^T`, with the Barzilai-Borwein length
    :math:`\tau = \langle s, y \rangle / \|y\|^2` and the w that gives :math:`H y = s`.

    Parameters
    ----------
    {common}
    gamma : float
        Share of the Barzilai-Borwein length, between 0 and 1.
    {line_search}
    {continuation}

    Returns
    -------
    Result

    References
    ----------
    S. Becker and M. J. Fadili, A quasi-Newton proximal splitting method, 2012, Algorithms 1 and 2.
    """
    if not 0 < gamma < 1:
        raise ValueError(f"gamma must lie between 0 and 1, got {gamma}")
    model, schedule = problem.model, Continuation(problem, continuation, 0.5)
    sigma, u = problem.sigma, None
    while True:
        step = rank_one_step(schedule.term(point), point.x, point.gradient, sigma, u, -1)
        if step.change >= 0:
            return
        previous, (point, length, _, _) = point, search(problem, point, step, line_search or u is None)
        yield point
        y = model.combine(1, point.gradient, -1, previous.gradient)
        dy, yy = model.dots((step.d, y), (y, y))
        if dy <= 0:
            sigma, u = sigma / 2, None
            continue
        sigma = min(max(yy / (length * dy), 1e-14 * problem.sigma), 1e14 * problem.sigma) / gamma
        w = model.combine(length, step.d, -1 / sigma, y)
        wy, ww = model.dots((w, y), (w, w))
        skip = wy <= max(1e-8, sqrt(problem.eps)) * sqrt(yy * ww)
        # Sherman-Morrison turns H into the metric sigma I - u uᵀ.
        u = None if skip else model.combine(sigma * (1 - 30 * problem.eps) / sqrt(wy + sigma * ww), w, 0, w)
