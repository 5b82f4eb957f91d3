"""FIMRO."""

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
from proxqn.run.public import public, require


@dataclass(eq=False, kw_only=True)
class Fimro(MajorantMethod):
    def __post_init__(self) -> None:
        require(self.problem.misfit.lipschitz, "fimro", "loss.lipschitz", "zerosr1")

    def iterates(self, point: Point) -> Iterator[Point]:
        problem, model, majorant = self.problem, self.problem.model, self.majorant
        anchor = point.x  # the minimiser of the estimate sequence
        gamma = majorant.sigma  # its curvature
        secant = None
        while True:
            sigma = majorant.sigma
            alpha = 2 / (1 + sqrt(1 + 4 * sigma / gamma))
            base = point if anchor is point.x else problem.evaluate(model.combine(alpha, anchor, 1 - alpha, point.x))
            previous = point
            point, step, u, _ = majorant.step(base, secant)
            if step.square == 0:
                return
            if majorant.sigma > sigma:  # The estimate sequence rested on too small a constant.
                anchor = point.x
                gamma = majorant.sigma
            else:
                push = step.d if u is None else model.combine(1, step.d, -step.along / sigma, u)  # B d / sigma
                anchor = model.combine(1, anchor, 1 / alpha, push)
                gamma = sigma * alpha**2
            yield point
            secant = majorant.secant(point, previous)


@public
def fimro(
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
    r"""Minimise :math:`f(x) + h(x)` by FIMRO, the accelerated IMRO-1D.

    It keeps :math:`F(x_k) - F^* \le 4 L \|x_0 - x^*\|^2 / (k + 2)^2`. A step takes four products with
    the squared loss: two at the extrapolated point and two for the certificate at the iterate.

    Parameters
    ----------
    {common}
    {lipschitz}

    Returns
    -------
    Result

    References
    ----------
    S. Karimi and S. Vavasis, IMRO, Algorithm 3.
    """
    return minimise(Call.among("fimro", locals()), partial(Fimro, lipschitz=lipschitz))
