"""Balancing amplitudes in time, so that the weak late part of a record counts as much as the early part."""

import numpy as np
from scipy import ndimage

_AVERAGED = 9  # samples: about a period
_NEAREST, _FARTHEST = 48, 192  # samples between the corners of the envelope. It must not follow single events.
_STEEPEST = 1.0  # dB a sample. Anything faster is the end of an event, not a decay.
_LOOK_AHEAD = 24  # samples, over which that is judged
_CARRIED_ON = 96  # samples, for which the decay is assumed to go on after the last corner
_LEAST_DECAY = 20.0  # dB. Windows in time cope with less by themselves.
_MOST_DECAY = 160.0  # dB


def _corners(level: np.ndarray) -> list[int]:
    """Walk down from the loudest sample, each time to the point within reach that gives the gentlest slope."""
    falls = level[:-_LOOK_AHEAD] - level[_LOOK_AHEAD:] if level.size > _LOOK_AHEAD else np.zeros(1)
    falls = np.pad(falls, (0, level.size - falls.size), "edge")  # The end of the trace does not end a fall.
    is_peak = level >= ndimage.maximum_filter1d(level, _LOOK_AHEAD + 1)
    is_signal = is_peak | (falls <= _STEEPEST * _LOOK_AHEAD)
    times = np.flatnonzero(is_signal & (level > level.max() - _MOST_DECAY))
    corners = [int(level.argmax())]
    while (later := times[times >= corners[-1] + _NEAREST]).size:
        later = later[later <= max(corners[-1] + _FARTHEST, later[0] + _NEAREST)]
        slopes = (level[later] - level[corners[-1]]) / (later - corners[-1])
        if slopes.max() < -_STEEPEST:
            break
        corners.append(int(later[slopes.argmax()]))
    return corners


def decay(traces: np.ndarray) -> np.ndarray:
    """Return the smooth envelope, at most 1, by which the amplitude of `traces` falls with time."""
    power = np.convolve(np.mean(np.square(traces, dtype=float), axis=0), np.ones(_AVERAGED))
    power = power[_AVERAGED // 2 :][: traces.shape[1]]
    level = 10 * np.log10(np.maximum(power / power.max(), np.finfo(float).tiny))
    corners = _corners(level)
    heights = np.maximum.accumulate(level[corners][::-1])[::-1]  # It never dips before a louder event.
    if heights[-1] > -_LEAST_DECAY:
        return np.ones(level.size)
    last_slope = (heights[-1] - heights[-2]) / (corners[-1] - corners[-2])
    corners.append(corners[-1] + _CARRIED_ON)
    heights = np.append(heights, heights[-1] + last_slope * _CARRIED_ON)
    envelope = np.interp(np.arange(level.size + _NEAREST), corners, heights)
    return 10 ** (ndimage.gaussian_filter1d(envelope, _NEAREST / 4, mode="nearest")[: level.size] / 20)
