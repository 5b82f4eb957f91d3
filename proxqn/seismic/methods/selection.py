"""Choosing a blend of methods by cross-validation on a sample of a patch (stacking: Wolpert, 1992; Breiman, 1996).

Each method predicts hidden live traces: single ones, and a copy of any wide gap. Of all subsets S of the methods, with
their best weights, it keeps the one with the least

    10 log₁₀ error(S) + price · √cost(S).
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from proxqn.seismic.methods.efforts import FRAME_BLEND, Effort, Setting
from proxqn.seismic.methods.frames import build_frame, recover
from proxqn.seismic.methods.gaps import copy_of, wide_gaps
from proxqn.seismic.methods.patch import Method, Patch
from proxqn.seismic.methods.planewave import Prediction, mean_variances
from proxqn.seismic.methods.spectra import spread_out
from proxqn.seismic.methods.validation import Blender, Fit, energy, folds
from proxqn.seismic.pieces import Region

_LINEAR_ALONE = 0.9  # With this weight it takes all: it gains most from the return of the hidden traces.
_POOR = 0.25  # error relative to the signal. Where the plane waves do better, the frames add nothing.
_FRAME_CROP = {2: (64, 128), 3: (24, 24, 64)}
_LEAST_FRAME_GAIN = 0.22  # dB in the crop. Less may be chance.
_CLEARLY_BETTER = 0.1  # dB
_MOST_DEAD = 64  # traces of the sample on which the settings are compared with each other
_COMPETITIVE = 1.5  # A setting with more error than this relative to the best does not count towards their spread.
_DISAGREEMENT = 3.5  # The settings share most of their error, so their spread is only this part of it.
_RATIO_IF_DECIMATED = 4.0  # Hidden traces then lie on the lattice of the live ones, and the dead ones do not.
_UNTRIED = 2.0  # the usual error relative to the model's variance, which stands in where nothing is tried


class Blend(NamedTuple):
    weights: dict[Method, float]
    inflation: float  # the error relative to the mean variance of the settings in `weights`


def _box(centre: np.ndarray, sides: np.ndarray, shape: tuple[int, ...]) -> Region:
    sides = np.minimum(sides, shape)
    starts = np.clip(centre - sides // 2, 0, shape - sides)
    return tuple(map(slice, starts.tolist(), (starts + sides).tolist()))


def _middle(traces: np.ndarray) -> np.ndarray:
    """Return the lines of the marked trace that is nearest to their median."""
    lines = np.argwhere(traces)
    return lines[abs(lines - np.median(lines, axis=0)).sum(axis=1).argmin()]


def _sample(live: np.ndarray, centre: np.ndarray, size: float) -> np.ndarray:
    """Mark the least box around `centre` that holds so many live traces, or all.

    Only the two longest axes are cut. Any others are offsets, along which the data changes most.
    """
    sides, longest = np.array(live.shape), np.argsort(live.shape, kind="stable")[-2:]
    for side in range(1, max(live.shape) + 1) if live.sum() > size else ():
        sides[longest] = side
        if live[_box(centre, sides, live.shape)].sum() >= size:
            break
    inside = np.zeros(live.shape, bool)
    inside[_box(centre, sides, live.shape)] = True
    return inside


def _hidden(patch: Patch, inside: np.ndarray, wide: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the traces that each fold hides, and how many of the wanted ones each of them stands for."""
    live = patch.grid.live
    copy = copy_of(wide & inside, live, wide) if wide.any() else wide
    in_wide_gaps = wide.sum() if 0 < copy.sum() <= live.sum() / 2 else 0
    others = patch.wanted.sum() - in_wide_gaps
    singles = folds(live & inside) if others else []
    count = sum(mask.sum() for mask in singles)
    shares = np.full(count, others / max(count, 1))
    if not in_wide_gaps:
        return singles, shares
    return [*singles, copy], np.append(shares, np.full(copy.sum(), in_wide_gaps / copy.sum()))


