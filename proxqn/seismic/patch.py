"""Candidate reconstructions of one patch, and their blend."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pylops
from scipy import optimize

from operators import Curvelet, WindowedFK
from proxqn.kernels.runtime import one_thread
from proxqn.seismic.linear import interpolate_linearly
from proxqn.solvers.prox_lbfgs import prox_lbfgs

FRAMES = ("auto", "curvelet", "fk", "wavelet", "linear")


def snr(truth: np.ndarray, estimate: np.ndarray) -> float:
    """Return 20 log10(‖truth‖ / ‖truth - estimate‖), in dB."""
    wide = np.asarray(truth) * np.float64(1)
    return decibels(float(np.sum(abs(wide) ** 2)), float(np.sum(abs(wide - estimate) ** 2)))


def decibels(signal: float, error: float) -> float:
    """Return the ratio of two energies in dB."""
    return np.inf if error == 0 else -np.inf if signal == 0 else float(10 * np.log10(signal / error))


def build_frames(frame: Any, shape: tuple[int, ...], dtype: np.dtype) -> dict[str, Any]:
    """Return the analysis operators that the argument `frame` stands for, by name."""
    if not isinstance(frame, str):
        return {"custom": frame}
    window, pad = ((32, 32), 2) if len(shape) == 2 else ((16, 16, 32), 1)
    level = max(1, min(4, int(np.log2(min(shape))) - 3))
    builders = {
        "curvelet": lambda: Curvelet(shape, dtype=dtype),
        "fk": lambda: WindowedFK(shape, window, pad, dtype=dtype),
        "wavelet": lambda: pylops.signalprocessing.DWTND(
            shape, axes=tuple(range(len(shape))), wavelet="db4", level=level, dtype=dtype
        ),
    }
    return {name: builders[name]() for name in {"auto": ["curvelet", "fk"], "linear": []}.get(frame, [frame])}


def _recover(frame: Any, data: np.ndarray, live: np.ndarray, lam: float, weights: Any = 1.0) -> np.ndarray:
    """Return the patch whose coefficients are sparse and that fits the live traces."""
    traces = (live.size, data.size // live.size)
    keep = pylops.Restriction(traces, np.flatnonzero(live), axis=0, dtype=data.dtype)

    def synthesise(x: np.ndarray) -> np.ndarray:
        values = frame.rmatvec(x)
        return values if np.iscomplexobj(data) else values.real

    Op = pylops.FunctionOperator(
        lambda x: keep.matvec(synthesise(x)),
        lambda r: frame.matvec(keep.rmatvec(r)),
        keep.shape[0],
        frame.shape[0],
        dtype=frame.dtype,
    )
    Op.clinear = np.iscomplexobj(data)
    y = data[live].ravel()
    weight = lam * abs(Op.rmatvec(y) / weights).max()
    # The filled traces settle long before the objective does, so a fixed budget ends the run.
    result = prox_lbfgs(Op, y, weight * weights, memory=3, tol=0, niter=36)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return synthesise(result.x).reshape(data.shape)


def candidates(data: np.ndarray, live: np.ndarray, frames: dict[str, Any], auto: bool, lam: float) -> dict[str, Any]:
    """Return reconstructions from the `live` traces alone, by name."""
    with one_thread():
        found = {name: _recover(frame, data, live, lam) for name, frame in frames.items()}
        if auto and frames:
            pilot = np.mean(list(found.values()), axis=0)
            pilot[live] = data[live]
            for name, frame in frames.items():
                size = abs(frame.matvec(pilot.ravel()))
                weights = (size / (size.max() or 1.0) + 1e-4) ** -0.5
                found[f"reweighted {name}"] = _recover(frame, data, live, lam, weights)
    if auto or not frames:
        found["linear"] = interpolate_linearly(data, live)
    return found


class Filled(NamedTuple):
    data: np.ndarray
    weights: dict[str, float]
    signal: float  # energy of the hidden traces
    error: float  # energy of the error on them


def _folds(live: np.ndarray, count: int) -> list[np.ndarray]:
    """Return masks that each hide about an eighth of the live traces, spread evenly."""
    places = np.flatnonzero(live)[1:-1]
    masks = [np.isin(np.arange(live.size), places[3 * k % 8 :: 8]).reshape(live.shape) for k in range(count)]
    return [mask for mask in masks if mask.any()]


def fill(data: np.ndarray, live: np.ndarray, frame: Any, lam: float, folds: int, each: Callable = map) -> Filled:
    """Fill one patch. `each` maps over the independent reconstructions, perhaps in threads."""
    scale = float(abs(data[live]).max())
    if scale == 0:
        return Filled(np.zeros_like(data), {}, 0.0, 0.0)
    auto, custom = isinstance(frame, str) and frame == "auto", not isinstance(frame, str)
    work = data / scale
    single = work if custom else work.astype(np.complex64 if np.iscomplexobj(data) else np.float32)
    frames, hidden = build_frames(frame, data.shape, single.dtype), _folds(live, folds if auto else 1)

    def attempt(mask: np.ndarray) -> dict[str, Any]:
        found = candidates(single, mask, frames, auto, lam)
        return found | {"linear": interpolate_linearly(work, mask)} if "linear" in found else found

    final, *trials = each(attempt, [live, *(live & ~mask for mask in hidden)])
    weights, signal, error = np.full(len(final), 1 / len(final)), 0.0, 0.0
    if hidden:

        def stacked(patches: list[np.ndarray]) -> np.ndarray:
            values = np.concatenate([patch[mask].ravel() for patch, mask in zip(patches, hidden, strict=True)])
            return values.astype(np.result_type(values, float)).view(float)

        truth = stacked([work] * len(hidden))
        guesses = np.column_stack([stacked([trial[name] for trial in trials]) for name in final])
        if auto and truth.any():
            weights = optimize.nnls(guesses, truth)[0]
            if np.sum((truth - guesses[:, -1]) ** 2) <= 1.1 * np.sum((truth - guesses @ weights) ** 2):
                weights = np.eye(len(final))[-1]  # Linear is as good, and gains most from the hidden traces' return.
        signal, error = scale**2 * (truth @ truth), scale**2 * np.sum((truth - guesses @ weights) ** 2)
    blend = sum(weight * patch for weight, patch in zip(weights, final.values(), strict=True))
    return Filled(scale * blend, dict(zip(final, weights.tolist(), strict=True)), float(signal), float(error))
