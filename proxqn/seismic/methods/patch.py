"""A patch of data, and the methods that can fill it."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.efforts import FRAME_BLEND, Setting, effort_for
from proxqn.seismic.methods.frames import build_frame, frame_candidates, recover
from proxqn.seismic.methods.gain import decay
from proxqn.seismic.methods.linear import linear_weights
from proxqn.seismic.methods.planewave import PlaneWaves, Prediction
from proxqn.seismic.methods.recipe import Recipe, has_time_axis
from proxqn.seismic.pieces import Region, whole

Method = Setting | str  # the plane waves, "linear", a name in FRAME_BLEND, or OWN_FRAME
OWN_FRAME = "the frame that the user named"


class Patch:
    """The data, balanced in time and scaled to a peak of 1. Dead traces are zero. `each` maps, perhaps in threads."""

    def __init__(self, data: np.ndarray, grid: Grid, wanted: np.ndarray, recipe: Recipe, each: Callable):
        self.grid = grid
        self.wanted = wanted
        self.recipe = recipe
        self.each = each
        self.effort = effort_for(recipe.effort, grid.live.ndim)
        self.has_plane_waves = has_time_axis(data) and not recipe.is_named("linear")
        suits_frames = data.ndim <= 3 and grid.is_even and not grid.is_decimated and grid.scatter is None
        self.may_use_frames = recipe.is_named("auto") and suits_frames
        is_balanced = has_time_axis(data) and not recipe.takes_all_at_once
        live = data[grid.live]
        peak = float(abs(live).max())
        self.gain = peak * decay(live / peak) if is_balanced else np.full(live[0].size, peak)
        self.gain_squared = self.gain**2
        self.data = np.zeros(data.shape, data.dtype)
        self.data[grid.live] = live / self.gain
        self.single = self.data.astype(np.complex64 if np.iscomplexobj(data) else np.float32, copy=False)

    @cached_property
    def waves(self) -> PlaneWaves:
        return PlaneWaves(self.single, self.grid, self.gain)

    def restored(self, balanced: np.ndarray) -> np.ndarray:
        """Return traces in the user's units."""
        return (balanced * self.gain).astype(self.data.dtype, copy=False)

    def _own_frame(self, live: np.ndarray) -> np.ndarray:
        frame = self.recipe.frame
        if not isinstance(frame, str):
            return recover(frame, self.data, live, self.recipe.lam)
        return recover(build_frame(frame, self.data.shape, self.single.dtype), self.single, live, self.recipe.lam)

    def run(
        self, methods: Sequence[Method], live: np.ndarray, wanted: np.ndarray, sample: Region | None = None
    ) -> list[Prediction]:
        """Predict the `wanted` traces from the `live` ones by each method. A trial wants those of a `sample`."""
        region = sample or whole(live.shape).region
        is_test = sample is not None
        bins = np.flatnonzero(wanted) if is_test else self.grid.bins_of(wanted)
        names = [method for method in methods if method in FRAME_BLEND]
        frames = frame_candidates(self.single[region], live[region], self.recipe.lam, names) if names else {}
        predictions = []
        for method in methods:
            if isinstance(method, Setting):
                predictions.append(self.waves.fill(method, live, wanted, self.each, test=is_test))
            elif method == "linear":
                weights = linear_weights(self.grid if live is self.grid.live else self.grid.with_live(live))
                rows = weights[bins].astype(self.data.real.dtype)
                predictions.append(
                    Prediction((rows @ self.data.reshape(live.size, -1)).reshape(-1, *self.data.shape[live.ndim :]))
                )
            elif method == OWN_FRAME:
                predictions.append(Prediction(self._own_frame(live)[wanted]))
            else:
                predictions.append(Prediction(frames[method][wanted[region]]))
        return predictions
