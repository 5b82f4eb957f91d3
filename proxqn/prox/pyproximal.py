"""PyProximal's operators as our own penalties, which have exact proxes and give a gap.

PyProximal is never imported: its classes are known by name, and a subclass is mostly left alone.
"""

from copy import copy
from typing import Any

import numpy as np

from proxqn.base.protocols import Penalty, penalty_value
from proxqn.base.team import Team
from proxqn.prox.analysis import Analysis, TotalVariation
from proxqn.prox.compound import Shifted, Stacked, Tikhonov
from proxqn.prox.coupled import L1Ball, L2Ball, Simplex
from proxqn.prox.groups import GroupL1
from proxqn.prox.nuclear import Nuclear
from proxqn.prox.separable import L1, Box, ElasticNet, Separable


def _is_theirs(item: object) -> bool:
    return type(item).__module__.partition(".")[0] == "pyproximal" and isinstance(item, Penalty)


def _stack(theirs: Any, n: int) -> Penalty | None:
    """Return the one separable penalty that a VStack of l1 norms and boxes amounts to."""
    if theirs.nx != n:
        return None
    if "nn" in vars(theirs):
        places = np.split(np.arange(n), theirs.xend[:-1])
    else:
        places = [restriction.iava for restriction in theirs.restr]
    weight = np.zeros(n)
    lower = np.full(n, -np.inf)
    upper = np.full(n, np.inf)
    for part, entries in zip(theirs.ops, places, strict=True):
        ours = _counterpart(part, len(entries))
        if type(ours) is not L1 and type(ours) is not Box:
            return None
        weight[entries] = ours.weight
        lower[entries] = ours.lower
        upper[entries] = ours.upper
    is_bounded = np.isfinite(lower).any() or np.isfinite(upper).any()
    return L1(weight, lower, upper) if is_bounded else L1(weight)


def _multiple(ours: Penalty | None, factor: float) -> Penalty | None:
    if factor <= 0:
        return None
    if isinstance(ours, Separable):
        return ours.replaced(weight=factor * ours.weight, ridge=factor * ours.ridge)
    return ours.scaled(factor) if isinstance(ours, GroupL1 | Nuclear) else ours  # The others are constraints.


def _counterpart(theirs: Any, n: int) -> Penalty | None:
    """Return our penalty with the same values on n entries, if there is one."""
    if not _is_theirs(theirs):
        return None
    match type(theirs).__name__:
        case "L1" if not callable(theirs.sigma) and theirs.g is None:
            return L1(theirs.sigma)
        case "Box":
            return Box(theirs.lower, theirs.upper)
        case "L2" if theirs.Op is None and theirs.b is None and theirs.q is None:
            return ElasticNet(0.0, theirs.sigma)
        case "L21" if n % theirs.ndim == 0:
            return GroupL1(theirs.sigma, np.arange(n).reshape(theirs.ndim, -1).T)
        case "Euclidean":
            return GroupL1(theirs.sigma, n)
        case "EuclideanBall":
            return L2Ball(theirs.center, theirs.radius)
        case "L1Ball":
            return L1Ball(theirs.radius)
        case "_Simplex" | "_Simplex_numba" if theirs.dims is None:
            return Simplex(theirs.radius)
        case "Nuclear" if not np.ndim(theirs.sigma):
            return Nuclear(theirs.sigma, theirs.dim)
        case "VStack":
            return _stack(theirs, n)
        case "_PostcompositionOperator":
            return _multiple(_counterpart(theirs.f, n), theirs.sigma)
    return None


class _NumericPart:
    """A part of a composed operator. A constraint's value is zero, where PyProximal would add True."""

    def __init__(self, part: Any):
        self._part = _with_numeric_parts(part)

    def __call__(self, x: np.ndarray) -> Any:
        return penalty_value(self._part(x))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._part, name)


def _with_numeric_parts(theirs: Any) -> Any:
    """Return `theirs`, or if it is composed a copy whose parts all give numbers."""
    if not _is_theirs(theirs):
        return theirs
    parts: dict[str, Any] = {}
    for name, value in vars(theirs).items():
        if isinstance(value, Penalty):
            parts[name] = _NumericPart(value)
        elif isinstance(value, list | tuple) and value and all(isinstance(item, Penalty) for item in value):
            parts[name] = [_NumericPart(item) for item in value]
    if not parts:
        return theirs
    twin = copy(theirs)
    vars(twin).update(parts)
    return twin


def as_compound(theirs: Any, n: int, *, may_split: bool) -> Any:
    """Return our compound penalty with the same values on n entries, and any other as it is.

    Those without a prox of their own are used only if the method `may_split`.
    """
    if not _is_theirs(theirs) or _counterpart(theirs, n) is not None:
        return _as_total_variation(theirs) if may_split else theirs
    match type(theirs).__name__:
        case "L1" if not callable(theirs.sigma):
            return Shifted(L1(theirs.sigma), theirs.g)
        case "L2" if theirs.q is None and theirs.b is not None and (theirs.Op is None or may_split):
            about_b = Tikhonov(theirs.sigma, prior=theirs.b)
            return about_b if theirs.Op is None else Analysis(about_b, theirs.Op)
        case "VStack" if "nn" in vars(theirs) and theirs.nx == n:
            return Stacked(list(theirs.ops), theirs.nn)
        case "_PrecompositionOperator" if theirs.a == 1:
            return Shifted(theirs.f, -theirs.b)
    return _as_total_variation(theirs) if may_split else theirs


def _as_total_variation(penalty: Any) -> Any:
    """Return PyProximal's TV as ours, which needs no inner tolerance, and any other penalty as it is.

    A subclass counts if it keeps the value, since that alone decides the problem.
    """
    value = type(penalty).__call__
    is_variation = getattr(value, "__qualname__", "") == "TV.__call__" and value.__module__.startswith("pyproximal.")
    return TotalVariation(penalty.sigma, penalty.dims) if is_variation else penalty


def unwrapped(penalty: Any, n: int, team: Team) -> Any:
    """Return the penalty on n entries that pylops-mpi's `MPIProxOperator` stands for, and any other as it is.

    That wrapper applies its penalty to each rank's part, so its arrays cover that part. All ranks call this together.
    """
    if type(penalty).__name__ != "MPIProxOperator" or not type(penalty).__module__.startswith("pylops_mpi."):
        return penalty
    whole = copy(penalty.proxop)
    for name, value in vars(penalty.proxop).items():
        if isinstance(value, np.ndarray) and value.ndim and team.anywhere(value.size != n):
            vars(whole)[name] = team.joined(value)
    return whole


def adopt(penalty: Any, n: int) -> Penalty:
    """Return the penalty to run in place of `penalty`, on n entries."""
    return _counterpart(penalty, n) or _with_numeric_parts(penalty)
