"""Which rows of a problem hold measurements, and where those lie. Two ways to pose one problem give the same answer.

A row is no measurement if Op cannot reach it, as under a mask, or if it is one of many exact zeros, as damping rows
and dead traces are. Rows that repeat each other, with their noise, are one measurement.
"""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pylops
from scipy import ndimage

from proxqn.base import composition, rounding
from proxqn.core.problem import Problem

_RUN = 15  # neighbours along one axis. Noise, even in whole counts, is seldom zero so often in a row.
_LEAST_TRACES = 7  # that hiding some leaves enough of


def _in_runs(is_marked: np.ndarray) -> np.ndarray:
    """Keep the marks that stand in a run of `_RUN` along some axis."""
    found = np.zeros(is_marked.shape, bool)
    for axis in np.flatnonzero(np.array(is_marked.shape) >= _RUN):
        centres = ndimage.minimum_filter1d(is_marked, _RUN, axis, mode="constant")
        found |= ndimage.maximum_filter1d(centres, _RUN, axis, mode="constant")
    return found


def _is_measured(y: np.ndarray, is_reached: np.ndarray, *, is_tall: bool) -> np.ndarray:
    """Mark the rows that Op reaches, less the zeros that come in bulk.

    Whole counts are often zero by themselves, and so is sparse data without noise. So zeros must form long runs
    between runs of data, unless no other value repeats and there are more rows than unknowns, as with damping.
    """
    is_heard = is_reached & (y != 0)
    if not is_heard.any():
        return is_reached if is_reached.any() else ~is_reached
    sizes = abs(y[is_heard])
    if is_tall and np.sum(sizes == sizes.min()) < _RUN <= np.sum(y == 0):
        return is_heard
    is_dense = 2 * np.sum(is_heard & _in_runs(is_heard | ~is_reached)) > is_heard.sum()
    return is_reached & ~_in_runs(y == 0) if is_dense else is_reached


def _parts(problem: Problem) -> np.ndarray:
    """Return, as columns, the directions in the complex plane that y spans. Data of one phase have real noise."""
    pairs = problem.data.whole(problem.y).reshape(-1, problem.data.width)
    sizes, directions = np.linalg.svd(pairs, full_matrices=False)[1:]
    return directions[:1].T if sizes[-1] < rounding.TRANSFORMS * problem.eps * sizes[0] else np.eye(pairs.shape[1])


def _originals(y: np.ndarray, image: np.ndarray, other: Callable, rows: np.ndarray, eps: float) -> np.ndarray:
    """Return the first of the `rows` that each row equals, up to its sign. `other` gives a second random image."""
    order = rows[np.argsort(abs(image[rows]), kind="stable")]
    signs = np.sign(image[order])

    def repeats(values: np.ndarray) -> np.ndarray:
        typical = np.median(abs(values[rows]))
        return abs(np.diff(signs * values[order])) <= rounding.TRANSFORMS * eps * typical

    is_copy = repeats(image) & repeats(y) & (signs[1:] != 0)
    if is_copy.any():  # Among many rows, some agree on one x by chance.
        is_copy &= repeats(other())
    starts = np.flatnonzero(np.append(True, ~is_copy))
    originals = np.arange(y.size)
    originals[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=order.size))
    return originals


def _without_empty_slices(rows: np.ndarray) -> np.ndarray:
    for axis in range(rows.ndim):
        others = tuple(other for other in range(rows.ndim) if other != axis)
        rows = rows.compress((rows >= 0).any(axis=others), axis)
    return rows


def _on_a_grid(rows: np.ndarray, factors: list[Any], grids: list[tuple[int, ...]]) -> np.ndarray:
    """Give flat data the shape of the image that they sample, where one is known. Holes get the row -1."""
    layouts = [rows, _without_empty_slices(rows)]
    last = factors[0]
    if isinstance(last, pylops.Restriction) and last.shape[0] == len(rows):
        expanded = np.full((last.shape[1], rows.shape[1]), -1)
        expanded[last.iava] = rows
        layouts.insert(0, expanded)
    shapes = [tuple(getattr(factor, "dimsd", ())) for factor in factors] + grids
    for layout in layouts:
        for shape in shapes:
            if len(shape) > 1 and prod(shape) == len(layout) and (layout >= 0).sum() == (rows >= 0).sum():
                return layout.reshape(*shape, -1)
    return rows


