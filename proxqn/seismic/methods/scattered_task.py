"""Predicting from scattered traces that are all in memory, piece by piece."""

from functools import partial

import numpy as np
from scipy import spatial
from tqdm import tqdm

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.damage import Fault
from proxqn.seismic.methods.notes import damage_notes, quality_notes, residual_notes
from proxqn.seismic.methods.pilots import Pilot, pilot_pieces
from proxqn.seismic.methods.pipeline import Outcome
from proxqn.seismic.methods.predicting import Predicted, Predictor
from proxqn.seismic.methods.recipe import Recipe
from proxqn.seismic.methods.stretches import mean_weights
from proxqn.seismic.methods.validation import UNRELATED, decibels, overall_snr
from proxqn.seismic.pieces import FEWEST_LIVE, Piece, cut
from proxqn.seismic.scatter import Places, Scatter, within
from proxqn.seismic.threads import Maps, threads


class ScatteredTask:
    """The `recorded` traces lie on `axes` whose unit is about a bin. Notes call them by their `numbers`."""

    def __init__(self, recorded: Scatter, numbers: np.ndarray, axes: tuple[np.ndarray, ...], recipe: Recipe):
        self._recorded, self._numbers, self._recipe = recorded, numbers, recipe
        self.live = recorded.where.mask(tuple(axis.size for axis in axes))
        self._grid = Grid(axes, self.live)
        if self.live.sum() < FEWEST_LIVE:
            raise ValueError(
                f"the live traces fall in {self.live.sum()} bins, and at least {FEWEST_LIVE} are needed; "
                "check that points and axes have the same units and order"
            )

    def _predictor(self, piece: Piece) -> Predictor:
        return Predictor(self._recorded.part(piece.region), self._grid.part(piece.region).axes, self._recipe)

    def _predict(
        self, targets: Places, on_grid: bool, known: list[Pilot], maps: Maps, piece: Piece
    ) -> tuple[np.ndarray, Predicted | None]:
        """Return the faults of the piece's traces, and the predictions at the targets in its core."""
        predictor = self._predictor(piece)
        if not predictor.can_predict:
            return predictor.faults, None
        inside = within(targets.bins, piece.core)[0]
        own = Places(within(targets.bins[inside], piece.region)[1], targets.shifts[inside])
        is_in_core = piece.is_own[tuple(within(self._recorded.bins, piece.region)[1].T)]
        predicted = predictor.predict(own, is_in_core & on_grid, known, maps.within_a_piece)
        predictor.keep_exact(predicted, own, is_in_core & on_grid)
        return predictor.faults, predicted

    def _nearest_traces(self, bins: np.ndarray, is_sound: np.ndarray) -> np.ndarray:
        sound = self._recorded.some(is_sound) if is_sound.any() else self._recorded
        return np.nan_to_num(sound.traces[spatial.KDTree(sound.bins).query(bins)[1]], posinf=0, neginf=0)

    def run(self, targets: Places, *, on_grid: bool) -> Outcome:
        """Predict at the `targets`. If they are `on_grid`, the residual is watched, and exact traces are kept."""
        recipe, recorded = self._recipe, self._recorded
        wanted = targets.mask(self.live.shape)
        pieces = list(cut(self.live, wanted, wanted.ndim))
        known: list[Pilot] = []
        with threads(recipe.workers, 1) as maps:
            for piece in (pieces[pilot] for pilot in pilot_pieces(len(pieces) * recipe.uses_pilots)):
                self._predictor(piece).study(wanted[piece.region] & piece.is_own, known, maps.within_a_piece)

        traces = np.zeros((len(targets.bins), recorded.traces.shape[1]), recorded.traces.dtype)
        errors, energies = np.zeros((2, len(traces)))
        faults, is_coherent = np.full(len(recorded.bins), Fault.NONE), np.zeros(traces.shape[1], bool)
        missed, weights = np.ones(len(traces), bool), []
        with threads(recipe.workers, len(pieces)) as maps:
            found = maps.over_pieces(partial(self._predict, targets, on_grid, known, maps), pieces)
            shown = tqdm(found, "patches", len(pieces)) if recipe.show else found
            for piece, (damage, predicted) in zip(pieces, shown, strict=True):
                read = within(recorded.bins, piece.region)[0]
                faults[read] = np.maximum(faults[read], damage)
                if predicted is not None:
                    own = within(targets.bins, piece.core)[0]
                    traces[own], errors[own], energies[own] = predicted[:3]
                    missed[own] = False
                    is_coherent |= predicted.is_coherent
                    weights.append(predicted.weights)

        notes = damage_notes(faults, self._numbers) + residual_notes(is_coherent, "add_back=True restores them")
        if missed.any():
            notes.append("some gaps are wider than a patch, and were filled with the nearest traces")
            traces[missed] = self._nearest_traces(targets.bins[missed], faults == Fault.NONE)
            energies[missed] = np.square(traces[missed], dtype=float).sum(axis=1)
            errors[missed] = UNRELATED * energies[missed]
        is_rated = ~np.isnan(errors)
        score = overall_snr(energies, errors)
        rated = Places(targets.bins[is_rated], targets.shifts[is_rated]).mask(wanted.shape)
        notes += quality_notes(traces, self._grid, rated, recipe, score)
        return Outcome(traces, decibels(energies, errors), score, mean_weights(weights), notes)
