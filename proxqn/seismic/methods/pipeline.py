"""From traces as they were recorded to filled ones, piece by piece, with what the user must be told."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.cleaning import Cleaned, Repaired, blanked
from proxqn.seismic.methods.damage import Fault
from proxqn.seismic.methods.linear import fill_linearly
from proxqn.seismic.methods.notes import damage_notes, quality_notes, residual_notes
from proxqn.seismic.methods.pilots import Pilot, pilot_pieces
from proxqn.seismic.methods.recipe import Recipe, has_time_axis
from proxqn.seismic.methods.residuals import Residuals
from proxqn.seismic.methods.stretches import mean_weights
from proxqn.seismic.methods.validation import UNRELATED, decibels, expected_energies, overall_snr
from proxqn.seismic.pieces import FEWEST_LIVE, Piece, cut, whole
from proxqn.seismic.threads import Maps, threads


class Outcome(NamedTuple):
    data: np.ndarray
    trace_snr: np.ndarray  # NaN where nothing was filled
    snr: float | None
    weights: dict[str, float]
    notes: list[str]  # warnings


def find_live(data: np.ndarray, axes: int) -> np.ndarray:
    """Mark the traces, indexed by the first `axes` axes, that hold something other than zeros and NaN."""
    traces = data.reshape(*data.shape[:axes], -1)
    is_finite = np.isfinite(traces)
    is_live = np.any(is_finite & (traces != 0), axis=-1)
    return is_live if has_time_axis(traces) else is_live & is_finite.all(axis=-1)


def _check(data: np.ndarray, grid: Grid, recipe: Recipe) -> None:
    if recipe.is_named("planewave") and not has_time_axis(data):
        raise ValueError("frame='planewave' needs real traces of at least 8 samples; use another frame for this data")
    if recipe.is_named("curvelet", "fk") and data.ndim > 3:
        raise ValueError("this frame takes at most two trace axes; use frame 'auto', 'planewave' or 'linear'")
    if not recipe.is_named("auto", "planewave", "linear") and not grid.is_even:
        raise ValueError("this frame needs evenly spaced positions; use frame 'auto', 'planewave' or 'linear'")


class Task:
    """Filling the `wanted` traces of `values`, and the NaN of the live ones. Notes call traces by their `numbers`."""

    def __init__(
        self, values: np.ndarray, grid: Grid, wanted: np.ndarray, recipe: Recipe, numbers: np.ndarray | None = None
    ):
        _check(values, grid, recipe)
        self._values, self._grid, self._wanted, self._recipe = values, grid, wanted, recipe
        self._numbers = np.arange(wanted.size).reshape(wanted.shape) if numbers is None else numbers
        self._replaced = wanted | grid.live if recipe.denoise else wanted
        self._holed = grid.live & ~np.isfinite(values).reshape(*wanted.shape, -1).all(axis=-1)
        self.whole = whole(wanted.shape)

    def _cleaned(self, piece: Piece) -> Cleaned | None:
        grid = self._grid.part(piece.region)
        return Cleaned(self._values[piece.region], grid, self._recipe) if grid.live.sum() >= FEWEST_LIVE else None

    def study(self, piece: Piece, known: list[Pilot], each: Callable) -> None:
        """Add to `known` the choices of methods for a pilot."""
        wanted = self._replaced[piece.region] & piece.is_own
        is_needed = self._recipe.uses_pilots and has_time_axis(self._values) and wanted.any()
        if is_needed and (cleaned := self._cleaned(piece)):
            cleaned.study(wanted, known, each)

    def _repair(self, known: Sequence[Pilot], each: Callable, piece: Piece) -> tuple[Repaired, np.ndarray] | None:
        if (cleaned := self._cleaned(piece)) is None:
            return None
        wanted, holed = (mask[piece.region] & piece.is_own for mask in (self._replaced, self._holed))
        return cleaned.repair(wanted, holed, known, each), cleaned.faults

    def _residual_notes(self, result: np.ndarray, traces: np.ndarray) -> list[str]:
        models = result[traces]
        residuals = Residuals(self._values[traces] - models, models, self._grid.points()[traces.ravel()])
        return residual_notes(residuals.coherent_times(), "the recorded traces keep their full size")

    def fill(self, pieces: Sequence[Piece], known: Sequence[Pilot], maps: Maps) -> Outcome:
        grid, wanted = self._grid, self._wanted
        result = self._values.copy()
        errors, expected = np.zeros((2, *wanted.shape))
        faults = np.full(wanted.shape, Fault.NONE)
        missed = self._replaced | self._holed
        weights = []
        found = maps.over_pieces(partial(self._repair, known, maps.within_a_piece), pieces)
        for piece, done in zip(
            pieces, tqdm(found, "patches", len(pieces)) if self._recipe.show else found, strict=True
        ):
            if done is None:
                continue
            (repaired, damage), core = done, piece.core
            given = self._values[core][self._holed[core]]
            result[core][self._holed[core]] = np.where(np.isfinite(given), given, repaired.mended)
            for target, part in zip((result, errors, expected), repaired[:3], strict=True):
                target[core][self._replaced[core]] = part
            faults[piece.region] = np.maximum(faults[piece.region], damage)
            missed[core] = False
            weights.append(repaired.weights)

        notes = damage_notes(faults, self._numbers)
        if self._recipe.denoise and has_time_axis(result):
            is_sound = grid.live & (faults == Fault.NONE) & ~self._holed
            notes += self._residual_notes(result, is_sound) if is_sound.any() else []
        if missed.any():
            notes.append("some gaps are wider than a patch, and were filled linearly")
            clean = np.nan_to_num(blanked(self._values, grid), posinf=0, neginf=0)
            result[missed] = fill_linearly(clean, grid)[missed]
            expected[missed] = expected_energies(clean, grid)[missed]
            errors[missed] = UNRELATED * expected[missed]
        trace_snr = np.full(wanted.shape, np.nan)
        trace_snr[wanted] = decibels(expected[wanted], errors[wanted])
        score = overall_snr(expected[wanted], errors[wanted])
        notes += quality_notes(self._values, grid, wanted, self._recipe, score)
        return Outcome(data=result, trace_snr=trace_snr, snr=score, weights=mean_weights(weights), notes=notes)

    def run(self) -> Outcome:
        """Cut the work into pieces, choose the methods on a few of them, and fill all."""
        recipe, live = self._recipe, self._grid.live
        largest = None if recipe.patch is None else recipe.patch[: live.ndim]
        pieces = [self.whole]
        if not recipe.takes_all_at_once:
            # The plane waves are local. A frame needs a whole piece, however few of its traces are dead.
            is_local = recipe.fills_by_plane_waves(self._values)
            to_do = self._replaced | self._holed if is_local else np.ones(live.shape, bool)
            pieces = list(cut(live, to_do, self._values.ndim - 1, largest))
        known: list[Pilot] = []
        with threads(recipe.workers, 1) as maps:
            for pilot in pilot_pieces(len(pieces)):
                self.study(pieces[pilot], known, maps.within_a_piece)
        with threads(recipe.workers, len(pieces)) as maps:
            return self.fill(pieces, known, maps)
