"""One piece of the data: cleaned of damage, and then filled."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.damage import bridge, find_damage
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
    """Traces without their spikes and NaN. `spiked` and `noisy` mark those that were damaged."""

    def __init__(self, values: np.ndarray, grid: Grid, recipe: Recipe):
        self._recipe = recipe
        self._grid = self._usable = grid
        self._data = blanked(values, grid)
        self._holes = ~np.isfinite(self._data)
        self.spiked, self.noisy = np.zeros((2, *grid.live.shape), bool)
        if has_time_axis(values) and grid.scatter is None:  # Scattered traces are cleaned before they are binned.
            bridge(self._data, self._holes)
            usable = _without(grid, np.count_nonzero(self._holes, axis=-1) > MOST_HOLES * values.shape[-1])
            traces = self._data[usable.live]
            damage = find_damage(traces, usable.points()[usable.live.ravel()])
            self._data[usable.live] = traces
            self.spiked[usable.live], self.noisy[usable.live] = damage
            self._usable = _without(usable, self.noisy)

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
