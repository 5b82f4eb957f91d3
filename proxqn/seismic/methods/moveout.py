"""Telling from the dips whether a prestack survey has been corrected for moveout."""

import numpy as np

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.dips import COHERENT, correlate
from proxqn.seismic.methods.spectra import Band, spread_out

_MOST_PAIRS = 256
_FARTHEST = 2  # bins between the traces of a pair
_FEWEST_EVENTS = 20
_STEEP = 0.15  # periods a bin. Residual moveout is mostly less, and raw moveout about a period.
_MOST_STEEP = 0.6  # of the events. Dips that have nothing to do with the size of the offset give at most a half.


def has_moveout(data: np.ndarray, grid: Grid, offsets: dict[int, np.ndarray]) -> bool:
    """Say whether most events come markedly later as the offset grows. `offsets` has the lines of each offset axis."""
    traces = data.reshape(grid.live.size, -1)
    band = Band.of(traces[spread_out(np.flatnonzero(grid.live), _MOST_PAIRS)])
    found = []
    for axis, lines in offsets.items():
        line, after = np.indices(grid.live.shape)[axis].ravel(), grid.neighbours(axis).after
        first = np.flatnonzero(grid.live.ravel() & (after >= 0) & (line[after] - line <= _FARTHEST))
        second = after[first]
        middles = lines[line[first]] + lines[line[second]]
        is_far = abs(middles) >= abs(middles).max(initial=0) / 2  # Near zero offset, all events are flat.
        some = spread_out(np.flatnonzero(is_far), _MOST_PAIRS)
        first, second = first[some], second[some]
        outward = (line[second] - line[first]) * np.sign(middles[some])
        slownesses, correlations, energies = correlate(traces, first, second, outward, band)
        is_event = correlations.max(axis=2) > COHERENT * energies
        found.append(np.array([slownesses[correlations.argmax(axis=2)], np.sqrt(energies)])[:, is_event])
    peaks, weights = np.hstack(found)
    return peaks.size >= _FEWEST_EVENTS and weights[peaks > _STEEP * band.period].sum() > _MOST_STEEP * weights.sum()
