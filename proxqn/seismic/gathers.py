"""The public functions that fill dead traces and make new ones."""

from collections.abc import Sized
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import spatial

from proxqn.base import checks
from proxqn.base.protocols import LinearMap
from proxqn.kernels import runtime
from proxqn.result import warn
from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.efforts import EFFORTS
from proxqn.seismic.methods.pipeline import Outcome, Task, find_live
from proxqn.seismic.methods.recipe import Recipe, has_time_axis
from proxqn.seismic.pieces import FEWEST_LIVE

FRAMES = ("auto", "planewave", "curvelet", "fk", "wavelet", "linear")
DEFAULT_LAM = {False: 1e-3, True: 0.02}  # without and with denoising
MOST_AXES = 4
_SMALLEST_PATCH = 8
_SAME_POSITION = 1e-9  # of the whole extent: the rounding of coordinates that were meant to agree


class InterpolationWarning(UserWarning):
    """The filled traces, or some of the live ones, should not be trusted."""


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
        Estimated SNR in dB of the filled traces together, or None if there are none.
    trace_snr : numpy.ndarray
        The same for each filled trace. It has the shape of `live`, with NaN at the live traces.
    """

    data: np.ndarray = field(repr=False)
    live: np.ndarray = field(repr=False)
    choices: dict[str, float]
    validation_snr: float | None
    trace_snr: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)


def choose_recipe(
    frame: Any = "auto",
    *,
    effort: str = "normal",
    denoise: bool = False,
    lam: float | None = None,
    patch: tuple[int, ...] | None = None,
    workers: int | None = None,
    show: bool = False,
) -> Recipe:
    """Check the arguments of `interpolate` that do not depend on the data."""
    if isinstance(frame, str):
        checks.choice(frame, "frame", FRAMES)
    elif not isinstance(frame, LinearMap):
        raise ValueError(f"frame must be one of {FRAMES} or an analysis operator")
    checks.choice(effort, "effort", EFFORTS)
    return Recipe(
        frame=frame,
        effort=effort,
        lam=DEFAULT_LAM[bool(denoise)] if lam is None else checks.number(lam, "lam", positive=True),
        denoise=denoise,
        patch=tuple(checks.count(size, "patch", least=_SMALLEST_PATCH) for size in patch) if patch else None,
        workers=runtime.THREADS if workers is None else checks.count(workers, "workers", least=1),
        show=show,
    )


def _read_data(data: ArrayLike) -> np.ndarray:
    values = checks.numeric(data, "data")
    if not 2 <= values.ndim <= MOST_AXES + 1 or values.size == 0:
        raise ValueError(f"data must have one to four trace axes and then the samples, got {values.shape}")
    return values


def _read_axes(positions: Any, name: str, count: int, sizes: tuple[int, ...] | None = None) -> list[np.ndarray]:
    """Return the coordinates along each of `count` trace axes, which must have these `sizes`."""
    if count > 1 and (not isinstance(positions, Sized) or len(positions) != count):
        pair = "of a cube must be a pair: the coordinates of its inlines and of its crosslines"
        raise ValueError(f"{name} {pair}" if count == 2 else f"{name} must be {count} arrays, one for each trace axis")
    axes = [checks.finite(axis, name) for axis in (positions if count > 1 else [positions])]
    shapes = tuple(axis.shape for axis in axes)
    if any(axis.ndim != 1 or axis.dtype.kind == "c" for axis in axes):
        raise ValueError(f"{name} must hold one real coordinate for each trace or line, got shapes {shapes}")
    if sizes is not None and tuple(axis.size for axis in axes) != sizes:
        raise ValueError(f"{name} must have {' and '.join(map(str, sizes))} coordinates to match data, got {shapes}")
    return [axis.astype(float) for axis in axes]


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


def _fill(values: np.ndarray, axes: list[np.ndarray], live: np.ndarray, wanted: np.ndarray, recipe: Recipe) -> Outcome:
    """Run the pipeline with the traces in order of position, give its warnings, and put the traces back."""
    if live.sum() < FEWEST_LIVE:
        raise ValueError(f"data has {live.sum()} live traces; at least {FEWEST_LIVE} are needed")
    if recipe.patch is not None and len(recipe.patch) != values.ndim:
        raise ValueError(f"patch must have {values.ndim} sizes, one for each axis of data, got {recipe.patch!r}")
    if not isinstance(recipe.frame, str) and recipe.frame.shape[1] != values.size:
        raise ValueError(f"frame must be one of {FRAMES} or an analysis operator on {values.size} samples")
    if any(axis.size > 1 and not np.ptp(axis) for axis in axes):
        raise ValueError("positions are all the same; give each trace its own coordinate")
    orders = [np.argsort(axis, kind="stable") for axis in axes]
    is_sorted = all(np.all(np.diff(order) == 1) for order in orders)
    ascending, back = ((), ()) if is_sorted else (np.ix_(*orders), np.ix_(*map(np.argsort, orders)))
    grid = Grid(tuple(axis[order] for axis, order in zip(axes, orders, strict=True)), live[ascending])
    numbers = np.arange(live.size).reshape(live.shape)[ascending]
    outcome = Task(values[ascending], grid, wanted[ascending], recipe, numbers).run()
    for note in outcome.notes:
        warn(note, InterpolationWarning)
    return outcome._replace(data=outcome.data[back], trace_snr=outcome.trace_snr[back])


def interpolate(
    data: ArrayLike,
    live: ArrayLike | None = None,
    *,
    positions: Any = None,
    frame: Any = "auto",
    effort: str = "normal",
    denoise: bool = False,
    lam: float | None = None,
    patch: tuple[int, ...] | None = None,
    workers: int | None = None,
    show: bool = False,
) -> Interpolation:
    r"""Fill the dead traces of a gather, a cube, a prestack volume or a frequency slice.

    In each small window of traces, time and frequency, the data is taken to be plane waves with the
    covariance :math:`K(\delta) = \sum_p P_p e^{-i \omega p \delta}`. The powers :math:`P` are learnt from the live
    traces and shared between frequencies, which undoes aliasing, and a dead trace is :math:`k^H K^{-1} y`.
    By default this is blended with linear interpolation and, where they help, with sparse frames
    :math:`F`, which solve :math:`\min \frac12 \|R F^H x - y\|^2 + \lambda \|x\|_1`. The weights are those that
    best predict live traces hidden for the purpose.

    Parameters
    ----------
    data : array_like
        (traces, samples), (inlines, crosslines, samples), the same with one or two axes of offset before
        the samples, or a complex frequency slice.
    live : array_like, optional
        A mask of the live traces, or their flat indices. By default, traces with nothing but zeros and
        NaN are dead. In a live trace only the NaN are filled.
    positions : array_like, or one for each trace axis, optional
        The coordinate of each trace, or of each line along each axis, in any unit and order. By default
        they are evenly spaced. The frames need even spacing, and at most two trace axes.
    frame : {"auto", "planewave", "curvelet", "fk", "wavelet", "linear"} or pylops.LinearOperator
        "planewave" never runs the frames. The others are one method alone, or an analysis operator for
        the whole of `data`.
    effort : {"quick", "normal", "thorough"}
        "quick" is one cheap run, for a first look. "normal" tries the methods on a sample, and keeps those that earn
        their time. "thorough" tries more of them, on all the data, and keeps all.
    denoise : bool
        Replace the live traces too. Otherwise they come back bit for bit.
    lam : float, optional
        The frames' weight, as a share of `lam_max`: 1e-3 by default, or 0.02 with `denoise`.
    patch : tuple of int, optional
        Largest piece solved at once: by default about (320, 1024) or (72, 72, 512). A wider gap widens it.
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
    values = _read_data(data)
    recipe = choose_recipe(frame, effort=effort, denoise=denoise, lam=lam, patch=patch, workers=workers, show=show)
    given = _mask(values, live)
    is_finite = np.isfinite(values[given])
    if not is_finite.all() and (not has_time_axis(values) or not is_finite.any(axis=-1).all()):
        raise ValueError("data holds NaN or inf in a trace that live marks as live; mark that trace dead")
    if positions is None:
        axes = list(Grid.even(given).axes)
    else:
        axes = _read_axes(positions, "positions", given.ndim, given.shape)
    if given.all() and is_finite.all() and not denoise:
        return Interpolation(
            data=values.copy(), live=given, choices={}, validation_snr=None, trace_snr=np.full(given.shape, np.nan)
        )

    # Whole missing rows or columns of a slice must be hidden whole too, so treat them as the traces.
    is_slice = given.ndim == values.ndim
    if is_slice and (given == given[:, :1]).all():
        outcome = _fill(values, axes[:1], given[:, 0], ~given[:, 0], recipe)
        filled, trace_snr = outcome.data, outcome.trace_snr[:, None]
    elif is_slice and (given == given[:1]).all() and isinstance(frame, str):
        outcome = _fill(values.T, axes[1:], given[0], ~given[0], recipe)
        filled, trace_snr = outcome.data.T, outcome.trace_snr
    else:
        outcome = _fill(values, axes, given, ~given, recipe)
        filled, trace_snr = outcome.data, outcome.trace_snr
    return Interpolation(
        data=np.ascontiguousarray(filled),
        live=given,
        choices=outcome.weights,
        validation_snr=outcome.snr,
        trace_snr=np.array(np.broadcast_to(trace_snr, given.shape)),
    )


