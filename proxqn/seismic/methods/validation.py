"""Hiding live traces, to weigh the methods and to estimate the error of the filled traces.

The weights w ≥ 0 of the predictions P minimise ‖P w - truth‖² + ridge² ‖w - equal‖², with Σ w = 1 (Breiman, 1996).
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.linear import linear_weights, nearest_live

_STRIDE = 7  # One live trace in so many is hidden at a time, so most windows lose at most one.
_ENOUGH_HIDDEN, _MOST_FOLDS = 24, 4
_TRUSTED_HIDDEN = 32  # traces. Weights from fewer are partly chance.
_RIDGE = 0.1  # of the error: what a unit of distance from equal weights must gain
_SUM_WEIGHT = 100  # the weight of the equation that makes the weights sum to 1
_SHRINK_BELOW = 0.9  # Poor predictions gain from being scaled down. A milder factor is more likely chance.
_ERROR_GROWTH = 3  # Linear interpolation's squared error grows with the gap to a power between 0 and 4.
UNRELATED = 2  # the error of a trace that has nothing in common with the truth, relative to its energy


def decibels(signal: Any, error: Any) -> Any:
    """Return the ratio of energies in dB."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.equal(error, 0), np.inf, 10 * (np.log10(signal) - np.log10(error)))[()]


def overall_snr(energies: np.ndarray, errors: np.ndarray) -> float | None:
    """Return the SNR of some traces together, but for those whose error is NaN."""
    is_rated = ~np.isnan(errors)
    return float(decibels(energies[is_rated].sum(), errors[is_rated].sum())) if is_rated.any() else None


def snr(truth: np.ndarray, estimate: np.ndarray) -> float:
    """Return 20 log10(‖truth‖ / ‖truth - estimate‖), in dB."""
    wide = np.asarray(truth) * np.float64(1)
    return float(decibels(np.sum(abs(wide) ** 2), np.sum(abs(wide - estimate) ** 2)))


def energy(values: np.ndarray) -> float:
    """Return the sum of squares, in double precision, as single would overflow on loud data."""
    return float(np.square(abs(values), dtype=float).sum())


def energies(data: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the energy of each trace."""
    traces = data.reshape(*grid.live.shape, -1)
    sizes = abs(traces) if np.iscomplexobj(traces) else traces
    return np.einsum("...i,...i", sizes, sizes, dtype=float)


def expected_energies(data: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the energy that each trace should have, going by the live ones around it."""
    return (linear_weights(grid) @ energies(data, grid).ravel()).reshape(grid.live.shape)


def folds(live: np.ndarray) -> list[np.ndarray]:
    """Return masks that each hide a few live traces, spread evenly, and never the first or the last."""
    places = np.flatnonzero(live)[1:-1]
    count = min(-(-_ENOUGH_HIDDEN * _STRIDE // max(places.size, 1)), _MOST_FOLDS)
    starts = [2 * fold % _STRIDE for fold in range(count)]
    masks = [np.isin(np.arange(live.size), places[start::_STRIDE]).reshape(live.shape) for start in starts]
    return [mask for mask in masks if mask.any()]


class Fit(NamedTuple):
    weights: np.ndarray
    error: float


class Blender:
    """Finds the non-negative weights, with a sum of at most 1, with which some `predictions` best fit `truth`.

    The predictions are much alike and the hidden traces few, so the weights are pulled towards equal ones,
    and the more the fewer they are, or the greater the `variance_ratio` of the dead traces to them.
    """

    def __init__(self, truth: np.ndarray, predictions: list[np.ndarray], variance_ratio: float = 1.0):
        columns = [values.astype(np.result_type(values, float)).ravel().view(float) for values in (*predictions, truth)]
        self._triangle = np.asarray(np.linalg.qr(np.column_stack(columns), mode="r"))
        self._scarcity = max(_TRUSTED_HIDDEN / len(truth), 1.0)
        self._ridge = np.sqrt(_RIDGE * variance_ratio) * self._scarcity

    def fit(self, some: Iterable[int] | None = None) -> Fit:
        matrix, target = (
            self._triangle[:, :-1] if some is None else self._triangle[:, list(some)],
            self._triangle[:, -1],
        )
        count = matrix.shape[1]
        equal = np.full(count, 1 / count)
        if not target.any():
            return Fit(weights=equal, error=float(np.sum((matrix @ equal) ** 2)))
        ridge = self._ridge * scipy.optimize.nnls(matrix, target)[1]
        sum_weight = _SUM_WEIGHT * np.linalg.norm(target)
        system = np.vstack([matrix, ridge * np.eye(count), np.full(count, sum_weight)])
        weights = scipy.optimize.nnls(system, np.r_[target, ridge * equal, sum_weight])[0]
        weights /= weights.sum()
        prediction = matrix @ weights
        shrink = max(prediction @ target, 0.0) / (prediction @ prediction or 1.0)
        if shrink < _SHRINK_BELOW:
            weights *= shrink ** (1 / self._scarcity)
        return Fit(weights=weights, error=float(np.sum((matrix @ weights - target) ** 2)))


def errors_by_distance(
    data: np.ndarray, filled: np.ndarray, wanted: np.ndarray, grid: Grid, hidden: list[np.ndarray], hidden_error: float
) -> np.ndarray:
    """Estimate the error of the `wanted` traces, `filled` by a method with no model of it, from the `hidden` ones.

    A wider gap than theirs is taken to be worse, but a narrower one no better, as noise does not shrink with it.
    """
    expected = expected_energies(data, grid)
    own = energies(data, grid)
    hidden_energy = sum(own[mask].sum() for mask in hidden)
    share = hidden_error / hidden_energy if hidden_energy else float(UNRELATED * expected.any())

    points = grid.points()
    traces = data.reshape(grid.live.size, -1)
    steps, differences = [], 0.0
    for mask in hidden:
        others = grid.with_live(grid.live & ~mask)
        nearest = nearest_live(others)[1][mask.ravel()]
        steps += np.linalg.norm(points[mask.ravel()] - points[nearest], axis=1).tolist()
        differences += energy(traces[mask.ravel()] - traces[nearest])
    stretch = nearest_live(grid)[0].reshape(grid.live.shape) / (np.mean(steps or [1.0]) or 1.0)
    shares = share * np.maximum(stretch, 1) ** _ERROR_GROWTH
    # Outside the live traces, the error is at best that of copying the nearest one.
    copying = differences / (hidden_energy or 1.0) * np.maximum(stretch, 1) ** 2
    shares = np.where(np.isinf(grid.gap_widths()), np.maximum(shares, copying), shares)
    due = expected[wanted & ~grid.live].sum()
    given = energy(filled[~grid.live[wanted]])
    wrong_size = (np.sqrt(due) - np.sqrt(given)) ** 2 / (due or 1.0)
    return (expected * np.clip(shares, wrong_size, UNRELATED))[wanted]
