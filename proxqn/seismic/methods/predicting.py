"""From scattered traces, as they were recorded, to predictions at any points of one piece of a grid."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.binning import binned, rounded
from proxqn.seismic.methods.blend import Filled
from proxqn.seismic.methods.cleaning import MOST_HOLES
from proxqn.seismic.methods.damage import Fault, bridge, find_faults
from proxqn.seismic.methods.mute import muted
from proxqn.seismic.methods.pilots import Pilot, studied
from proxqn.seismic.methods.recipe import Recipe
from proxqn.seismic.methods.residuals import Residuals
from proxqn.seismic.methods.scattered_mute import TopMute
from proxqn.seismic.methods.stretches import fill_stretches, patches
from proxqn.seismic.methods.validation import expected_energies, overall_snr
from proxqn.seismic.pieces import FEWEST_LIVE
from proxqn.seismic.scatter import Places, Scatter

_ON_THE_CENTRE = 1e-3  # of a bin


class Predicted(NamedTuple):
    traces: np.ndarray  # at the targets
    errors: np.ndarray  # their estimated energies
    energies: np.ndarray  # that the traces should have
    weights: dict[str, float]  # of the methods
    models: np.ndarray  # the predictions at the recorded traces that were asked for
    is_coherent: np.ndarray  # the samples at which the residuals of those hold events

    @property
    def snr(self) -> float | None:
        return overall_snr(self.energies, self.errors)


def _fill(
    data: np.ndarray, grid: Grid, targets: Places, recipe: Recipe, known: Sequence[Pilot], each: Callable
) -> Filled:
    aimed = replace(grid, targets=Places(targets.bins, rounded(targets.shifts)))
    return fill_stretches(data, aimed, targets.mask(grid.live.shape), recipe, known, each)


class Predictor:
    """Learns from the sound ones among the `recorded` traces, which lie on `axes` whose unit is about a bin."""

    def __init__(self, recorded: Scatter, axes: tuple[np.ndarray, ...], recipe: Recipe):
        self._recipe = recipe
        self._axes = axes
        self._recorded = recorded = recorded._replace(traces=recorded.traces.copy())
        self._points = self._points_of(recorded.where)
        self.faults = np.full(len(recorded.traces), Fault.NAN)
        holes = ~np.isfinite(recorded.traces)
        is_whole = np.count_nonzero(holes, axis=1) <= MOST_HOLES * holes.shape[1]
        whole = recorded.some(is_whole)
        bridge(whole.traces, holes[is_whole])
        self.faults[is_whole] = find_faults(whole.traces, self._points[is_whole], lambda rows: self._check(whole, rows))
        recorded.traces[is_whole] = whole.traces
        self._is_sound = self.faults <= Fault.SPIKES

        sound, points = recorded.some(self._is_sound), self._points[self._is_sound]
        self.can_predict = np.unique(sound.bins, axis=0).shape[0] >= FEWEST_LIVE
        if self.can_predict:
            self._top, self._bottom = TopMute(sound.traces, points), TopMute(sound.traces[:, ::-1], points)
            self.data, self.grid = binned(sound, axes)

    def _points_of(self, places: Places) -> np.ndarray:
        centres = [axis[lines] for axis, lines in zip(self._axes, places.bins.T, strict=True)]
        return np.column_stack(centres) + places.shifts

    def _check(self, traces: Scatter, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Predict these `rows` of `traces` quickly from the others."""
        data, grid = binned(traces.some(np.delete(np.arange(len(traces.bins)), rows)), self._axes)
        if grid.live.sum() < FEWEST_LIVE:
            return np.zeros_like(traces.traces[rows]), np.zeros(rows.size)
        return _fill(data, grid, traces.some(rows).where, self._recipe.for_checking(), (), map)[:2]

    def study(self, wanted: np.ndarray, known: list[Pilot], each: Callable) -> None:
        """Add to `known` a choice of methods for the `wanted` bins, in each stretch of time."""
        for patch, _ in patches(self.data, self.grid, wanted, self._recipe, each) if self.can_predict else ():
            known.append(studied(patch, known))

    def keep_exact(self, predicted: Predicted, targets: Places, is_candidate: np.ndarray) -> None:
        """Give a bin its only sound candidate in place of the prediction, if that lies on its centre.

        The `targets` are centres. Such a trace has an error of NaN.
        """
        shape = self.grid.live.shape
        rows = np.flatnonzero(is_candidate & self._is_sound)
        bins = self._recorded.where.flat(shape)[rows]
        is_exact = (np.bincount(bins)[bins] == 1) & (abs(self._recorded.shifts[rows]).max(axis=1) < _ON_THE_CENTRE)
        row_of_bin = np.full(self.grid.live.size, -1)
        row_of_bin[bins[is_exact]] = rows[is_exact]
        found = row_of_bin[targets.flat(shape)]
        predicted.traces[found >= 0] = self._recorded.traces[found[found >= 0]]
        predicted.errors[found >= 0] = np.nan

    def predict(self, targets: Places, asked: np.ndarray, known: Sequence[Pilot], each: Callable) -> Predicted:
        """Predict at the `targets`, and at the recorded traces that `asked` marks."""
        own, count = self._recorded.some(asked), len(targets.bins)
        both = Places(*map(np.concatenate, zip(targets, own.where, strict=True)))
        if not len(both.bins):
            nothing = np.zeros(0)
            return Predicted(own.traces, nothing, nothing, {}, own.traces, np.zeros(own.traces.shape[1], bool))
        filled, points = _fill(self.data, self.grid, both, self._recipe, known, each), self._points_of(both)
        wanted, bins = both.mask(self.grid.live.shape), both.flat(self.grid.live.shape)
        filled.traces[muted(self.data, self.grid, wanted)[np.cumsum(wanted)[bins] - 1]] = 0
        self._top.apply(filled.traces, points)
        self._bottom.apply(filled.traces[:, ::-1], points)

        traces, models = np.split(filled.traces, [count])
        is_coherent, is_sound = np.zeros(traces.shape[1], bool), self._is_sound[asked]
        if is_sound.any():
            residuals = Residuals((own.traces - models)[is_sound], models[is_sound], points[count:][is_sound])
            if self._recipe.add_back:
                is_open = traces != 0
                residuals.add_to(traces, points[:count])
                traces *= is_open
            else:
                is_coherent = residuals.coherent_times()
        energies = expected_energies(self.data, self.grid).ravel()[bins[:count]]
        return Predicted(traces, filled.errors[:count], energies, filled.weights, models, is_coherent)
