"""Orthonormal bases of x, in which Opᴴ Op and the differences of total variation may both be nearly diagonal."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import fft

from proxqn.base.spaces import Space


class Basis:
    """The entries themselves. All bases map flat real vectors to such vectors, of the same precision."""

    dims: tuple[int, ...] = ()

    def forward(self, v: np.ndarray) -> np.ndarray:
        return v

    def adjoint(self, v: np.ndarray) -> np.ndarray:
        return v


ENTRIES = Basis()


class Frequencies(Basis, ABC):
    def __init__(self, space: Space, dims: tuple[int, ...]):
        self.space = space
        self.dims = dims

    def _grid(self, v: np.ndarray) -> np.ndarray:
        return v.view(np.result_type(v, np.complex64) if self.space.width == 2 else v.dtype).reshape(self.dims)

    def _flat(self, grid: np.ndarray) -> np.ndarray:
        return grid.reshape(-1).view(grid.real.dtype)

    @abstractmethod
    def _angles(self, count: int) -> np.ndarray:
        """Return the phase that each frequency gains from one sample to the next."""

    def difference_squares(self, axis: int) -> np.ndarray:
        """Return a diagonal that is at least DᴴD, for the difference D along `axis`, to be broadcast to `dims`."""
        squares = 2 - 2 * np.cos(self._angles(self.dims[axis]))
        return squares.reshape(-1, *[1] * (len(self.dims) - 1 - axis))


class Cosines(Frequencies):
    """For real x. They put no jump at the edges, and make the differences exactly diagonal."""

    def forward(self, v: np.ndarray) -> np.ndarray:
        return self._flat(fft.dctn(self._grid(v), norm="ortho"))

    def adjoint(self, v: np.ndarray) -> np.ndarray:
        return self._flat(fft.idctn(self._grid(v), norm="ortho"))

    def _angles(self, count: int) -> np.ndarray:
        return np.pi * np.arange(count) / count


class Waves(Frequencies):
    """For complex x, whose operators tell a frequency from its negative."""

    def forward(self, v: np.ndarray) -> np.ndarray:
        return self._flat(fft.fftn(self._grid(v), norm="ortho"))

    def adjoint(self, v: np.ndarray) -> np.ndarray:
        return self._flat(fft.ifftn(self._grid(v), norm="ortho"))

    def _angles(self, count: int) -> np.ndarray:
        return 2 * np.pi * np.arange(count) / count
