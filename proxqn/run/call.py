"""A user's arguments, checked."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import Any

import numpy as np

from proxqn.base import checks
from proxqn.base.protocols import Callback, Distributed, Penalty, Vector, follows
from proxqn.core import memory
from proxqn.core.blocks import count_tasks
from proxqn.core.budget import Budget
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.core.stopping.judge import DEFAULT_TOL
from proxqn.losses import Poisson
from proxqn.prox.analysis import Analysis, Compound, Sum
from proxqn.prox.nesting import Setting, flattened
from proxqn.prox.pyproximal import unwrapped
from proxqn.prox.scaling import times
from proxqn.prox.separable import L1
from proxqn.prox.sums import parts_of, reduce_penalty
from proxqn.result import ConvergenceWarning, Result, warn
from proxqn.splitting.problem import SumProblem

LEAST_PRODUCTS = 2  # of the set-up


def open_operator(Op: Any, y: Any, name: str = "Op") -> Operator:
    """Return the `Operator` for `Op`. MPI is imported only if the user's objects already use it."""
    if follows(Op, Distributed) or follows(y, Distributed):
        from proxqn.mpi.operator import DistributedOperator

        return DistributedOperator(Op, y, name)
    return Operator(Op, name)


def _choose_parts(lam: Any, prox: Any) -> list[Any]:
    if lam is None and prox is None:
        raise TypeError('give lam (the l1 weight, or "auto"), prox (a penalty), or both; for no penalty pass lam=0')
    if isinstance(lam, str):
        raise ValueError(f'lam must be numbers, or "auto" where a solver takes that; got {lam!r}')
    if follows(lam, Penalty) or isinstance(lam, Compound):
        raise TypeError(f"lam must be a number or an array of weights; pass the penalty as prox={type(lam).__name__}")
    if prox is not None and np.ndim(lam):
        raise TypeError("with prox, lam must be one number, a factor on the penalty; put weights into the penalty")
    parts = [L1(lam)] if prox is None else parts_of(prox)
    if not parts:
        raise ValueError("prox is an empty list; give at least one penalty, or lam=0 for none")
    return parts


