"""Filling one patch: running the methods, weighing them on hidden traces, and estimating the error."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.frames import build_frame, frame_candidates, recover
from proxqn.seismic.methods.gain import decay
from proxqn.seismic.methods.linear import fill_linearly
from proxqn.seismic.methods.planewave import PlaneWaves, Setting
from proxqn.seismic.methods.validation import (
    Fit,
    blend_weights,
    energies,
    errors_by_distance,
    expected_energies,
    folds,
    hidden_traces,
)

# By the number of trace axes. Each is best on some data, and their blend beats the best.
_SETTINGS = {
    1: (Setting(5, 12, steered=True), Setting(7, 8, steered=False), Setting(12, 12, steered=True)),
    2: (Setting(16, 9, steered=True), Setting(36, 5, steered=False)),
}
_FEWEST_SAMPLES = 8  # Shorter traces have no spectrum to learn from.
_LINEAR_ALONE = 0.9  # With this weight it takes all: it gains most from the return of the hidden traces.
_LEAST_WEIGHT = 0.01  # in denoising, where the blend for the dead traces may have no frame in it
_POOR = 0.25  # error beside the signal. Where the plane waves do better, the frames add nothing.
_TRIAL_SHAPE = {2: (64, 128), 3: (24, 24, 64)}
_WORTHWHILE = 0.95  # The frames run if one of them cuts the error of the trial by this factor.
_DISAGREEMENT = 2.5  # The settings share most of their error, so their spread is only this part of it.
_VARIANCE_FLOOR = 6e-4  # beside the signal: what the model's variance never falls under, however good the fit


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What the user asked for."""

    frame: Any
    lam: float
    denoise: bool
    patch: tuple[int, ...] | None
    workers: int
    show: bool

    def is_named(self, *names: str) -> bool:
        return isinstance(self.frame, str) and self.frame in names


def has_time_axis(data: np.ndarray) -> bool:
    """Say whether `data` holds traces in time, and not a frequency slice."""
    return not np.iscomplexobj(data) and data.shape[-1] >= _FEWEST_SAMPLES


class Filled(NamedTuple):
    data: np.ndarray
    errors: np.ndarray  # the estimated energy of each trace's error
    weights: dict[str, float]  # of the methods


class _Candidate(NamedTuple):
    """One method's patches: first from all live traces, then from those that each fold leaves."""

    name: str
    patches: list[np.ndarray]
    variances: tuple[np.ndarray, ...] = ()  # from the plane waves: of each trace, in the user's units


