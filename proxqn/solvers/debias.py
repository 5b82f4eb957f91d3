"""Least squares on a support."""

import numpy as np
from numpy.typing import ArrayLike

from proxqn.base import checks
from proxqn.base.protocols import OperatorLike, Vector
from proxqn.prox.separable import Support
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.public import public
from proxqn.run.runner import Runner
from proxqn.solvers.auto import Auto


@public
def debias(
    Op: OperatorLike,
    y: Vector,
    x: ArrayLike | Result,
    *,
    tol: float | None = None,
    niter: int = 10_000,
    weights: Vector | None = None,
    certify: bool = True,
    max_products: int | None = None,
    max_seconds: float | None = None,
) -> np.ndarray:
    r"""Undo the shrinkage: minimise :math:`\|Op\, z - y\|` over the z that are zero where x is.

    Parameters
    ----------
    Op, y, tol, niter, weights, certify, max_products, max_seconds
        As for `solve`.
    x : array_like or Result
        A sparse solution.

    Returns
    -------
    numpy.ndarray
        The refitted x. A `ConvergenceWarning` says if its misfit was not shown to be within `tol` of the least.

    Examples
    --------
    >>> debias(np.eye(3), [3.0, 0.5, -2.0], [2.0, 0.0, -1.0]).round(6)
    array([ 3.,  0., -2.])
    """
    start = checks.finite(x.x if isinstance(x, Result) else x, "x")
    call = Call.among("debias", locals() | {"x0": start.ravel()})
    op = call.open_single()
    if start.size != op.shape[1]:
        raise ValueError(f"x must have {op.shape[1]} entries to match Op, got {start.size}")
    problem = call.pose(op, Support(start.ravel() != 0))
    return Runner(call, problem, Auto).run().x.reshape(start.shape)
