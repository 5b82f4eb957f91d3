"""Interpolation by local plane waves: sparse Bayesian learning in overlapping windows, and kriging.

The learning is that of Tipping (2001), with MacKay's multiplicative update. Kriging predicts kᴴK⁻¹y.
In each window, stretch of time and frequency ω, the live traces y, scaled to unit power, have the covariance

    K(δ) = Σ_events mass Π_axes Σ_p P(p) exp(-i ω p δ) + ν I.

Each event has its own power P of each slowness p along each axis, so the cost grows with the sum of the axes'
slownesses, and not with their product. One more event, the footprint, has wavenumbers in place of ω p. It holds what is
alike at all frequencies, such as the stripes that the acquisition leaves. A power, like the noise ν, is raised where
the data has more than K expects:

    P ← P · smooth(zᴴ K' z) / smooth(trace K⁻¹ K'),    z = K⁻¹ y,    K' = ∂K/∂P.

Smoothing across frequencies is what undoes aliasing: an event keeps its slowness, and its alias does not.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from proxqn.kernels.planewaves import add_rows, fill_windows
from proxqn.kernels.runtime import THREADS
from proxqn.kernels.windows import Design
from proxqn.seismic.grid import Grid, occupied
from proxqn.seismic.methods.dips import Dips
from proxqn.seismic.methods.efforts import Setting
from proxqn.seismic.methods.spectra import Band
from proxqn.seismic.methods.windows import Layout, lay_windows
from proxqn.seismic.scatter import Places, Scatter

_BATCH_SAMPLES = 1 << 17  # that one call predicts, at most. It bounds the memory, and the wait after Ctrl-C.
_BATCHES_A_THREAD = 4
_PRIOR_WIDTH = 0.15  # periods between live traces. The prior's tails are heavy, so steep events are still found.


class Prediction(NamedTuple):
    """What a method gives for the wanted traces, in the order of the grid."""

    traces: np.ndarray
    variances: np.ndarray | None = None  # the energy that it expects of each one's error, in the user's units


def mean_variances(predictions: Iterable[Prediction], weights: Iterable[float]) -> np.ndarray:
    """Return the variances of a blend: the mean of those that its `predictions` have."""
    pairs = [(prediction.variances, weight) for prediction, weight in zip(predictions, weights, strict=False)]
    variances, shares = zip(*[pair for pair in pairs if pair[0] is not None], strict=True)
    return np.average(variances, axis=0, weights=np.add(shares, np.finfo(np.float32).eps))


def _by_rows(layouts: list[Layout], bins: np.ndarray) -> list[Layout]:
    """Give each window, in place of its bins, the rows of `bins` that name them. A bin may have several."""
    sources, targets, tapers = zip(*layouts, strict=True)
    flat, order = np.concatenate(targets), np.argsort(bins, kind="stable")
    firsts, counts = np.searchsorted(bins[order], flat), np.bincount(bins)[flat]
    ends = np.cumsum(counts)
    rows = order[np.repeat(firsts - (ends - counts), counts) + np.arange(ends[-1])]
    cuts = ends[np.cumsum([part.size for part in targets])[:-1] - 1]
    return list(map(Layout, sources, np.split(rows, cuts), np.split(np.repeat(np.concatenate(tapers), counts), cuts)))


class PlaneWaves:
    """The method for one patch, whose `data` is balanced by `gain`. Its band and its dips are measured once."""

    def __init__(self, data: np.ndarray, grid: Grid, gain: np.ndarray):
        shape = grid.live.shape
        if grid.scatter is None:
            scatter = Scatter(data[grid.live], *Places.centres(grid.live))
        else:
            scatter = grid.scatter._replace(traces=grid.scatter.traces / gain)
        self._grid = grid
        self._traces = np.ascontiguousarray(scatter.traces, np.float32)
        self._bins = scatter.bins
        self._places = scatter.where.flat(shape)
        # Along one decimated axis, a wavenumber cannot be told from its alias.
        self._shows_footprint = len(shape) > 1 or not grid.is_decimated
        self._gain_squared = gain**2
        shifts = scatter.shifts / grid.spacings
        self._centres = grid.points()
        self._sources = self._centres[self._places] + shifts
        self._recorded = self._centres + scatter.on_grid(shifts, shape).reshape(-1, len(shape))
        self.band = Band.of(self._traces)
        flat = data.reshape(grid.live.size, -1)
        lines = np.prod([occupied(grid.live, axis).sum() for axis in range(len(shape))])
        spacing = (lines / grid.live.sum()) ** (1 / len(shape))
        self.dips = [Dips(flat, grid, axis, places, self.band, spacing) for axis, places in enumerate(self._recorded.T)]

    def _design(self, setting: Setting) -> Design:
        scores = np.zeros((len(self._traces), len(self.dips), self.dips[0].slownesses.size), np.float32)
        for axis, dips in enumerate(self.dips if setting.steered else ()):
            scores[:, axis] = dips.scores[self._places]
        return Design(
            sources=self._sources,
            scan=self.dips[0].slownesses,
            scores=scores,
            low=np.array([dips.low for dips in self.dips]),
            high=np.array([dips.high for dips in self.dips]),
            density=float(self.band.resolved * setting.fineness),
            prior_width=float(_PRIOR_WIDTH * self.dips[0].unit),
            samples=self.band.samples,
            passes=setting.passes,
            events=setting.events,
            first_sharp=setting.passes - setting.sharp,
            footprints=int(setting.footprint and self._shows_footprint),
        )

    def _targets(self, wanted: np.ndarray, *, test: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the bin and the point of each trace that is to be predicted."""
        grid = self._grid
        if test:
            return np.flatnonzero(wanted), self._recorded[wanted.ravel()]
        bins = grid.bins_of(wanted)
        return bins, self._centres[bins] + (0 if grid.targets is None else grid.targets.shifts / grid.spacings)

    def fill(self, setting: Setting, live: np.ndarray, wanted: np.ndarray, each: Callable, *, test: bool) -> Prediction:
        """Predict the `wanted` traces from the `live` ones: where they were recorded if this is a `test`.

        `each` maps over the windows, perhaps in threads.
        """
        usable = np.flatnonzero(live.ravel()[self._places])
        bins, points = self._targets(wanted, test=test)
        layouts = _by_rows(lay_windows(self._bins[usable], wanted, setting), bins)
        design = self._design(setting)
        bank = self.band.bank(setting)

        def krige(batch: Sequence[Layout]) -> tuple[np.ndarray, np.ndarray]:
            sources, targets, _ = map(np.concatenate, zip(*batch, strict=True))
            ends = np.cumsum([(layout.sources.size, layout.targets.size) for layout in batch], axis=0)
            return fill_windows(self._traces, design, bank, self._gain_squared, usable[sources], points[targets], ends)

        _, rows, tapers = map(np.concatenate, zip(*layouts, strict=True))
        shares = tapers / np.bincount(rows, tapers)[rows]
        # Each call of the kernel costs a wait for the interpreter, so there are as few as will keep the threads busy.
        count = max(rows.size * self.band.samples // _BATCH_SAMPLES, 1 if each is map else _BATCHES_A_THREAD * THREADS)
        size = -(-len(layouts) // count)
        traces = np.zeros((bins.size, self.band.samples), np.float32)
        variances, done = np.empty(rows.size), 0
        for filled, errors in each(krige, [layouts[start : start + size] for start in range(0, len(layouts), size)]):
            part = slice(done, done + errors.size)
            add_rows(traces, rows[part], shares[part], filled)
            variances[part], done = errors, part.stop
        return Prediction(traces, np.bincount(rows, shares * variances))
