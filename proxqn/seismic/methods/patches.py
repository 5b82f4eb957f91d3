"""Filling data of any size in tapered, overlapping patches, on all cores."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from proxqn.kernels.runtime import one_thread
from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.blend import Filled, Recipe, fill_patch

FEWEST_LIVE = 4
LARGEST = {2: (256, 1024), 3: (48, 48, 512)}
_OVERLAP = 1 / 8  # of a patch: about one window of the plane waves
_LEAST_OVERLAP = 8
_USUAL_DENSITY = 0.25  # Where fewer lines than this are live, the default patch grows to hold as many.


class Tile(NamedTuple):
    part: slice
    taper: np.ndarray


def tiles(size: int, longest: int) -> list[Tile]:
    """Cover an axis with as few equal, overlapping pieces as can be, each with its taper."""
    if size <= longest:
        return [Tile(slice(0, size), np.ones(size))]
    overlap = min(max(round(_OVERLAP * longest), _LEAST_OVERLAP), longest // 2)
    count = -(-(size - overlap) // (longest - overlap))
    length = -(-(size - overlap) // count) + overlap
    from_edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(from_edge / overlap, 1)) ** 2
    return [
        Tile(slice(start, start + length), taper) for start in np.linspace(0, size - length, count).round().astype(int)
    ]


def _limits(data: np.ndarray, grid: Grid, recipe: Recipe) -> tuple[int, ...]:
    if not isinstance(recipe.frame, str) or recipe.is_named("linear"):
        return data.shape
    if recipe.patch is not None:
        return recipe.patch
    limits = list(LARGEST[data.ndim])
    for axis in range(grid.live.ndim):
        limits[axis] = round(limits[axis] * max(1, _USUAL_DENSITY / grid.occupied(axis).mean()))
    return tuple(limits)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()  # Finding the libraries takes milliseconds, and a file has many gathers.


@contextmanager
def _threads(count: int) -> Iterator[Callable]:
    """Give a `map` over `count` threads. BLAS and the kernels keep to one each, or they would fight for the cores."""

    def each(function: Callable, *arguments: Any) -> Iterator:
        def alone(*values: Any) -> Any:
            with one_thread():
                return function(*values)

        return pool.map(alone, *arguments) if count > 1 else map(alone, *arguments)

    pool = ThreadPoolExecutor(count)
    try:
        with _blas().limit(limits=1, user_api="blas"):
            yield each
    finally:
        pool.shutdown(cancel_futures=True)


def fill_patches(data: np.ndarray, grid: Grid, wanted: np.ndarray, recipe: Recipe) -> tuple[Filled, np.ndarray]:
    """Predict the `wanted` traces of `data`, whose dead traces are zero. Also mark the traces that were reached."""
    axes = grid.live.ndim
    patches = list(itertools.product(*map(tiles, data.shape, _limits(data, grid, recipe))))
    total = np.zeros(data.shape, data.dtype)
    coverage = np.zeros(data.shape, np.finfo(data.dtype).dtype)
    errors = np.zeros(grid.live.shape)
    error_coverage = np.zeros(grid.live.shape)
    weights: list[dict[str, float]] = []
    with _threads(recipe.workers) as each:
        for patch in tqdm(patches, "patches") if recipe.show else patches:
            region = tuple(tile.part for tile in patch)
            traces = region[:axes]
            if grid.live[traces].sum() < FEWEST_LIVE or not wanted[traces].any():
                continue
            piece = fill_patch(data[region], grid.part(traces), wanted[traces], recipe, each)
            taper = reduce(np.multiply.outer, [tile.taper for tile in patch])
            total[region] += taper * piece.data
            coverage[region] += taper
            # Patches that overlap in time count some errors twice, so each stands for its share of the trace.
            trace_taper = reduce(np.multiply.outer, [tile.taper for tile in patch[:axes]])
            errors[traces] += trace_taper * piece.errors
            error_coverage[traces] += trace_taper * np.prod(taper.shape[axes:]) / np.prod(data.shape[axes:])
            weights += [piece.weights] if piece.weights else []
    is_reached = error_coverage > 0
    total[is_reached] /= coverage[is_reached]
    errors[is_reached] /= error_coverage[is_reached]
    names = dict.fromkeys(name for found in weights for name in found)
    shares = {name: sum(found.get(name, 0.0) for found in weights) / len(weights) for name in names}
    return Filled(data=total, errors=errors, weights=shares), is_reached
