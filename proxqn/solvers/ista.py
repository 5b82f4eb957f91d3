"""ISTA."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from proxqn.base.protocols import Callback, OperatorLike, Penalty, SmoothLoss, Vector
from proxqn.core.point import Point
from proxqn.metrics.majorant import MajorantMethod
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import public


@dataclass(eq=False, kw_only=True)
class Ista(MajorantMethod):
    def iterates(self, point: Point) -> Iterator[Point]:
        while (taken := self.majorant.step(point)).step.square > 0:
            point = taken.point
            yield point


@public
def ista(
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
    r"""Minimise :math:`f(x) + h(x)` by :math:`x \leftarrow \mathrm{prox}_{h/L}(x - \nabla f(x) / L)`.

    Parameters
    ----------
    {common}
    {lipschitz}

    Returns
    -------
    Result

    References
    ----------
    I. Daubechies, M. Defrise and C. De Mol, Comm. Pure Appl. Math. 57, 2004.
    """
    return minimise(Call.among("ista", locals()), partial(Ista, lipschitz=lipschitz))
