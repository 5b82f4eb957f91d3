"""The curvelet frame."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import prod

import numpy as np
from curvelets.numpy import UDCT
from numpy.typing import DTypeLike
from scipy import fft, sparse

from operators._arguments import sizes
from operators._frame import ComplexFrame

Shape = tuple[int, ...]


class Curvelet(ComplexFrame):
    r"""Curvelet analysis, a tight frame at any 2-D or 3-D size.

    .. math:: y_w = \mathcal{F}^{-1}\, \mathrm{fold}_w (U_w \cdot \mathcal{F} x), \qquad C^H C = I

    The wedge windows :math:`U_w` are those of the uniform discrete curvelet transform (Nguyen and
    Chauris, 2010) in the ``curvelets`` package. That transform is exact only at sizes that its
    decimation divides, so the data is padded with zeros to such a size.

    Parameters
    ----------
    dims : tuple of int
        Shape of the data.
    scales : int, optional
        Number of scales, at least 2. The default follows the shortest axis.
    dtype : dtype
        Type of the data. A real type makes the operator real-linear: it ignores an imaginary part.
    name : str
        Name shown by ``pylops.utils.describe``.

    Examples
    --------
    >>> C = Curvelet((37, 50))
    >>> x = np.random.default_rng(0).normal(size=(37, 50))
    >>> np.allclose(C.H @ (C @ x), x)
    True
    """

    def __init__(self, dims: Sequence[int], scales: int | None = None, dtype: DTypeLike = "float64", name: str = "C"):
        shape = sizes(dims, "dims", [2, 3])
        self._set_types(dtype)
        if scales is None:
            # Each scale doubles the wedges per axis, so 3-D affords fewer.
            scales = int(np.clip(np.log2(min(shape)) - (1 if len(shape) == 2 else 2), 2, 9 - 2 * len(shape)))
        elif sizes(scales, "scales", [1])[0] < 2:
            raise ValueError(f"scales must be at least 2, got {scales}")
        self.scales = scales
        unit = max(2 ** (scales - 1), 4)
        self._grid = tuple(unit * fft.next_fast_len(-(-n // unit), real=True) for n in shape)
        self._crop = tuple(slice(n) for n in shape)
        self._analysis, self._synthesis, self._batches = _plan(self._grid, scales, self.real, self.precision)
        self._set_shape(shape, self._analysis.shape[0] // 2, name)

    def _transform_wedges(self, coefficients: np.ndarray, inverse: bool) -> np.ndarray:
        transform, start = fft.ifftn if inverse else fft.fftn, 0
        for batch in self._batches:
            part = coefficients[start : start + prod(batch)].reshape(batch)
            part[...] = transform(part, axes=range(1, len(batch)), norm="ortho", overwrite_x=True)
            start += part.size
        return coefficients

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        spectrum = (fft.rfftn if self.real else fft.fftn)(self._data(x), self._grid, norm="ortho")
        folded = self._analysis @ spectrum.ravel().view(self.precision)
        return self._transform_wedges(folded.view(self.dtype), inverse=True)

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        folded = self._transform_wedges(x.astype(self.dtype).ravel(), inverse=False)
        spectrum = (self._synthesis @ folded.view(self.precision)).view(self.dtype)
        back = fft.irfftn if self.real else fft.ifftn
        padded = back(spectrum.reshape(*self._grid[:-1], -1), self._grid, norm="ortho", overwrite_x=True)
        return padded[self._crop].ravel()


def _wedges(grid: Shape, scales: int, real: bool) -> Iterator[tuple[np.ndarray, np.ndarray, Shape]]:
    """Yield each wedge's frequencies (one row per axis), window values and decimated shape."""
    transform = UDCT(grid, num_scales=scales)
    for scale, (directions, ratios) in enumerate(zip(transform.windows, transform.decimation_ratios, strict=True)):
        for windows, ratio in zip(directions, ratios, strict=True):
            shape = tuple(int(n) for n in grid // ratio)
            for window in windows:
                frequencies = np.array(np.unravel_index(window.indices, grid))
                yield frequencies, window.values * (np.sqrt(2) if real and scale else 1), shape
                if scale and not real:
                    yield -frequencies, window.values, shape


@lru_cache(maxsize=4)
def _plan(
    grid: Shape, scales: int, real: bool, precision: np.dtype
) -> tuple[sparse.sparray, sparse.sparray, list[Shape]]:
    """Return the windowing and folding of all wedges as one sparse matrix, its inverse, and the FFT batches.

    The matrices act on interleaved real and imaginary parts, where a conjugate is a change of sign.
    """
    batches: list[Shape] = []
    parts, size = [], 0
    for frequencies, window, shape in _wedges(grid, scales, real):
        folded = size + np.ravel_multi_index(tuple(frequencies), shape, mode="wrap")
        direct, mirror = (np.ravel_multi_index(tuple(f), grid, mode="wrap") for f in (frequencies, -frequencies))
        parts.append((folded, direct, mirror, window))
        size += prod(shape)
        count = batches.pop()[0] if batches and batches[-1][1:] == shape else 0
        batches.append((count + 1, *shape))
    rows, columns, mirrors, values = (np.concatenate(part) for part in zip(*parts, strict=True))

    # The package drops window values under a threshold; rescaling restores tightness to rounding.
    energy: np.ndarray = np.bincount(columns, values**2, prod(grid))
    if real:
        energy = (energy + np.bincount(mirrors, values**2, prod(grid))) / 2
    values = values / np.sqrt(energy[columns])

    last = grid[-1]
    conjugated = np.zeros(rows.size, bool)
    inverse_values = values
    width = last // 2 + 1 if real else last
    if real:
        conjugated = columns % last >= width
        outer, inner = np.divmod(np.where(conjugated, mirrors, columns), last)
        columns = outer * width + inner
        inverse_values = np.where(inner % (last // 2) == 0, values, values / 2)  # irfft counts these twice

    def interleave(entries: np.ndarray) -> sparse.sparray:
        data = np.concatenate([entries, np.where(conjugated, -entries, entries)]).astype(precision)
        index_type = np.int32 if 2 * size < 2**31 else np.int64
        index = tuple(np.concatenate([2 * i, 2 * i + 1]).astype(index_type) for i in (rows, columns))
        return sparse.coo_array((data, index), shape=(2 * size, 2 * prod(grid[:-1]) * width))

    return interleave(values).tocsr(), interleave(inverse_values).T.tocsr(), batches