def _axis_with_gaps(rows: np.ndarray, kept: tuple[int, ...], last: Any) -> int | None:
    """Return the axis along which whole traces are missing: left out by the `last` operator, or empty in `rows`."""
    axes = [axis for axis in range(rows.ndim - 1) if kept[axis] < rows.shape[axis]]
    if isinstance(last, pylops.Restriction) and tuple(last.dimsd) == rows.shape[:-1]:
        axes.insert(0, int(last.axis) % (rows.ndim - 1))
    return next((axis for axis in axes if _LEAST_TRACES <= kept[axis] < prod(kept[:-1])), None)


class Measurements:
    """The measurements on a grid, whose last axis holds the real and the imaginary part. It takes a product or two.

    `grids` are the shapes that the penalty gives x. Every process holds the whole grid.
    """

    def __init__(self, problem: Problem, Op: Any, grids: list[tuple[int, ...]]):
        self._data = data = problem.data
        parts = _parts(problem)
        shape = (*problem.op.dimsd, parts.shape[1])

        def whole(v: np.ndarray) -> np.ndarray:
            return np.ravel(data.whole(v).reshape(-1, data.width) @ parts)

        def random_image(stream: int) -> np.ndarray:
            return whole(problem.op.forward(problem.model.noise(stream)))

        y, image = whole(problem.y), random_image(1)
        is_tall = data.total > problem.model.total
        is_reached = image != 0
        given = None if problem.op.weights is None else np.repeat(data.whole(problem.op.weights), shape[-1])
        if given is not None:
            is_reached &= given > 0
        is_measured = is_reached  # A count of zero is a measurement like any other.
        if problem.misfit.starts_at_zero:
            is_measured = _is_measured(y.reshape(shape), is_reached.reshape(shape), is_tall=is_tall).ravel()
        self.has_silent_rows = bool(np.any(image[~is_measured]))  # They pull on x, and yet measure nothing.
        originals = _originals(y, image, partial(random_image, 2), np.flatnonzero(is_measured), problem.eps)
        numbers = np.arange(y.size)
        rows = np.where(is_measured & (originals == numbers), numbers, -1).reshape(shape)

        factors = list(composition.factors(Op))
        self.trace_axis = _axis_with_gaps(rows, _without_empty_slices(rows).shape, factors[0])
        if rows.ndim == 2:
            rows = _on_a_grid(rows, factors, [*grids, problem.op.dims])
        rows = _without_empty_slices(rows)
        self.is_filled = rows >= 0
        self.weights = None if given is None else given[rows] * self.is_filled  # the user's, on the grid
        self.shape = rows.shape
        self.count = int(self.is_filled.sum())

        places = np.zeros(y.size, int)
        places[rows[self.is_filled]] = np.flatnonzero(self.is_filled)
        signs = np.where(image * image[originals] < 0, -1.0, 1.0)
        copies = np.bincount(originals)[originals]
        weights = (is_measured * signs / np.sqrt(copies)).reshape(-1, shape[-1]) @ parts.T
        self._places = data.part(np.repeat(places[originals], data.width // shape[-1]))
        self._factors = data.part(weights.ravel()).astype(data.real)

    def gathered(self, v: np.ndarray) -> np.ndarray:
        """Return a vector of the data on the grid. This map has orthonormal rows."""
        sums = np.bincount(self._places, self._factors * v, self.is_filled.size)
        return np.reshape(self._data.share(sums), self.shape)

    def scattered(self, values: np.ndarray) -> np.ndarray:
        """Apply the adjoint of `gathered`."""
        return self._factors * values.ravel()[self._places].astype(self._factors.dtype)

    def entries(self, is_marked: np.ndarray) -> np.ndarray:
        """Mark the entries of y that hold the measurements at the marked places of the grid."""
        marks = self.scattered(np.broadcast_to(is_marked, self.shape))
        return np.count_nonzero(marks.reshape(-1, self._data.width), axis=1) > 0
