"""`fista` and `ista`."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from pylops.optimization import callback as rules
from pylops.optimization import sparsity
from pylops.optimization.cls_sparsity import ISTA
from scipy.sparse.linalg import ArpackError

from proxqn import on_any_backend, solve
from proxqn.compat import arguments as given
from proxqn.compat.lean_fista import LeanFista, soft_threshold
from proxqn.compat.route import note_route
from proxqn.compat.shortcut import Shortcut, bias, ending, quietly

_LANCZOS = {"ncv": 8, "tol": 1e-2}  # They find ‖Op‖² to a few parts in a thousand, which leaves the iterates alike.
_FIRST_LOOK, _LEAST_ITERATIONS = 4, 60  # A shorter run is over before proxqn has set up.
# Products that the search for the minimum may take, for each iteration asked for. If it fails, FISTA still saves more.
_BUDGET_SHARE = {"fista": 0.5, "ista": 0.2}
_TOL = {False: 1e-8, True: 1e-4}  # in double and in single precision
_ORTHONORMAL = 1e-5
_PROBE_SEED = 0x3D8A51F7C2E6490B  # No script has drawn its operator or its noise from this one.
_NOT_ON_MPI = ("perc", "preallocate")


def _on_mpi(name: str, arguments: dict[str, Any]) -> Any:
    from pylops_mpi.optimization import sparsity as distributed

    if arguments["perc"] is not None:
        raise TypeError(f"pylops-mpi's {name} takes no perc; give eps in its place")
    options = {key: value for key, value in arguments.items() if key not in _NOT_ON_MPI}
    if options["x0"] is None:
        options["x0"] = 0 * arguments["Op"].rmatvec(arguments["y"])
    note_route(name, "pylops", "the arrays are pylops-mpi's")
    return getattr(distributed, name)(**options)


def _step_size(Op: Any) -> float | None:
    """Return 1 / ‖Op‖², for which PyLops would run ARPACK to the last digit, or None to leave it to that."""
    if Op.clinear and Op.shape[1] > 2 * _LANCZOS["ncv"]:
        start = np.random.default_rng(_PROBE_SEED).normal(size=Op.shape[1]).astype(Op.dtype)
        with suppress(ArpackError):
            return 1 / abs((Op.H @ Op).eigs(neigs=1, symmetric=True, v0=start, **_LANCZOS)[0])
    return None


def _is_orthonormal(SOp: Any) -> bool:
    if SOp.shape[0] != SOp.shape[1] or not SOp.clinear:
        return False
    v = np.random.default_rng(_PROBE_SEED).normal(size=SOp.shape[0]).astype(SOp.dtype)
    return bool(np.linalg.norm(SOp.matvec(SOp.rmatvec(v)) - v) <= _ORTHONORMAL * np.linalg.norm(v))


def _steady_from(decay: Any, niter: int) -> int:
    """Return the iteration from which the threshold no longer changes."""
    if not np.ndim(decay):
        return 0
    return int(np.flatnonzero(decay[:niter] != decay[niter - 1]).max(initial=-1)) + 1 if len(decay) >= niter else niter


def _shortcut(name: str, solver: ISTA, niter: int, decay: Any) -> Shortcut:
    """With an orthonormal SOp, the iteration minimises ½ ‖Op x - y‖² + (eps / 2) decay ‖SOpᴴx‖₁."""

    def minimise(x: np.ndarray) -> np.ndarray | None:
        Op, SOp, y = solver.Op, solver.SOp, solver.y
        if SOp is not None and not _is_orthonormal(SOp):
            return None
        result = quietly(
            solve,
            Op if SOp is None else Op @ SOp,
            y.astype(np.result_type(x.real, y), copy=False),
            solver.eps / 2 * np.ravel(solver.decay)[:niter][-1],
            x0=x if SOp is None else solver.SOprmatvec(x),
            tol=_TOL[np.finfo(x.dtype).bits < 64 or np.finfo(np.result_type(Op.dtype, "f")).bits < 64],
            certify=False,
            max_products=int(_BUDGET_SHARE[name] * niter) * (y.size // len(y)),
        )
        if result is None:
            return None
        found = result.x.reshape(x.shape)
        return (found if SOp is None else solver.SOpmatvec(found)).astype(x.dtype, copy=False)

    first_look = max(_FIRST_LOOK, _steady_from(decay, niter))
    return Shortcut(niter, first_look, lambda x: bias(x, solver.Opmatvec(x), solver.y), minimise)


def _tidied(arguments: dict[str, Any]) -> dict[str, Any]:
    is_convex = arguments["threshkind"] == "soft" and arguments["perc"] is None
    products = (arguments["niter"] or 0) * is_convex
    Op, y = given.operator(arguments["Op"], products), given.data(arguments["y"])
    y = y if y.ndim == 2 and len(y) == Op.shape[0] else given.reshaped(y, Op.shape[:1])
    tidy = {"Op": Op, "y": y, "x0": given.reshaped(arguments["x0"], (Op.shape[1], *y.shape[1:]))}
    if arguments["SOp"] is not None:
        tidy["SOp"] = given.operator(arguments["SOp"], products)
    for name in ("eps", "alpha", "decay"):
        if arguments[name] is not None:
            tidy[name] = np.asarray(arguments[name]) if np.ndim(arguments[name]) else float(arguments[name])
    return arguments | tidy


def _threshold(name: str, arguments: dict[str, Any]) -> tuple[np.ndarray, int, np.ndarray]:
    if given.is_distributed(arguments["Op"], arguments["y"]):
        return _on_mpi(name, arguments)
    options = _tidied(arguments)
    if options["monitorres"]:
        note_route(name, "pylops", "monitorres watches each of PyLops' residuals")
        return getattr(sparsity, name)(**options)

    Op, rtol, rtol1, callback = (options.pop(key) for key in ("Op", "rtol", "rtol1", "callback"))
    stops = [rules.CostToInitialCallback(rtol)] * int(rtol > 0) + [rules.CostToDataCallback(rtol1)] * int(rtol1 > 0)
    solver = (LeanFista if name == "fista" else ISTA)(Op, callbacks=[rules.CostNanInfCallback(), *stops])
    if callback is not None:
        solver.callback = callback
    is_convex = options["threshkind"] == "soft" and options["perc"] is None
    if is_convex and options["alpha"] is None and not options["eigsdict"]:
        options["alpha"] = _step_size(Op)

    niter, show, itershow = options["niter"], options["show"], options.pop("itershow")
    x = solver.setup(**options | {"preallocate": False})
    shortcut, reason = None, "the threshold is not a soft one by eps"
    if is_convex:
        solver.threshf = soft_threshold
        reason = "a callback or rtol watches each iterate"
    if is_convex and callback is None and not stops:
        reason = "they stop short of the minimum, or reach it too late to skip any"
        if (niter or 0) >= _LEAST_ITERATIONS and not np.ndim(options["eps"]):
            shortcut = _shortcut(name, solver, niter, options["decay"])
            solver.callbacks.append(shortcut)
    x = solver.run(x, niter, show=show, itershow=itershow)
    solver.finalize(show)
    if shortcut is None or shortcut.minimum is None or not shortcut.stop:
        note_route(name, "iterates", reason)
        return x, solver.iiter, solver.cost

    note_route(name, "minimum", f"after {solver.iiter} iterations, the rest were seen to lead there")
    x = shortcut.minimum
    cost = np.linalg.norm(solver.y - solver.Opmatvec(x)) ** 2 / 2 + solver.eps * np.linalg.norm(x, 1)
    costs = ending(solver.cost, cost, niter, solver.tol)
    return x, len(costs), costs


@on_any_backend
def fista(
    Op: Any,
    y: Any,
    x0: Any = None,
    niter: int = 10,
    SOp: Any = None,
    eps: float = 0.1,
    alpha: float | None = None,
    eigsdict: dict[str, Any] | None = None,
    tol: float = 1e-10,
    rtol: float = 0.0,
    rtol1: float = 0.0,
    threshkind: str = "soft",
    perc: float | None = None,
    decay: Any = None,
    monitorres: bool = False,
    show: bool = False,
    itershow: tuple[int, int, int] = (10, 10, 10),
    callback: Callable | None = None,
    preallocate: bool = False,
) -> tuple[np.ndarray, int, np.ndarray]:
    r"""Stand in for ``pylops.fista``, which heads for :math:`\min \frac12 \|Op\, x - y\|^2 + \frac{eps}{2} \|x\|_1`.

    The iterates are PyLops', at two products each in place of three. If they are seen to end at the minimum,
    proxqn goes there directly. `last_route` tells which happened.

    Parameters
    ----------
    Op, y, x0, niter, SOp, eps, alpha, eigsdict, tol, rtol, rtol1, threshkind, perc, decay
        As in PyLops.
    monitorres, show, itershow, callback, preallocate
        As in PyLops too.

    Returns
    -------
    x : numpy.ndarray
    niter : int
        The iterations made.
    cost : numpy.ndarray
        PyLops' cost after each: :math:`\frac12 \|Op\, x - y\|^2 + eps \|x\|_1`.

    Examples
    --------
    >>> fista(np.eye(3), np.array([3.0, 0.5, -2.0]), eps=2.0)[0].round(6) + 0.0
    array([ 2.,  0., -1.])
    """
    return _threshold("fista", locals())


@on_any_backend
def ista(
    Op: Any,
    y: Any,
    x0: Any = None,
    niter: int = 10,
    SOp: Any = None,
    eps: float = 0.1,
    alpha: float | None = None,
    eigsdict: dict[str, Any] | None = None,
    tol: float = 1e-10,
    rtol: float = 0.0,
    rtol1: float = 0.0,
    threshkind: str = "soft",
    perc: float | None = None,
    decay: Any = None,
    monitorres: bool = False,
    show: bool = False,
    itershow: tuple[int, int, int] = (10, 10, 10),
    callback: Callable | None = None,
    preallocate: bool = False,
) -> tuple[np.ndarray, int, np.ndarray]:
    """Stand in for ``pylops.ista``. The problem, the arguments and the return values are those of `fista`."""
    return _threshold("ista", locals())
