"""The entry point that picks a method."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import TypedDict, Unpack

from proxqn.base import checks
from proxqn.base.protocols import Callback, OperatorLike, SmoothLoss, Vector
from proxqn.core.method import Method
from proxqn.prox.analysis import PenaltyLike
from proxqn.result import Result
from proxqn.run.backends import on_any_backend
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import refuse_unknown
from proxqn.solvers.auto import Auto
from proxqn.solvers.cgso import Cgso
from proxqn.solvers.fimro import Fimro
from proxqn.solvers.fista import Fista
from proxqn.solvers.gpsr import Gpsr
from proxqn.solvers.imro1d import Imro1d
from proxqn.solvers.imro2d import Imro2d
from proxqn.solvers.ista import Ista
from proxqn.solvers.pgcg import Pgcg
from proxqn.solvers.prox_lbfgs import ProxLbfgs
from proxqn.solvers.sparsa import Sparsa
from proxqn.solvers.trustspa import Trustspa
from proxqn.solvers.working_set import WorkingSet
from proxqn.solvers.zerosr1 import Zerosr1

METHODS: dict[str, type[Method]] = {
    "auto": Auto,
    "imro2d": Imro2d,
    "imro1d": Imro1d,
    "fimro": Fimro,
    "zerosr1": Zerosr1,
    "pgcg": Pgcg,
    "trustspa": Trustspa,
    "prox_lbfgs": ProxLbfgs,
    "working_set": WorkingSet,
    "ista": Ista,
    "fista": Fista,
    "sparsa": Sparsa,
    "gpsr": Gpsr,
    "cgso": Cgso,
}


class MethodOptions(TypedDict, total=False):
    """The options that some method has."""

    cache_mb: float
    continuation: bool
    gamma: float
    line_search: bool
    lipschitz: float | None
    memory: int
    restart: bool
    scale: float | None
    subgradient: bool


@on_any_backend
def solve(
    Op: OperatorLike,
    y: Vector,
    lam: Vector | None = None,
    method: str = "auto",
    *,
    prox: PenaltyLike | None = None,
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
    max_products_d: int | None = None,
    max_mb: float | None = None,
    **options: Unpack[MethodOptions],
) -> Result:
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2 + h(x)` by the method that suits the problem.

    A run starts with `prox_lbfgs`, or with `working_set` on a matrix, and switches when the support and
    the progress so far say that the other is cheaper. No clock steers that, so runs repeat exactly.
    If Op treats slices of x independently, as the traces of a volume, each is solved by itself.

    Parameters
    ----------
    Op, y, lam, prox, x0, tol, niter, show, callback, loss, weights, certify, max_products, max_seconds, max_products_d
        As for `imro2d`.
    method : str
        "auto", or the name of any solver.
    max_mb : float, optional
        A limit on the solver's own memory, in MB, over all processes. It then keeps fewer pairs, takes `imro2d`, or
        stays in single precision. If nothing fits it raises a ``ValueError`` before the first step.
    **options
        The options of the method. "auto" has ``cache_mb``, as in `working_set`.

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np
    >>> solve(np.eye(3), [3.0, 0.5, -2.0], 1.0).x
    array([ 2.,  0., -1.])
    """
    checks.choice(method, "method", METHODS)
    own_options = [option.name for option in fields(METHODS[method]) if option.init and option.kw_only]
    refuse_unknown("solve", options, own_options)
    call = Call.among("solve", locals())
    make_method: Callable[..., Method] = METHODS[method]
    return minimise(call, partial(make_method, **options))