@dataclass(kw_only=True)
class Call:
    """The arguments that the solvers share."""

    name: str  # of the function that the user called
    method: str | None = None  # that `solve` was asked for
    Op: Any = None
    y: Any = None
    lam: Any = None
    prox: Any = None
    loss: Any = "squared"
    weights: Any = None
    x0: Vector | None = None
    tol: float | None = None
    niter: int = 10_000
    show: bool = False
    callback: Callback | None = None
    certify: bool = True
    max_products: int | None = None
    max_seconds: float | None = None
    max_products_d: int | None = None
    max_mb: float | None = None
    is_search: bool = False  # for lam
    began: float = field(default_factory=perf_counter)

    @classmethod
    def among(cls, name: str, arguments: dict[str, Any]) -> "Call":
        """Pick these arguments from all that the function `name` was called with."""
        return cls(name=name, **{key: value for key, value in arguments.items() if key in cls.__dataclass_fields__})

    @property
    def label(self) -> str:
        """The name of the method."""
        return self.method or self.name

    @property
    def may_split(self) -> bool:
        """Whether the method takes sums, penalties on D x and the absolute loss."""
        return self.label in ("auto", "prox_lbfgs", "imro2d", "path", "bpdn")

    @property
    def is_squared(self) -> bool:
        return isinstance(self.loss, str) and self.loss == "squared"

    def check(self) -> None:
        self.tol = None if self.tol is None else checks.number(self.tol, "tol")
        self.niter = checks.count(self.niter, "niter")
        checks.choice(self.certify, "certify", (True, False))
        if self.max_products is not None:
            self.max_products = checks.count(self.max_products, "max_products", least=LEAST_PRODUCTS)
        if self.max_products_d is not None:
            self.max_products_d = checks.count(self.max_products_d, "max_products_d")
        if self.max_seconds is not None:
            self.max_seconds = checks.number(self.max_seconds, "max_seconds")
        if self.max_mb is not None:
            self.max_mb = checks.number(self.max_mb, "max_mb", positive=True)
            checks.choice(self.label, "with max_mb, method", ("auto", "prox_lbfgs", "imro2d"))
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of x, got {self.callback!r}")

    def open(self, name: str = "Op") -> Operator:
        """Check these arguments, in all processes that share the operator, and return it."""
        op = open_operator(self.Op, self.y, name)
        with op.team.together():
            self.check()
        return op

    def open_single(self) -> Operator:
        """Do the same for a function that takes one right-hand side."""
        op = self.open()
        if count_tasks(op, self.y) > 1:
            raise ValueError(f"y must have shape {op.dimsd} for {self.name}; pass one column at a time, or use solve")
        return op

    def _may_shift(self, op: Operator) -> bool:
        return count_tasks(op, self.y) == 1 and self.name != "pgcg_quadratic"

    def _setting(self, op: Operator) -> Setting:
        dtype = np.dtype(getattr(self.y, "dtype", None) or checks.numeric(self.y, "y").dtype)
        real = np.dtype(np.float32 if dtype.char in "fF" else float)
        return Setting(op.dims, real, "c" not in (dtype.kind, op.dtype.kind), op.block_sizes, self.may_split)

    def parts(self, op: Operator) -> list[Any]:
        """Return the penalties whose sum `lam` and `prox` describe. `op` is shifted to a centre that they share."""
        with op.team.together():
            parts = _choose_parts(self.lam, self.prox)
        parts = [
            Analysis(unwrapped(part.penalty, part.D.shape[0], op.team), part.D)
            if isinstance(part, Analysis) and follows(part.D, Distributed)
            else unwrapped(part, op.shape[1], op.team)
            for part in parts
        ]
        if self.prox is not None:
            with op.team.together():
                parts, op.shift = flattened(parts, self._setting(op), may_shift=self._may_shift(op))
        if self.lam is None or self.prox is None:
            return parts
        with op.team.together():
            return [times(checks.number(self.lam, "lam"), part, op.shape[1]) for part in parts]

    def penalty(self, op: Operator) -> Any:
        """Return that sum, in as few parts as can be."""
        parts = self.parts(op)
        with op.team.together():
            return reduce_penalty(parts, op.shape[1])

    def pose(self, op: Operator, penalty: Any) -> Problem:
        op.given_weights = self.weights
        return (SumProblem if isinstance(penalty, Sum) else Problem)(op, self.y, penalty, self.loss)

    def for_columns(self, op: Operator) -> "Call":
        """Return this call with its weights and background shaped like a y that has many columns."""
        shape = np.shape(self.y)

        def spread(values: Any, name: str) -> np.ndarray:
            values = checks.parameter(values, name)
            is_by_row = np.shape(values) in (op.dimsd, op.shape[:1])
            values = checks.broadcast(values.reshape(*shape[:-1], 1) if is_by_row else values, shape)
            if values.shape != shape:
                raise ValueError(f"{name} must have shape {op.dimsd} or {shape} to match y")
            return values

        loss = Poisson(spread(self.loss.background, "background")) if type(self.loss) is Poisson else self.loss
        return replace(self, weights=None if self.weights is None else spread(self.weights, "weights"), loss=loss)

    def picked(self, pick: Callable[[np.ndarray], np.ndarray], **changes: Any) -> "Call":
        """Return this call `for_columns` with what `pick` takes from each array that is shaped like y."""
        loss = Poisson(pick(self.loss.background)) if type(self.loss) is Poisson else self.loss
        weights = None if self.weights is None else pick(self.weights)
        return replace(self, y=pick(np.asarray(self.y)), weights=weights, loss=loss, **changes)

    def limit_memory(self, problem: Problem, held: float = 0, *, is_doubled: bool = False) -> None:
        """Tell `problem` what it may hold beyond `held` bytes, or in double precision. Raise if nothing fits."""
        if self.max_mb is None:
            return
        term, (model, data) = problem.term, (s.total * s.dtype.itemsize for s in (problem.model, problem.data))
        separable = "huge" if problem.model.is_huge else "separable"
        kind = memory.Kind(
            sizes=np.array([model, data, problem.transformed_bytes])
            * (2 if is_doubled and problem.model.is_single else 1),
            penalty="sum" if term.is_sum else separable if term.is_separable else "coupled",
            is_squared=problem.misfit.is_squared,
            has_flat_sides=term.has_flat_sides,
            is_search=self.is_search,
        )
        problem.allowance = memory.allowance(self.max_mb, kind, held)
        if self.label == "prox_lbfgs" and not problem.allowance.pairs:
            raise memory.TooLittleMemory(f"max_mb={self.max_mb:g} leaves prox_lbfgs no pair; use method='auto'")

    def check_set_up(self, products: int) -> None:
        if self.max_products is not None and products > self.max_products:
            raise ValueError(f"max_products must be at least {products}, for the set-up; got {self.max_products}")

    def tolerance(self, *, is_single: bool) -> float:
        return DEFAULT_TOL[is_single] if self.tol is None else self.tol

    def remedies(self, *, is_single: bool) -> dict[str, str]:
        """Return, for each status that falls short, what happened and what to do about it."""
        other_remedy = "" if not is_single else " or use double precision" if self.max_mb is None else " or max_mb"
        return {
            "niter": f"reached niter={self.niter}; raise niter or tol, or continue with x0=result.x",
            "max_products": f"reached max_products={self.max_products}; continue with x0=result.x",
            "max_seconds": f"reached max_seconds={self.max_seconds}; continue with x0=result.x",
            "max_products_d": f"reached max_products_d={self.max_products_d}; continue with x0=result.x",
            "stalled": f"stopped improving before it could show that it is within tol; raise tol{other_remedy}",
            "interrupted": "was interrupted; this is its best iterate, so continue with x0=result.x",
        }

    def warn_if_short(self, result: Result, *, is_single: bool) -> None:
        """Say why `result` is not known to be within `tol`."""
        tol, remedies = self.tolerance(is_single=is_single), self.remedies(is_single=is_single)
        if result.status in remedies and (tol > 0 or result.status == "interrupted"):
            gap = "no gap" if result.gap is None else f"gap {result.gap:.2g}"
            state = f"{gap}, objective {result.objective:.6g}, tol={tol:.2g}"
            warn(f"{self.name} {remedies[result.status]} ({state})", ConvergenceWarning)

    def budget(self, op: Operator) -> Budget:
        deadline = None if self.max_seconds is None else self.began + self.max_seconds
        return Budget(
            max_products=self.max_products,
            deadline=deadline,
            max_products_d=self.max_products_d,
            transform_tally=op.transform_tally,
            team=op.team,
        )
