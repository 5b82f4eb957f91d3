"""`spgl1`."""

from typing import Any

import numpy as np
import pylops
from pylops.optimization import sparsity

from proxqn.base import checks
from proxqn.compat.shared import LEAST_PRODUCTS, promoted, within_budget
from proxqn.solvers.pareto import bpdn, lasso

_OTHER_NORMS = ("project", "primal_norm", "dual_norm")
_USED = ("iter_lim", "max_matvec", "weights", "opt_tol", "verbosity")
_NOT_NEEDED = ("fid", "n_prev_vals", "bp_tol", "ls_tol", "dec_tol", "step_min", "step_max", "active_set_niters")
_ALSO_NOT_NEEDED = ("subspace_min", "iscomplex")
_STEPS_A_DATUM = 10  # spgl1's default limit
_ROOT_FOUND, _PURSUIT_FOUND, _LEAST_SQUARES, _LASSO_FOUND, _OUT_OF_STEPS = 1, 2, 3, 4, 5  # its exit codes


def _check_options(options: dict[str, Any]) -> None:
    for name in options:
        if name in _OTHER_NORMS:
            raise ValueError(f"{name} has no counterpart, as only the l1 norm is taken; keep PyLops' spgl1")
        if name not in (*_USED, *_NOT_NEEDED, *_ALSO_NOT_NEEDED):
            raise TypeError(f"spgl1() got an unexpected keyword argument {name!r}")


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

    Parameters
    ----------
    Op, y, x0, SOp, tau, sigma, show
        As in PyLops.
    **kwargs_spgl1
        ``iter_lim`` and ``max_matvec`` are budgets, ``opt_tol`` is the tolerance, and ``weights`` weigh the norm.
        Step settings are accepted and not needed. Other norms are refused.

    Returns
    -------
    x : numpy.ndarray
    p : numpy.ndarray
        The coefficients, with x = SOpᴴ p.
    info : dict
        With the keys of spgl1. Of its three histories, only ``xnorm1`` has more than the last value.
    """
    _check_options(kwargs_spgl1)
    Op = pylops.aslinearoperator(Op)
    iter_lim = kwargs_spgl1.get("iter_lim") or _STEPS_A_DATUM * Op.shape[0]
    budget = int(min(2 * iter_lim + 2, kwargs_spgl1.get("max_matvec", np.inf))) - 1  # One is for the residual.
    if budget < LEAST_PRODUCTS:
        return sparsity.spgl1(Op, y, x0=x0, SOp=SOp, tau=tau, sigma=sigma, show=show, **kwargs_spgl1)
    y = promoted(Op, y).ravel()
    system = Op if SOp is None else Op * SOp.H
    weights = np.ones(1, y.real.dtype)
    if kwargs_spgl1.get("weights") is not None:
        weights = np.full(system.shape[1], np.ravel(checks.parameter(kwargs_spgl1["weights"], "weights")), y.real.dtype)
        if not weights.all():
            raise ValueError("weights must be > 0; use proxqn.solve for entries that are not penalised")
        system = system * pylops.Diagonal(1 / weights, dtype=system.dtype)
    sizes = []
    with within_budget():
        result = (lasso if tau else bpdn)(
            system,
            y,
            tau or sigma,
            x0=None if x0 is None else weights * np.ravel(x0),
            tol=kwargs_spgl1.get("opt_tol"),
            niter=iter_lim,
            show=show or bool(kwargs_spgl1.get("verbosity")),
            callback=lambda p: sizes.append(abs(p).sum()),
            certify=False,
            max_products=budget,
        )
    p = result.x.ravel() / weights
    x = p.copy() if SOp is None else SOp.rmatvec(p)
    residual = float(np.linalg.norm(Op.matvec(x) - y))
    found = _LASSO_FOUND if tau else _ROOT_FOUND if sigma else _PURSUIT_FOUND
    info = {
        "tau": tau or result.objective,
        "rnorm": residual,
        "rgap": np.inf if result.gap is None else result.gap / max(result.objective, 1.0),
        "gnorm": result.lam,
        "stat": {"converged": found, "infeasible": _LEAST_SQUARES}.get(result.status, _OUT_OF_STEPS),
        "niters": result.niter,
        "nprodA": result.nmatvec + 1,
        "nprodAt": result.nrmatvec,
        "n_newton": 0,
        "niters_lsqr": 0,
        "time_project": 0.0,
        "time_matprod": 0.0,
        "time_total": result.history.seconds[-1],
        "xnorm1": np.array(sizes),
        "rnorm2": np.array([residual]),
        "lambdaa": np.array([result.lam]),
    }
    is_shaped = (x0 is None or np.ndim(x0) > 1) and not Op.forceflat
    return x.reshape(Op.dims) if is_shaped else x, p, info
