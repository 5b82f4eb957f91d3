"""A factor times any penalty."""

from typing import Any

import numpy as np

from proxqn.base import protocols
from proxqn.base.protocols import follows, is_membership
from proxqn.prox.analysis import Analysis, TotalVariation
from proxqn.prox.binding import is_separable
from proxqn.prox.blocks import Blocks
from proxqn.prox.concave import Concave
from proxqn.prox.coupled import Linf, Max
from proxqn.prox.groups import GroupL1
from proxqn.prox.nuclear import Nuclear
from proxqn.prox.pyproximal import adopt


class _Times:
    """factor · penalty, with the optional methods that the penalty has."""

    def __init__(self, penalty: Any, factor: float):
        self.penalty = penalty
        self.factor = factor
        self.real_only = protocols.makes_real(penalty)
        self.costly = getattr(penalty, "costly", False)
        if follows(penalty, protocols.HasConjugate):
            self.conjugate = lambda v: factor * penalty.conjugate(v / factor)
        if follows(penalty, protocols.HasPolar):
            self.polar = lambda v: penalty.polar(v) / factor
        if follows(penalty, protocols.HasProxDerivative):
            self.prox_derivative = lambda x, tau, directions: penalty.prox_derivative(x, factor * tau, directions)
        if follows(penalty, protocols.HasFreeEntries):
            self.unpenalised = penalty.unpenalised
        if follows(penalty, protocols.TakesDiagonal):
            self.diagonal = penalty.diagonal

    def __call__(self, x: np.ndarray) -> Any:
        value = self.penalty(x)
        return value if is_membership(value) else self.factor * value

    def prox(self, x: np.ndarray, tau: Any) -> np.ndarray:
        return self.penalty.prox(x, self.factor * tau)


def times(factor: float, penalty: Any, n: int) -> Any:
    """Return `factor` times a penalty on n entries. A constraint stays as it is."""
    if isinstance(penalty, Analysis):
        return Analysis(times(factor, penalty.penalty, penalty.D.shape[0]), penalty.D)
    if isinstance(penalty, Blocks):
        return Blocks([b._replace(penalty=times(factor, b.penalty, len(b.span))) for b in penalty.blocks])
    if isinstance(penalty, TotalVariation | Concave) or type(penalty) in (GroupL1, Linf, Nuclear):
        return penalty.scaled(factor)
    if type(penalty) is Max:
        return Max(factor * penalty.lam)
    ours: Any = adopt(penalty, n)
    if is_separable(ours):
        return ours.replaced(weight=factor * ours.weight, ridge=factor * ours.ridge)
    if type(ours) is Nuclear:
        return ours.scaled(factor)
    if getattr(ours, "indicator", False):
        return ours
    if not factor:
        raise ValueError("lam must be > 0 with this penalty; leave the penalty out for none")
    return _Times(ours, factor)
