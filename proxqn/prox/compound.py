"""Penalties that are made of others: about a centre, on blocks of x, and Tikhonov's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxqn.base import checks
from proxqn.base.protocols import Distributed, OperatorLike, Penalty, Vector, follows
from proxqn.prox.analysis import Analysis, Compound, PenaltyLike, checked_operator, checked_penalty, value_of
from proxqn.prox.separable import ElasticNet


def _whole(values: Vector, name: str) -> np.ndarray:
    """Return a copy of the user's array. Every rank gets all of a distributed one."""
    return checks.finite(values.asarray() if follows(values, Distributed) else values, name).copy()  # type: ignore[union-attr]


def _prox(penalty: Any, x: np.ndarray, tau: Any) -> np.ndarray:
    if not follows(penalty, Penalty):
        raise TypeError(f"{penalty!r} has no prox of its own; pass it to solve")
    return penalty.prox(x, tau)


class Shifted(Compound):
    r"""The penalty :math:`h(x - \mathrm{centre})`. A run then starts at the centre.

    Parameters
    ----------
    h : penalty or list
        Any penalty, or a sum of them.
    centre : float or array_like
        A background model, flat or shaped like x.

    Examples
    --------
    >>> from proxqn import L1
    >>> Shifted(L1(2.0), [1.0, 5.0])([1.0, 2.0])
    6.0
    """

    def __init__(self, h: PenaltyLike, centre: Vector):
        self.penalty = checked_penalty(h, "h")
        self.centre = _whole(centre, "centre")

    def _centre_like(self, x: np.ndarray) -> np.ndarray:
        return self.centre.reshape(x.shape) if self.centre.size == x.size else self.centre

    def __call__(self, x: ArrayLike) -> float:
        x = checks.numeric(x, "x")
        return value_of(self.penalty, x - self._centre_like(x))

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        x = checks.numeric(x, "x")
        return self._centre_like(x) + _prox(self.penalty, x - self._centre_like(x), tau)

    def __repr__(self) -> str:
        return f"Shifted({self.penalty!r}, <centre>)"


class Stacked(Compound):
    r"""A penalty for each block of :math:`x = (x_1, x_2, \dots)`: the sum :math:`\sum_k h_k(x_k)`.

    Parameters
    ----------
    penalties : sequence
        For each block a penalty, a list of them, or None.
    sizes : sequence of int, optional
        The entries of each block. The default is the columns of each operator in Op's ``HStack`` or ``BlockDiag``.

    Examples
    --------
    >>> from proxqn import L1
    >>> Stacked([L1(2.0), None], sizes=[1, 2])([-3.0, 4.0, 5.0])
    6.0
    """

    def __init__(self, penalties: Sequence[PenaltyLike | None], sizes: Sequence[int] | None = None):
        if not isinstance(penalties, list | tuple) or not penalties:
            raise TypeError(f"penalties must be a list with a penalty, or None, for each block; got {penalties!r}")
        self.penalties = [None if h is None else checked_penalty(h, "each of the penalties") for h in penalties]
        self.sizes = None if sizes is None else [checks.count(size, "sizes", least=1) for size in sizes]

    def spans(self, size: int, usual: Sequence[int] | None = None) -> list[range]:
        """Return each block's entries among `size`. The `usual` sizes serve if it has none of its own."""
        sizes = self.sizes or ([size] if len(self.penalties) == 1 else usual)
        if sizes is None:
            raise ValueError("Stacked needs sizes here, as no HStack gives them; pass the entries of each block")
        if len(sizes) != len(self.penalties) or sum(sizes) != size:
            raise ValueError(f"sizes must be {len(self.penalties)} numbers that add up to {size}, got {list(sizes)}")
        return [range(end - count, end) for count, end in zip(sizes, np.cumsum(sizes).tolist(), strict=True)]

    def __call__(self, x: ArrayLike) -> float:
        x = checks.numeric(x, "x").ravel()
        blocks = zip(self.penalties, self.spans(x.size), strict=True)
        return sum(value_of(h, x[span.start : span.stop]) for h, span in blocks if h is not None)

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        z = checks.numeric(x, "x").flatten()
        for h, span in zip(self.penalties, self.spans(z.size), strict=True):
            if h is not None:
                z[span] = _prox(h, z[span], np.ravel(tau)[span] if np.ndim(tau) else tau)
        return z.reshape(np.shape(x))

    def __repr__(self) -> str:
        return f"Stacked({self.penalties!r}, sizes={self.sizes})"


class Tikhonov(Compound):
    r"""The penalty :math:`\frac{\mu}{2} \|D (x - \mathrm{prior})\|^2`.

    Parameters
    ----------
    mu : float
        Weight ≥ 0. It is the square of PyLops' ``damp`` or ``epsRs``.
    D : LinearOperator, 2-D array or sparse matrix, optional
        Such as a derivative, for a smooth x. The default is the identity, for a small x.
    prior : float or array_like, optional
        A background model. The default is zero.

    Examples
    --------
    >>> Tikhonov(2.0, prior=[1.0, 1.0])([1.0, 4.0])
    9.0
    """

    def __init__(self, mu: float, D: OperatorLike | None = None, prior: Vector | None = None):
        self.mu = checks.number(mu, "mu")
        self.D = None if D is None else checked_operator(D)
        self.prior = None if prior is None else _whole(prior, "prior")

    def spelt_out(self) -> Any:
        """Return this penalty in terms of the others."""
        ridge: Any = ElasticNet(0.0, self.mu)
        penalty = ridge if self.D is None or not self.mu else Analysis(ridge, self.D)
        return penalty if self.prior is None else Shifted(penalty, self.prior)

    def __call__(self, x: ArrayLike) -> float:
        return self.spelt_out()(x)

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        return _prox(self.spelt_out(), checks.numeric(x, "x"), tau)

    def __repr__(self) -> str:
        given = "".join(f", <{name}>" for name in ("D", "prior") if getattr(self, name) is not None)
        return f"Tikhonov(mu={self.mu:g}{given})"
