"""Orthonormal bases of x, in which Opᴴ Op and the differences of total variation may both be nearly diagonal."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from proxqn.base.spaces import Space
from proxqn.kernels import spectra


class Basis:
    """The entries themselves. All bases map flat real vectors to such vectors, of the same precision."""

    dims: tuple[int, ...] = ()

    def forward(self, v: np.ndarray) -> np.ndarray:
        return v

    def adjoint(self, v: np.ndarray) -> np.ndarray:
        return v


ENTRIES = Basis()


class Frequencies(Basis):
    """Cosines for real x: they put no jump at the edges, and make the differences exactly diagonal.

    Complex x gets waves, as its operators tell a frequency from its negative.
    """

    def __init__(self, space: Space, dims: tuple[int, ...], *, is_cosine: bool):
        self.dims = dims
        self.is_cosine = is_cosine
        ways = (False, True) if space.is_worth_compiling and spectra.suits(dims) else ()
        self._kernels = {way: spectra.FastTransform(dims, is_cosine=is_cosine, is_inverse=way) for way in ways}

    def _turned(self, v: np.ndarray, fallback: Callable, *, is_inverse: bool) -> np.ndarray:
        if self._kernels and v.dtype == np.float32:
            return self._kernels[is_inverse](v)
        grid = v.view(v.dtype if self.is_cosine else np.result_type(v, np.complex64)).reshape(self.dims)
        return fallback(grid, norm="ortho").reshape(-1).view(v.dtype)

    def forward(self, v: np.ndarray) -> np.ndarray:
        return self._turned(v, fft.dctn if self.is_cosine else fft.fftn, is_inverse=False)

    def adjoint(self, v: np.ndarray) -> np.ndarray:
        return self._turned(v, fft.idctn if self.is_cosine else fft.ifftn, is_inverse=True)

    def difference_squares(self, axis: int) -> np.ndarray:
        """Return a diagonal that is at least DᴴD, for the difference D along `axis`, to be broadcast to `dims`."""
        count = self.dims[axis]
        angles = (np.pi if self.is_cosine else 2 * np.pi) * np.arange(count) / count
        return (2 - 2 * np.cos(angles)).reshape(-1, *[1] * (len(self.dims) - 1 - axis))
