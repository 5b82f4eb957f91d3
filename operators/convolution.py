"""Convolution by FFT."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from pylops import LinearOperator
from scipy import fft

from operators._arguments import floating, sizes


class FFTConvolve(LinearOperator):
    r"""1-D or 2-D convolution whose kernel is transformed once.

    .. math:: y_i = \sum_k h_k\, x_{i - k + \mathrm{offset}}

    Parameters
    ----------
    dims : int or tuple of int
        Shape of the input and of the output.
    h : array_like
        Kernel, with one axis for each of `dims`.
    offset : int or tuple of int
        Index of the kernel's origin. The default, 0, is a causal filter.
    cyclic : bool
        Wrap around at the edges. Otherwise x is zero outside `dims` and y is truncated to `dims`.
    dtype : dtype, optional
        Type of the samples. The default is that of `h`, or float64 for integers.
    name : str
        Name shown by ``pylops.utils.describe``.

    Examples
    --------
    >>> (FFTConvolve(4, [1.0, 2.0], cyclic=True) @ np.array([1.0, 1.0, 0.0, 1.0])).round(12)
    array([3., 3., 2., 1.])
    """

    def __init__(
        self,
        dims: int | Sequence[int],
        h: ArrayLike,
        offset: int | Sequence[int] = 0,
        cyclic: bool = False,
        dtype: DTypeLike | None = None,
        name: str = "C",
    ):
        shape = sizes(dims, "dims", [1, 2])
        kernel = np.asarray(h)
        if kernel.ndim != len(shape) or kernel.size == 0 or not np.isfinite(kernel).all():
            raise ValueError(f"h must be a finite, non-empty {len(shape)}-D array, got shape {kernel.shape}")
        origin = np.atleast_1d(offset)
        if origin.size not in (1, kernel.ndim) or np.any(origin < 0) or np.any(origin >= kernel.shape):
            raise ValueError(f"offset must be an index into h, of shape {kernel.shape}, got {offset!r}")
        if dtype is None:
            dtype = kernel.dtype if kernel.dtype.kind in "fc" else np.float64
        self._complex_kernel = np.iscomplexobj(kernel)
        dtype = np.result_type(floating(dtype), np.complex64 if self._complex_kernel else np.float32)
        super().__init__(dtype=dtype, dims=shape, dimsd=shape, name=name)

        linear = [fft.next_fast_len(n + k - 1, real=True) for n, k in zip(shape, kernel.shape, strict=True)]
        self._grid = shape if cyclic else tuple(linear)
        self._crop = tuple(slice(n) for n in shape)
        wrapped = np.zeros(self._grid, dtype if self._complex_kernel else np.finfo(dtype).dtype)
        lags = (np.indices(kernel.shape).reshape(kernel.ndim, -1).T - origin) % self._grid
        np.add.at(wrapped, tuple(lags.T), kernel.ravel())
        self._spectrum = fft.fftn(wrapped) if self._complex_kernel else fft.rfftn(wrapped)
        self._adjoint_spectrum = self._spectrum.conj()

    def _filter(self, x: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(x) and not self._complex_kernel:
            return self._filter(x.real, spectrum) + 1j * self._filter(x.imag, spectrum)
        there, back = (fft.fftn, fft.ifftn) if self._complex_kernel else (fft.rfftn, fft.irfftn)
        product = there(x.reshape(self.dims), self._grid) * spectrum
        return back(product, self._grid, overwrite_x=True)[self._crop].ravel()

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._filter(x, self._spectrum)

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return self._filter(x, self._adjoint_spectrum)
