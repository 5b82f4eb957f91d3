"""pgcg on a general quadratic."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from proxqn.certificate import Certificate
from proxqn.linear import wrap
from proxqn.problem import Point, Problem, choose_penalty
from proxqn.result import Result
from proxqn.solvers.interface import run
from proxqn.solvers.pgcg import pgcg


class _Quadratic(Problem):
    """f(x) = ½ xᵀH x + bᵀx, whose residual H x + b is its gradient."""

    def __init__(self, H: Any, b: Any, penalty: Any, x0: Any):
        op = wrap(H, b, "H")
        if op.shape[0] != op.shape[1]:
            raise ValueError(f"H must be square, got shape {op.shape}")
        op.declare_hermitian()
        super().__init__(op, -op.read_data(b, "b"), penalty, x0=x0)
        if self.model.width != self.data.width:
            raise TypeError("H and b must be real for a penalty that makes x real")
        self.origin = self.at(self.origin.x, self.origin.residual)
        self.gradient_scale, self.column_square = self.y_norm, self.column_square**0.5
        self.norm_square = self.column_square
        self.term.has_bound = False

    def at(self, x: np.ndarray, residual: np.ndarray, gradient: np.ndarray | None = None) -> Point:
        point = Point(x, residual, residual, residual)
        forward, linear = self.model.dots((x, residual), (x, self.y))
        point.fit = (forward - linear) / 2
        return point

    def normal(self, d: np.ndarray) -> np.ndarray:
        return self.op.forward(d)

    def image(self, point: Point, d: np.ndarray, linear: float, square: float) -> tuple[np.ndarray, float]:
        image = self.op.forward(d)
        energy, length = self.model.dots((d, image), (d, d))
        if energy < -100 * self.eps * self.norm_square * length:
            raise ValueError("H must be positive semidefinite, but it has a direction of negative curvature")
        return image, max(energy, 0.0)


def pgcg_quadratic(
    H: Any, b: Any, lam: Any = None, *, prox: Any = None, x0: Any = None, tol: float | None = None,
    niter: int = 10_000, show: bool = False, callback: Callable[[np.ndarray], Any] | None = None,
) -> Result:  # fmt: skip
    r"""Minimise :math:`\frac12 x^H H x + \mathrm{Re}\, b^H x + h(x)` by `pgcg`.

    Parameters
    ----------
    H : LinearOperator, 2-D array or sparse matrix
        Hermitian and positive semidefinite. Only its forward product is used.
    b : array_like
        The linear term.
    lam, prox, x0, tol, niter, show, callback
        As for `pgcg`. The test is on the optimality residual, and there is no gap.

    Returns
    -------
    Result

    Examples
    --------
    >>> pgcg_quadratic(2 * np.eye(2), [-5.0, 0.5], 1.0).x
    array([2., 0.])
    """
    began = perf_counter()
    judge = Certificate(_Quadratic(H, b, choose_penalty(lam, prox), x0), tol)
    return run("pgcg", pgcg.__wrapped__, judge, niter, show, callback, began)
