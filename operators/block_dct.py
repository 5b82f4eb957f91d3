"""The DCT of overlapping blocks."""

import numpy as np
from numpy.typing import DTypeLike
from pylops import LinearOperator
from scipy import fft

from operators._arguments import floating, sizes
from operators._blocks import overlap_add, split


class BlockDCT(LinearOperator):
    r"""Orthonormal DCT-II of untapered blocks that overlap by half.

    .. math:: y_{k,\cdot} = \mathrm{DCT}(x_{kb/2}, \dots, x_{kb/2 + b - 1})

    Parameters
    ----------
    n : int
        Number of samples. Zeros fill the last block.
    block : int
        Even block length :math:`b`.
    dtype : dtype
        Type of the samples.
    name : str
        Name shown by ``pylops.utils.describe``.

    Examples
    --------
    >>> BlockDCT(14592, 512).dimsd
    (56, 512)
    """

    def __init__(self, n: int, block: int = 512, dtype: DTypeLike = "float64", name: str = "B"):
        dims = sizes(n, "n", [1])
        if sizes(block, "block", [1])[0] % 2:
            raise ValueError(f"block must be even, got {block}")
        self._hop = block // 2
        count = max(-(-n // self._hop) - 1, 1)
        self._padding = (count + 1) * self._hop - n
        super().__init__(dtype=floating(dtype), dims=dims, dimsd=(count, block), name=name)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return fft.dct(split(np.pad(x.ravel(), (0, self._padding)), 0, self._hop), norm="ortho").ravel()

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return overlap_add(fft.idct(x.reshape(self.dimsd), norm="ortho"), 0)[: self.dims[0]]
