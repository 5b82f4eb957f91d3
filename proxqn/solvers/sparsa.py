"""SpaRSA."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from proxqn.base.protocols import Callback, OperatorLike, Penalty, SmoothLoss, Vector
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.metrics.continuation import Continuation
from proxqn.prox.steps import gradient_step
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import public

_CONTINUATION_SHARE = 0.5
_REMEMBERED = 5  # objectives: the paper's M
_SUFFICIENT = 0.005  # the paper's σ / 2
_LARGEST_DROP = 1e-6  # of the curvature in one step


@dataclass(eq=False, kw_only=True)
class Sparsa(Method):
    continuation: bool = True

    def iterates(self, point: Point) -> Iterator[Point]:
        problem = self.problem
        schedule = Continuation(problem, enabled=self.continuation, share=_CONTINUATION_SHARE)
        sigma = problem.sigma
        heights = [0.0]  # Past objectives minus the present one, which avoids cancellation.
        term = schedule.term(point)
        while (step := gradient_step(term, point.x, point.gradient, sigma)).square > 0:
            image, energy = problem.image(point, step.d, step.linear, step.square)
            curvature = problem.misfit.curvature(point, image, energy)
            rise = step.change + curvature / 2
            if rise > max(heights) - _SUFFICIENT * step.energy:
                sigma *= 2
                continue
            heights = [*(height - rise for height in heights), 0.0][-_REMEMBERED:]
            point = problem.advance(point, step.z, image)
            sigma = max(curvature / step.square, _LARGEST_DROP * sigma)
            yield point
            term = schedule.term(point)


@public
def sparsa(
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
    continuation: bool = True,
) -> Result:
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
    return minimise(Call.among("sparsa", locals()), partial(Sparsa, continuation=continuation))