class CrossValidation:
    """Each method's predictions at the hidden traces of a sample, followed by those at some of its dead traces."""

    def __init__(self, patch: Patch, size: float = np.inf):
        self.patch = patch
        wide = wide_gaps(patch.grid, patch.wanted) if patch.has_plane_waves else np.zeros(patch.wanted.shape, bool)
        inside = _sample(patch.grid.live, _middle(wide if wide.any() else patch.wanted), size)
        self._has_wide_gaps = wide.any()
        self.hidden, shares = _hidden(patch, inside, wide)
        self._shares = shares * shares.size / shares.sum()
        self.region = ndimage.find_objects(np.any([inside, *self.hidden], axis=0).astype(np.int8))[0]
        self.live = patch.grid.live & inside
        self.truth = np.concatenate([patch.data[mask] for mask in self.hidden])
        self._dead = np.zeros(inside.shape, bool)
        self._dead.flat[spread_out(np.flatnonzero(patch.wanted & inside & ~self.live), _MOST_DEAD)] = True
        self.predictions: dict[Method, Prediction] = {}

    def add(self, methods: Sequence[Method]) -> None:
        """Run these methods on each fold. Only the first fold predicts the dead traces."""
        patch, wanted = self.patch, [self.hidden[0] | self._dead, *self.hidden[1:]]

        def run(fold: int) -> list[Prediction]:
            return patch.run(methods, patch.grid.live & ~self.hidden[fold], wanted[fold], self.region)

        # The plane waves use the threads themselves.
        each: Callable = map if any(isinstance(method, Setting) for method in methods) else patch.each
        by_fold = list(each(run, range(len(wanted))))
        order = np.argsort(np.concatenate([self._dead[mask] for mask in wanted]), kind="stable")
        for method, predictions in zip(methods, zip(*by_fold, strict=True), strict=True):
            traces, variances = zip(*predictions, strict=True)
            joined = None if variances[0] is None else np.concatenate(variances)[order]
            self.predictions[method] = Prediction(np.concatenate(traces)[order], joined)
        at_hidden = [self._weighted(prediction.traces) for prediction in self.predictions.values()]
        self._blender = Blender(self._weighted(self.truth), at_hidden, self.variance_ratio)

    def _weighted(self, traces: np.ndarray) -> np.ndarray:
        """Return the hidden ones among `traces`, each scaled for the wanted traces that it stands for."""
        return (traces[: len(self.truth)].T * np.sqrt(self._shares)).T

    @property
    def is_poor(self) -> bool:
        return self.fit(list(self.predictions)).error > _POOR * energy(self._weighted(self.truth))

    @property
    def variance_ratio(self) -> float:
        """The variance of the dead traces over that of the hidden ones: about 1 if those are a fair guide."""
        if not self.patch.has_plane_waves or not self._dead.any():
            return 1.0
        hidden, dead = np.split(mean_variances(self.predictions.values(), itertools.repeat(1.0)), [len(self.truth)])
        ratio = dead.mean() / (np.mean(self._shares * hidden) or np.inf)
        return max(ratio, _RATIO_IF_DECIMATED * self.patch.grid.is_decimated, 1.0)

    def fit(self, methods: Sequence[Method]) -> Fit:
        return self._blender.fit([list(self.predictions).index(method) for method in methods])

    def weights(self, methods: Sequence[Method]) -> dict[Method, float]:
        weights = dict(zip(methods, self.fit(methods).weights.tolist(), strict=True))
        if weights.get("linear", 0.0) >= _LINEAR_ALONE:
            return {method: float(method == "linear") for method in methods}
        return weights

    def blend(self, weights: dict[Method, float]) -> np.ndarray:
        return np.sum([weight * self.predictions[method].traces for method, weight in weights.items()], axis=0)

    def _energies(self, balanced: np.ndarray) -> np.ndarray:
        return np.square(abs(balanced), dtype=float).reshape(len(balanced), -1) @ self.patch.gain_squared

    def hidden_error(self, weights: dict[Method, float]) -> float:
        return float(self._shares @ self._energies(self.blend(weights)[: len(self.truth)] - self.truth))

    def inflation(self, weights: dict[Method, float]) -> float:
        """Return the error of the filled traces relative to the variance that the plane waves expect.

        The variance and the spread of the settings see aliasing and wide gaps, and the hidden traces do not.
        So these can only raise the estimate.
        """
        blend, hidden = self.blend(weights), len(self.truth)
        errors = {
            method: self.hidden_error({method: 1.0}) for method in self.predictions if isinstance(method, Setting)
        }
        worst = _COMPETITIVE * self.variance_ratio * min(errors.values())
        if self._has_wide_gaps:  # The runner-up on the copy of a gap may well win in the gap itself.
            worst = max(worst, *sorted(errors.values())[:2])
        competitive = [method for method, error in errors.items() if error <= worst]
        spread = np.mean([self._energies(self.predictions[method].traces - blend) for method in competitive], axis=0)
        variances = mean_variances(map(self.predictions.__getitem__, weights), weights.values())
        modelled = variances + _DISAGREEMENT * spread
        calibration = self.hidden_error(weights) / (self._shares @ modelled[:hidden] or 1.0)
        dead = slice(hidden, None) if len(blend) > hidden else slice(None)
        return max(calibration, 1.0) * (modelled[dead].sum() / (variances[dead].sum() or 1.0))

    def frame_gain(self) -> float:
        """Return the dB that f-k adds on the middle traces of the first fold, at the times when they are loudest."""
        patch, crop_shape = self.patch, np.array(_FRAME_CROP[self.patch.data.ndim])
        power = np.sum(patch.single[self.live] ** 2, axis=0) * patch.gain_squared
        loudest = ndimage.uniform_filter1d(power, crop_shape[-1], mode="constant").argmax()
        centre = np.append(_middle(self.hidden[0]), loudest)
        region = _box(centre, crop_shape, patch.data.shape)
        crop, hidden = patch.single[region], self.hidden[0][region[:-1]]
        live = patch.grid.live[region[:-1]] & ~hidden
        if not crop[hidden].any() or not crop[live].any():
            return 0.0
        rows = (np.cumsum(self.hidden[0]).reshape(self.live.shape) - 1)[region[:-1]][hidden]
        predictions = [prediction.traces[rows, region[-1]] for prediction in self.predictions.values()]
        sparse = recover(build_frame("fk", crop.shape, crop.dtype), crop, live, patch.recipe.lam)[hidden]
        blender = Blender(crop[hidden], [*predictions, sparse])
        return _loss(blender.fit(range(len(predictions))).error) - _loss(blender.fit().error)


