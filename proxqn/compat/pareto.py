"""`spgl1`."""

from typing import Any

import numpy as np
from pylops.optimization import sparsity

from proxqn import bpdn, on_any_backend
from proxqn.compat import arguments as given
from proxqn.compat.route import note_route
from proxqn.compat.shortcut import quietly

_STEPS_A_DATUM = 10  # spgl1's default limit
_BUDGET_SHARE, _BUDGETS = 0.1, (100, 300)  # of spgl1's products, for our try; and the least and the most that it gets
# Non-zeros for each datum. So sparse an x fits the data exactly only if it made them, and no iterate is then nearer.
_SPARSE = 0.5
_NEGLIGIBLE = 1e-4  # relative to the largest entry
_ROOT_FOUND = 1  # spgl1's exit code
_LIMITS = {"iter_lim", "max_matvec"}


def _exact_recovery(system: Any, y: np.ndarray, budget: int) -> tuple[np.ndarray, dict[str, Any]] | None:
    """Return the answer of basis pursuit and its `info`, if it is sparse and is found within the budget."""

    def is_dense(p: np.ndarray) -> bool:
        return bool(np.count_nonzero(abs(p) > _NEGLIGIBLE * abs(p).max()) > _SPARSE * y.size)

    def is_hopeless(p: np.ndarray) -> bool:
        return bool(np.count_nonzero(p) > y.size and is_dense(p))

    result = quietly(bpdn, system, y, 0.0, callback=is_hopeless, certify=False, max_products=budget)
    if result is None or is_dense(result.x):
        return None
    p = result.x.ravel()
    residual = float(np.linalg.norm(system.matvec(p) - y))
    return p, {
        "tau": result.objective,
        "rnorm": residual,
        "rgap": np.inf if result.gap is None else result.gap / max(result.objective, 1.0),
        "gnorm": result.lam,
        "stat": _ROOT_FOUND,
        "niters": 1,
        "nprodA": result.nmatvec + 1,
        "nprodAt": result.nrmatvec,
        "n_newton": 0,
        "time_project": 0.0,
        "time_matprod": 0.0,
        "niters_lsqr": 0,
        "time_total": result.history.seconds[-1],
        "xnorm1": np.array([result.objective]),
        "rnorm2": np.array([residual]),
        "lambdaa": np.array([result.lam]),
    }


@on_any_backend
def spgl1(
    Op: Any,
    y: Any,
    x0: Any = None,
    SOp: Any = None,
    tau: float = 0.0,
    sigma: float = 0.0,
    show: bool = False,
    **kwargs_spgl1: Any,
) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    r"""Stand in for PyLops' ``spgl1``: minimise :math:`\|p\|_1` subject to :math:`\|Op\, SOp^H p - y\| \le \sigma`.

    With `tau`, minimise the residual subject to :math:`\|p\|_1 \le \tau` instead.

    spgl1's iterates depend on the last digit, and often stop short of the minimum, so it mostly runs as it is.
    Only where a sparse p fits the data exactly does proxqn find that. `last_route` tells which happened.

    Parameters
    ----------
    Op, y, x0, SOp, tau, sigma, show, **kwargs_spgl1
        As in PyLops.

    Returns
    -------
    x : numpy.ndarray
    p : numpy.ndarray
        The coefficients, with x = SOpᴴ p.
    info : dict
        That of spgl1. An answer that proxqn finds counts as one iteration.
    """
    given.refuse_distributed("spgl1", Op, y)
    Op, y = given.operator(Op), given.data(y).ravel()
    system = Op if SOp is None else Op @ SOp.H
    steps = kwargs_spgl1.get("iter_lim") or _STEPS_A_DATUM * y.size
    budget = int(min(_BUDGET_SHARE * min(2 * steps, kwargs_spgl1.get("max_matvec", np.inf)), _BUDGETS[1]))
    is_pursuit = not tau and not sigma and y.size < system.shape[1] and kwargs_spgl1.keys() <= _LIMITS
    found = _exact_recovery(system, y, budget) if is_pursuit and not show and budget >= _BUDGETS[0] else None
    if found is None:
        note_route("spgl1", "pylops", "no sparse answer was found to fit the data exactly")
        start = None if x0 is None else np.asarray(x0)
        return sparsity.spgl1(Op, y, x0=start, SOp=SOp, tau=float(tau), sigma=float(sigma), show=show, **kwargs_spgl1)
    note_route("spgl1", "minimum", "a sparse answer fits the data exactly")
    p, info = found
    x = p.copy() if SOp is None else SOp.rmatvec(p)
    is_shaped = (x0 is None or np.ndim(x0) > 1) and not Op.forceflat
    return x.reshape(Op.dims) if is_shaped else x, p, info
