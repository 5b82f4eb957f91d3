"""The zero-memory SR1 method."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from math import sqrt

import numpy as np

from proxqn.base.protocols import Callback, OperatorLike, Penalty, SmoothLoss, Vector
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.metrics.continuation import Continuation
from proxqn.metrics.majorant import DEFINITE_MARGIN
from proxqn.metrics.search import search
from proxqn.prox.records import Diagonal
from proxqn.prox.steps import step_from
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import public

_CONTINUATION_SHARE = 0.5
_CURVATURE_RANGE = 1e14  # either side of the first guess: the paper's projection of tau
_SKIP = 1e-8  # the paper's least cosine between w and y


@dataclass(eq=False, kw_only=True)
class Zerosr1(Method):
    gamma: float = 0.8
    line_search: bool = True
    continuation: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.gamma < 1:
            raise ValueError(f"gamma must lie between 0 and 1, got {self.gamma}")

    @cached_property
    def _diagonal(self) -> Diagonal:
        """D. The paper's method has none, so only one that the user of `minimize` asked for is taken."""
        return 1.0 if self.problem.is_linear else self.problem.first_diagonal()

    def _metric(self, d: np.ndarray, length: float, y: np.ndarray, sigma: float) -> tuple[float, np.ndarray | None]:
        """Return the next sigma and u of the metric sigma D - u uᵀ, for s = length · d (Algorithm 2)."""
        problem, model = self.problem, self.problem.model
        root = np.sqrt(model.spread(self._diagonal)).astype(d.dtype)
        if np.ndim(root):  # The unknowns √D x have no diagonal.
            d, y = d * root, y / root
        dy, yy = model.dots((d, y), (y, y))
        if dy <= 0:
            return sigma / 2, None
        curvature = min(max(yy / (length * dy), problem.sigma / _CURVATURE_RANGE), problem.sigma * _CURVATURE_RANGE)
        sigma = curvature / self.gamma
        w = model.combine(length, d, -1 / sigma, y)
        wy, ww = model.dots((w, y), (w, w))
        if wy <= max(_SKIP, sqrt(problem.eps)) * sqrt(yy * ww):
            return sigma, None
        # Sherman-Morrison turns the paper's inverse metric into this one.
        u = model.scale(sigma * (1 - DEFINITE_MARGIN * problem.eps) / sqrt(wy + sigma * ww), w)
        return sigma, u * root if np.ndim(root) else u

    def iterates(self, point: Point) -> Iterator[Point]:
        problem, diagonal = self.problem, self._diagonal
        schedule = Continuation(problem, enabled=self.continuation, share=_CONTINUATION_SHARE)
        sigma = problem.sigma
        u = None
        while (step := step_from(schedule.term(point), point, sigma * diagonal, u)).change < 0:
            move = search(problem, point, step, line_search=self.line_search or u is None)
            d, new, old = problem.term.pair(point, step, move.point)
            yield move.point
            sigma, u = self._metric(d, move.length, new - old, sigma)
            point = move.point


@public
def zerosr1(
    Op: OperatorLike,
    y: Vector,
    lam: Vector | None = None,
    *,
    prox: Penalty | None = None,
    x0: Vector | None = None,
    tol: float | None = None,
    niter: int = 10_000,
    show: bool = False,
    callback: Callback | None = None,
    loss: str | SmoothLoss = "squared",
    weights: Vector | None = None,
    certify: bool = True,
    max_products: int | None = None,
    max_seconds: float | None = None,
    gamma: float = 0.8,
    line_search: bool = True,
    continuation: bool = False,
) -> Result:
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
    return minimise(
        Call.among("zerosr1", locals()),
        partial(Zerosr1, gamma=gamma, line_search=line_search, continuation=continuation),
    )
