"""What must be undone before the samples of two traces can be compared: delays, gains and null values."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from proxqn.seismic import fields, units
from proxqn.seismic.fields import Headers
from proxqn.seismic.files import su
from proxqn.seismic.files.layout import Layout
from proxqn.seismic.geometry.gather import Gather

_TIME_SCALARS = (10, 100, 1000, 10_000)  # and their negatives. Anything else in that field is junk.
_MOST_INTERVALS = 4  # A field with more values than this holds something else.
_WIDEST_WEIGHTING, _LARGEST_EXPONENT = 64, 30  # Powers of two and of ten beyond these are junk.
_WHOLE_SAMPLE = 1e-3


class Calibration(NamedTuple):
    delays: np.ndarray  # of each trace's first sample, in samples
    gains: np.ndarray  # that bring each trace's samples to a common unit
    nulls: tuple[float, ...]


def _varies(values: np.ndarray) -> bool:
    return bool(values.size and values.min() < values.max())


def sample_intervals(headers: Headers, layout: Layout, is_live: np.ndarray) -> np.ndarray:
    """Return each trace's interval in microseconds, or 0. The file header rules, unless the traces really differ."""
    own = headers[fields.INTERVAL]
    stated = np.unique(own[is_live & (own > 0)])
    common = layout.interval or (np.median(stated) if stated.size else 0.0)
    return np.where(own > 0, own, common) if 1 < stated.size <= _MOST_INTERVALS else np.broadcast_to(common, own.shape)


def check_intervals(gathers: list[Gather], intervals: np.ndarray, is_live: np.ndarray) -> None:
    for gather in gathers if _varies(intervals) else ():
        if _varies(own := intervals[gather.traces[gather.lookup(is_live)]]):
            raise ValueError(
                f"the sample interval (bytes 117-118) goes from {own.min():g} to {own.max():g} microseconds "
                f"within {gather.name}; resample its traces to one interval, or tell them apart with --key dt"
            )


def _time_scalars(headers: Headers, revision: int | None) -> np.ndarray:
    scalars = headers[fields.TIME_SCALAR]
    return scalars * (np.isin(abs(scalars), _TIME_SCALARS) & (revision is not None))


def milliseconds(headers: Headers, revision: int | None) -> np.ndarray:
    """Return the delay of each trace."""
    return headers[fields.DELAY] * units.factor(_time_scalars(headers, revision))


def time_notes(headers: Headers, revision: int | None) -> list[str]:
    if revision != 0 or not _time_scalars(headers, revision).any() or not _varies(milliseconds(headers, revision)):
        return []
    return ["the time scalar (bytes 215-216) is applied to the delays, although revision 0 does not define it"]


def delays(
    headers: Headers, su_floats: dict[int, np.ndarray], intervals: np.ndarray, revision: int | None
) -> np.ndarray:
    if _varies(times := milliseconds(headers, revision)):
        if not intervals.all():
            raise ValueError("the delay time changes from trace to trace, but no header gives the sample interval")
        return times * 1000 / intervals
    if su.SAMPLE_STEP in su_floats and _varies(firsts := su_floats.get(su.FIRST_SAMPLE, np.zeros(1))):
        return firsts / float(abs(su_floats[su.SAMPLE_STEP]).max())
    return np.broadcast_to(0.0, times.shape)


def gains(headers: Headers, is_live: np.ndarray, revision: int | None) -> np.ndarray:
    """Return the weighting factor 2⁻ᴺ times the transduction constant, relative to the usual one."""
    logs = np.broadcast_to(0.0, is_live.shape)
    signs: np.ndarray | float = 1.0
    weighting = headers[fields.WEIGHTING]
    if _varies(weighting) and is_live.any() and np.ptp(weighting[is_live]) <= _WIDEST_WEIGHTING:
        logs = np.clip(weighting[is_live].min() - weighting, -_WIDEST_WEIGHTING, _WIDEST_WEIGHTING)
    mantissas, exponents = headers[fields.TRANSDUCTION], headers[fields.TRANSDUCTION_EXPONENT]
    is_set = (mantissas != 0) & (abs(exponents) <= _LARGEST_EXPONENT)
    if revision and is_live.any() and is_set[is_live].all() and (_varies(mantissas) or _varies(exponents)):
        own = np.log2(np.maximum(abs(mantissas.astype(float)), 1)) + exponents * np.log2(10)
        logs = logs + np.where(is_set, own - np.median(own[is_live]), 0)
        signs = np.where(is_set, np.sign(mantissas), np.sign(mantissas[is_live][0]))
    return signs * 2.0**logs if np.any(logs) or np.ndim(signs) else np.broadcast_to(1.0, is_live.shape)


def shifted(traces: np.ndarray, shifts: np.ndarray, length: int) -> np.ndarray:
    """Return the traces, each later by its number of samples in `shifts`, cut or padded to `length`."""
    whole = np.rint(shifts).astype(int)
    times = np.arange(length) - whole[..., None]
    is_recorded = (times >= 0) & (times < traces.shape[-1])
    moved = np.where(is_recorded, np.take_along_axis(traces, times.clip(0, traces.shape[-1] - 1), -1), 0)
    between = abs(shifts - whole) > _WHOLE_SAMPLE
    if between.any():
        size = fft.next_fast_len(2 * length, real=True)
        turns = np.exp(-2j * np.pi * np.outer((shifts - whole)[between], fft.rfftfreq(size)))
        exact = fft.irfft(fft.rfft(np.nan_to_num(moved[between], posinf=0, neginf=0), size) * turns, size)
        # Mutes and NaN stay where they are.
        is_sound = np.isfinite(moved[between]) & (moved[between] != 0)
        moved[between] = np.where(is_sound, exact[:, :length], moved[between])
    return moved
