"""Choosing the `Term` that serves a penalty best."""

from typing import Any, TypeGuard

import numpy as np

from proxqn.base.protocols import Penalty
from proxqn.base.spaces import Space
from proxqn.prox.blocks import Blocks, BlocksTerm
from proxqn.prox.coupled import GroupBall, L1Ball, L2Ball, Linf, Max, Simplex
from proxqn.prox.fused import FusedTerm
from proxqn.prox.group_term import GroupTerm
from proxqn.prox.groups import GroupL1
from proxqn.prox.nuclear import Nuclear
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


def is_local(penalty: object) -> bool:
    """Say whether each rank can apply `penalty` to its own part of x."""
    is_shifted = isinstance(penalty, Blocks) and len(penalty.blocks) == 1
    return is_separable(penalty.blocks[0].penalty if is_shifted else penalty)  # type: ignore[attr-defined]


def bind(penalty: Penalty, space: Space, dims: tuple[int, ...]) -> Term:
    """Tie `penalty` to `space`, on the kernels where they apply."""
    penalty = adopt(penalty, space.total)
    if is_separable(penalty):
        return (FusedTerm if space.fused else SeparableTerm)(penalty, space, dims)
    if type(penalty) is GroupL1:
        return GroupTerm(penalty, space)
    if isinstance(penalty, Blocks):
        return BlocksTerm(penalty, space, lambda h, own: bind(h, own, dims if own is space else (own.count,)))
    term = Term(_Minimal(penalty) if isinstance(penalty, Separable) else penalty, space)
    term.is_convex = type(penalty) in (Simplex, L1Ball, L2Ball, GroupBall, Linf, Max, Nuclear)
    if type(penalty) is Nuclear:
        term.is_cone, term.may_skip_shrinking = True, False
    return term
