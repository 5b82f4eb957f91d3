"""Interpolation by local plane waves: sparse Bayesian learning in overlapping windows, and kriging.

In each window, stretch of time and frequency ω, the live traces y, scaled to unit power, have the covariance

    K(δ) = Σ_events mass Π_axes Σ_p P(p) exp(-i ω p δ) + ν I.

Each event has its own power P of each slowness p along each axis, so the cost grows with the sum of the axes'
slownesses, and not with their product. A power, like the noise ν, is raised where the data has more than K expects:

    P ← P · smooth(zᴴ K' z) / smooth(trace K⁻¹ K'),    z = K⁻¹ y,    K' = ∂K/∂P.

Smoothing across frequencies is what undoes aliasing: an event keeps its slowness, and its alias does not.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from proxqn.kernels.planewaves import Bank, Window, fill_window
from proxqn.seismic.grid import Grid, occupied
from proxqn.seismic.methods.dips import Dips
from proxqn.seismic.methods.efforts import Setting
from proxqn.seismic.methods.lags import find_lags
from proxqn.seismic.methods.spectra import Band
from proxqn.seismic.methods.windows import Layout, lay_windows
from proxqn.seismic.scatter import Scatter

_LEAST_SLOWNESSES, _MOST_SLOWNESSES = 9, 400  # Only a window across a very wide gap asks for more.
# The cost of a pass grows with the cube of its traces, and the first passes are coarse. So they use the inner ones.
_FIRST_SHARE, _CHEAP_TRACES = 0.4, 20
_PRIOR_WIDTH = 0.15  # periods between live traces. The prior's tails are heavy, so steep events are still found.


class Guess(NamedTuple):
    """What a method gives for the wanted traces, in the order of the grid."""

    traces: np.ndarray
    variances: np.ndarray | None = None  # the energy that it expects of each one's error, in the user's units


def mean_variances(guesses: Iterable[Guess], weights: Iterable[float]) -> np.ndarray:
    """Return the variances of a blend: the mean of those that its `guesses` have."""
    pairs = [(guess.variances, weight) for guess, weight in zip(guesses, weights, strict=False)]
    variances, shares = zip(*[pair for pair in pairs if pair[0] is not None], strict=True)
    return np.average(variances, axis=0, weights=np.add(shares, np.finfo(np.float32).eps))


class PlaneWaves:
    """The method for one patch, whose `data` is balanced by `gain`. Its band and its dips are measured once."""

    def __init__(self, data: np.ndarray, grid: Grid, gain: np.ndarray):
        shape = grid.live.shape
        if grid.scatter is None:
            scatter = Scatter.centred(data, grid.live)
        else:
            scatter = grid.scatter._replace(traces=grid.scatter.traces / gain)
        self._traces = np.ascontiguousarray(scatter.traces, np.float32)
        self._bins = scatter.bins
        self._places = scatter.places(shape)
        self._loudness = gain**2
        shifts = scatter.shifts / [grid.spacing(axis) for axis in range(len(shape))]
        self._centres = grid.points()
        self._sources = self._centres[self._places] + shifts
        self._recorded = self._centres + scatter.on_grid(shifts, shape).reshape(-1, len(shape))
        self.band = Band.of(self._traces)
        flat = data.reshape(grid.live.size, -1)
        lines = np.prod([occupied(grid.live, axis).sum() for axis in range(len(shape))])
        spacing = (lines / grid.live.sum()) ** (1 / len(shape))
        self.dips = [Dips(flat, grid, axis, places, self.band, spacing) for axis, places in enumerate(self._recorded.T)]
        self._low, self._high = np.array([(dips.low, dips.high) for dips in self.dips]).T

    def _window(self, setting: Setting, live: np.ndarray, targets: np.ndarray) -> Window:
        """Describe a window with the traces `live`, which predicts at the points `targets`."""
        own = self._sources[live]
        points = np.concatenate([own, targets])
        relative = points - own.mean(axis=0)
        steering = np.array([dips.dominant(self._places[live]) if setting.steered else 0.0 for dips in self.dips])
        # A trace far outside the window gets the stretches of time of its edge.
        within = relative.clip(relative[: live.size].min(axis=0) - 1, relative[: live.size].max(axis=0) + 1)
        shifts = np.rint(within @ steering).clip(-self.band.samples, self.band.samples).astype(int)

        widths = self._high - self._low
        counts = widths * self.band.resolved * (np.ptp(points, axis=0) + 1) * setting.fineness
        counts = counts.clip(_LEAST_SLOWNESSES, _MOST_SLOWNESSES)
        steps = widths / counts
        middles = steps * np.rint((self._low + self._high) / 2 / steps)  # Zero is among the slownesses.
        reaches = np.ceil(counts / 2).astype(int)
        line = np.arange(-reaches.max(), reaches.max() + 1)
        deviations = ((middles - steering)[:, None] + steps[:, None] * line) / (_PRIOR_WIDTH * self.dips[0].unit)
        prior = (abs(line) <= reaches[:, None]) / (1 + deviations**2)
        prior /= prior.sum(axis=1, keepdims=True)
        lags = find_lags(points, live.size, steps)
        first = min(max(_FIRST_SHARE * live.size, _CHEAP_TRACES), live.size)
        growth = np.linspace(first, live.size, setting.passes).astype(int)
        return Window(
            live,
            growth,
            shifts,
            relative @ middles,
            prior,
            reaches,
            setting.events,
            setting.passes - setting.sharp,
            *lags,
        )

    def _krige(self, setting: Setting, bank: Bank, usable: np.ndarray, points: np.ndarray, layout: Layout) -> Guess:
        window = self._window(setting, usable[layout.sources], points[layout.targets])
        filled = np.zeros((layout.targets.size, self.band.samples), np.float32)
        variances = np.zeros(layout.targets.size)
        fill_window(self._traces, window, bank, self._loudness, filled, variances)
        return Guess(filled, variances)

    def fill(self, setting: Setting, live: np.ndarray, wanted: np.ndarray, each: Callable, *, test: bool) -> Guess:
        """Predict the `wanted` traces from the `live` ones: in a `test` where they were recorded, else on the grid.

        `each` maps over the windows, perhaps in threads.
        """
        usable = np.flatnonzero(live.ravel()[self._places])
        layouts = lay_windows(self._bins[usable], wanted, setting)
        coverage = np.zeros(wanted.size)
        for layout in layouts:
            coverage[layout.targets] += layout.taper
        bank = self.band.bank(setting.periods, setting.passes, setting.steered)
        krige = partial(self._krige, setting, bank, usable, self._recorded if test else self._centres)

        rows = np.cumsum(wanted) - 1
        traces = np.zeros((rows[-1] + 1, self.band.samples), np.float32)
        variances = np.zeros(len(traces))
        for layout, guess in zip(layouts, each(krige, layouts), strict=True):
            shares = layout.taper / coverage[layout.targets]
            traces[rows[layout.targets]] += shares.astype(np.float32)[:, None] * guess.traces
            variances[rows[layout.targets]] += shares * guess.variances
        return Guess(traces, variances)
