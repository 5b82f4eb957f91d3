"""One piece of the grid of a prestack survey."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from proxqn.seismic.calibration import shifted
from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.moveout import has_moveout
from proxqn.seismic.methods.notes import damage_notes, quality_notes, residual_notes
from proxqn.seismic.methods.pilots import Pilot
from proxqn.seismic.methods.predicting import Predicted, Predictor
from proxqn.seismic.methods.recipe import Recipe
from proxqn.seismic.methods.validation import decibels, energy
from proxqn.seismic.pieces import FEWEST_LIVE
from proxqn.seismic.prestack.binning import Placed
from proxqn.seismic.scatter import Scatter
from proxqn.seismic.threads import Maps
from proxqn.seismic.work import Done, Reader

_NAME = "survey"
_MOVEOUT = "the events come later with offset, so the data seems not to be corrected for moveout; apply NMO first"


@dataclass(frozen=True, eq=False, kw_only=True)
class PrestackJob:
    axes: tuple[np.ndarray, ...]  # line numbers and offsets
    placed: Placed  # the traces to learn from
    targets: Placed  # with their numbers in OUT
    is_own: np.ndarray  # the bins of the core
    is_hidden: np.ndarray  # the `placed` traces that a second run withholds, to be scored
    model: int  # the trace of IN whose delay and gain all of OUT has
    code: int
    on_grid: bool  # whether the targets are the centres of bins
    keeps_residuals: bool

    @property
    def size(self) -> int:
        return self.targets.traces.size

    def _corrections(self, reader: Reader, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the gains and the delays that make these traces of IN like the model."""
        gains, delays = reader.calibration.gains, reader.calibration.delays
        return (gains[traces] / gains[self.model])[:, None], delays[traces] - delays[self.model]

    def read(self, reader: Reader) -> np.ndarray:
        """Return the `placed` traces, with the delay and the gain of the model."""
        numbers, which = np.unique(self.placed.traces, return_inverse=True)
        traces, (gains, delays) = reader.samples(numbers), self._corrections(reader, numbers)
        traces = traces * gains.astype(traces.dtype)
        return (shifted(traces, delays, traces.shape[1]) if delays.any() else traces)[which]

    def _predictor(self, traces: np.ndarray, is_used: np.ndarray, recipe: Recipe) -> Predictor | None:
        if is_used.sum() < FEWEST_LIVE:
            return None
        recorded = Scatter(traces, *self.placed.where).some(is_used)
        predictor = Predictor(recorded, Grid.even(self.is_own).axes, recipe)
        return predictor if predictor.can_predict else None

    def study(self, reader: Reader, known: list[Pilot], each: Callable) -> None:
        is_used = np.ones(self.placed.traces.size, bool)
        if self.size and is_used.any() and (predictor := self._predictor(self.read(reader), is_used, reader.recipe)):
            predictor.study(self.targets.where.mask(self.is_own.shape), known, each)

    def test(
        self, traces: np.ndarray, is_used: np.ndarray, recipe: Recipe, known: Sequence[Pilot], each: Callable
    ) -> tuple[float, float]:
        """Return the energy of the hidden `traces`, and that of their errors when the used ones predict them."""
        is_scored = self.is_hidden & ~self.placed.is_swapped & np.isfinite(traces).all(axis=1)
        is_scored &= self.is_own[tuple(self.placed.bins.T)]
        is_used = is_used & ~self.is_hidden
        if not is_scored.any() or not (predictor := self._predictor(traces, is_used, recipe)):
            return 0.0, 0.0
        predicted = predictor.predict(self.placed[is_scored].where, np.zeros(is_used.sum(), bool), known, each)
        return energy(traces[is_scored]), energy(traces[is_scored] - predicted.traces)

    def _notes(self, predictor: Predictor, predicted: Predicted, is_own: np.ndarray, recipe: Recipe) -> list[str]:
        is_rated = ~np.isnan(predicted.errors)
        rated = self.targets[is_rated].where.mask(self.is_own.shape)
        notes = quality_notes(predictor.data, predictor.grid, rated, recipe, predicted.snr)
        notes += residual_notes(predicted.is_coherent, "--add-back restores them")
        ends = (
            f"{axis[at.min()]} to {axis[at.max()]}"
            for axis, at in zip(self.axes[:2], self.is_own.nonzero(), strict=False)
        )
        where = "inlines {}, crosslines {}".format(*ends)
        notes = damage_notes(predictor.faults[is_own], self.placed.traces[is_own]) + [
            f"{where}: {note}" for note in notes
        ]
        is_raw = has_moveout(predictor.data, predictor.grid, {2: self.axes[2], 3: self.axes[3]})
        return notes + [_MOVEOUT] * bool(is_raw)

    def _as_recorded(self, residuals: np.ndarray, numbers: np.ndarray, reader: Reader) -> np.ndarray:
        gains, delays = self._corrections(reader, numbers)
        residuals = np.nan_to_num(residuals, posinf=0, neginf=0) / gains
        return shifted(residuals, -delays, residuals.shape[1]) if delays.any() else residuals

    def run(self, reader: Reader, known: Sequence[Pilot], maps: Maps, *, with_panels: bool = False) -> Done:
        placed, recipe, each = self.placed, reader.recipe, maps.within_a_piece
        everything = np.ones(placed.traces.size, bool)
        traces = self.read(reader) if everything.any() else np.empty(0)
        if (predictor := self._predictor(traces, everything, recipe)) is None:
            return Done(name=_NAME, code=self.code, size=self.size, live=0, skipped=self.size)
        is_in_core = self.is_own[tuple(placed.bins.T)]
        is_own = is_in_core & ~placed.is_swapped
        asked = is_in_core if recipe.add_back else is_own
        predicted = predictor.predict(self.targets.where, asked, known, each)
        if self.on_grid:
            predictor.keep_exact(predicted, self.targets.where, is_own)
        is_rated = ~np.isnan(predicted.errors)
        hidden_energy, hidden_error = self.test(traces, everything, recipe, known, each)
        done = Done(
            name=_NAME,
            code=self.code,
            size=self.size,
            live=int(predictor.grid.live.sum()),
            notes=self._notes(predictor, predicted, is_own, recipe),
            filled=self.targets.traces,
            samples=predicted.traces,
            positions=np.column_stack([axis[at] for axis, at in zip(self.axes, self.targets.bins.T, strict=True)]),
            snr=decibels(predicted.energies, predicted.errors),
            expected_energy=float(predicted.energies[is_rated].sum()),
            expected_error=float(predicted.errors[is_rated].sum()),
            hidden_energy=hidden_energy,
            hidden_error=hidden_error,
        )
        if self.keeps_residuals and is_own.any():
            done.recorded = placed.traces[is_own]
            done.residuals = self._as_recorded(traces[is_own] - predicted.models[is_own[asked]], done.recorded, reader)
        return done