def _loss(error: float) -> float:
    return 10 * np.log10(max(error, np.finfo(float).tiny))


def _cost(methods: Sequence[Method], effort: Effort) -> float:
    frames = sum(method in FRAME_BLEND for method in methods)
    return frames * effort.frame_cost + sum(method.cost for method in methods if isinstance(method, Setting))


def _subsets(settings: Sequence[Setting], fewest: int, extras: Sequence[Sequence[Method]]) -> Iterator[list[Method]]:
    for count, extra in itertools.product(range(fewest, len(settings) + 1), extras):
        for some in itertools.combinations(settings, count):
            yield [*some, *extra]


def _try_settings(validation: CrossValidation, effort: Effort) -> list[Setting]:
    """Try the effort's settings, and go on to costlier ones for as long as that pays. Return all that were tried."""
    settings = list(effort.settings)
    validation.add([*settings, "linear"])
    for costlier in effort.costlier:
        *others, last = (_loss(validation.fit([setting, "linear"]).error) for setting in settings)
        if last > min(others) - _CLEARLY_BETTER:
            break
        validation.add([costlier])
        settings.append(costlier)
    return settings


def choose(patch: Patch) -> Blend:
    """Return the blend with the least error on a sample, with its time counted at the effort's price."""
    effort = patch.effort
    if not effort.sample:
        return Blend({effort.settings[0]: 1.0}, _UNTRIED)
    validation = CrossValidation(patch, effort.sample)
    settings = _try_settings(validation, effort)
    spent = 1 + _cost(settings, effort) * len(validation.hidden) * validation.live.sum() / patch.grid.live.sum()

    def cost_penalty(methods: Sequence[Method]) -> float:
        return effort.price * np.sqrt(spent + _cost(methods, effort))

    is_trusted = effort.price > 0 and not patch.grid.is_decimated
    extras: list[Sequence[Method]] = [["linear"], []] if is_trusted else [["linear"]]
    if patch.may_use_frames and patch.recipe.denoise:
        validation.add(FRAME_BLEND)
        extras = [["linear", *FRAME_BLEND]]
    elif patch.may_use_frames and validation.is_poor:
        needed = max(cost_penalty([*settings, *effort.frames]) - cost_penalty(settings), _LEAST_FRAME_GAIN)
        if validation.frame_gain() > needed:
            validation.add(effort.frames)
            extras.append(["linear", *effort.frames])
    fewest = 1 if is_trusted else len(settings)
    best = min(
        _subsets(settings, fewest, extras),
        key=lambda subset: _loss(validation.fit(subset).error) + cost_penalty(subset),
    )
    weights = validation.weights(best)
    return Blend(weights, validation.inflation(weights))
