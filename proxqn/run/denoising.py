"""Denoising a real signal by total variation, which takes less time than setting up a run would."""

from time import perf_counter

import numpy as np

from proxqn.base import rounding
from proxqn.core.operator import Operator
from proxqn.kernels import runtime, staircase
from proxqn.prox.analysis import TotalVariation
from proxqn.result import History, Result
from proxqn.run.call import Call


def _applies(call: Call, op: Operator, parts: list) -> bool:
    """A run that is watched, started or cut short takes the usual way, on the same method."""
    is_plain = call.niter > 0 and not call.show and call.callback is None and call.x0 is None
    is_plain = is_plain and call.weights is None and op.shift is None
    if not (op.is_identity and is_plain and call.label == "auto" and call.is_squared and runtime.enabled()):
        return False
    penalty = parts[0]
    is_one_axis = type(penalty) is TotalVariation and penalty.dims == op.dims == op.shape[1:]
    return len(parts) == 1 and is_one_axis and not np.ndim(penalty.guide) and op.dtype.kind == "f"


def denoised(call: Call, op: Operator, parts: list) -> Result | None:
    """Return the result of `call` if it poses that problem, and its gap shows that rounding did no harm."""
    if not _applies(call, op, parts):
        return None
    y, lam = op.read_data(call.y), float(parts[0].weights[0])
    if np.iscomplexobj(y) or not lam:
        return None
    data = np.ascontiguousarray(y, float)
    x = staircase.solve(data, 1.0, lam).astype(y.dtype, copy=False)
    objective, bound, size = staircase.duality(x.astype(float, copy=False), data, lam)
    gap = max(objective - bound, 0.0) + rounding.ARITHMETIC * float(np.finfo(float).eps) * size
    tol = call.tolerance(is_single=y.dtype == np.float32)
    if not 0 < gap <= tol * objective < np.inf:
        return None
    return Result(
        x=x,
        objective=objective,
        gap=gap,
        converged=True,
        status="converged",
        method="staircase",
        niter=1,
        nmatvec=0,
        nrmatvec=0,
        history=History(
            objective=np.array([data @ data / 2, objective]),
            calls=np.zeros(2, int),
            seconds=np.array([0, perf_counter() - call.began]),
        ),
        nmatvec_d=1,
        nrmatvec_d=1,
    )
