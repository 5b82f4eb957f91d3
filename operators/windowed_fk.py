"""The windowed frequency-wavenumber frame."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from operators._arguments import sizes
from operators._blocks import overlap_add, split
from operators._frame import ComplexFrame


class WindowedFK(ComplexFrame):
    r"""Tight frame of local plane waves: Fourier transforms of half-overlapping sine windows.

    Along each axis, with window length :math:`b` and transform length :math:`p`,

    .. math:: y_{k,f} = p^{-1/2} \sum_{j<b} \sin\frac{\pi (j + 1/2)}{b}\, x_{(k-1)b/2 + j}\, e^{-2\pi i f j/p}

    so that ``W.H @ (W @ x) == x``. Real data keeps only the non-negative frequencies of the last axis.

    Parameters
    ----------
    dims : tuple of int
        (traces, samples) or (inlines, crosslines, samples).
    window : int or tuple of int
        Even window length, for all axes or for each.
    pad : int or tuple of int
        Oversampling :math:`p / b` of the spectrum. One number applies to all axes but the last.
    dtype : dtype
        Type of the data. A real type makes the operator real-linear: it ignores an imaginary part.
    name : str
        Name shown by ``pylops.utils.describe``.

    Examples
    --------
    >>> W = WindowedFK((21, 50))
    >>> x = np.random.default_rng(0).normal(size=(21, 50))
    >>> np.allclose(W.H @ (W @ x), x)
    True
    """

    def __init__(
        self,
        dims: Sequence[int],
        window: int | Sequence[int] = 32,
        pad: int | Sequence[int] = 2,
        dtype: DTypeLike = "float64",
        name: str = "W",
    ):
        shape = sizes(dims, "dims", [2, 3])
        ndim = len(shape)
        self._set_types(dtype)
        self._widths = np.broadcast_to(sizes(window, "window", [1, ndim]), ndim).tolist()
        if any(width % 2 for width in self._widths):
            raise ValueError(f"window must be even, got {window!r}")
        factors = sizes(pad, "pad", [1, ndim])
        factors = factors if len(factors) == ndim else (*factors * (ndim - 1), 1)
        self._lengths = [width * factor for width, factor in zip(self._widths, factors, strict=True)]
        self._tapers = [np.sin(np.pi * (np.arange(b) + 0.5) / b).astype(self.precision) for b in self._widths]
        # Half a window of margin puts every sample under two windows, whose squares sum to one.
        self._margins = [(b // 2, b // 2 + -n % (b // 2)) for n, b in zip(shape, self._widths, strict=True)]
        self._layout: list[int] = []
        for n, width, length in zip(shape, self._widths, self._lengths, strict=True):
            self._layout += [-(-n // (width // 2)) + 1, length]
        if self.real:
            self._layout[-1] = self._lengths[-1] // 2 + 1
            # Each frequency between zero and Nyquist stands for its mirror image too.
            self._fold = np.full(self._layout[-1], np.sqrt(2), self.precision)
            self._fold[[0, -1]] = 1
        self._set_shape(shape, int(np.prod(self._layout)), name)

    def _taper(self, axis: int, ndim: int) -> np.ndarray:
        return self._tapers[axis].reshape(-1, *[1] * (ndim - axis - 2))

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        y = np.pad(self._data(x), self._margins)
        for axis in reversed(range(len(self.dims))):
            y = np.multiply(split(y, axis, self._widths[axis] // 2), self._taper(axis, y.ndim + 1), order="C")
            if np.isrealobj(y):
                y = fft.rfft(y, self._lengths[axis], norm="ortho") * self._fold
            else:
                y = fft.fft(y, self._lengths[axis], axis + 1, norm="ortho", overwrite_x=True)
        return y.ravel()

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        y = np.asarray(x, self.dtype).reshape(self._layout)
        for axis, (n, width) in enumerate(zip(self.dims, self._widths, strict=True)):
            if self.real and axis == len(self.dims) - 1:
                y = fft.irfft(y / self._fold, self._lengths[axis], norm="ortho")
            else:
                y = fft.ifft(y, axis=axis + 1, norm="ortho")
            lead = (slice(None),) * axis
            y = overlap_add(y[*lead, :, :width] * self._taper(axis, y.ndim), axis)
            y = y[*lead, width // 2 : width // 2 + n]
        return y.ravel()
