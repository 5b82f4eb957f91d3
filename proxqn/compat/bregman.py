"""`splitbregman`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pylops
from pylops.optimization import sparsity

from proxqn.base import checks
from proxqn.compat.shared import LEAST_PRODUCTS, Rules, promoted, tolerance, within_budget
from proxqn.prox import L1, Analysis, TotalVariation
from proxqn.run.call import Call
from proxqn.run.runner import Runner
from proxqn.solvers.auto import Auto

# Even well tuned, k iterations of split Bregman leave a relative error of about this over k², and mostly far more.
_BEST_RATE, _TOL_RANGE = 2.5, (1e-5, 1e-3)
_INNER_ITERATIONS = 2  # of ours, for each of PyLops' products with Op: they take about as long
_AHEAD_SHARE, _LOOSENING = 0.2, 10  # After that share of them we are well ahead, and a looser estimate will do.
_SURE_LSQR_STEPS = 4  # PyLops' inner solver may end before its limit, but hardly before so many.
_ENOUGH_SHARE, _ENOUGH_BESIDES = 0.12, 20  # of PyLops' products: they get further than all of its own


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


def _weights(values: Any, name: str, count: int) -> np.ndarray:
    weights = np.ravel(checks.parameter([] if values is None else values, name))
    if weights.size != count:
        raise ValueError(f"{name} must have a weight for each of the {count} operators, got {weights.size}")
    return weights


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
    r"""Stand in for ``pylops.splitbregman``, and minimise what its iteration does.

    .. math:: \frac{\mu}{2} \|Op\, x - y\|^2 + \sum_i \frac{\epsilon_{2,i}}{2} \|R_{2,i} x - d_i\|^2
              + \sum_i \epsilon_{1,i}^2 \|R_{1,i} x\|_1

    Parameters
    ----------
    Op, y, RegsL1, x0, RegsL2, dataregsL2, mu, epsRL1s, epsRL2s, tol, rtol, rtol1, callback
        As in PyLops. Mind that each of `epsRL1s` counts squared.
    niter_outer, niter_inner, kwargs_solver, **kwargs
        A budget, with the inner solver's ``iter_lim`` or ``niter``: the run takes no more products with Op than
        PyLops would.
    show : bool
        Show a progress bar.
    lambdaRL1s, tau, restart, engine, itershow, show_inner, preallocate
        Accepted, and not needed.

    Returns
    -------
    x : numpy.ndarray
    itn_out : int
        The outer iterations made, each of which stands for an equal share of the budget.
    cost : numpy.ndarray
        The objective after each.
    """
    arguments = {name: value for name, value in locals().items() if name != "kwargs"} | kwargs
    Op = pylops.aslinearoperator(Op)
    y = promoted(Op, y).ravel()
    mu = checks.number(mu, "mu", positive=True)
    settings = (kwargs_solver or {}) | kwargs
    lsqr_steps = min(settings.get("iter_lim") or settings.get("niter") or _SURE_LSQR_STEPS, _SURE_LSQR_STEPS)
    theirs = checks.count(niter_outer, "niter_outer") * (
        checks.count(niter_inner, "niter_inner") * (2 * lsqr_steps + 1) + 1
    )
    ours = int(min(theirs - niter_outer, _ENOUGH_SHARE * theirs + _ENOUGH_BESIDES))
    if ours < LEAST_PRODUCTS:
        return sparsity.splitbregman(**arguments)

    penalties = _penalties(RegsL1, list(_weights(epsRL1s, "epsRL1s", len(RegsL1)) ** 2 / mu))
    system, data = Op, y
    if RegsL2:
        roots = np.sqrt(_weights(epsRL2s, "epsRL2s", len(RegsL2)) / mu).tolist()
        targets = [np.zeros(R.shape[0], y.dtype) for R in RegsL2] if dataregsL2 is None else dataregsL2
        system = pylops.VStack([Op, *(root * R for root, R in zip(roots, RegsL2, strict=True))])
        data = np.concatenate([y, *(root * np.ravel(target) for root, target in zip(roots, targets, strict=True))])

    def cost(x: np.ndarray) -> float:
        return mu * float(np.linalg.norm(system.matvec(x) - data) ** 2 / 2 + sum(h(x) for h in penalties))

    rules = Rules(tol=tol, rtol=rtol, rtol1=rtol1, y=y, cost=cost)
    stride = ours // (2 * niter_outer) + 1  # our steps to an outer iteration
    steps = 0

    def follow(x: np.ndarray) -> bool:
        nonlocal steps
        steps += 1
        spent_share = op.transform_tally.adjoint / (_INNER_ITERATIONS * theirs)
        is_spent = spent_share >= 1
        if spent_share >= _AHEAD_SHARE:
            runner.judge.tol = tolerance(y, _LOOSENING * enough)
        if steps % stride:
            return is_spent
        if callback is not None:
            callback(x)
        return is_spent or rules.are_met(x) or steps // stride >= niter_outer

    enough = float(np.clip(_BEST_RATE / (niter_outer * niter_inner) ** 2, *_TOL_RANGE))
    call = Call(
        name="splitbregman",
        method="auto",
        Op=system,
        y=data,
        prox=penalties,
        x0=None if x0 is None else np.ravel(x0),
        tol=tolerance(y, enough),
        show=show,
        callback=follow,
        certify=False,
        max_products=ours,
    )
    op = call.open_single()
    with within_budget():
        runner = Runner(call, call.pose(op, call.penalty(op)), Auto)
        result = runner.run()
    costs = mu * result.history.objective[stride::stride]
    if steps % stride or not steps:
        costs = np.append(costs, mu * result.objective)
        if callback is not None:
            callback(result.x.ravel())
    return result.x.ravel(), len(costs), costs
