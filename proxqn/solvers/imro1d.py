"""IMRO-1D."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from proxqn.base.protocols import Callback, OperatorLike, Penalty, SmoothLoss, Vector
from proxqn.core.point import Point
from proxqn.metrics.majorant import MajorantMethod
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import public, require


@dataclass(eq=False, kw_only=True)
class Imro1d(MajorantMethod):
    def __post_init__(self) -> None:
        require(self.problem.misfit.lipschitz, "imro1d", "loss.lipschitz", "zerosr1")

    def iterates(self, point: Point) -> Iterator[Point]:
        secant = None
        while (taken := self.majorant.step(point, secant)).step.square > 0:
            yield taken.point
            secant = self.majorant.secant(taken.point, point)
            point = taken.point


@public
def imro1d(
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
    lipschitz: float | None = None,
) -> Result:
    r"""Minimise :math:`f(x) + h(x)` by IMRO-1D.

    The metric :math:`L I - u u^T` lies above the Hessian and equals it along the last step, so every
    step descends. A step takes two products with the squared loss.

    Parameters
    ----------
    {common}
    {lipschitz}

    Returns
    -------
    Result

    References
    ----------
    S. Karimi and S. Vavasis, IMRO, section 4.2.
    """
    return minimise(Call.among("imro1d", locals()), partial(Imro1d, lipschitz=lipschitz))
