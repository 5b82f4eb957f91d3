"""Proximal L-BFGS."""

from collections.abc import Iterator

import numpy as np

from proxqn import checks
from proxqn.problem import Point, Problem
from proxqn.prox.metric import gradient_step, low_rank_step
from proxqn.solvers.continuation import Continuation
from proxqn.solvers.interface import solver
from proxqn.solvers.pairs import Pairs
from proxqn.solvers.search import search


@solver
def prox_lbfgs(problem: Problem, point: Point, *, memory: int = 10, continuation: bool = True) -> Iterator[Point]:
    r"""Minimise :math:`f(x) + h(x)` by proximal L-BFGS, at two products a step.

    With the squared loss the metric is exact on the span of the stored steps S:
    :math:`B = \sigma (I - S (S^T S)^{-1} S^T) + Y (S^T Y)^{-1} Y^T`, with :math:`Y = Op^H Op\, S`.
    Its prox is a semismooth Newton solve in 2 · memory unknowns, over the entries that can move.

    Parameters
    ----------
    {common}
    memory : int
        Number of stored pairs. Each takes two vectors.
    {continuation}

    Returns
    -------
    Result

    References
    ----------
    R. H. Byrd, J. Nocedal and R. B. Schnabel, Math. Program. 63, 1994, for the compact form.
    """
    memo, schedule = problem.memo, Continuation(problem, continuation)
    if "pairs" not in memo:
        memo["pairs"] = Pairs(problem.model, checks.count(memory, "memory", least=1), problem.eps)
    pairs: Pairs = memo["pairs"]
    while True:
        term, sigma = schedule.term(point), memo.get("sigma", problem.sigma)
        metric = pairs.metric(sigma, problem.loss is None)
        step = metric and low_rank_step(term, point.x, point.gradient, sigma, pairs.table, *metric)
        if not step:
            pairs.slots = []
            step = gradient_step(term, point.x, point.gradient, sigma)._replace(along=np.zeros(2 * pairs.memory))
        if step.change >= 0:
            return
        previous, (point, length, image, energy) = point, search(problem, point, step)
        ss, sy = length**2 * step.square, length**2 * energy
        if problem.loss is not None:
            sy = length * problem.data.dot(image, point.dual - previous.dual)
        if sy > problem.eps * sigma * ss:
            yy = pairs.push(step.d, length, step.along, point.gradient, previous.gradient, ss, sy)
            memo["sigma"] = max(pairs.scale(ss, yy), sy / ss)
        else:
            memo["sigma"], pairs.slots = sigma / 4, []
        del previous, step, image
        yield point
