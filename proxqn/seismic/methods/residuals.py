"""What the model leaves out of the recorded traces: carrying it to other points, and finding events in it.

Kriging has the least squared error because it shrinks what is weak relative to the noise. The residual r holds that
part. To carry it from one point to another along the local dip, its phase is turned as the model's is there:

    r' = Re(R e^{iφ}),    φ(t) = arg smooth(M' conj M),

for the analytic signals R of the residual, and M and M' of the model at the two points.
"""

import numpy as np
import scipy
from scipy import ndimage, spatial

from proxqn.seismic.methods.spectra import Band, spread_out

_ADDED = 3  # residuals, that each target takes the weighted mean of. More would lower the noise and blur weak events.
_SMOOTHED = 1.5  # periods, over which a phase or a coherence is measured
_QUIET = 1e-3  # of the model's mean power. Where it has less, its phase says nothing.
_COINCIDENT = 1e-3  # of a bin
_BATCH = 1024  # traces at a time, which bounds the memory
_STACKED, _MOST_STACKS = 3, 2048  # neighbours for each axis in a stack, and stacks
_LOUD = 3  # times the power of the noise: an event that is hardly shrunk, and whose dip can be trusted
_CHANCE = 6.0  # standard errors of a coherence
_LOST = 0.15  # of the model's amplitude at that time: an event in the residual that matters
_FAINT = 0.02  # of the mean power. Weaker events, and weaker noise, are not looked into.


def _is_positive(products: np.ndarray) -> np.ndarray:
    """Say, for each time, whether the mean over the traces is surely above zero."""
    return products.mean(axis=0) > _CHANCE * products.std(axis=0) / np.sqrt(len(products))


class Residuals:
    """The `residuals` of traces at `points`, and the `models` that were taken from those traces."""

    def __init__(self, residuals: np.ndarray, models: np.ndarray, points: np.ndarray):
        self._unit = float(max(abs(models).max(), abs(residuals).max())) or 1.0
        self._residuals, self._models = self._analytic(residuals), self._analytic(models)
        self._tree = spatial.KDTree(points)
        self._width = round(_SMOOTHED * Band.of(self._models.real).period) | 1
        self._quiet = float(_QUIET * np.mean(abs(self._models) ** 2) + np.finfo(np.float32).tiny)

    def _analytic(self, traces: np.ndarray) -> np.ndarray:
        return scipy.signal.hilbert((traces / self._unit).astype(np.float32))

    def _smooth(self, values: np.ndarray) -> np.ndarray:
        return ndimage.uniform_filter1d(values, self._width, mode="constant")

    def _carried(self, rows: np.ndarray, models: np.ndarray, quiet: np.ndarray | float) -> np.ndarray:
        """Carry the residuals in these `rows` to the analytic `models`. Under a `quiet` power, no dip is followed."""
        turns = self._smooth(models * self._models[rows].conj()) + quiet
        return (self._residuals[rows] * turns).real / np.maximum(abs(turns), np.finfo(np.float32).tiny)

    def add_to(self, models: np.ndarray, points: np.ndarray) -> None:
        """Add to the `models` at `points` the nearest residuals, weighted by the inverse squares of their distances."""
        distances, nearest = self._tree.query(points, np.arange(min(_ADDED, self._tree.n)) + 1)
        weights = np.maximum(distances, _COINCIDENT) ** -2
        weights *= self._unit / weights.sum(axis=1, keepdims=True)
        for start in range(0, len(models), _BATCH):
            part = slice(start, start + _BATCH)
            analytic = self._analytic(models[part])
            for rows, shares in zip(nearest[part].T, weights[part].T, strict=True):
                models[part] += shares[:, None] * self._carried(rows, analytic, self._quiet)

    def _shared_by_neighbours(self, some: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        """Mark the times at which the residuals agree with their neighbours, in an event of some size."""
        models = self._models[some]
        # A model that has fitted some noise would align the rest of it.
        quiet = self._quiet + _LOUD * np.mean(self._smooth(abs(self._residuals[some]) ** 2), axis=0)
        stacks = np.mean([self._carried(rows, models, quiet) for rows in nearest.T], axis=0)
        products = self._smooth(self._residuals[some].real * stacks)
        modelled = self._smooth(np.mean(models.real**2, axis=0))
        return _is_positive(products) & (products.mean(axis=0) > _LOST**2 * (modelled + _FAINT * modelled.mean()))

    def _under_the_noise(self, some: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        """Mark the times at which the traces share an event that is weaker than their noise, and so is shrunk.

        The residuals alone would hide it, as kriging leaves the noise of neighbours with a negative correlation.
        """
        traces = self._residuals.real + self._models.real
        noise = self._smooth(np.mean(self._residuals[some].real * traces[some], axis=0))
        modelled = ndimage.maximum_filter1d(self._smooth(self._models[some].real ** 2), self._width)
        stacks = np.mean([traces[rows] for rows in nearest.T], axis=0)
        products = self._smooth(traces[some] * stacks) * (modelled < _LOUD * noise)
        return _is_positive(products) & (noise > _FAINT * np.mean(traces**2))

    def coherent_times(self) -> np.ndarray:
        """Mark the samples at which the residuals hold events."""
        count = _STACKED * self._tree.m
        if self._tree.n <= 2 * count:
            return np.zeros(self._models.shape[1], bool)
        some = spread_out(np.arange(self._tree.n), _MOST_STACKS)
        nearest = self._tree.query(self._tree.data[some], np.arange(count) + 2)[1]
        is_coherent = self._shared_by_neighbours(some, nearest) | self._under_the_noise(some, nearest)
        is_coherent[: self._width // 2] = is_coherent[-(self._width // 2) - 1 :] = False  # Cut wavelets fit no window.
        return is_coherent
