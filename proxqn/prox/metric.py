"""Proximal steps in a diagonal ± low-rank metric B: the z that minimises ⟨g, d⟩ + ½ dᵀB d + h(z), d = z - x."""

from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from proxqn import checks
from proxqn.prox.fused import bind
from proxqn.prox.term import Term, Trial
from proxqn.vectors import Space


class Step(NamedTuple):
    """A proximal step, as the line search needs it."""

    z: np.ndarray
    d: np.ndarray  # z - x
    linear: float  # ⟨g, d⟩
    change: float  # a bound on ⟨g, d⟩ + h(z) - h(x), negative unless d is zero
    square: float  # ‖d‖²
    along: Any  # Uᵀd, for the low-rank part U of the metric
    energy: float  # dᵀB d


def _step(trial: Trial, energy: float) -> Step:
    # -g - B d is a subgradient of h at z, so -dᵀB d bounds the change even where rounding hides it.
    change = min(trial.change, -energy) if energy > 0 else trial.change
    return Step(trial.z, trial.d, trial.linear, change, trial.square, trial.along, energy)


def gradient_step(term: Term, x: np.ndarray, g: np.ndarray, sigma: float) -> Step:
    """Step in the metric sigma I."""
    trial = term.trial(x, g, sigma)[0]
    return _step(trial, sigma * trial.square)


def _rank_one_root(
    term: Term, x: np.ndarray, g: np.ndarray, sigma: Any, u: np.ndarray, sign: int, alpha: float, rtol: float
) -> tuple[Trial, float]:
    """Solve alpha = ⟨u, d(alpha)⟩, where d(alpha) is the diagonal step for the gradient g + sign alpha u.

    The difference of the two sides increases with alpha (Becker and Fadili, Theorem 7, for either
    sign). It is piecewise linear for real separable penalties, so Newton's method ends exactly once
    it reaches the right piece. A bracket guards it. Each pass is O(n), and none sorts.
    """
    low, high, strides = -inf, inf, (inf, inf)
    for _ in range(200):
        trial, slope, noise = term.trial(x, g, sigma, u, sign * alpha)
        excess, derivative = alpha - trial.along, max(1 + sign * slope, term.eps)
        if abs(excess) <= noise + 2e-16 * abs(alpha) * (1 + slope) + rtol * abs(alpha) * min(derivative, 1):
            break
        low, high = (low, alpha) if excess > 0 else (alpha, high)
        guess = alpha - excess / derivative
        if isfinite(high - low) and not (low < guess < high and abs(guess - alpha) <= strides[0] / 2):
            guess = (low + high) / 2
        if not low < guess < high:
            break
        alpha, strides = guess, (strides[1], abs(guess - alpha))
        del trial  # Free its vectors before the next pass makes two more.
    else:
        trial = term.trial(x, g, sigma, u, sign * alpha)[0]
    return trial, alpha


def rank_one_step(
    term: Term, x: np.ndarray, g: np.ndarray, sigma: float, u: np.ndarray | None, sign: int,
    guess: float = 0.0, rtol: float = 1e-10,
) -> Step:  # fmt: skip
    """Step in the metric sigma I + sign u uᵀ. `guess` estimates ⟨u, d⟩."""
    if u is None:
        return gradient_step(term, x, g, sigma)
    trial, alpha = _rank_one_root(term, x, g, sigma, u, sign, guess, rtol)
    return _step(trial, sigma * trial.square + sign * alpha * trial.along)


def low_rank_step(
    term: Term,
    x: np.ndarray,
    g: np.ndarray,
    sigma: float,
    table: np.ndarray,
    basis: np.ndarray,
    signs: np.ndarray,
) -> Step | None:
    """Step in the metric sigma I + U diag(signs) Uᵀ, with U = table · basis, or return None on failure.

    Semismooth Newton solves signs · alpha = Uᵀ d(alpha). It stops once the mismatch is small beside
    the step, as a quasi-Newton model is not worth solving exactly.
    """
    steps = term.low_rank(x, g, sigma, table)
    alpha, best, stride, error = np.zeros(signs.size), None, np.zeros(signs.size), inf
    for attempt in range(40):
        trial = steps.trial(basis @ alpha)
        along = trial.along @ basis
        mismatch = signs * alpha - along
        energy, size = sigma * trial.square + (signs * along) @ along, mismatch @ mismatch
        step = _step(trial, sigma * trial.square + alpha @ along)
        model = step.change + energy / 2
        if model < 0 and size <= 0.01 * energy:
            return step
        if model < (best[0] if best else 0):
            best = model, alpha
        if size >= error and attempt > 1:
            stride = stride / 2
            alpha = alpha + stride
            continue
        jacobian = basis.T @ steps.gram() @ basis
        jacobian.flat[:: signs.size + 1] += signs
        stride, singular = lapack.dgesv(jacobian, mismatch)[2:]
        if singular or size == 0:
            break
        alpha, error = alpha - stride, size
    if best is None:
        return None
    trial = steps.trial(basis @ best[1])
    return _step(trial, sigma * trial.square + best[1] @ (trial.along @ basis))


def prox_metric(penalty: Any, x: ArrayLike, diagonal: ArrayLike, u: ArrayLike, sign: int = 1) -> np.ndarray:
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
        With -1 the metric must stay positive definite: Σ |uᵢ|² / Dᵢ < 1.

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
    centre, direction = checks.finite(x, "x"), checks.finite(u, "u")
    space = Space(centre.size, np.result_type(centre, np.complex64) if np.iscomplexobj(direction) else centre.dtype)
    if space.width == 2 and getattr(penalty, "real_only", False):
        raise TypeError(f"x and u must be real for {type(penalty).__name__}")
    sigma = checks.parameter(diagonal, "diagonal")
    sigma = space.local(sigma, "diagonal", centre.shape) if np.ndim(sigma) else sigma
    direction = space.local(direction, "u", centre.shape)
    if np.any(sigma == 0) or (sign < 0 and np.sum(abs(direction) ** 2 / sigma) >= 1):
        raise ValueError("diagonal and u must give a positive definite metric; raise diagonal or shorten u")
    term, flat = bind(penalty, space, centre.shape), space.flatten(centre)
    trial = _rank_one_root(term, flat, space.zeros(), sigma, space.flatten(direction), sign, 0.0, 0.0)[0]
    return space.export(trial.z, centre.shape)
