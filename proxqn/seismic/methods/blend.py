"""Filling one patch: running the chosen methods, mixing them, and estimating the error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from proxqn.seismic.methods.efforts import FRAME_BLEND, Setting
from proxqn.seismic.methods.patch import OWN_FRAME, Method, Patch
from proxqn.seismic.methods.pilots import Pilot, choice_for
from proxqn.seismic.methods.planewave import Prediction, mean_variances
from proxqn.seismic.methods.selection import CrossValidation
from proxqn.seismic.methods.validation import errors_by_distance

_LEAST_WEIGHT = 0.01  # in denoising, where the blend for the dead traces may have no frame in it


class Filled(NamedTuple):
    """The wanted traces, in the order of the grid."""

    traces: np.ndarray
    errors: np.ndarray  # the estimated energy of each one's error
    weights: dict[str, float]  # of the methods


def _mix(patch: Patch, weights: dict[Method, float], predictions: list[Prediction]) -> np.ndarray:
    """Return the balanced blend. Live traces are left to the frames, which denoise best, or else to the plane waves."""
    shares = np.tile(list(weights.values()), (len(predictions[0].traces), 1))
    is_wave = np.array([isinstance(method, Setting) for method in weights])
    is_frame = ~is_wave & [method != "linear" for method in weights]
    denoisers = (shares[0] + _LEAST_WEIGHT) * (is_frame if is_frame.any() else is_wave)
    if denoisers.any():
        shares[patch.grid.live.flat[patch.grid.bins_of(patch.wanted)]] = denoisers / denoisers.sum()
    mixed = np.zeros(predictions[0].traces.shape, patch.data.dtype)
    for share, prediction in zip(shares.T.astype(mixed.real.dtype), predictions, strict=True):
        mixed += (prediction.traces.T * share).T
    return mixed


def _named(patch: Patch, weights: dict[Method, float]) -> dict[str, float]:
    own = patch.recipe.frame if isinstance(patch.recipe.frame, str) else "custom"
    shares: dict[str, float] = {}
    for method, weight in weights.items():
        name = "planewave" if isinstance(method, Setting) else own if method == OWN_FRAME else method
        shares[name] = shares.get(name, 0.0) + weight
    return shares


def _by_plane_waves(patch: Patch, known: Sequence[Pilot]) -> Filled:
    weights, inflation = choice_for(patch, known)
    predictions = patch.run(list(weights), patch.grid.live, patch.wanted)
    errors = inflation * mean_variances(predictions, weights.values())
    return Filled(patch.restored(_mix(patch, weights, predictions)), errors, _named(patch, weights))


def _without_a_model(patch: Patch, methods: list[Method]) -> Filled:
    """Fill by methods that have no variance of their own, so that all rests on the hidden traces."""
    validation = CrossValidation(patch)
    validation.add(methods)
    weights = validation.weights(methods) if len(methods) > 1 else {methods[0]: 1.0}
    traces = patch.restored(_mix(patch, weights, patch.run(methods, patch.grid.live, patch.wanted)))
    errors = errors_by_distance(
        patch.restored(patch.data),
        traces,
        patch.wanted,
        patch.grid,
        validation.hidden,
        validation.hidden_error(weights),
    )
    return Filled(traces, errors, _named(patch, weights))


def fill_patch(patch: Patch, known: Sequence[Pilot]) -> Filled:
    """Predict the wanted traces, by the choice of a `known` pilot if one fits."""
    recipe = patch.recipe
    if not patch.has_plane_waves:
        if recipe.is_named("auto", "linear"):
            return _without_a_model(patch, ["linear", *FRAME_BLEND] if patch.may_use_frames else ["linear"])
        return _without_a_model(patch, [OWN_FRAME])
    blend = _by_plane_waves(patch, known)
    if recipe.is_named("auto", "planewave"):
        return blend
    # A frame can fit the hidden traces and still alias the dead ones, so its error is measured against the plane waves.
    traces = patch.restored(patch.run([OWN_FRAME], patch.grid.live, patch.wanted)[0].traces)
    apart = np.square(traces - blend.traces, dtype=float).sum(axis=1)
    return Filled(traces, blend.errors + apart, _named(patch, {OWN_FRAME: 1.0}))