def resample(
    data: ArrayLike,
    positions: Any,
    new_positions: Any,
    *,
    frame: str = "auto",
    effort: str = "normal",
    workers: int | None = None,
    show: bool = False,
) -> np.ndarray:
    """Make traces at new positions: to regularise a gather or cube, or to sample it more densely.

    Parameters
    ----------
    data : array_like
        One to four trace axes, and then the samples. Dead traces are ignored.
    positions, new_positions : array_like, or one for each trace axis
        The coordinates that the traces have, and those that are wanted, as for `interpolate`.
    frame, effort, workers, show
        As for `interpolate`.

    Returns
    -------
    numpy.ndarray
        One trace for each new position. Where that is the position of a live trace, it is that trace.

    Examples
    --------
    >>> gather = np.tile(np.sin(np.arange(40.0)), (12, 1))
    >>> resample(gather, 25.0 * np.arange(12), 12.5 * np.arange(23)).shape
    (23, 40)
    """
    values = _read_data(data)
    recipe = choose_recipe(frame, effort=effort, workers=workers, show=show)
    old = _read_axes(positions, "positions", values.ndim - 1, values.shape[:-1])
    new = _read_axes(new_positions, "new_positions", values.ndim - 1)
    axes, picks = zip(*map(_merge_axes, old, new), strict=True)
    merged = np.zeros((*map(len, axes), values.shape[-1]), values.dtype)
    merged[tuple(map(slice, values.shape))] = values
    live = find_live(merged, len(axes))
    wanted = np.zeros(live.shape, bool)
    wanted[np.ix_(*picks)] = True
    return _fill(merged, list(axes), live, wanted & ~live, recipe).data[np.ix_(*picks)]


def _merge_axes(old: np.ndarray, new: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the old coordinates followed by the new ones that are not among them, and where each new one stands."""
    distances, nearest = spatial.KDTree(old[:, None]).query(new[:, None])
    is_extra = distances > _SAME_POSITION * np.ptp(old)
    extra, which = np.unique(new[is_extra], return_inverse=True)
    nearest[is_extra] = old.size + which
    return np.concatenate([old, extra]), nearest
