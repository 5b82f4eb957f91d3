"""A user's arguments, checked."""

from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

from proxqn.base import checks
from proxqn.base.protocols import Callback, Distributed, Penalty, Vector
from proxqn.core.budget import Budget
from proxqn.core.operator import Operator
from proxqn.prox.separable import L1

_LEAST_PRODUCTS = 2  # of the set-up


def open_operator(Op: Any, y: Any, name: str = "Op") -> Operator:
    """Return the `Operator` for `Op`. MPI is imported only if the user's objects already use it."""
    if isinstance(Op, Distributed) or isinstance(y, Distributed):
        from proxqn.mpi.operator import DistributedOperator

        return DistributedOperator(Op, y, name)
    return Operator(Op, name)


def _choose_penalty(lam: Any, prox: Any) -> Penalty:
    if (lam is None) == (prox is None):
        raise TypeError("give exactly one of lam (the l1 weight) and prox (a penalty)")
    if isinstance(lam, Penalty):
        raise TypeError(f"lam must be a number or an array of weights; pass the penalty as prox={type(lam).__name__}")
    if prox is None:
        return L1(lam)
    if isinstance(prox, type) or not isinstance(prox, Penalty) or not callable(prox.prox):
        raise TypeError(f"prox must be a penalty object with __call__(x) and prox(x, tau), got {prox!r}")
    return prox


@dataclass(kw_only=True)
class Call:
    """The arguments that the solvers share."""

    name: str  # of the function that the user called
    Op: Any = None
    y: Any = None
    lam: Any = None
    prox: Any = None
    loss: Any = "squared"
    x0: Vector | None = None
    tol: float | None = None
    niter: int = 10_000
    show: bool = False
    callback: Callback | None = None
    certify: bool = True
    max_products: int | None = None
    max_seconds: float | None = None
    began: float = field(default_factory=perf_counter)

    @classmethod
    def among(cls, name: str, arguments: dict[str, Any]) -> "Call":
        """Pick these arguments from all that the function `name` was called with."""
        return cls(name=name, **{key: value for key, value in arguments.items() if key in cls.__dataclass_fields__})

    def _check(self) -> None:
        self.tol = None if self.tol is None else checks.number(self.tol, "tol")
        self.niter = checks.count(self.niter, "niter")
        checks.choice(self.certify, "certify", (True, False))
        if self.max_products is not None:
            self.max_products = checks.count(self.max_products, "max_products", least=_LEAST_PRODUCTS)
        if self.max_seconds is not None:
            self.max_seconds = checks.number(self.max_seconds, "max_seconds")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function of x, got {self.callback!r}")

    def open(self, name: str = "Op") -> Operator:
        """Check these arguments, in all processes that share the operator, and return it."""
        op = open_operator(self.Op, self.y, name)
        with op.team.together():
            self._check()
        return op

    def penalty(self, op: Operator) -> Penalty:
        """Return the penalty that `lam` and `prox` describe."""
        with op.team.together():
            return _choose_penalty(self.lam, self.prox)

    def budget(self, op: Operator) -> Budget:
        deadline = None if self.max_seconds is None else self.began + self.max_seconds
        return Budget(max_products=self.max_products, deadline=deadline, team=op.team)
