"""The public functions that take scattered traces."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import spatial

from proxqn.base import checks
from proxqn.result import warn
from proxqn.seismic.gathers import MOST_AXES, Interpolation, InterpolationWarning, choose_recipe
from proxqn.seismic.methods.binning import suitable_lines
from proxqn.seismic.methods.notes import FAR_OUTSIDE
from proxqn.seismic.methods.pipeline import Outcome, find_live
from proxqn.seismic.methods.recipe import has_time_axis
from proxqn.seismic.methods.scattered_task import ScatteredTask
from proxqn.seismic.pieces import FEWEST_LIVE, most_bins
from proxqn.seismic.scatter import Places, Scatter

_FARTHEST = 1.5  # bins beyond the end of an axis, within which a trace is still used
_SAME_POINT = 1e-6  # of a bin


def _read_traces(traces: ArrayLike) -> np.ndarray:
    values = checks.numeric(traces, "traces")
    if values.ndim != 2 or not len(values) or not has_time_axis(values):
        raise ValueError(f"traces must be real and (n, samples), with at least 8 samples, got {values.shape}")
    return values


def _read_targets(targets: ArrayLike, axes: int) -> np.ndarray:
    places = checks.finite(targets, "targets")
    places = places[:, None] if places.ndim == 1 and axes == 1 else places
    if places.ndim != 2 or places.dtype.kind == "c" or places.shape[1] != axes or not len(places):
        raise ValueError(f"targets must be (m, {axes}), with the coordinates that points has, got {places.shape}")
    return places.astype(float)


def _read_points(points: ArrayLike, count: int) -> np.ndarray:
    places = checks.finite(points, "points")
    places = places[:, None] if places.ndim == 1 else places
    if places.ndim != 2 or places.dtype.kind == "c" or len(places) != count or not 1 <= places.shape[1] <= MOST_AXES:
        raise ValueError(
            f"points must be ({count}, k): one to four real coordinates for each trace, got {places.shape}"
        )
    return places.astype(float)


def _read_lines(axes: Any, count: int) -> list[np.ndarray]:
    given = list(axes) if np.iterable(axes) else []
    given = [given] if count == 1 and given and np.ndim(given[0]) == 0 else given
    lines = [checks.finite(axis, "axes") for axis in given]
    if len(lines) != count or any(line.ndim != 1 or not line.size or line.dtype.kind == "c" for line in lines):
        raise ValueError(f"axes must be {count} arrays of real coordinates, one for each column of points")
    if any(np.unique(line).size < line.size for line in lines):
        raise ValueError("axes holds a coordinate twice; give each line of the grid once")
    return [line.astype(float) for line in lines]


def _steps(lines: list[np.ndarray], points: np.ndarray) -> np.ndarray:
    """Return the size of a bin along each of the ascending axes."""
    return np.array(
        [
            np.ptp(line) / (line.size - 1) if line.size > 1 else 2 * np.median(abs(column - line)) or 1.0
            for line, column in zip(lines, points.T, strict=True)
        ]
    )


def _placed(axes: tuple[np.ndarray, ...], points: np.ndarray) -> Places:
    """Return each point's nearest lines, and its shift from there."""
    pairs = list(zip(axes, points.T, strict=True))
    bins = np.column_stack([np.searchsorted((axis[1:] + axis[:-1]) / 2, column) for axis, column in pairs])
    centres = np.column_stack([axis[lines] for axis, lines in zip(axes, bins.T, strict=True)])
    return Places(bins, points - centres)


def _in_bins(lines: list[np.ndarray], points: np.ndarray) -> tuple[tuple[np.ndarray, ...], Callable]:
    """Return the ascending `lines` in units of a bin, and the function that brings points to those units."""
    firsts, steps = np.array([line[0] for line in lines]), _steps(lines, points)
    axes = tuple((line - first) / step for line, first, step in zip(lines, firsts, steps, strict=True))
    return axes, lambda points: (points - firsts) / steps


def _beyond(axes: tuple[np.ndarray, ...], points: np.ndarray) -> np.ndarray:
    """Return how far each point lies outside the grid."""
    middles = np.array([axis[-1] / 2 for axis in axes])
    return np.max(abs(points - middles) - middles, axis=1)


def _result(outcome: Outcome, live: np.ndarray, order: Any) -> Interpolation:
    for note in outcome.notes:
        warn(note, InterpolationWarning)
    return Interpolation(
        data=outcome.data.reshape(*live.shape, -1)[order],
        live=live[order],
        choices=outcome.weights,
        validation_snr=outcome.snr,
        trace_snr=outcome.trace_snr.reshape(live.shape)[order],
    )


