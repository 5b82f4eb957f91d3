"""FISTA."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import sqrt

from proxqn.base.protocols import Callback, OperatorLike, Penalty, SmoothLoss, Vector
from proxqn.core.point import Point
from proxqn.metrics.majorant import MajorantMethod
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import public


@dataclass(eq=False, kw_only=True)
class Fista(MajorantMethod):
    restart: bool = False

    def iterates(self, point: Point) -> Iterator[Point]:
        problem = self.problem
        base = point  # y of the paper
        t = 1.0
        while (taken := self.majorant.step(base)).step.square > 0:
            previous = point
            point = taken.point
            yield point
            if self.restart and problem.model.dot(taken.step.d, point.x - previous.x) < 0:
                t = 1.0
            next_t = (1 + sqrt(1 + 4 * t * t)) / 2
            base = point if t == 1 else problem.extrapolate(point, previous, (t - 1) / next_t)
            t = next_t


@public
def fista(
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
    certify: bool = True,
    max_products: int | None = None,
    max_seconds: float | None = None,
    lipschitz: float | None = None,
    restart: bool = False,
) -> Result:
    r"""Minimise :math:`f(x) + h(x)` by FISTA, at two products a step with the squared loss.

    Each ISTA step starts from :math:`x_k + \frac{t_k - 1}{t_{k+1}} (x_k - x_{k-1})`.

    Parameters
    ----------
    {common}
    {lipschitz}
    restart : bool
        Drop the momentum whenever it points uphill (O'Donoghue and Candès).

    Returns
    -------
    Result

    References
    ----------
    A. Beck and M. Teboulle, SIAM J. Imaging Sci. 2, 2009.
    """
    return minimise(Call.among("fista", locals()), partial(Fista, lipschitz=lipschitz, restart=restart))
