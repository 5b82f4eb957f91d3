"""`fista` and `ista`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
from pylops.optimization import sparsity

from proxqn.base import checks
from proxqn.compat.shared import LEAST_PRODUCTS, Rules, promoted, tolerance, within_budget
from proxqn.prox import L1, Analysis
from proxqn.solvers.solve import solve

_TOL = 1e-8
_PRODUCTS_A_STEP = {"fista": 3, "ista": 2}  # of PyLops. Its FISTA spends one on the cost.
_ARPACK_VECTORS = 20  # Without alpha, PyLops applies Opᴴ Op to at least so many.
# Products that we spend for each of PyLops' steps, and in all. They get further than its own, in less time.
_ENOUGH_A_STEP, _ENOUGH_BESIDES = 1.3, 12
_LEAST_STEPS = 3  # Our first steps only find the scale, which PyLops is given or has paid for.
_ORTHONORMAL = 1e-5


def _is_orthonormal(SOp: Any) -> bool:
    if SOp.shape[0] != SOp.shape[1] or not SOp.clinear:
        return False
    v = np.random.default_rng(0).normal(size=SOp.shape[0]).astype(SOp.dtype)
    return bool(np.linalg.norm(SOp.matvec(SOp.rmatvec(v)) - v) <= _ORTHONORMAL * np.linalg.norm(v))


def _weight(eps: float, decay: Any, niter: int) -> float:
    """Return lam. PyLops thresholds by eps / 2, times a decay of which only the last value decides the answer."""
    if np.ndim(decay) and len(decay) < niter:
        raise ValueError(f"decay must have a value for each of the {niter} iterations, got {len(decay)}")
    last = 1.0 if decay is None else decay[niter - 1] if np.ndim(decay) else decay
    return checks.number(eps, "eps") / 2 * checks.number(last, "decay")


def _threshold(name: str, arguments: dict[str, Any]) -> tuple[np.ndarray, int, np.ndarray]:
    if arguments["threshkind"] != "soft":
        raise ValueError(f"threshkind={arguments['threshkind']!r} is not convex; use 'soft', or keep pylops.{name}")
    if arguments["perc"] is not None:
        raise ValueError(f"perc poses no fixed problem; give eps in its place, or keep pylops.{name}")
    Op, SOp = pylops.aslinearoperator(arguments["Op"]), arguments["SOp"]
    x0, eps, callback = arguments["x0"], arguments["eps"], arguments["callback"]
    y = promoted(Op, arguments["y"])
    niter = checks.count(arguments["niter"], "niter")
    shape = (Op.shape[1], y.shape[1]) if y.ndim == 2 and len(y) == Op.shape[0] else (Op.shape[1],)
    y = y.reshape(-1, *shape[1:])

    def each(product: Callable, x: np.ndarray) -> np.ndarray:
        return product(x) if x.ndim == 1 else np.column_stack([product(column) for column in x.T])

    def cost(x: np.ndarray) -> float:
        return float(np.linalg.norm(each(Op.matvec, x) - y) ** 2 / 2 + eps * np.linalg.norm(x, 1))

    rules = Rules(tol=arguments["tol"], rtol=arguments["rtol"], rtol1=arguments["rtol1"], y=y, cost=cost)
    theirs = _PRODUCTS_A_STEP[name] * niter
    if arguments["alpha"] is None and niter and y.ndim == 1:
        theirs += 2 * min((arguments["eigsdict"] or {}).get("ncv") or _ARPACK_VECTORS, Op.shape[1] - 2)
    ours = int(min(theirs * (2 / 3 if rules.take_products else 1), _ENOUGH_A_STEP * niter + _ENOUGH_BESIDES))
    if ours < LEAST_PRODUCTS or niter < _LEAST_STEPS:
        return getattr(sparsity, name)(**arguments)

    lam = _weight(eps, arguments["decay"], niter)
    is_synthesis = SOp is not None and _is_orthonormal(SOp)
    penalty = L1(lam) if SOp is None or is_synthesis else Analysis(L1(lam), SOp.H)
    if is_synthesis and x0 is not None:
        x0 = each(SOp.rmatvec, np.reshape(x0, shape))
    corrections = []  # from our objective to PyLops' cost, which is not quite what it minimises

    def model(unknowns: np.ndarray) -> np.ndarray:
        return each(SOp.matvec, unknowns.reshape(shape)) if is_synthesis else unknowns.reshape(shape)

    def follow(unknowns: np.ndarray) -> bool:
        x = model(unknowns)
        own = np.sum(each(penalty, x)) if isinstance(penalty, Analysis) else lam * abs(unknowns).sum()
        corrections.append(eps * np.linalg.norm(x, 1) - own)
        if callback is not None:
            callback(x)
        return rules.are_met(x) or len(corrections) >= niter

    with within_budget():
        result = solve(
            Op * SOp if is_synthesis else Op,
            y,
            prox=penalty,
            x0=None if x0 is None else np.reshape(x0, shape if y.size > len(y) else -1),
            tol=tolerance(y, _TOL),
            show=arguments["show"],
            callback=follow,
            certify=False,
            max_products=ours * (y.size // len(y)),
        )
    if not corrections:  # PyLops always makes one step.
        follow(result.x)
    return model(result.x), len(corrections), result.history.objective[-len(corrections) :] + corrections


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
    r"""Stand in for ``pylops.fista``: minimise :math:`\frac12 \|Op\, x - y\|^2 + \frac{eps}{2} \|SOp^H x\|_1`.

    Parameters
    ----------
    Op, y, x0, SOp, eps, tol, rtol, rtol1, callback
        As in PyLops. `y` may have a column for each right-hand side.
    niter : int
        A budget: the run takes no more iterations, and no more products with Op, than PyLops would.
    decay : array_like, optional
        Its value at the last iteration multiplies `eps`.
    threshkind, perc
        Only soft thresholding by `eps` is taken.
    show : bool
        Show a progress bar.
    alpha, eigsdict, monitorres, itershow, preallocate
        Accepted, and not needed.

    Returns
    -------
    x : numpy.ndarray
    niter : int
        The iterations made.
    cost : numpy.ndarray
        PyLops' cost after each: :math:`\frac12 \|Op\, x - y\|^2 + eps \|x\|_1`.

    Examples
    --------
    >>> fista(pylops.Identity(3), np.array([3.0, 0.5, -2.0]), eps=2.0)[0].round(6) + 0.0
    array([ 2.,  0., -1.])
    """
    return _threshold("fista", locals())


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
