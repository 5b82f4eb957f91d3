"""Grids and lines through points, which are given as x + iy."""

import numpy as np
from scipy.spatial import KDTree

_SAMPLED, _NEIGHBOURS = 200, 64  # So many neighbours reach the next line of bins that are thirty times as long as wide.
_ALIKE = 0.3  # Two steps are the same if they differ by less than this share.
_ACROSS = 0.5  # of a step along a line: how far to the side the next line lies, at least
_USUAL_MISS, _WORST_MISS = 0.15, 0.45  # in bins: how far the traces may lie from the centres
_EVEN = 0.02  # of a step. Less than this, beyond the rounding of the coordinates, is no unevenness.


def _usual(steps: np.ndarray) -> complex:
    """Return the most common of the `steps`, of which either sign counts."""
    is_alike = [abs(sign * steps - steps[:, None]) <= _ALIKE * abs(steps[:, None]) for sign in (1, -1)]
    best = np.sum(is_alike, axis=(0, 2)).argmax()
    return complex(np.r_[steps[is_alike[0][best]], -steps[is_alike[1][best]]].mean())


def _first_basis(points: np.ndarray) -> tuple[complex, complex] | None:
    """Return the usual steps to the nearest trace, and to the nearest off that line."""
    plane = np.column_stack([points.real, points.imag])
    sampled = np.linspace(0, points.size - 1, min(points.size, _SAMPLED)).astype(int)
    neighbours = KDTree(plane).query(plane[sampled], min(_NEIGHBOURS, points.size))[1][:, 1:]
    steps = points[neighbours] - points[sampled, None]
    if not (along := _usual(steps[:, 0])):
        return None
    is_across = abs((steps / along).imag) > _ACROSS
    nearest = steps[np.arange(sampled.size), is_across.argmax(axis=1)][is_across.any(axis=1)]
    return (along, _usual(nearest)) if nearest.size else None


def fit_grid(points: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return each point's two line numbers, if the points lie on a regular grid at any rotation."""
    if points.size < 4 or (basis := _first_basis(points)) is None:
        return None
    points = points - points[abs(points - np.median(points.real) - 1j * np.median(points.imag)).argmin()]
    model = np.array([0, *basis])  # the origin and the two steps
    radius = 2 * abs(model[2])
    while True:  # An error in a step adds up along a line, so the fit grows outwards from the middle.
        shifted = points - model[0]
        lines = np.linalg.lstsq(np.array([model[1:].real, model[1:].imag]), np.array([shifted.real, shifted.imag]))[0]
        if radius > 4 * abs(points).max():
            break
        is_near = abs(points) <= radius
        design = np.column_stack([np.ones(is_near.sum()), *lines[:, is_near].round()])
        model += np.linalg.lstsq(design, points[is_near] - design @ model)[0]
        radius *= 2
    misses = abs(lines - lines.round()).max(axis=0)
    if np.median(misses) > _USUAL_MISS or misses.max() > _WORST_MISS:
        return None
    numbers = (lines.round() - lines.round().min(axis=1, keepdims=True)).astype(np.int64)
    return numbers[1], numbers[0]


def along_line(points: np.ndarray, numbers: np.ndarray, resolution: float) -> np.ndarray | None:
    """Return the distance of each point from the first, unless their ascending `numbers` say as much."""
    steps, counts = abs(np.diff(points)), np.diff(numbers)
    if not steps.size or not steps.all() or not counts.all():
        return None
    usual = np.median(steps / counts)
    is_even = np.all(abs(steps - usual * counts) <= _EVEN * usual + 2 * resolution)
    return None if is_even else np.r_[0, np.cumsum(steps)]
