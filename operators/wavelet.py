"""The discrete wavelet transform, on compiled loops."""

from collections.abc import Callable, Sequence
from numbers import Integral

import numpy as np
import pywt
from numpy.typing import DTypeLike
from pylops import LinearOperator

from operators._arguments import floating, sizes
from proxqn.kernels.filter_bank import FilterBank

_MOST_AXES = 8


class Wavelet(LinearOperator):
    r"""The periodic wavelet transform, with the coefficients of PyLops' ``DWT``, ``DWT2D`` and ``DWTND``.

    Each level splits the coarse corner of the last one into a low and a high half along each axis:

    .. math:: a_k = \sum_j l_j\, x_{2k + F/2 - j}, \qquad d_k = \sum_j h_j\, x_{2k + F/2 - j}

    for filters l and h of length F. Zeros first pad each axis to a power of 2. The adjoint is exact, and for an
    orthogonal wavelet it is the inverse too.

    Parameters
    ----------
    dims : int or tuple of int
        Shape of the input.
    wavelet : str
        Any discrete wavelet of PyWavelets.
    level : int
        Number of levels.
    axes : int or tuple of int, optional
        The axes to transform. The default is all.
    dtype : dtype
        Type of the samples. A product keeps the type of its input.
    name : str
        Name shown by ``pylops.utils.describe``.

    Examples
    --------
    >>> (Wavelet(4, "haar", level=2) @ np.array([1.0, 1.0, 3.0, 3.0])).round(9) + 0.0
    array([ 4., -2.,  0.,  0.])
    """

    axes: tuple[int, ...]
    level: int
    _bank: FilterBank
    _corners: list[tuple[slice, ...]]

    def __init__(
        self,
        dims: int | Sequence[int],
        wavelet: str = "db4",
        level: int = 3,
        axes: int | Sequence[int] | None = None,
        dtype: DTypeLike = "float64",
        name: str = "W",
    ):
        dims = sizes(dims, "dims", range(1, _MOST_AXES + 1))
        if wavelet not in pywt.wavelist(kind="discrete"):
            raise ValueError(
                f"wavelet must be a name in pywt.wavelist(kind='discrete'), such as 'db4', got {wavelet!r}"
            )
        if not isinstance(level, Integral) or level < 0:
            raise ValueError(f"level must be an integer of at least 0, got {level!r}")
        self.axes = np.lib.array_utils.normalize_axis_tuple(
            range(len(dims)) if axes is None else axes, len(dims), "axes"
        )
        self.wavelet = wavelet
        self.level = level
        filters = pywt.Wavelet(wavelet)
        self._bank = FilterBank(filters.dec_lo, filters.dec_hi)
        padded = [
            2 ** max((size - 1).bit_length(), level) if axis in self.axes else size for axis, size in enumerate(dims)
        ]
        super().__init__(dtype=floating(dtype), dims=dims, dimsd=tuple(padded), name=name)
        # What the levels after the first work on
        self._corners = [
            tuple(slice(size >> depth if axis in self.axes else size) for axis, size in enumerate(padded))
            for depth in range(1, level)
        ]

    def _analyse(self, x: np.ndarray) -> np.ndarray:
        x = x.reshape(self.dims)
        if self.dims != self.dimsd:
            x = np.pad(x, [(0, padded - size) for size, padded in zip(self.dims, self.dimsd, strict=True)])
        coefficients = self._bank.apply(x, self.axes, splits=True) if self.level else x.copy()
        for corner in self._corners:
            coefficients[corner] = self._bank.apply(coefficients[corner], self.axes, splits=True)
        return coefficients.ravel()

    def _synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        x = coefficients.reshape(self.dimsd).copy()
        for corner in reversed(self._corners):
            x[corner] = self._bank.apply(x[corner], self.axes, splits=False)
        if self.level:
            x = self._bank.apply(x, self.axes, splits=False)
        return x[tuple(map(slice, self.dims))].ravel()

    @staticmethod
    def _on_parts(transform: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
        x = np.asarray(x)
        x = x.astype(x.dtype.char if x.dtype.char in "fdFD" else float, copy=False)
        if not np.iscomplexobj(x):
            return transform(x)
        out = transform(x.real).astype(x.dtype)
        out.imag = transform(x.imag)
        return out

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._on_parts(self._analyse, x)

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return self._on_parts(self._synthesise, x)
