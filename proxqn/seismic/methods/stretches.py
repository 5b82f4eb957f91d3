"""Filling long traces in tapered, overlapping stretches of time, each a patch with its own band, dips and choice."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.blend import Filled, fill_patch
from proxqn.seismic.methods.patch import Patch
from proxqn.seismic.methods.pilots import Pilot
from proxqn.seismic.methods.recipe import Recipe
from proxqn.seismic.pieces import whole

_LONGEST_IN_A_GATHER, _LONGEST = 1024, 512  # samples. A gather's events are steeper.
_OVERLAP = 1 / 16  # of a stretch: about the moveout across a window
_LEAST_OVERLAP = 8


class _Stretch(NamedTuple):
    part: slice
    taper: np.ndarray


def _stretches(size: int, longest: int) -> list[_Stretch]:
    """Cover an axis with as few equal, overlapping stretches as can be. Their tapers sum to 1."""
    if size <= longest:
        return [_Stretch(slice(0, size), np.ones(size))]
    overlap = min(max(round(_OVERLAP * longest), _LEAST_OVERLAP), longest // 2)
    count = -(-(size - overlap) // (longest - overlap))
    length = -(-(size - overlap) // count) + overlap
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(from_edge / overlap, 1)) ** 2
    parts = [slice(start, start + length) for start in np.linspace(0, size - length, count).round().astype(int)]
    coverage = np.zeros(size)
    for part in parts:
        coverage[part] += taper
    return [_Stretch(part, taper / coverage[part]) for part in parts]


def _longest(data: np.ndarray, grid: Grid, recipe: Recipe) -> int:
    if recipe.takes_all_at_once or data.ndim == grid.live.ndim:
        return data.shape[-1]
    if recipe.patch is not None:
        return recipe.patch[-1]
    return _LONGEST_IN_A_GATHER if data.ndim == 2 else _LONGEST


def patches(
    data: np.ndarray, grid: Grid, wanted: np.ndarray, recipe: Recipe, each: Callable
) -> Iterator[tuple[Patch, _Stretch]]:
    """Yield a patch for each stretch of `data` that is not silent."""
    for stretch in _stretches(data.shape[-1], _longest(data, grid, recipe)):
        region = (*whole(data.shape[:-1]).region, stretch.part)
        if data[region].any():
            part = grid if grid.scatter is None else grid.part(region)
            yield Patch(data[region], part, wanted, recipe, each), stretch


def mean_weights(found: Sequence[dict[str, float]]) -> dict[str, float]:
    some = [weights for weights in found if weights]
    names = dict.fromkeys(name for weights in some for name in weights)
    return {name: sum(weights.get(name, 0.0) for weights in some) / len(some) for name in names}


def fill_stretches(
    data: np.ndarray, grid: Grid, wanted: np.ndarray, recipe: Recipe, known: Sequence[Pilot], each: Callable
) -> Filled:
    """Predict the `wanted` traces of `data`, whose dead traces are zero."""
    traces = np.zeros((grid.bins_of(wanted).size, *data.shape[wanted.ndim :]), data.dtype)
    errors = np.zeros(len(traces))
    weights = []
    for patch, stretch in patches(data, grid, wanted, recipe, each):
        filled = fill_patch(patch, known)
        if stretch.taper.size == data.shape[-1]:
            return filled
        traces[:, stretch.part] += stretch.taper.astype(traces.real.dtype) * filled.traces
        errors += stretch.taper.mean() * filled.errors
        weights.append(filled.weights)
    return Filled(traces, errors, mean_weights(weights))