def predict(
    traces: ArrayLike,
    points: ArrayLike,
    targets: ArrayLike,
    *,
    effort: str = "normal",
    workers: int | None = None,
    show: bool = False,
) -> Interpolation:
    r"""Predict traces at any points from traces at scattered points, in one to four coordinates.

    The model is that of `regularise`, and each prediction is :math:`k^H K^{-1} y`. At a recorded point that is the
    part of the trace which the model explains, so ``traces - predict(traces, points, points).data`` is the residual.

    Parameters
    ----------
    traces, points : array_like
        (n, samples) and (n, k), as for `regularise`.
    targets : array_like
        (m, k): where traces are wanted, in any order.
    effort, workers, show
        As for `interpolate`.

    Returns
    -------
    Interpolation
        Its `data` is (m, samples), and `live` marks the targets at which a trace was recorded.

    Examples
    --------
    >>> points = np.random.default_rng(0).uniform(0, 100, (60, 2))
    >>> traces = np.sin(0.6 * (np.arange(50) - 0.1 * points[:, :1]))
    >>> predict(traces, points, [[50, 50], points[7]]).live.tolist()
    [False, True]
    """
    values = _read_traces(traces)
    recipe = choose_recipe(effort=effort, workers=workers, show=show)
    places = _read_points(points, len(values))
    wanted = _read_targets(targets, places.shape[1])
    used = np.flatnonzero(find_live(values, 1))
    if (count := len(np.unique(places[used], axis=0))) < FEWEST_LIVE:
        raise ValueError(f"traces has live ones at {count} points, and at least {FEWEST_LIVE} are needed")
    axes, scaled = _in_bins(suitable_lines(values[used], places[used]), places[used])
    recorded, wanted = scaled(places[used]), scaled(wanted)
    task = ScatteredTask(Scatter(values[used], *_placed(axes, recorded)), used, axes, recipe)
    outcome = task.run(_placed(axes, wanted), on_grid=False)
    if (farthest := _beyond(axes, wanted).max()) > FAR_OUTSIDE:
        outcome.notes.append(
            f"some targets lie {farthest:.0f} trace spacings outside the points, so they are extrapolated"
        )
    return _result(outcome, spatial.KDTree(recorded).query(wanted)[0] < _SAME_POINT, slice(None))


def regularise(
    traces: ArrayLike,
    points: ArrayLike,
    axes: Any,
    *,
    add_back: bool = False,
    effort: str = "normal",
    workers: int | None = None,
    show: bool = False,
) -> Interpolation:
    r"""Predict traces on a grid from traces at scattered points, in one to four coordinates.

    The model is that of `interpolate`: local plane waves with the covariance
    :math:`K(\delta) = \sum_p P_p e^{-i \omega p \cdot \delta}`, where :math:`\delta` is the true distance between two
    points. A trace is not moved to the centre of its bin, and several may share a bin.

    Parameters
    ----------
    traces : array_like
        (n, samples). Those with nothing but zeros and NaN are ignored.
    points : array_like
        (n, k): where each trace lies, such as its midpoint x and y and its offset x and y. Each column may have its
        own unit. Traces more than a bin and a half outside the grid are not used.
    axes : sequence of k array_like
        The coordinates of the grid along each axis.
    add_back : bool
        Add what the model leaves out of the nearest recorded traces. Weak events then keep their size, at the price
        of noise. The estimated SNR is that of the model alone.
    effort, workers, show
        As for `interpolate`.

    Returns
    -------
    Interpolation
        Its `data` is (len(axes[0]), ..., samples), and `live` marks the bins that hold a trace. Those are predicted
        too, unless their only trace lies on the grid point: that one comes back as it was, with a `trace_snr` of NaN.

    Examples
    --------
    >>> points = np.random.default_rng(0).uniform(0, 100, (60, 2))
    >>> traces = np.sin(0.6 * (np.arange(50) - 0.1 * points[:, :1]))
    >>> regularise(traces, points, [np.arange(0, 101, 10), np.arange(0, 101, 20)]).data.shape
    (11, 6, 50)
    """
    values = _read_traces(traces)
    recipe = replace(choose_recipe(effort=effort, workers=workers, show=show), add_back=add_back)
    places = _read_points(points, len(values))
    lines = _read_lines(axes, places.shape[1])
    shape = tuple(line.size for line in lines)
    if np.prod(shape, dtype=float) > most_bins(len(values)):
        raise ValueError(
            f"axes make a grid of {' × '.join(map(str, shape))} bins, and {len(values)} traces can fill at most "
            f"{most_bins(len(values))}; use coarser axes"
        )

    in_bins, scaled = _in_bins([np.sort(line) for line in lines], places)
    used = np.flatnonzero(find_live(values, 1) & (_beyond(in_bins, scaled(places)) <= _FARTHEST))
    task = ScatteredTask(Scatter(values[used], *_placed(in_bins, scaled(places[used]))), used, in_bins, recipe)
    outcome = task.run(Places.centres(np.ones(shape, bool)), on_grid=True)
    return _result(outcome, task.live, np.ix_(*[np.argsort(np.argsort(line)) for line in lines]))
