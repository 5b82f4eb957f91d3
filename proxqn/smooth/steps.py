"""Minimising along a line, and over a subspace of few dimensions."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from proxqn.smooth.objective import Objective, Sample

ARMIJO = 1e-4  # the share of the first-order decrease that a step must keep
MOST_TRIALS = 60
_WOLFE = 0.1  # the share of the first slope that may remain
_EXACT = 1e-12  # The first trial stands only if it is as good as a secant step would be.
_EXPANSION = 4
_SECANT_TRIALS = 3  # After these, every other trial bisects.
_DEPENDENT = 1e-8  # Directions closer than this count as one.
_SUBSPACE_REDUCTION = 100  # of the gradient within the subspace
_MOST_NEWTON_STEPS = 15  # as in the thesis
_LEAST_CURVATURE = 1e-14  # relative to the largest
_ELLIPSOID_STEPS = 20  # times the squared dimension


def line_search(objective: Objective, here: Sample, d: np.ndarray, t: float) -> Sample:
    """Return a strong Wolfe point along d, starting from length t, or `here` if nothing descends.

    At least one secant step is taken, so the search is exact on a quadratic.
    """
    start = float(here.g @ d)
    low, high = 0.0, np.inf
    low_slope = start
    best = here
    for attempt in range(MOST_TRIALS):
        trial = objective.at(here.x + t * d)
        good = objective.change(here, trial) <= ARMIJO * t * start
        slope = float(trial.g @ d) if trial.f < np.inf else np.nan
        if good and abs(slope) <= -(_WOLFE if attempt else _EXACT) * start:
            return trial
        guess = low - low_slope * (t - low) / (slope - low_slope) if slope > low_slope else np.inf
        if good and slope < 0:
            low = t
            low_slope = slope
            best = trial
        else:
            high = t
        if low < guess < high and (attempt < _SECANT_TRIALS or attempt % 2):
            t = guess
        else:
            t = _EXPANSION * t if high == np.inf else (low + high) / 2
    return best


def orthonormal(directions: list[np.ndarray]) -> np.ndarray:
    """Return an orthonormal basis of the span, as columns."""
    return linalg.orth(np.column_stack([d / np.linalg.norm(d) for d in directions if d.any()]), rcond=_DEPENDENT)


def subspace_step(
    objective: Objective, here: Sample, directions: list[np.ndarray], accept: Callable[[Sample], bool] | None = None
) -> Sample:
    """Minimise over here + span(directions) by Newton's method, or else by the ellipsoid method."""
    basis = orthonormal(directions)
    target = np.linalg.norm(here.g @ basis) / _SUBSPACE_REDUCTION

    def enough(point: Sample) -> bool:
        small = np.linalg.norm(point.g @ basis) <= target
        return objective.change(here, point) < 0 and bool(small or (accept is not None and accept(point)))

    point = here
    radius = 0.0
    for _ in range(_MOST_NEWTON_STEPS):
        values, vectors = np.linalg.eigh(objective.hessian(point, basis))
        if not values[0] > _LEAST_CURVATURE * values[-1] or values[-1] <= 0:
            break
        step = -vectors @ (point.g @ basis @ vectors / values)
        radius = max(radius, 2 * float(np.linalg.norm(step)))
        trial = objective.at(point.x + basis @ step)
        if objective.change(point, trial) >= 0:
            break
        point = trial
        if enough(point):
            return point
    if basis.shape[1] > 1 and radius:
        point = _ellipsoid(objective, point, basis, radius, enough)
    if point is here:  # One dimension, or a function that is not convex here.
        return line_search(objective, here, -here.g, (radius or 1.0) / float(np.linalg.norm(here.g)))
    return point


def _ellipsoid(
    objective: Objective, anchor: Sample, basis: np.ndarray, radius: float, enough: Callable[[Sample], bool]
) -> Sample:
    k = basis.shape[1]
    centre = np.zeros(k)
    factor = radius * np.eye(k)  # The ellipsoid is centre + factor · (unit ball).
    best = trial = anchor
    for _ in range(_ELLIPSOID_STEPS * k * k):
        # Outside the domain there is no gradient, so cut towards the best point, which is inside.
        cut = (trial.g @ basis if trial.f < np.inf else centre - (best.x - anchor.x) @ basis) @ factor
        if not cut.any():
            break
        cut /= np.linalg.norm(cut)
        centre = centre - factor @ cut / (k + 1)
        factor = k / np.sqrt(k * k - 1) * (factor - (1 - np.sqrt((k - 1) / (k + 1))) * np.outer(factor @ cut, cut))
        trial = objective.at(anchor.x + basis @ centre)
        objective.events["ellipsoid_steps"] += 1
        if objective.change(best, trial) < 0:
            best = trial
            if enough(best):
                break
    return best
