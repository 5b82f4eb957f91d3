"""Filling the dead traces of a gather or cube, patch by patch."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from proxqn.base import checks
from proxqn.kernels import runtime
from proxqn.result import warn
from proxqn.seismic.linear import interpolate_linearly
from proxqn.seismic.patch import FRAMES, Filled, decibels, fill

FEWEST_LIVE = 4


class InterpolationWarning(UserWarning):
    """The filled traces should not be trusted."""


@dataclass(frozen=True, eq=False)
class Interpolation:
    """What `interpolate` returns.

    Attributes
    ----------
    data : numpy.ndarray
        The data with its dead traces filled.
    live : numpy.ndarray
        Mask of the traces that were given.
    choices : dict
        The weight of each method in the blend, averaged over the patches.
    validation_snr : float or None
        SNR in dB on live traces that were hidden from the methods; None if none were.
    """

    data: np.ndarray = field(repr=False)
    live: np.ndarray = field(repr=False)
    choices: dict[str, float]
    validation_snr: float | None


def find_live(data: np.ndarray, axes: int) -> np.ndarray:
    """Mark the traces, indexed by the first `axes` axes, that are finite and not all zero."""
    traces = data.reshape(*data.shape[:axes], -1)
    return np.isfinite(traces).all(axis=-1) & traces.any(axis=-1)


def _mask(data: np.ndarray, live: Any) -> np.ndarray:
    is_slice = data.ndim == 2 and np.iscomplexobj(data)  # Each entry of a frequency slice is a trace.
    shape = data.shape[:-1]
    if live is None:
        return find_live(data, 2 if is_slice else len(shape))
    given = np.asarray(live)
    if given.dtype == bool:
        if is_slice and given.shape == data.shape[1:] != shape:
            given = np.broadcast_to(given, data.shape)
        if given.shape != shape and not (is_slice and given.shape == data.shape):
            raise ValueError(f"live must be a mask of shape {shape}, one entry a trace, got {given.shape}")
        return given.copy()
    mask = np.zeros(shape, bool)
    if given.shape == shape and mask.size > 2 and np.isin(given, (0, 1)).all():
        return given.astype(bool)
    if given.ndim != 1 or given.dtype.kind not in "iu" or np.any(given < 0) or np.any(given >= mask.size):
        raise ValueError(f"live must be a boolean mask, or a list of trace indices from 0 to {mask.size - 1}")
    mask.flat[given] = True
    return mask


def _tiles(size: int, longest: int) -> list[tuple[slice, np.ndarray]]:
    """Cover an axis with pieces that overlap by at least a quarter, each with its taper."""
    if size <= longest:
        return [(slice(0, size), np.ones(size))]
    count = -(-(4 * size - longest) // (3 * longest))
    taper = np.sin(np.pi * (np.arange(longest) + 0.5) / longest) ** 2
    return [(slice(start, start + longest), taper) for start in np.linspace(0, size - longest, count).astype(int)]


def _is_decimated(live: np.ndarray) -> bool:
    return any(np.gcd.reduce(np.diff(np.unique(index))) > 1 for index in np.nonzero(live))


def interpolate(
    data: ArrayLike,
    live: ArrayLike | None = None,
    *,
    frame: Any = "auto",
    denoise: bool = False,
    lam: float | None = None,
    patch: tuple[int, ...] | None = None,
    workers: int | None = None,
    show: bool = False,
) -> Interpolation:
    r"""Fill the dead traces of a gather, a cube or a frequency slice.

    For each frame :math:`F` it solves :math:`\min \frac12 \|R F^H x - y\|^2 + \lambda \|x\|_1`, where
    :math:`R` keeps the live traces. By default it does so for curvelets and windowed f-k, with and without
    reweighting, and blends these and linear interpolation with the non-negative weights that best
    predict live traces hidden for the purpose.

    Parameters
    ----------
    data : array_like
        (traces, samples), (inlines, crosslines, samples), or a complex frequency slice.
    live : array_like, optional
        A mask of the live traces, or their flat indices. By default, traces that are all zero or hold
        NaN are dead.
    frame : {"auto", "curvelet", "fk", "wavelet", "linear"} or pylops.LinearOperator
        One frame alone, or an analysis operator for the whole of `data`.
    denoise : bool
        Replace the live traces too. Otherwise they come back bit for bit.
    lam : float, optional
        Weight as a share of `lam_max`: 1e-3 by default, or 0.02 with `denoise`.
    patch : tuple of int, optional
        Largest piece solved at once: (256, 1024) or (48, 48, 128) by default.
    workers : int, optional
        Threads. The default is all cores, and the result does not depend on it.
    show : bool
        Show a progress bar over the patches.

    Returns
    -------
    Interpolation

    Examples
    --------
    >>> gather = np.tile(np.sin(np.arange(40.0)), (12, 1))
    >>> gather[5] = 0
    >>> np.allclose(interpolate(gather).data[5], gather[4])
    True
    """
    values = checks.numeric(data, "data")
    if values.ndim not in (2, 3) or values.size == 0:
        raise ValueError(f"data must be (traces, samples) or (inlines, crosslines, samples), got {values.shape}")
    if isinstance(frame, str):
        checks.choice(frame, "frame", FRAMES)
    elif not hasattr(frame, "rmatvec") or frame.shape[1] != values.size:
        raise ValueError(f"frame must be one of {FRAMES} or an analysis operator on {values.size} samples")
    share = (0.02 if denoise else 1e-3) if lam is None else checks.number(lam, "lam", positive=True)
    threads = runtime.THREADS if workers is None else checks.count(workers, "workers", least=1)
    limits = patch or ((256, 1024) if values.ndim == 2 else (48, 48, 128))
    if len(limits) != values.ndim:
        raise ValueError(f"patch must have {values.ndim} sizes, one for each axis of data, got {patch!r}")
    limits = tuple(checks.count(size, "patch", least=8) for size in limits)
    given = _mask(values, live)
    if not np.isfinite(values[given]).all():
        raise ValueError("data holds NaN or inf in a trace that live marks as live; mark that trace dead")
    if given.all() and not denoise:
        return Interpolation(values.copy(), given, {}, None)
    if given.sum() < FEWEST_LIVE:
        raise ValueError(f"data has {given.sum()} live traces; at least {FEWEST_LIVE} are needed")

    # Whole missing rows or columns of a slice must be hidden whole too, so treat them as the traces.
    mask, turned = given, False
    if given.ndim == values.ndim and (given == given[:, :1]).all():
        mask = given[:, 0]
    elif given.ndim == values.ndim and (given == given[:1]).all() and isinstance(frame, str):
        mask, turned = given[0], True
    work = np.where(mask.reshape(mask.shape + (1,) * (values.ndim - mask.ndim)), values.T if turned else values, 0)

    if _is_decimated(mask):
        frame = "linear" if isinstance(frame, str) and frame == "auto" else frame
        warn(
            "the live traces are regularly decimated, so sparsity cannot tell events from their aliases; "
            "by default they are interpolated linearly, and steep dips stay aliased",
            InterpolationWarning,
        )
    filled = _fill_patches(work, mask, frame, share, limits if isinstance(frame, str) else work.shape, threads, show)
    result = np.array(filled.data.T if turned else filled.data, dtype=values.dtype, order="C")
    if not denoise:
        result[given] = values[given]
    score = decibels(filled.signal, filled.error) if filled.signal else None
    if score is not None and score < 2:
        warn(
            f"hidden live traces were predicted with only {score:.1f} dB SNR, so do not trust the filled ones; "
            "the data may be too aliased, too noisy or too sparse",
            InterpolationWarning,
        )
    return Interpolation(result, given, filled.weights, score)


def _fill_patches(
    data: np.ndarray,
    live: np.ndarray,
    frame: Any,
    lam: float,
    limits: tuple[int, ...],
    threads: int,
    show: bool,
) -> Filled:
    tiles = list(itertools.product(*map(_tiles, data.shape, limits)))
    # The user's operator may keep buffers, so it runs on one thread.
    pool = ThreadPoolExecutor(threads if isinstance(frame, str) else 1)

    def one(tile: tuple) -> Filled | None:
        region = tuple(part for part, _ in tile)
        mask = live[region[: live.ndim]]
        if mask.sum() < min(FEWEST_LIVE, live.sum()):
            return None
        return fill(data[region], mask, frame, lam, *((3, pool.map) if len(tiles) == 1 else (1, map)))

    total, coverage = np.zeros(data.shape, np.result_type(data, float)), np.zeros(data.shape)
    choices: dict[str, float] = {}
    signal = error = 0.0
    try:
        patches = map(one, tiles) if len(tiles) == 1 else pool.map(one, tiles)
        for tile, piece in zip(tqdm(tiles, "patches") if show else tiles, patches, strict=True):
            if piece is not None:
                region, taper = (
                    tuple(part for part, _ in tile),
                    reduce(np.multiply.outer, [t for _, t in tile]),
                )
                total[region] += taper * piece.data
                coverage[region] += taper
                signal, error = signal + piece.signal, error + piece.error
                for name, weight in piece.weights.items():
                    choices[name] = choices.get(name, 0.0) + weight / len(tiles)
    finally:
        pool.shutdown(cancel_futures=True)
    if not coverage.all():
        warn("some gaps are wider than a patch, and were filled linearly", InterpolationWarning)
        total = np.where(coverage > 0, total, interpolate_linearly(data, live))
    return Filled(total / np.where(coverage > 0, coverage, 1), choices, signal, error)
