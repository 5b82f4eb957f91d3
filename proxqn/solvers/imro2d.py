"""IMRO-2D."""

from collections.abc import Iterator
from math import atan2, cos, hypot, sin, sqrt
from typing import NamedTuple

import numpy as np

from proxqn.problem import Point, Problem
from proxqn.prox.metric import rank_one_step
from proxqn.solvers.continuation import Continuation
from proxqn.solvers.interface import require, solver
from proxqn.solvers.search import search


class Metric(NamedTuple):
    """B = sigma I - u uᵀ, with an estimate of ⟨u, step⟩."""

    sigma: float
    u: np.ndarray | None
    guess: float = 0.0


def plane_metric(
    problem: Problem, point: Point, p: np.ndarray, last: tuple[np.ndarray, np.ndarray] | None, fallback: float
) -> Metric:
    """Return the metric that equals the Hessian on the span of p and the last step, given with its image.

    In an orthonormal basis of the plane, sigma is the larger eigenvalue of the 2 x 2 Hessian and u
    lies along the other eigenvector.
    """
    image = problem.op.forward(p)
    weighted = problem.weigh(point, image)
    s, s_image = last or (p, image)
    pp, ps, ss = problem.model.dots((p, p), (p, s), (s, s))
    hpp, hps, hss = problem.data.dots((image, weighted), (s_image, weighted), (s_image, problem.weigh(point, s_image)))
    shift, first = ps / pp, hpp / pp
    height = ss - shift * ps  # the squared length of the part of s across p
    if height <= 1e3 * problem.eps * ss or hpp + hss == 0:
        return Metric(first if first > problem.eps * fallback else fallback / 10, None)
    mixed, second = (hps - shift * hpp) / sqrt(pp * height), (hss - 2 * shift * hps + shift**2 * hpp) / height
    spread, angle = hypot(first - second, 2 * mixed), atan2(2 * mixed, first - second) / 2
    sigma = (first + second + spread) / 2
    if sigma <= 0:
        return Metric(fallback / 10, None)
    spread = min(spread, sigma * (1 - max(1e-12, 30 * problem.eps)))  # The plane may meet the null space.
    a, b = -sin(angle) * sqrt(spread / pp), cos(angle) * sqrt(spread / height)
    return Metric(sigma, problem.model.combine(a - b * shift, p, b, s), -a * pp / (sigma - spread))


@solver
def imro2d(
    problem: Problem,
    point: Point,
    *,
    subgradient: bool = True,
    continuation: bool = True,
    line_search: bool = True,
) -> Iterator[Point]:
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2 + h(x)` by IMRO-2D.

    Each step is a prox in the metric :math:`\sigma I - u u^T` that equals the Hessian on a plane.
    It takes three products. With no penalty the iterates are those of conjugate gradients.
    Turning all three options off gives the paper's iterates.

    Parameters
    ----------
    {common}
    subgradient : bool
        Span the plane with the least subgradient and the last step. Otherwise use the gradient.
    {continuation}
    {line_search}

    Returns
    -------
    Result

    References
    ----------
    S. Karimi and S. Vavasis, IMRO: a proximal quasi-Newton method for solving l1-regularized least
    squares problems.

    Examples
    --------
    >>> imro2d(np.eye(3), [3.0, 0.5, -2.0], 1.0).x.round(3) + 0.0
    array([ 2.,  0., -1.])
    """
    loss = problem.loss
    known = loss is None or hasattr(loss, "curvature") or getattr(loss, "lipschitz", None)
    require(known, "imro2d", "a loss with curvature(z, y) or lipschitz", "zerosr1")
    schedule, last, sigma = Continuation(problem, continuation, 0.35), None, problem.sigma
    while True:
        term = schedule.term(point)
        survey = problem.survey(point, term)
        if survey.square == 0:
            return
        raw = not subgradient and problem.model.dot(point.gradient, point.gradient) > 0
        sigma, u, guess = plane_metric(problem, point, point.gradient if raw else survey.subgradient, last, sigma)
        del survey, last
        point.surveyed = None
        step = rank_one_step(term, point.x, point.gradient, sigma, u, -1, guess, 1e-3 if subgradient else 1e-10)
        del u
        if step.change >= 0:
            return
        point, _, image, _ = search(problem, point, step, line_search)
        last = step.d, image
        del step, image
        yield point
