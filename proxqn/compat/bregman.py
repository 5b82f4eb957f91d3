"""`splitbregman`."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pylops
from pylops.optimization import callback as rules
from pylops.optimization.cls_sparsity import SplitBregman
from scipy.sparse.linalg import lsqr

from proxqn import L1, Analysis, TotalVariation, on_any_backend, solve
from proxqn.compat import arguments as given
from proxqn.compat.route import note_route
from proxqn.compat.shortcut import Shortcut, bias, ending, quietly

_FIRST_LOOK, _LEAST_ITERATIONS = 2, 10  # outer ones
_SURE_STEPS = 4  # PyLops' inner solver may end before its limit, but hardly before so many.
# Of PyLops' products: what the search for the minimum may take with Op, and with the regularisers, which is cheaper.
_BUDGET_SHARE, _INNER_SHARE = 0.1, 0.5
_TOL = {False: 1e-5, True: 1e-3}  # in double and in single precision
_INNER_SOLVERS = {"scipy": lsqr, "pylops": pylops.cgls}


def _axis_weights(R: Any) -> np.ndarray | None:
    """If ‖R x‖₁ is an anisotropic total variation, return the weight of each axis."""
    if type(R) not in (pylops.FirstDerivative, pylops.Gradient) or R.kind == "centered":
        return None
    weights = np.ones(len(R.dims)) if type(R) is pylops.Gradient else np.eye(len(R.dims))[R.axis]
    return weights / np.abs(R.sampling)


def _penalties(RegsL1: Sequence[Any], lams: Sequence[float]) -> list[Any]:
    """First derivatives become one total variation, which runs on fused kernels."""
    variations: dict[tuple, Any] = {}
    others = []
    for R, lam in zip(RegsL1, lams, strict=True):
        if (weights := _axis_weights(R)) is None:
            others.append(L1(lam) if type(R) is pylops.Identity and R.shape[0] == R.shape[1] else Analysis(L1(lam), R))
        else:
            variations[tuple(R.dims)] = variations.get(tuple(R.dims), 0) + lam * weights
    return [TotalVariation(lam, dims, isotropic=False) for dims, lam in variations.items()] + others or [L1(0.0)]


def _known(settings: dict[str, Any], engine: str) -> dict[str, Any]:
    """Return the settings that the inner solver takes, and warn of the others."""
    known = inspect.signature(_INNER_SOLVERS[engine]).parameters if engine in _INNER_SOLVERS else settings
    if unknown := sorted(settings.keys() - known):
        names = ", ".join(map(repr, unknown))
        message = f"splitbregman ignores {names}, which neither it nor the engine {engine!r} takes; check the spelling"
        warnings.warn(message, stacklevel=4)
    return {name: value for name, value in settings.items() if name not in unknown}


def _cost(solver: SplitBregman, x: np.ndarray) -> float:
    cost = solver.mu / 2 * np.linalg.norm(solver.y - solver.Op.matvec(x)) ** 2
    for eps, R, target in zip(solver.epsRL2s, solver.RegsL2 or [], solver.dataregsL2, strict=False):
        cost += eps / 2 * np.linalg.norm(target - R.matvec(x)) ** 2
    return float(
        cost + sum(eps**2 * abs(R.matvec(x)).sum() for eps, R in zip(solver.epsRL1s, solver.RegsL1, strict=True))
    )


def _shortcut(solver: SplitBregman, settings: dict[str, Any]) -> Shortcut:
    steps = min(settings.get("iter_lim") or settings.get("niter") or _SURE_STEPS, _SURE_STEPS)
    products = solver.niter_outer * solver.niter_inner * (2 * steps + 2)

    def minimise(x: np.ndarray) -> np.ndarray | None:
        system, data = solver.Op, solver.y
        if solver.RegsL2:
            roots = np.sqrt(np.array(solver.epsRL2s) / solver.mu).tolist()
            system = pylops.VStack([system, *(root * R for root, R in zip(roots, solver.RegsL2, strict=True))])
            data = np.concatenate([data, *(root * d for root, d in zip(roots, solver.dataregsL2, strict=True))])
        result = quietly(
            solve,
            system,
            data.astype(np.result_type(x.real, data), copy=False),
            prox=_penalties(solver.RegsL1, [eps**2 / solver.mu for eps in solver.epsRL1s]),
            x0=x,
            tol=_TOL[np.finfo(x.dtype).bits < 64],
            certify=False,
            max_products=int(_BUDGET_SHARE * products),
            max_products_d=int(_INNER_SHARE * products),
        )
        return None if result is None else result.x.ravel().astype(x.dtype, copy=False)

    return Shortcut(solver.niter_outer, _FIRST_LOOK, lambda x: bias(x, solver.Op.matvec(x), solver.y), minimise)


@on_any_backend
def splitbregman(
    Op: Any,
    y: Any,
    RegsL1: Sequence[Any],
    x0: Any = None,
    niter_outer: int = 3,
    niter_inner: int = 5,
    RegsL2: Sequence[Any] | None = None,
    dataregsL2: Sequence[Any] | None = None,
    mu: float = 1.0,
    epsRL1s: Sequence[float] | None = None,
    epsRL2s: Sequence[float] | None = None,
    lambdaRL1s: Sequence[float] | None = None,
    tol: float = 1e-10,
    rtol: float = 0.0,
    rtol1: float = 0.0,
    tau: float = 1.0,
    restart: bool = False,
    engine: str = "scipy",
    show: bool = False,
    itershow: tuple[int, int, int] = (10, 10, 10),
    show_inner: bool = False,
    callback: Callable | None = None,
    preallocate: bool = False,
    kwargs_solver: dict[str, Any] | None = None,
    **kwargs: Any,
) -> tuple[np.ndarray, int, np.ndarray]:
    r"""Stand in for ``pylops.splitbregman``, which heads for the minimum of

    .. math:: \frac{\mu}{2} \|Op\, x - y\|^2 + \sum_i \frac{\epsilon_{2,i}}{2} \|R_{2,i} x - d_i\|^2
              + \sum_i \epsilon_{1,i}^2 \|R_{1,i} x\|_1

    PyLops' own iteration runs. If it is seen to end at the minimum, proxqn goes there directly. `last_route` tells
    which happened.

    Parameters
    ----------
    Op, y, RegsL1, x0, niter_outer, niter_inner, RegsL2, dataregsL2, mu, epsRL1s, epsRL2s, lambdaRL1s
        As in PyLops. Mind that each of `epsRL1s` counts squared.
    tol, rtol, rtol1, tau, restart, engine, show, itershow, show_inner, callback, preallocate
        As in PyLops.
    kwargs_solver, **kwargs
        Settings of the inner solver. One that it does not take gets a warning.

    Returns
    -------
    x : numpy.ndarray
    itn_out : int
        The outer iterations made.
    cost : numpy.ndarray
        The objective after each.
    """
    given.refuse_distributed("splitbregman", Op, y)
    settings = _known(kwargs | (kwargs_solver or {}), engine)
    if len(np.atleast_1d(epsRL1s if epsRL1s is not None else [])) != len(RegsL1):
        raise ValueError(f"epsRL1s must have a weight for each of the {len(RegsL1)} operators in RegsL1")
    products = niter_outer * niter_inner * _SURE_STEPS
    stops = [rules.CostToInitialCallback(rtol)] * int(rtol > 0) + [rules.CostToDataCallback(rtol1)] * int(rtol1 > 0)
    solver = SplitBregman(given.operator(Op, products), callbacks=[rules.CostNanInfCallback(), *stops])
    if callback is not None:
        solver.callback = callback
    x = solver.setup(
        given.data(y).ravel(),
        [given.operator(R, products) for R in RegsL1],
        x0=None if x0 is None else np.ravel(x0),
        niter_outer=niter_outer,
        niter_inner=niter_inner,
        RegsL2=None if RegsL2 is None else [given.operator(R, products) for R in RegsL2],
        dataregsL2=None if dataregsL2 is None else [np.ravel(target) for target in dataregsL2],
        mu=float(mu),
        epsRL1s=given.numbers(epsRL1s),
        epsRL2s=given.numbers(epsRL2s),
        lambdaRL1s=given.numbers(lambdaRL1s),
        tol=tol,
        tau=tau,
        restart=restart,
        preallocate=preallocate,
        show=show,
    )
    shortcut, is_watched = _shortcut(solver, settings), callback is not None or bool(stops)
    if not is_watched and niter_outer >= _LEAST_ITERATIONS:
        solver.callbacks.append(shortcut)
    x = solver.run(x, engine=engine, show=show, itershow=itershow, show_inner=show_inner, **settings)
    solver.finalize(show)
    if shortcut.minimum is None or not shortcut.stop:
        reason = "a callback or rtol watches each iterate" if is_watched else "it stops short of the minimum"
        note_route("splitbregman", "pylops", reason)
        return x, solver.iiter, solver.cost
    note_route("splitbregman", "minimum", f"after {solver.iiter} iterations, the rest were seen to lead there")
    costs = ending(solver.cost, _cost(solver, shortcut.minimum), niter_outer, tol)
    return shortcut.minimum, len(costs), costs
