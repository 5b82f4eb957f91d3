"""Hiding live traces, to weigh the methods and to estimate the error of the filled traces."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.linear import linear_weights, nearest_live

_STRIDE = 7  # One live trace in so many is hidden at a time, so most windows lose at most one.
_ENOUGH_HIDDEN, _MOST_FOLDS = 24, 4
_TRUSTED_HIDDEN = 32  # traces. Weights from fewer are partly chance.
_PULL = 0.1  # of the error: what a unit of distance from equal weights must gain
_FIRM = 100  # the weight of the equation that makes the weights sum to 1
_SHRINK_BELOW = 0.9  # Poor guesses gain from being scaled down. A milder factor is more likely chance.
_ERROR_GROWTH = 3  # Linear interpolation's squared error grows with the gap to a power between 0 and 4.
UNRELATED = 2  # the error of a trace that has nothing in common with the truth, beside its energy


def decibels(signal: float, error: float) -> float:
    """Return the ratio of two energies in dB."""
    return np.inf if error == 0 else -np.inf if signal == 0 else float(10 * np.log10(signal / error))


def snr(truth: np.ndarray, estimate: np.ndarray) -> float:
    """Return 20 log10(‖truth‖ / ‖truth - estimate‖), in dB."""
    wide = np.asarray(truth) * np.float64(1)
    return decibels(float(np.sum(abs(wide) ** 2)), float(np.sum(abs(wide - estimate) ** 2)))


def energies(data: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the energy of each trace."""
    return np.square(abs(data.reshape(*grid.live.shape, -1)), dtype=float).sum(axis=-1)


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


def hidden_traces(patches: list[np.ndarray], hidden: list[np.ndarray]) -> np.ndarray:
    """Stack the traces that each fold hid, from that fold's patch."""
    return np.concatenate([patch[mask] for patch, mask in zip(patches, hidden, strict=True)])


class Fit(NamedTuple):
    weights: np.ndarray
    error: float


def blend_weights(truth: np.ndarray, guesses: list[np.ndarray]) -> Fit:
    """Return the non-negative weights, with a sum of at most 1, with which `guesses` best predict `truth`.

    The guesses are much alike and the hidden traces few, so the weights are pulled towards equal ones,
    and the more the fewer they are.
    """
    count = len(guesses)
    equal = np.full(count, 1 / count)
    columns = [values.astype(np.result_type(values, float)).ravel().view(float) for values in (*guesses, truth)]
    triangle = np.asarray(np.linalg.qr(np.column_stack(columns), mode="r"))
    matrix, target = triangle[:, :-1], triangle[:, -1]
    if not target.any():
        return Fit(weights=equal, error=float(np.sum((matrix @ equal) ** 2)))
    scarcity = max(_TRUSTED_HIDDEN / len(truth), 1.0)
    pull = np.sqrt(_PULL) * scarcity * optimize.nnls(matrix, target)[1]
    firm = _FIRM * np.linalg.norm(target)
    system = np.vstack([matrix, pull * np.eye(count), np.full(count, firm)])
    weights = optimize.nnls(system, np.r_[target, pull * equal, firm])[0]
    weights /= weights.sum()
    guess = matrix @ weights
    shrink = max(guess @ target, 0.0) / (guess @ guess or 1.0)
    if shrink < _SHRINK_BELOW:
        weights *= shrink ** (1 / scarcity)
    return Fit(weights=weights, error=float(np.sum((matrix @ weights - target) ** 2)))


def errors_by_distance(
    data: np.ndarray, filled: np.ndarray, grid: Grid, hidden: list[np.ndarray], hidden_error: float
) -> np.ndarray:
    """Estimate each trace's error for a method that has no model of it, from its error on the `hidden` traces.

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
        differences += float(np.sum(abs(traces[mask.ravel()] - traces[nearest]) ** 2, dtype=float))
    stretch = nearest_live(grid)[0].reshape(grid.live.shape) / (np.mean(steps or [1.0]) or 1.0)
    shares = share * np.maximum(stretch, 1) ** _ERROR_GROWTH
    # Outside the live traces, the error is at best that of copying the nearest one.
    copying = differences / (hidden_energy or 1.0) * np.maximum(stretch, 1) ** 2
    shares = np.where(np.isinf(grid.gap_widths()), np.maximum(shares, copying), shares)
    wrong_size = (np.sqrt(expected.sum(where=~grid.live)) - np.sqrt(energies(filled, grid).sum(where=~grid.live))) ** 2
    return expected * np.clip(shares, wrong_size / (expected.sum(where=~grid.live) or 1.0), UNRELATED)
