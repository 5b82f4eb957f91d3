"""Dead traces whose headers were wiped along with their samples."""

import numpy as np

from proxqn.seismic.fields import Headers

_SLACK = 0.1  # of the change across the dead traces


def restore_blanks(headers: Headers, traces: np.ndarray, is_live: np.ndarray) -> tuple[Headers, np.ndarray]:
    """Give dead traces the values that their zeros stand for, where the file's order leaves no doubt.

    That is so where a field goes on across them by its usual step. Return the headers, and the `traces`
    without those that are still blank and so cannot be placed.
    """
    live, dead = traces[is_live[traces]], traces[~is_live[traces]]
    if live.size < 2 or not dead.size:
        return headers, traces
    following = np.searchsorted(live, dead)
    is_between = (following > 0) & (following < live.size)
    before, after = live[np.maximum(following - 1, 0)], live[np.minimum(following, live.size - 1)]
    restored = dict(headers)
    is_blank = np.ones(dead.size, bool)
    is_lost = np.zeros(dead.size, bool)
    for byte, values in headers.items():
        known = values[live].astype(float)
        if not known.any():
            continue
        step = np.median(np.diff(known) / np.diff(live))
        change = values[after].astype(float) - values[before]
        goes_on = is_between & (abs(change - step * (after - before)) <= _SLACK * abs(change))
        is_zero = values[dead] == 0
        is_blank &= is_zero
        if known.min() > 0 or known.max() < 0:
            # A count may start at zero on the first trace of the file.
            is_lost |= ~goes_on & ((dead != traces[0]) | (known.min() != step))
        if (wiped := is_zero & goes_on).any():
            restored[byte] = values.copy()
            restored[byte][dead[wiped]] = np.interp(dead[wiped], live, known).round()
    return restored, np.setdiff1d(traces, dead[is_blank & is_lost], assume_unique=True)
