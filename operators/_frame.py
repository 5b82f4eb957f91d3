"""What the tight frames with complex coefficients have in common."""

import numpy as np
from numpy.typing import DTypeLike
from pylops import LinearOperator

from operators._arguments import floating


class ComplexFrame(LinearOperator):
    """Analysis operator from real or complex data to a flat vector of complex coefficients.

    On real data it is only real-linear, and its adjoint returns real data.
    """

    def _set_types(self, dtype: DTypeLike) -> None:
        self.data_dtype = floating(dtype)
        self.real = self.data_dtype.kind == "f"
        self.precision = np.finfo(self.data_dtype).dtype

    def _set_shape(self, dims: tuple[int, ...], ncoefficients: int, name: str) -> None:
        dtype = np.result_type(self.data_dtype, np.complex64)
        super().__init__(dtype=dtype, dims=dims, dimsd=(ncoefficients,), clinear=not self.real, name=name)

    def _data(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(x.real if self.real else x, dtype=self.data_dtype).reshape(self.dims)
