"""Estimates of the noise's variance, cell by cell, under several models of how it may vary.

The leverage s of a datum says how closely its prediction follows it. A probe e of random signs, added to the data,
leaves e - f in the residual, and 1 - s = ⟨e, e - f⟩ / ⟨e, e⟩ over any cell of data (Girard, 1989). The variance in a
cell of n data with the residual r is then about ‖r‖² / (n (1 - s)), if its noise is independent from datum to datum.
Coloured noise is so only after a cosine transform.
"""

from dataclasses import dataclass, field
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

# Data in a cell. A cell by itself needs many, as its variance is a ratio of two noisy numbers. A profile pools cells.
_IN_PLACE, _IN_FREQUENCY, _IN_TRACE_BAND = 128, 64, 16
_SHORTEST_TRACE = 2 * _IN_TRACE_BAND
_BANDS = 8  # that a spectrum along a single axis is smoothed to
_LEAST_UNFITTED = 0.1  # of 1 - s. A cell that is followed more closely says nothing of its noise.


class Response(NamedTuple):
    """A probe, and what the residual keeps of it."""

    probe: np.ndarray
    kept: np.ndarray


class Cells(NamedTuple):
    """What a model makes of one run."""

    variances: np.ndarray
    freedoms: np.ndarray  # Σ s, the degrees of freedom that the run spends on each cell


def _cell_counts(shape: tuple[int, ...], size: int) -> tuple[int, ...]:
    """Return how many cells to cut each axis into, so that each holds about `size` numbers. The last stays whole."""
    counts = [1] * len(shape)
    wanted = max(prod(shape) / size, 1)
    axes = sorted(range(len(shape) - 1), key=shape.__getitem__)
    for done, axis in enumerate(axes):
        counts[axis] = int(np.clip(round(wanted ** (1 / (len(axes) - done))), 1, shape[axis]))
        wanted /= counts[axis]
    return tuple(counts)


def _separable(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fit a sum of one profile for each axis, by two rounds of weighted means.

    A signal gathers in a corner or a fan of the spectrum. It would pass for noise there, were each cell free.
    """
    axes = [axis for axis, size in enumerate(logs.shape) if size > 1]
    if len(axes) == 1:
        return ndimage.uniform_filter1d(logs, logs.size // _BANDS | 1, axes[0], mode="nearest")
    fit = np.zeros(logs.shape)
    for axis in axes * 2:
        others = tuple(other for other in range(logs.ndim) if other != axis)
        total = np.sum(weights, others, keepdims=True)
        fit += np.sum(weights * (logs - fit), others, keepdims=True) / np.where(total > 0, total, 1)
    return fit


@dataclass(frozen=True)
class NoiseModel:
    """Noise that is even within each cell, once the `coloured` axes have had a cosine transform."""

    name: str
    counts: tuple[int, ...]  # of cells, along each axis
    coloured: tuple[int, ...] = ()

    def _turned(self, v: np.ndarray) -> np.ndarray:
        return fft.dctn(v, axes=self.coloured, norm="ortho") if self.coloured else v

    def _sums(self, values: np.ndarray) -> np.ndarray:
        for axis, count in enumerate(self.counts):
            values = np.add.reduceat(values, np.arange(count) * values.shape[axis] // count, axis)
        return values

    def _sizes_and_unfitted(self, responses: list[Response]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return n, 1 - s, and a lower bound on 1 - s that is less noisy where that is small."""
        sums = np.zeros((3, *self.counts))
        for response in responses:
            probe, kept = map(self._turned, response)
            sums += [self._sums(product) for product in (probe * probe, probe * kept, kept * kept)]
        squares = np.where(sums[0] > 0, sums[0], 1)
        return sums[0] / len(responses), sums[1] / squares, sums[2] / squares

    def cells(self, residual: np.ndarray, responses: list[Response], freedom: float) -> Cells:
        """Share the run's degrees of `freedom` out among the cells, and estimate the noise in each."""
        sizes, unfitted, at_least = self._sizes_and_unfitted(responses)
        freedoms = sizes * (1 - unfitted)
        freedoms *= freedom / freedoms.sum() if freedoms.sum() > 0 else 0.0
        unfitted = np.clip(np.maximum(unfitted, at_least), _LEAST_UNFITTED, 1)
        variances = self._sums(self._turned(residual) ** 2) / (unfitted * np.where(sizes > 0, sizes, 1))
        if self.coloured:
            logs = np.log(np.maximum(variances, np.finfo(float).eps * variances.max()))
            variances = np.exp(_separable(logs, sizes * unfitted**2))
        return Cells(variances, freedoms)


@dataclass(frozen=True, eq=False)
class ByWeight(NoiseModel):
    """Noise that is even among data of about one weight. Weights need not be the inverse variances."""

    classes: np.ndarray = field(kw_only=True)  # of each datum, flat

    @classmethod
    def of(cls, weights: np.ndarray) -> "ByWeight":
        """Class the data by octaves of their weight, in as many classes as they can fill. Holes have weight 0."""
        logs = np.log2(np.maximum(weights, weights[weights > 0].min()))
        count = int(np.clip(np.ceil(np.ptp(logs)), 1, max(weights.size // _IN_FREQUENCY, 1)))
        classes = np.digitize(logs.ravel(), np.linspace(logs.min(), logs.max(), count + 1)[1:-1])
        return cls("noise that varies with weight", (count,), classes=classes)

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.classes, values.ravel(), self.counts[0])


def noise_models(shape: tuple[int, ...]) -> list[NoiseModel]:
    """Return the models that data on this grid can tell from even, white noise. Its last axis holds the parts."""
    axes = tuple(range(len(shape) - 1))
    models = [
        NoiseModel("noise that varies with place", _cell_counts(shape, _IN_PLACE)),
        NoiseModel("coloured noise", _cell_counts(shape, _IN_FREQUENCY), axes),
    ]
    for time in dict.fromkeys([axes[-1], 0]):
        if _SHORTEST_TRACE <= shape[time] < prod(shape[:-1]):
            before, after = shape[:time], (*shape[time + 1 : -1], 1)
            bands = shape[time] // _IN_TRACE_BAND
            models.append(NoiseModel(f"noisy traces along axis {time}", (*before, 1, *after)))
            models.append(NoiseModel(f"noisy, coloured traces along axis {time}", (*before, bands, *after), (time,)))
    return [model for model in models if prod(model.counts) > 1]
