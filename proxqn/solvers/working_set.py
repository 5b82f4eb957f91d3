"""The working-set method on cached columns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from proxqn.base import checks
from proxqn.base.protocols import Callback, OperatorLike, Penalty, SmoothLoss, Vector
from proxqn.core.columns import DEFAULT_MEGABYTES
from proxqn.core.method import Method
from proxqn.core.point import Point
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.dispatch import minimise
from proxqn.run.public import public, require, require_one_process
from proxqn.solvers.prox_lbfgs import ProxLbfgs
from proxqn.working_sets.rounds import can_fetch, has_working_set, rounds


@dataclass(eq=False, kw_only=True)
class WorkingSet(Method):
    cache_mb: float = DEFAULT_MEGABYTES
    _names: list[str] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        require_one_process(self.problem, "working_set")
        require(has_working_set(self.problem), "working_set", "a separable penalty, or GroupL1 with whole rows of x")
        self.problem.columns.cap(checks.number(self.cache_mb, "cache_mb"))
        self._fallback = ProxLbfgs(self.problem)

    def iterates(self, point: Point) -> Iterator[Point]:
        self._names.append("working_set")
        if not can_fetch(self.problem) and self.problem.columns.matrix_fits:
            self.problem.columns.read_matrix()
        last = (yield from rounds(self.problem, point)) if can_fetch(self.problem) else point
        if last is not None:
            self._names.append("prox_lbfgs")
            yield from self._fallback.iterates(last)

    def take_names(self) -> list[str]:
        names, self._names = self._names, []
        return names


@public
def working_set(
    Op: OperatorLike,
    y: Vector,
    lam: Vector | None = None,
    *,
    prox: Penalty | None = None,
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
    cache_mb: float = 256,
) -> Result:
    r"""Minimise :math:`\frac12 \|Op\, x - y\|^2 + h(x)`, for separable h or `GroupL1`, on a growing set of columns.

    Each round fetches the columns of the worst violators, one product each, solves the problem on
    all fetched columns exactly, and spends one adjoint product to find the next violators. So the
    conditioning of Op hardly matters. A matrix's columns are read directly, and sparse ones stay so.
    If the support outgrows the cache, the run carries on with `prox_lbfgs`. With another loss, a round
    is one Newton step.

    Parameters
    ----------
    {common}
    cache_mb : float
        Cap, in MB, on the cached columns and their Gram matrix.

    Returns
    -------
    Result
    """
    return minimise(Call.among("working_set", locals()), partial(WorkingSet, cache_mb=cache_mb))
