"""pgcg on a general quadratic."""

from proxqn.base.protocols import Callback, OperatorLike, Penalty, Vector
from proxqn.core.quadratic import QuadraticProblem
from proxqn.prox.analysis import Sum
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.public import public, require
from proxqn.run.runner import Runner
from proxqn.solvers.pgcg import Pgcg


@public
def pgcg_quadratic(
    H: OperatorLike,
    b: Vector,
    lam: Vector | None = None,
    *,
    prox: Penalty | None = None,
    x0: Vector | None = None,
    tol: float | None = None,
    niter: int = 10_000,
    show: bool = False,
    callback: Callback | None = None,
    certify: bool = True,
    max_products: int | None = None,
    max_seconds: float | None = None,
) -> Result:
    r"""Minimise :math:`\frac12 x^H H x + \mathrm{Re}\, b^H x + h(x)` by `pgcg`.

    Parameters
    ----------
    H : LinearOperator, 2-D array or sparse matrix
        Hermitian and positive semidefinite. Only its forward product is used.
    b : array_like
        The linear term.
    lam, prox, x0, tol, niter, show, callback, certify, max_products, max_seconds
        As for `pgcg`. There is no gap. The error is estimated, and `tol` is a share of the objective or
        of a typical entry's Hᵢᵢ xᵢ² / 2, whichever is less.

    Returns
    -------
    Result

    Examples
    --------
    >>> pgcg_quadratic([[2.0, 0.0], [0.0, 2.0]], [-5.0, 0.5], 1.0).x
    array([2., 0.])
    """
    call = Call.among("pgcg_quadratic", locals() | {"Op": H, "y": b, "method": "pgcg"})
    op = call.open("H")
    penalty = call.penalty(op)
    require(not isinstance(penalty, Sum), "pgcg_quadratic", "one separable penalty")
    return Runner(call, QuadraticProblem(op, b, penalty), Pgcg).run()