class _Patch:
    """The data, balanced in time and scaled to a peak of 1."""

    def __init__(self, data: np.ndarray, grid: Grid, wanted: np.ndarray, recipe: Recipe, each: Callable):
        self.grid = grid
        self.wanted = wanted
        self.recipe = recipe
        self.each = each
        is_balanced = has_time_axis(data) and isinstance(recipe.frame, str) and not recipe.is_named("linear")
        peak = float(abs(data).max())
        self.gain = peak * decay(data[grid.live] / peak) if is_balanced else np.full(data.shape[-1], peak)
        self.data = (data / self.gain).astype(data.dtype)
        self.single = self.data.astype(np.complex64 if np.iscomplexobj(data) else np.float32, copy=False)
        self.hidden = folds(grid.live)
        self.masks = [grid.live, *(grid.live & ~mask for mask in self.hidden)]
        self.truth = hidden_traces([self.data] * len(self.hidden), self.hidden)
        self.linear = _Candidate("linear", [fill_linearly(self.data, grid.with_live(mask)) for mask in self.masks])

    def plane_waves(self, settings: tuple[Setting, ...]) -> list[_Candidate]:
        method = PlaneWaves(self.single, self.grid)
        candidates = []
        for setting in settings:
            patches, variances = [], []
            for live, wanted, fallback in zip(
                self.masks, [self.wanted, *self.hidden], self.linear.patches, strict=True
            ):
                estimate = method.fill(setting, live, wanted, self.each)
                is_reached = np.isfinite(estimate.variance)
                patches.append(np.where(is_reached, estimate.data, fallback))
                variances.append(np.where(is_reached, estimate.variance, fallback**2) @ self.gain**2)
            candidates.append(_Candidate("planewave", patches, tuple(variances)))
        return candidates

    def frames(self) -> list[_Candidate]:
        found = frame_candidates(self.single, self.masks, self.recipe.lam, self.each)
        return [_Candidate(name, [patches[name] for patches in found]) for name in found[0]]

    def one_frame(self, live: np.ndarray) -> np.ndarray:
        frame = self.recipe.frame
        if not isinstance(frame, str):
            return recover(frame, self.data, live, self.recipe.lam)
        return recover(build_frame(frame, self.data.shape, self.single.dtype), self.single, live, self.recipe.lam)

    def _trial_region(self) -> tuple[slice, ...]:
        """Return the middle traces, at the times when they are loudest."""
        shape = _TRIAL_SHAPE[self.data.ndim]
        loudness = np.sum(self.single[self.grid.live] ** 2, axis=0) * self.gain**2
        centres = [size // 2 for size in self.grid.live.shape]
        centres.append(int(ndimage.uniform_filter1d(loudness, shape[-1], mode="constant").argmax()))
        starts = np.maximum(np.minimum(centres - np.array(shape) // 2, self.data.shape - np.array(shape)), 0)
        return tuple(slice(start, start + side) for start, side in zip(starts, shape, strict=True))

    def frames_help(self, candidates: list[_Candidate]) -> bool:
        """Say whether the `candidates` do poorly, and f-k improves on them in a small trial."""
        if self.fit(candidates).error <= _POOR * np.sum(self.truth**2):
            return False
        region = self._trial_region()
        crop = self.single[region]
        live = self.masks[1][region[:-1]]
        hidden = self.hidden[0][region[:-1]]
        if not crop[hidden].any() or not crop[live].any():
            return False
        guesses = [candidate.patches[1][region][hidden] for candidate in candidates]
        sparse = recover(build_frame("fk", crop.shape, crop.dtype), crop, live, self.recipe.lam)[hidden]
        without = blend_weights(crop[hidden], guesses).error
        return blend_weights(crop[hidden], [*guesses, sparse]).error < _WORTHWHILE * without

    def fit(self, candidates: list[_Candidate]) -> Fit:
        return blend_weights(self.truth, [hidden_traces(c.patches[1:], self.hidden) for c in candidates])

    def energies(self, balanced: np.ndarray) -> np.ndarray:
        """Return the energy of each trace in the user's units."""
        return energies(balanced * self.gain, self.grid)

    def _hidden_error(self, patches: list[np.ndarray]) -> float:
        return float(hidden_traces([self.energies(patch - self.data) for patch in patches[1:]], self.hidden).sum())

    def _errors_by_distance(self, patches: list[np.ndarray]) -> np.ndarray:
        data, filled = self.data * self.gain, patches[0] * self.gain
        return errors_by_distance(data, filled, self.grid, self.hidden, self._hidden_error(patches))

    def _errors_by_model(self, patches: list[np.ndarray], waves: list[_Candidate]) -> np.ndarray:
        """Estimate each trace's error from the plane waves' own variance, and from how far their settings disagree.

        Unlike the hidden traces, these two see aliasing and wide gaps. The hidden traces can only raise them.
        """
        modelled = []
        for k, patch in enumerate(patches):
            spread = np.mean([self.energies(wave.patches[k] - patch) for wave in waves], axis=0)
            modelled.append(np.mean([wave.variances[k] for wave in waves], axis=0) + _DISAGREEMENT * spread)
        surprise = self._hidden_error(patches) / (hidden_traces(modelled[1:], self.hidden).sum() or 1.0)
        floor = _VARIANCE_FLOOR * expected_energies(self.data * self.gain, self.grid)
        above_floor = max(surprise, 1.0) * np.maximum(modelled[0] - floor, 0)
        return above_floor + np.minimum(self._errors_by_distance(patches), floor)

    def blend(self, candidates: list[_Candidate]) -> Filled:
        """Mix the candidates by how well they predict the hidden traces."""
        names = np.array([candidate.name for candidate in candidates])
        weights = self.fit(candidates).weights if len(candidates) > 1 else np.ones(1)
        # The frames denoise best. Plane waves keep much of a live trace's noise, and linear interpolation all.
        is_frame = ~np.isin(names, ("linear", "planewave"))
        denoisers = (weights + _LEAST_WEIGHT) * (is_frame if is_frame.any() else names == "planewave")
        if weights[names == "linear"].sum() >= _LINEAR_ALONE:
            weights = 1.0 * (names == "linear")
        by_fold = list(zip(*(candidate.patches for candidate in candidates), strict=True))
        patches = [np.tensordot(weights, found, 1) for found in by_fold]

        waves = [candidate for candidate in candidates if candidate.variances]
        errors = self._errors_by_model(patches, waves) if waves else self._errors_by_distance(patches)
        if self.recipe.denoise and denoisers.any():
            patches[0][self.grid.live] = np.tensordot(denoisers / denoisers.sum(), by_fold[0], 1)[self.grid.live]
        shares = {name: float(weights[names == name].sum()) for name in dict.fromkeys(names.tolist())}
        return Filled(data=patches[0] * self.gain, errors=errors, weights=shares)


def _by_one_frame(patch: _Patch) -> Filled:
    name = patch.recipe.frame if isinstance(patch.recipe.frame, str) else "custom"
    if not has_time_axis(patch.data):
        return patch.blend([_Candidate(name, [patch.one_frame(mask) for mask in patch.masks])])
    # A frame can fit the hidden traces and still alias the dead ones, so the plane waves are its referee.
    referee = patch.blend([*patch.plane_waves(_SETTINGS[patch.grid.live.ndim][:1]), patch.linear])
    data = patch.one_frame(patch.grid.live) * patch.gain
    return Filled(data=data, errors=referee.errors + energies(data - referee.data, patch.grid), weights={name: 1.0})


def fill_patch(data: np.ndarray, grid: Grid, wanted: np.ndarray, recipe: Recipe, each: Callable = map) -> Filled:
    """Predict the `wanted` traces of a patch whose dead traces are zero. `each` maps, perhaps in threads."""
    if not data.any():
        return Filled(data=data, errors=np.zeros(grid.live.shape), weights={})
    patch = _Patch(data, grid, wanted, recipe, each)
    if recipe.is_named("linear"):
        return patch.blend([patch.linear])
    if not recipe.is_named("auto", "planewave"):
        return _by_one_frame(patch)
    candidates = [patch.linear]
    may_use_frames = recipe.is_named("auto") and grid.is_even and not grid.is_decimated
    if has_time_axis(data):
        candidates = [*patch.plane_waves(_SETTINGS[grid.live.ndim]), patch.linear]
        may_use_frames = may_use_frames and (recipe.denoise or patch.frames_help(candidates))
    return patch.blend([*candidates, *patch.frames()] if may_use_frames else candidates)
