"""Choosing the `Term` that serves a penalty best."""

from typing import Any, TypeGuard

import numpy as np

from proxqn.base.protocols import Penalty
from proxqn.base.spaces import Space
from proxqn.prox.coupled import L1Ball, L2Ball, Linf, Max, Simplex
from proxqn.prox.fused import FusedTerm
from proxqn.prox.group_term import GroupTerm
from proxqn.prox.groups import GroupL1
from proxqn.prox.pyproximal import adopt
from proxqn.prox.separable import Separable
from proxqn.prox.separable_term import SeparableTerm
from proxqn.prox.term import Term


class _Minimal:
    """A subclass with its own prox, stripped of the inherited methods that no longer describe it."""

    def __init__(self, penalty: Separable):
        self._penalty = penalty

    def __call__(self, x: np.ndarray) -> float:
        return self._penalty(x)

    def prox(self, x: np.ndarray, tau: Any) -> np.ndarray:
        return self._penalty.prox(x, tau)


def is_separable(penalty: object) -> TypeGuard[Separable]:
    """Say whether the separable form describes `penalty`."""
    return isinstance(penalty, Separable) and type(penalty).prox is Separable.prox


def bind(penalty: Penalty, space: Space, dims: tuple[int, ...]) -> Term:
    """Tie `penalty` to `space`, on the kernels where they apply."""
    penalty = adopt(penalty, space.total, is_real=space.width == 1)
    if is_separable(penalty):
        return (FusedTerm if space.fused else SeparableTerm)(penalty, space, dims)
    if type(penalty) is GroupL1:
        return GroupTerm(penalty, space)
    term = Term(_Minimal(penalty) if isinstance(penalty, Separable) else penalty, space)
    term.is_convex = type(penalty) in (Simplex, L1Ball, L2Ball, Linf, Max)
    return term
