"""Interpolation by local plane waves: overlapping windows of traces, each kriged by itself."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from proxqn.seismic.grid import Grid
from proxqn.seismic.methods.dips import Band, Dips
from proxqn.seismic.methods.kriging import Window

_FEWEST_LIVE = 2
_OVERSAMPLING = {1: 2.0, 2: 1.5}  # slownesses for each that a window can resolve, in a gather and in a cube
_MOST_SLOWNESSES = {1: 400, 2: 48}  # an axis. Only a window across a very wide gap asks for more.
_LEAST_SLOWNESSES = 9
_PRIOR_WIDTH = 0.25  # periods between live traces. The prior's tails are heavy, so steep events are still found.
_WIDEST_SIDE = 16  # lines of a cube's window, however few of its traces are live


@dataclass(frozen=True)
class Setting:
    """The size of the windows. Short ones follow curved events, and long ones tell close dips apart."""

    traces: int  # live ones
    periods: float
    steered: bool  # whether the windows in time follow the strongest dip


class Estimate(NamedTuple):
    data: np.ndarray
    variance: np.ndarray  # of each sample's error


class _Span(NamedTuple):
    lines: np.ndarray
    taper: np.ndarray


def _spans(grid: Grid, axis: int, size: int) -> Iterator[_Span]:
    """Cover an axis with half-overlapping windows that each hold `size` occupied lines, and so bridge any gap."""
    occupied = np.flatnonzero(grid.occupied(axis))
    size = min(size, occupied.size)
    rank = np.interp(np.arange(grid.live.shape[axis]), occupied, np.arange(occupied.size))
    last = occupied.size - size
    for start in np.linspace(0, last, -(-2 * last // size) + 1).round().astype(int):
        lines = np.flatnonzero((rank >= start) & (rank <= start + size - 1))
        progress = (rank[lines] - start + 0.5) / size
        progress = progress.clip(0.5 if start == 0 else 0, 0.5 if start == last else 1)
        yield _Span(lines=lines, taper=np.sin(np.pi * progress) ** 2)


class PlaneWaves:
    """The method for one patch, with its band and its slownesses measured once on all live traces."""

    def __init__(self, data: np.ndarray, grid: Grid):
        self.traces = np.ascontiguousarray(data.reshape(grid.live.size, -1), np.float32)
        self.points = grid.points()
        axes = range(grid.live.ndim)
        self.grid = Grid(tuple(grid.axes[axis] / grid.spacing(axis) for axis in axes), grid.live)
        self.band = Band.of(self.traces[grid.live.ravel()])
        self.dips = [Dips(self.traces, self.grid, axis, self.band) for axis in axes]

    def _sides(self, grid: Grid, traces: int) -> list[int]:
        """Return the occupied lines, along each axis, of a window that holds about so many live traces."""
        if grid.live.ndim == 1:
            return [traces]
        lines = [int(grid.occupied(axis).sum()) for axis in range(2)]
        cells = traces * lines[0] * lines[1] / grid.live.sum()
        narrow = min(round(np.sqrt(cells)), *lines, _WIDEST_SIDE)
        wide = min(round(cells / narrow), _WIDEST_SIDE)
        return [narrow, wide] if lines[0] <= lines[1] else [wide, narrow]

    def _slownesses(self, dips: Dips, aperture: float) -> np.ndarray:
        axes = len(self.dips)
        count = (dips.high - dips.low) * self.band.resolved * (aperture + 1) * _OVERSAMPLING[axes]
        count = np.clip(count, _LEAST_SLOWNESSES, _MOST_SLOWNESSES[axes])
        step = (dips.high - dips.low) / count
        return step * np.arange(np.floor(dips.low / step), np.ceil(dips.high / step) + 1)  # Zero is among them.

    def _krige(self, setting: Setting, live: np.ndarray, targets: np.ndarray) -> Estimate:
        """Predict the traces `targets` from the traces `live` of one window. Both are flat indices."""
        points = self.points[live]
        steering = np.array([dips.dominant(live) if setting.steered else 0.0 for dips in self.dips])
        # A trace far outside the window gets the windows of its edge.
        within = self.points[np.r_[live, targets]].clip(points.min(axis=0) - 1, points.max(axis=0) + 1)
        delays = ((within - points.mean(axis=0)) @ steering).round().astype(int)
        samples = self.traces.shape[1]
        delays = delays.clip(-samples, samples)
        live_delays, target_delays = delays[: live.size], delays[live.size :]
        transform = self.band.windows(samples, setting.periods, int(abs(delays).max()))

        apertures = np.ptp(self.points[np.r_[live, targets]], axis=0)
        slownesses = [self._slownesses(dips, aperture) for dips, aperture in zip(self.dips, apertures, strict=True)]
        priors = [
            1 / (1 + ((slowness - centre) / (_PRIOR_WIDTH * dips.unit)) ** 2)
            for slowness, centre, dips in zip(slownesses, steering, self.dips, strict=True)
        ]
        window = Window(
            transform.forward(self.traces[live], live_delays),
            points,
            omega=transform.omega,
            mean_bin=transform.width / self.band.period,
            slownesses=slownesses,
            prior=reduce(np.multiply.outer, priors).ravel(),
        )
        values, variances = window.predict(self.points[targets])
        return Estimate(transform.inverse(values, target_delays), transform.energy(variances, target_delays))

    def fill(self, setting: Setting, live: np.ndarray, wanted: np.ndarray, each: Callable = map) -> Estimate:
        """Predict the `wanted` traces from the `live` ones. Where no window reaches, the variance is inf.

        `each` maps over the windows, perhaps in threads.
        """
        grid = self.grid.with_live(live)
        numbers = np.arange(live.size).reshape(live.shape)
        spans = [_spans(grid, axis, size) for axis, size in enumerate(self._sides(grid, setting.traces))]
        sources, targets, tapers = [], [], []
        for window in itertools.product(*spans):
            region = np.ix_(*[span.lines for span in window])
            if live[region].sum() >= _FEWEST_LIVE and wanted[region].any():
                sources.append(numbers[region][live[region]])
                targets.append(numbers[region][wanted[region]])
                tapers.append(reduce(np.multiply.outer, [span.taper for span in window])[wanted[region]])

        data = np.zeros(self.traces.shape, np.float32)
        variance = np.zeros(self.traces.shape, np.float32)
        coverage = np.zeros(live.size)
        estimates = each(partial(self._krige, setting), sources, targets)
        for estimate, traces, taper in zip(estimates, targets, tapers, strict=True):
            data[traces] += taper[:, None] * estimate.data
            variance[traces] += taper[:, None] * estimate.variance
            coverage[traces] += taper
        variance[coverage == 0] = np.inf
        coverage[coverage == 0] = 1
        shape = (*live.shape, -1)
        return Estimate((data / coverage[:, None]).reshape(shape), (variance / coverage[:, None]).reshape(shape))
