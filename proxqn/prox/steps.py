"""Proximal steps in a diagonal ± low-rank metric B: the z that minimises ⟨g, d⟩ + ½ dᵀB d + h(z), d = z - x."""

from math import inf, isfinite
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lapack

from proxqn.prox.records import Diagonal, LowRankMetric, Step, Trial
from proxqn.prox.term import Term

if TYPE_CHECKING:
    from proxqn.core.point import Point

_MOST_ROOT_PASSES = 200  # Enough for bisection alone to exhaust double precision.
_MOST_NEWTON_PASSES = 40
_ROOT_ROUNDING = 2e-16
_MISMATCH_SHARE = 0.01  # of the step's energy. A quasi-Newton model is not worth solving more exactly.


def _change(trial: Trial, energy: float) -> float:
    # -g - B d is a subgradient of h at z, so -dᵀB d bounds the change even where rounding hides it.
    return min(trial.change, -energy) if energy > 0 else trial.change


def _step(trial: Trial, energy: float) -> Step:
    return Step(
        z=trial.z,
        d=trial.d,
        linear=trial.linear,
        change=_change(trial, energy),
        square=trial.square,
        sigma_square=trial.sigma_square,
        along=trial.along,
        energy=energy,
    )


def gradient_step(term: Term, x: np.ndarray, g: np.ndarray, sigma: Diagonal) -> Step:
    """Step in the metric diag(sigma)."""
    trial = term.trial(x, g, sigma)
    return _step(trial, trial.sigma_square)


def rank_one_root(
    term: Term,
    x: np.ndarray,
    g: np.ndarray,
    sigma: Diagonal,
    u: np.ndarray,
    sign: int,
    alpha: float = 0.0,
    rtol: float = 0.0,
) -> tuple[Trial, float]:
    """Solve alpha = ⟨u, d(alpha)⟩, where d(alpha) is the diagonal step for the gradient g + sign alpha u.

    The difference of the two sides increases with alpha (Becker and Fadili, Theorem 7, for either
    sign). It is piecewise linear for real separable penalties, so Newton's method ends exactly once
    it reaches the right piece. A bracket guards it. Each pass is O(n), and none sorts.
    """
    low, high = -inf, inf
    stride = earlier_stride = inf
    for _ in range(_MOST_ROOT_PASSES):
        trial = term.trial(x, g, sigma, u, sign * alpha)
        excess = alpha - trial.along
        derivative = max(1 + sign * trial.response, term.eps)
        rounding = trial.noise + _ROOT_ROUNDING * abs(alpha) * (1 + trial.response)
        if abs(excess) <= rounding + rtol * abs(alpha) * min(derivative, 1):
            return trial, alpha
        if excess > 0:
            high = alpha
        else:
            low = alpha
        guess = alpha - excess / derivative
        closing_in = low < guess < high and abs(guess - alpha) <= earlier_stride / 2
        if isfinite(high - low) and not closing_in:
            guess = (low + high) / 2
        if not low < guess < high:
            return trial, alpha
        earlier_stride = stride
        stride = abs(guess - alpha)
        alpha = guess
        del trial  # Free its vectors before the next pass makes two more.
    return term.trial(x, g, sigma, u, sign * alpha), alpha


def rank_one_step(
    term: Term,
    x: np.ndarray,
    g: np.ndarray,
    sigma: Diagonal,
    u: np.ndarray | None,
    *,
    guess: float = 0.0,
    rtol: float = 1e-10,
) -> Step:
    """Step in the metric diag(sigma) - u uᵀ. `guess` estimates ⟨u, d⟩."""
    if u is None:
        return gradient_step(term, x, g, sigma)
    trial, alpha = rank_one_root(term, x, g, sigma, u, -1, guess, rtol)
    return _step(trial, trial.sigma_square - alpha * trial.along)


def diagonal_metric(sigma: Diagonal, table: np.ndarray) -> LowRankMetric:
    """Return the metric diag(sigma), whose steps give tableᵀd too."""
    return LowRankMetric(sigma=sigma, table=table, basis=np.empty((table.shape[1], 0)), signs=np.empty(0))


def rank_one_metric(sigma: Diagonal, u: np.ndarray) -> LowRankMetric:
    """Return the metric diag(sigma) - u uᵀ."""
    return LowRankMetric(sigma=sigma, table=u[:, None], basis=np.eye(1), signs=-np.ones(1))


def step_from(term: Term, point: "Point", sigma: Diagonal, u: np.ndarray | None) -> Step:
    """Take `rank_one_step` with any term. For a sum, sigma and u are in its `coordinates`."""
    if not term.is_sum:
        return rank_one_step(term, point.x, point.gradient, sigma, u)
    return term.step(point, rank_one_metric(sigma, term.space.zeros() if u is None else u))


def diagonal_step(term: Term, x: np.ndarray, g: np.ndarray, metric: LowRankMetric) -> Step:
    """Take `gradient_step` in a `diagonal_metric`, on the code of `low_rank_step`, so that a run compiles only that."""
    steps = term.low_rank(x, g, metric)
    trial = steps.whole(steps.trial(np.zeros(metric.table.shape[1])))
    return _step(trial, trial.sigma_square)


def low_rank_step(term: Term, x: np.ndarray, g: np.ndarray, metric: LowRankMetric) -> Step | None:
    """Step in `metric`, or return None on failure.

    Semismooth Newton solves signs · alpha = Uᵀ d(alpha), until the mismatch is small relative to the step.
    """
    basis, signs = metric.basis, metric.signs
    steps = term.low_rank(x, g, metric)
    alpha = np.zeros(signs.size)
    stride = np.zeros(signs.size)
    accepted_mismatch = inf
    best_alpha = None
    best_model = 0.0
    for attempt in range(_MOST_NEWTON_PASSES):
        trial = steps.trial(basis @ alpha)
        along = trial.along @ basis
        mismatch = signs * alpha - along
        squared_mismatch = mismatch @ mismatch
        energy = trial.sigma_square + (signs * along) @ along
        force = trial.sigma_square + alpha @ along
        model = _change(trial, force) + energy / 2
        if model < 0 and squared_mismatch <= _MISMATCH_SHARE * energy:
            return _step(steps.whole(trial), force)
        if model < best_model:
            best_model = model
            best_alpha = alpha
        if squared_mismatch >= accepted_mismatch and attempt > 1:  # Go half of the way back.
            stride = stride / 2
            alpha = alpha + stride
            continue
        jacobian = basis.T @ steps.gram() @ basis
        jacobian.flat[:: signs.size + 1] += signs
        stride, singular = lapack.dgesv(jacobian, mismatch)[2:]
        if singular or squared_mismatch == 0:
            break
        alpha = alpha - stride
        accepted_mismatch = squared_mismatch
    if best_alpha is None:
        return None
    trial = steps.whole(steps.trial(basis @ best_alpha))
    return _step(trial, trial.sigma_square + best_alpha @ (trial.along @ basis))
