"""One piece of the data: cleaned of damage, and then filled."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.damage import Fault, bridge, find_faults
from proxqn.seismic.methods.mute import muted
from proxqn.seismic.methods.pilots import Pilot, studied
from proxqn.seismic.methods.recipe import Recipe, has_time_axis
from proxqn.seismic.methods.stretches import fill_stretches, patches
from proxqn.seismic.methods.validation import expected_energies
from proxqn.seismic.pieces import FEWEST_LIVE

MOST_HOLES = 0.25  # of a trace's samples. With more, the rest is kept but not learnt from.


class Repaired(NamedTuple):
    wanted: np.ndarray  # traces, in the order of the grid
    errors: np.ndarray  # their estimated energies
    energies: np.ndarray  # that they should have
    mended: np.ndarray  # the traces that had holes
    weights: dict[str, float]


def _without(grid: Grid, traces: np.ndarray) -> Grid:
    """Return `grid` with these `traces` dead, if enough would be left."""
    left = grid.live & ~traces
    return grid.with_live(left) if traces.any() and left.sum() >= FEWEST_LIVE else grid


def blanked(data: np.ndarray, grid: Grid) -> np.ndarray:
    """Return a copy of `data` whose dead traces are zero."""
    copy = np.zeros(data.shape, data.dtype)
    copy[grid.live] = data[grid.live]
    return copy


class Cleaned:
    """Traces without their spikes and NaN. `faults` has the `Fault` of each."""

    def __init__(self, values: np.ndarray, grid: Grid, recipe: Recipe):
        self._recipe = recipe
        self._grid = self._usable = grid
        self._data = blanked(values, grid)
        self._holes = ~np.isfinite(self._data)
        self.faults = np.full(grid.live.shape, Fault.NONE)
        if has_time_axis(values):
            bridge(self._data, self._holes)
            self._usable = usable = _without(
                grid, np.count_nonzero(self._holes, axis=-1) > MOST_HOLES * values.shape[-1]
            )
            traces = self._data[usable.live]
            points = usable.points()[usable.live.ravel()]
            self.faults[usable.live] = find_faults(traces, points, partial(self._check, traces))
            self._data[usable.live] = traces
            self._usable = _without(usable, self.faults > Fault.SPIKES)

    def _check(self, traces: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Predict these `rows` of the usable `traces` quickly from the others."""
        live = self._usable.live
        data, wanted = np.zeros_like(self._data), np.zeros(live.shape, bool)
        wanted.flat[np.flatnonzero(live)[rows]] = True
        data[live] = traces
        data[wanted] = 0
        return fill_stretches(data, _without(self._usable, wanted), wanted, self._recipe.for_checking(), (), map)[:2]

    def _sound(self) -> np.ndarray:
        return self._data if self._usable is self._grid else blanked(self._data, self._usable)

    def _mend(self, known: Sequence[Pilot], each: Callable) -> None:
        """Predict the holes of live traces from the other traces, unless most of those have some too."""
        holed = self._holes.any(axis=-1)
        others = _without(self._usable, holed)
        if 2 * holed.sum() > self._grid.live.sum() or np.any(others.live & holed):
            return
        recipe = replace(self._recipe, denoise=False)
        filled = fill_stretches(blanked(self._data, others), others, holed, recipe, known, each)
        self._data[holed] = np.where(self._holes[holed], filled.traces, self._data[holed])

    def study(self, wanted: np.ndarray, known: list[Pilot], each: Callable) -> None:
        """Add to `known` a choice of methods for each stretch of time."""
        for patch, _ in patches(self._sound(), self._usable, wanted, self._recipe, each):
            known.append(studied(patch, known))

    def repair(self, wanted: np.ndarray, holed: np.ndarray, known: Sequence[Pilot], each: Callable) -> Repaired:
        """Predict the `wanted` traces, and the NaN of the `holed` ones."""
        if self._holes.any():
            self._mend(known, each)
        mended = self._data[holed]
        data, grid = self._sound(), self._usable
        if not wanted.any():
            return Repaired(data[wanted], np.zeros(0), np.zeros(0), mended, {})
        filled = fill_stretches(data, grid, wanted, self._recipe, known, each)
        if has_time_axis(data):
            filled.traces[muted(data, grid, wanted)] = 0
        return Repaired(filled.traces, filled.errors, expected_energies(data, grid)[wanted], mended, filled.weights)
