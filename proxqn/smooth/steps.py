"""Minimising along a line, and over a subspace of few dimensions."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from proxqn.smooth.objective import Objective, Sample


def line_search(objective: Objective, here: Sample, d: np.ndarray, t: float) -> Sample:
    """Return a strong Wolfe point along d, starting from length t, or `here` if nothing descends.

    At least one secant step is taken, so the search is exact on a quadratic.
    """
    start = float(here.g @ d)
    low, low_slope, high, best = 0.0, start, np.inf, here
    for attempt in range(60):
        trial = objective.at(here.x + t * d)
        good = objective.change(here, trial) <= 1e-4 * t * start
        slope = float(trial.g @ d) if trial.f < np.inf else np.nan
        if good and abs(slope) <= (-0.1 if attempt else -1e-12) * start:
            return trial
        guess = low - low_slope * (t - low) / (slope - low_slope) if slope > low_slope else np.inf
        if good and slope < 0:
            low, low_slope, best = t, slope, trial
        else:
            high = t
        if low < guess < high and (attempt < 3 or attempt % 2):
            t = guess
        else:
            t = 4 * t if high == np.inf else (low + high) / 2
    return best


def orthonormal(directions: list[np.ndarray]) -> np.ndarray:
    """Return an orthonormal basis of the span, as columns."""
    return linalg.orth(np.column_stack([d / np.linalg.norm(d) for d in directions if d.any()]), rcond=1e-8)


def subspace_step(
    objective: Objective, here: Sample, directions: list[np.ndarray], accept: Callable[[Sample], bool] | None = None
) -> Sample:
    """Minimise over here + span(directions) by Newton's method, or else by the ellipsoid method."""
    basis = orthonormal(directions)
    target = np.linalg.norm(here.g @ basis) / 100

    def enough(point: Sample) -> bool:
        small = np.linalg.norm(point.g @ basis) <= target
        return objective.change(here, point) < 0 and bool(small or (accept is not None and accept(point)))

    point, radius = here, 0.0
    for _ in range(15):
        values, vectors = np.linalg.eigh(objective.hessian(point, basis))
        if not values[0] > 1e-14 * values[-1] or values[-1] <= 0:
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
    k, best = basis.shape[1], anchor
    centre, factor, trial = np.zeros(k), radius * np.eye(k), anchor
    for _ in range(20 * k * k):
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
