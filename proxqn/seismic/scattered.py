"""The public function that puts scattered traces on a grid."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from proxqn.base import checks
from proxqn.result import warn
from proxqn.seismic.gathers import MOST_AXES, Interpolation, InterpolationWarning, choose_recipe
from proxqn.seismic.methods.binning import bin_traces
from proxqn.seismic.methods.pipeline import Task, find_live
from proxqn.seismic.methods.recipe import has_time_axis
from proxqn.seismic.pieces import FEWEST_LIVE, most_bins
from proxqn.seismic.scatter import Scatter

_FARTHEST = 1.5  # bins beyond the end of an axis, within which a trace is still used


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


def _in_bins(line: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return an ascending axis in units of its mean step, each place's nearest line, and its shift from there."""
    step = np.ptp(line) / (line.size - 1) if line.size > 1 else 2 * np.median(abs(places - line)) or 1.0
    nearest = np.searchsorted((line[1:] + line[:-1]) / 2, places)
    return (line - line[0]) / step, nearest, (places - line[nearest]) / step


def regularise(
    traces: ArrayLike,
    points: ArrayLike,
    axes: Any,
    *,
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
    values = checks.numeric(traces, "traces")
    if values.ndim != 2 or not len(values) or not has_time_axis(values):
        raise ValueError(f"traces must be real and (n, samples), with at least 8 samples, got {values.shape}")
    recipe = choose_recipe(effort=effort, workers=workers, show=show)
    places = _read_points(points, len(values))
    lines = _read_lines(axes, places.shape[1])
    shape = tuple(line.size for line in lines)
    if np.prod(shape, dtype=float) > most_bins(len(values)):
        raise ValueError(
            f"axes make a grid of {' × '.join(map(str, shape))} bins, and {len(values)} traces can fill at most "
            f"{most_bins(len(values))}; use coarser axes"
        )

    scaled, nearest, shifts = zip(*map(_in_bins, map(np.sort, lines), places.T), strict=True)
    scatter = Scatter(values, np.column_stack(nearest), np.column_stack(shifts))
    beyond = [
        abs(axis[at] + shift - axis[-1] / 2) - axis[-1] / 2
        for axis, at, shift in zip(scaled, nearest, shifts, strict=True)
    ]
    is_used = find_live(values, 1) & (np.max(beyond, axis=0) <= _FARTHEST)
    binned = bin_traces(scatter.some(is_used), scaled, np.flatnonzero(is_used))
    live = binned.grid.live
    if live.sum() < FEWEST_LIVE:
        raise ValueError(
            f"the live traces fall in {live.sum()} bins, and at least {FEWEST_LIVE} are needed; "
            "check that points and axes have the same units and order"
        )
    outcome = Task(binned.data, binned.grid, ~binned.is_exact, recipe).run()
    for note in binned.notes + outcome.notes:
        warn(note, InterpolationWarning)
    back = np.ix_(*[np.argsort(np.argsort(line)) for line in lines])
    return Interpolation(
        data=outcome.data[back],
        live=live[back],
        choices=outcome.weights,
        validation_snr=outcome.snr,
        trace_snr=outcome.trace_snr[back],
    )
