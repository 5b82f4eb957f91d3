"""Orthonormal bases of x, in which Opᴴ Op and the differences of total variation may both be nearly diagonal."""

from abc import ABC, abstractmethod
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


class Frequencies(Basis, ABC):
    _is_cosine: bool

    def __init__(self, space: Space, dims: tuple[int, ...]):
        self.dims = dims
        self._kernels = {}
        if space.is_worth_compiling and spectra.suits(dims):
            self._kernels = {
                way: spectra.FastTransform(dims, is_cosine=self._is_cosine, is_inverse=way) for way in (False, True)
            }

    def _turned(self, v: np.ndarray, fallback: Callable, *, is_inverse: bool) -> np.ndarray:
        if self._kernels and v.dtype == np.float32:
            return self._kernels[is_inverse](v)
        grid = v.view(v.dtype if self._is_cosine else np.result_type(v, np.complex64)).reshape(self.dims)
        return fallback(grid, norm="ortho").reshape(-1).view(v.dtype)

    @abstractmethod
    def _angles(self, count: int) -> np.ndarray:
        """Return the phase that each frequency gains from one sample to the next."""

    def difference_squares(self, axis: int) -> np.ndarray:
        """Return a diagonal that is at least DᴴD, for the difference D along `axis`, to be broadcast to `dims`."""
        squares = 2 - 2 * np.cos(self._angles(self.dims[axis]))
        return squares.reshape(-1, *[1] * (len(self.dims) - 1 - axis))


class Cosines(Frequencies):
    """For real x. They put no jump at the edges, and make the differences exactly diagonal."""

    _is_cosine = True

    def forward(self, v: np.ndarray) -> np.ndarray:
        return self._turned(v, fft.dctn, is_inverse=False)

    def adjoint(self, v: np.ndarray) -> np.ndarray:
        return self._turned(v, fft.idctn, is_inverse=True)

    def _angles(self, count: int) -> np.ndarray:
        return np.pi * np.arange(count) / count


class Waves(Frequencies):
    """For complex x, whose operators tell a frequency from its negative."""

    _is_cosine = False

    def forward(self, v: np.ndarray) -> np.ndarray:
        return self._turned(v, fft.fftn, is_inverse=False)

    def adjoint(self, v: np.ndarray) -> np.ndarray:
        return self._turned(v, fft.ifftn, is_inverse=True)

    def _angles(self, count: int) -> np.ndarray:
        return 2 * np.pi * np.arange(count) / count
