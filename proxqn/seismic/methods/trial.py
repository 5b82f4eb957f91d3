"""Trying the methods on a sample of a patch, with some live traces hidden, and keeping those that earn their cost."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from proxqn.seismic.methods.frames import build_frame, recover
from proxqn.seismic.methods.patch import Method, Patch
from proxqn.seismic.methods.planewave import Guess, mean_variances
from proxqn.seismic.methods.recipe import FRAME_BLEND, Setting
from proxqn.seismic.methods.spectra import spread_out
from proxqn.seismic.methods.validation import Blender, folds
from proxqn.seismic.pieces import Region

_LINEAR_ALONE = 0.9  # With this weight it takes all: it gains most from the return of the hidden traces.
_POOR = 0.25  # error beside the signal. Where the plane waves do better, the frames add nothing.
_FRAME_CROP = {2: (64, 128), 3: (24, 24, 64)}
_FRAME_COST = 150.0  # as `Setting.cost`
_LEAST_FRAME_GAIN = 0.22  # dB in the crop. Less may be chance.
_MOST_DEAD = 64  # traces of the sample on which the settings are compared with each other
_DISAGREEMENT = 2.5  # The settings share most of their error, so their spread is only this part of it.
_DOUBT_IF_DECIMATED = 4.0  # Hidden traces then lie on the lattice of the live ones, and the dead ones do not.
_MOST_DOUBT = 3.0  # With more, the trial cannot say which settings to drop.
_UNTRIED = 2.0  # the usual error beside the model's variance, which stands in where nothing is tried


class Choice(NamedTuple):
    weights: dict[Method, float]
    inflation: float  # the error beside the mean variance of the settings in `weights`


def _box(centre: np.ndarray, sides: np.ndarray, shape: tuple[int, ...]) -> Region:
    sides = np.minimum(sides, shape)
    starts = np.clip(centre - sides // 2, 0, shape - sides)
    return tuple(map(slice, starts.tolist(), (starts + sides).tolist()))


def _sample(patch: Patch, size: float) -> Region:
    """Return the least box around the middle wanted trace that holds so many live ones, or the whole patch."""
    live, wanted = patch.grid.live, np.argwhere(patch.wanted)
    centre = wanted[abs(wanted - np.median(wanted, axis=0)).sum(axis=1).argmin()]
    side = int(min(size, live.size) ** (1 / live.ndim))
    while live[box := _box(centre, np.full(live.ndim, side), live.shape)].sum() < min(size, live.sum()):
        side += 1
    return box if live.sum() > size else _box(centre, np.array(live.shape), live.shape)


class Trial:
    """Each method's guesses at the hidden traces of a sample, followed by those at some of its dead traces."""

    def __init__(self, patch: Patch, size: float = np.inf):
        self.patch = patch
        self.region = _sample(patch, size)
        inside = np.zeros(patch.wanted.shape, bool)
        inside[self.region] = True
        self.live = patch.grid.live & inside
        self.hidden = folds(self.live)
        self.truth = np.concatenate([patch.data[mask] for mask in self.hidden])
        self._dead = np.zeros(inside.shape, bool)
        self._dead.flat[spread_out(np.flatnonzero(patch.wanted & inside & ~self.live), _MOST_DEAD)] = True
        self.guesses: dict[Method, Guess] = {}

    def add(self, methods: Sequence[Method]) -> None:
        """Run these methods on each fold. Only the first fold predicts the dead traces."""
        by_fold, is_dead = [], []
        for fold, hidden in enumerate(self.hidden):
            wanted = hidden if fold else hidden | self._dead
            by_fold.append(self.patch.run(methods, self.patch.grid.live & ~hidden, wanted, self.region))
            is_dead.append(self._dead[wanted])
        order = np.argsort(np.concatenate(is_dead), kind="stable")
        for method, guesses in zip(methods, zip(*by_fold, strict=True), strict=True):
            traces, variances = zip(*guesses, strict=True)
            joined = None if variances[0] is None else np.concatenate(variances)[order]
            self.guesses[method] = Guess(np.concatenate(traces)[order], joined)

    @property
    def doubt(self) -> float:
        """Return how unlike the dead traces the hidden ones are: 1, or more where the gaps are wide or regular."""
        if not self.patch.has_plane_waves or not self._dead.any():
            return 1.0
        hidden, dead = np.split(mean_variances(self.guesses.values()), [len(self.truth)])
        return max(dead.mean() / (hidden.mean() or np.inf), _DOUBT_IF_DECIMATED * self.patch.grid.is_decimated, 1.0)

    def blender(self) -> Blender:
        return Blender(self.truth, [guess.traces[: len(self.truth)] for guess in self.guesses.values()], self.doubt)

    def weights(self, blender: Blender, methods: Sequence[Method]) -> dict[Method, float]:
        fit = blender.fit([list(self.guesses).index(method) for method in methods])
        weights = dict(zip(methods, fit.weights.tolist(), strict=True))
        if weights.get("linear", 0.0) >= _LINEAR_ALONE:
            return {method: float(method == "linear") for method in methods}
        return weights

    def blend(self, weights: dict[Method, float]) -> np.ndarray:
        return np.sum([weight * self.guesses[method].traces for method, weight in weights.items()], axis=0)

    def _energies(self, balanced: np.ndarray) -> np.ndarray:
        return np.square(abs(balanced), dtype=float).reshape(len(balanced), -1) @ self.patch.loudness

    def hidden_error(self, weights: dict[Method, float]) -> float:
        return float(self._energies(self.blend(weights)[: len(self.truth)] - self.truth).sum())

    def inflation(self, weights: dict[Method, float]) -> float:
        """Return the error of the filled traces beside the variance that the plane waves expect.

        The variance and the spread of the settings see aliasing and wide gaps, and the hidden traces do not.
        So these can only raise the estimate.
        """
        blend, hidden = self.blend(weights), len(self.truth)
        waves = [guess.traces for guess in self.guesses.values() if guess.variances is not None]
        spread = np.mean([self._energies(traces - blend) for traces in waves], axis=0)
        variances = mean_variances(self.guesses[method] for method in weights)
        modelled = variances + _DISAGREEMENT * spread
        surprise = self.hidden_error(weights) / (modelled[:hidden].sum() or 1.0)
        dead = slice(hidden, None) if len(blend) > hidden else slice(None)
        return max(surprise, 1.0) * (modelled[dead].sum() / (variances[dead].sum() or 1.0))

    def frame_gain(self) -> float:
        """Return the dB that f-k adds on the middle traces of the first fold, at the times when they are loudest."""
        patch, crop_shape = self.patch, np.array(_FRAME_CROP[self.patch.data.ndim])
        loudness = np.sum(patch.single[self.live] ** 2, axis=0) * patch.loudness
        loudest = ndimage.uniform_filter1d(loudness, crop_shape[-1], mode="constant").argmax()
        centre = np.array([*((part.start + part.stop) // 2 for part in self.region), loudest])
        region = _box(centre, crop_shape, patch.data.shape)
        crop, hidden = patch.single[region], self.hidden[0][region[:-1]]
        live = self.live[region[:-1]] & ~hidden
        if not crop[hidden].any() or not crop[live].any():
            return 0.0
        rows = (np.cumsum(self.hidden[0]).reshape(self.live.shape) - 1)[region[:-1]][hidden]
        guesses = [guess.traces[rows, region[-1]] for guess in self.guesses.values()]
        sparse = recover(build_frame("fk", crop.shape, crop.dtype), crop, live, patch.recipe.lam)[hidden]
        blender = Blender(crop[hidden], [*guesses, sparse])
        return _loss(blender.fit(range(len(guesses))).error) - _loss(blender.fit().error)


def _loss(error: float) -> float:
    return 10 * np.log10(max(error, np.finfo(float).tiny))


def _cost(methods: Sequence[Method]) -> float:
    frames = sum(method in FRAME_BLEND for method in methods)
    return frames * _FRAME_COST + sum(method.cost for method in methods if isinstance(method, Setting))


def _teams(settings: Sequence[Setting], fewest: int, extras: Sequence[Sequence[Method]]) -> Iterator[list[Method]]:
    for count, extra in itertools.product(range(fewest, len(settings) + 1), extras):
        for some in itertools.combinations(settings, count):
            yield [*some, "linear", *extra]


def choose(patch: Patch) -> Choice:
    """Return the blend with the least error on a sample, with its time counted at the effort's price."""
    effort = patch.effort
    if not effort.sample:
        return Choice({effort.settings[0]: 1.0}, _UNTRIED)
    trial = Trial(patch, effort.sample)
    trial.add([*effort.settings, "linear"])
    spent = 1 + _cost(effort.settings) * len(trial.hidden) * trial.live.sum() / patch.grid.live.sum()

    def charge(methods: Sequence[Method]) -> float:
        return effort.price * np.log2(spent + _cost(methods))

    blender = trial.blender()
    extras: list[Sequence[Method]] = [()]
    if patch.may_use_frames:
        needed = max(charge([*effort.settings, *effort.frames]) - charge(effort.settings), _LEAST_FRAME_GAIN)
        is_poor = blender.fit().error > _POOR * np.sum(trial.truth**2)
        if patch.recipe.denoise or (is_poor and trial.frame_gain() > needed):
            trial.add(effort.frames)
            blender = trial.blender()
            extras = [effort.frames] if patch.recipe.denoise else [(), effort.frames]

    def merit(team: list[Method]) -> float:
        return _loss(blender.fit([list(trial.guesses).index(method) for method in team]).error) + charge(team)

    fewest = 1 if effort.price and trial.doubt <= _MOST_DOUBT else len(effort.settings)
    best = min(_teams(effort.settings, fewest, extras), key=merit)
    weights = trial.weights(blender, best)
    return Choice(weights, trial.inflation(weights))
