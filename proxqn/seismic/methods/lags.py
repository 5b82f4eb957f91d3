"""From a spectrum of slownesses to the covariances between traces, and back.

Plane waves of power P give two traces a distance δ apart the covariance Σ P exp(-i ω p δ). So all that is
needed is one cosine and one sine sum for each distinct distance: few on a grid. With two axes the
exponential is a product, and the sums are taken one axis at a time.
"""

from collections.abc import Sequence

import numpy as np

# Distances, in units of the live spacing, that agree to so many places share their sums. With fewer places,
# the covariance matrix could lose its definiteness.
_DECIMALS = 8


class Lags:
    """The sums, or features, between the traces at `rows` and those at `columns`. Both are (traces, axes)."""

    def __init__(self, rows: np.ndarray, columns: np.ndarray, omega: np.ndarray, slownesses: Sequence[np.ndarray]):
        self._tables = []  # for each axis: (frequencies, cosines and then sines, slownesses)
        cosines, sines, signs = [], [], []
        for axis, slowness in enumerate(slownesses):
            offsets = rows[:, None, axis] - columns[None, :, axis]
            distances, which = np.unique(abs(offsets).round(_DECIMALS), return_inverse=True)
            turns = omega[:, None, None] / (2 * np.pi) * np.outer(distances, slowness)
            turns -= np.rint(turns)  # Small angles keep their digits in single precision.
            phases = np.float32(2 * np.pi) * turns.astype(np.float32)
            self._tables.append(np.concatenate([np.cos(phases), np.sin(phases)], axis=1))
            cosines.append(which.reshape(offsets.shape))
            sines.append(cosines[-1] + distances.size)
            signs.append(np.sign(offsets))
        self._shape = tuple(table.shape[1] for table in self._tables)
        self.size = int(np.prod(self._shape))
        one = np.ones_like(signs[0])
        if len(slownesses) == 1:  # cos - i sin
            index = [[cosines[0]], [sines[0]]]
            sign = [[one], [-signs[0]]]
        else:  # (cos cos - sin sin) - i (sin cos + cos sin)
            real = [(cosines[0], cosines[1]), (sines[0], sines[1])]
            imaginary = [(sines[0], cosines[1]), (cosines[0], sines[1])]
            index = [[first * self._shape[1] + second for first, second in part] for part in (real, imaginary)]
            sign = [[one, -signs[0] * signs[1]], [-signs[0], -signs[1]]]
        # As the kernels take them: (rows, columns, real or imaginary, terms).
        self.index = np.ascontiguousarray(np.transpose(index, (2, 3, 0, 1)))
        self.sign = np.ascontiguousarray(np.transpose(sign, (2, 3, 0, 1)), np.float32)

    def _by_frequency(self, features: np.ndarray, frequencies: int, times: int) -> np.ndarray:
        cells = features[:, : frequencies * times].reshape(*self._shape, frequencies, times)
        return cells.transpose((1, 0, 2) if cells.ndim == 3 else (2, 0, 1, 3))

    def transform(self, power: np.ndarray, features: np.ndarray) -> None:
        """Write the features of `power`, which is (frequencies, slownesses, times), to the first cells."""
        frequencies, _, times = power.shape
        out = self._by_frequency(features, frequencies, times)
        if len(self._tables) == 1:
            np.matmul(self._tables[0], power, out=out)
            return
        first, second = self._tables
        halfway = first @ power.reshape(frequencies, first.shape[2], -1)
        np.matmul(second[:, None], halfway.reshape(frequencies, -1, second.shape[2], times), out=out)

    def transpose(self, features: np.ndarray, times: int) -> np.ndarray:
        """Apply the transpose of `transform`; return (frequencies, slownesses · times)."""
        first = self._tables[0]
        frequencies = len(first)
        values = self._by_frequency(features, frequencies, times)
        if len(self._tables) == 2:
            values = (self._tables[1].swapaxes(1, 2)[:, None] @ values).reshape(frequencies, first.shape[1], -1)
        return (first.swapaxes(1, 2) @ values).reshape(frequencies, -1)
