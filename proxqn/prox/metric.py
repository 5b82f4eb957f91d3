"""The prox in a diagonal ± rank-one metric, for users."""

import numpy as np
from numpy.typing import ArrayLike

from proxqn.base import checks
from proxqn.base.protocols import Penalty, makes_real
from proxqn.base.spaces import Space
from proxqn.prox.binding import bind
from proxqn.prox.steps import rank_one_root


def prox_metric(penalty: Penalty, x: ArrayLike, diagonal: ArrayLike, u: ArrayLike, sign: int = 1) -> np.ndarray:
    r"""Return the prox of a penalty in a diagonal ± rank-one metric.

    .. math:: \arg\min_z\ h(z) + \tfrac12 (z - x)^T (D + \mathrm{sign}\, u u^T) (z - x)

    Complex vectors count as real ones of twice the length.

    Parameters
    ----------
    penalty : object
        Any penalty. With a `diagonal` that varies, its ``prox`` must take an array of steps.
    x, u : array_like
        Vectors of one shape.
    diagonal : float or array_like
        Positive entries of D.
    sign : {1, -1}
        With -1 the metric must stay positive definite: ``sum(abs(u)**2 / D) < 1``.

    Returns
    -------
    numpy.ndarray

    References
    ----------
    S. Becker and M. J. Fadili, A quasi-Newton proximal splitting method, 2012.

    Examples
    --------
    >>> from proxqn import Positive
    >>> prox_metric(Positive(), [1.0, -1.0], 1.0, [1.0, 1.0])
    array([0.5, 0. ])
    """
    checks.choice(sign, "sign", (1, -1))
    centre = checks.finite(x, "x")
    dtype = np.result_type(centre, np.complex64) if np.iscomplexobj(u) else centre.dtype
    space = Space(centre.size, dtype)
    if space.width == 2 and makes_real(penalty):
        raise TypeError(f"x and u must be real for {type(penalty).__name__}")
    direction = space.read(u, "u", centre.shape)
    sigma = checks.parameter(diagonal, "diagonal")
    if np.ndim(sigma):
        sigma = space.read(sigma, "diagonal", centre.shape)
    if np.any(sigma == 0) or (sign < 0 and np.sum(abs(direction) ** 2 / sigma) >= 1):
        raise ValueError("diagonal and u must give a positive definite metric; raise diagonal or shorten u")
    term = bind(penalty, space, centre.shape)
    trial, _ = rank_one_root(term, space.flatten(centre), space.zeros(), sigma, space.flatten(direction), sign)
    return space.export(trial.z, centre.shape)
