"""The running sum."""

import numpy as np
from numpy.typing import DTypeLike
from pylops import LinearOperator

from operators._arguments import floating, sizes


class Heaviside(LinearOperator):
    r"""Running sum, the synthesis operator of step functions.

    .. math:: y_i = \sum_{j \le i} c_j x_j

    Parameters
    ----------
    n : int
        Number of samples.
    normalize : bool
        Give every column unit norm, with :math:`c_j = (n - j)^{-1/2}`. Otherwise :math:`c_j = 1`.
    dtype : dtype
        Type of the samples.
    name : str
        Name shown by ``pylops.utils.describe``.

    Examples
    --------
    >>> Heaviside(4) @ np.array([1.0, 0.0, -3.0, 0.0])
    array([ 1.,  1., -2., -2.])
    """

    def __init__(self, n: int, normalize: bool = False, dtype: DTypeLike = "float64", name: str = "H"):
        dims = sizes(n, "n", [1])
        super().__init__(dtype=floating(dtype), dims=dims, dimsd=dims, name=name)
        scale = np.arange(dims[0], 0, -1) ** -0.5 if normalize else np.ones(1)
        self._scale = scale.astype(np.finfo(self.dtype).dtype)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return (self._scale * x.ravel()).cumsum()

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return self._scale * x.ravel()[::-1].cumsum()[::-1]
