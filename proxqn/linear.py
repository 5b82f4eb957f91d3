"""The user's operator behind checked, counted products."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from math import isfinite
from typing import Any

import numpy as np
import pylops
from scipy import sparse

from proxqn import checks
from proxqn.vectors import Space


class Operator:
    """Forward and adjoint products on flat real vectors.

    `open` must come first: only products show whether the model and the data are real or complex.
    """

    model: Space
    data: Space
    leader = True  # Whether this process prints.
    distributed = False
    _hermitian = False

    def __init__(self, Op: Any, name: str = "Op"):
        self.name = name
        self.nmatvec = self.nrmatvec = 0
        self.matrix: Any = None
        if hasattr(Op, "matvec") and hasattr(Op, "shape"):
            if not hasattr(Op, "rmatvec"):
                raise TypeError(f"{name} has no adjoint; define rmatvec")
            if type(Op) is pylops.MatrixMult and Op.A.shape == Op.shape:
                self.matrix = Op.A if sparse.issparse(Op.A) else np.asarray(Op.A)
            self._products: Any = Op
        else:
            if not (sparse.issparse(Op) or isinstance(Op, np.ndarray | list | tuple) or hasattr(Op, "__array__")):
                raise TypeError(
                    f"{name} must be a PyLops or SciPy LinearOperator, a 2-D array or a sparse matrix, "
                    f"got {type(Op).__name__}"
                )
            Op = self.matrix = Op if sparse.issparse(Op) else checks.numeric(Op, name)
            self._products = None
        if len(Op.shape) != 2 or min(Op.shape) < 1:
            raise ValueError(f"{name} must be 2-D and not empty, got shape {Op.shape}")
        self.shape = (int(Op.shape[0]), int(Op.shape[1]))
        self.dims = tuple(map(int, getattr(Op, "dims", self.shape[1:])))
        self.dimsd = tuple(map(int, getattr(Op, "dimsd", self.shape[:1])))
        self.dtype = np.dtype(getattr(Op, "dtype", None))
        self.clinear = getattr(Op, "clinear", True)
        self.result_dims = self.shape[1:] if getattr(Op, "forceflat", None) else self.dims

    def declare_hermitian(self) -> None:
        """Use the forward product for the adjoint too."""
        self._hermitian = True

    def together(self) -> AbstractContextManager:
        """Return a context whose exception, if any, is raised in every process."""
        return nullcontext()

    def anywhere(self, flag: bool) -> bool:
        """Say whether `flag` holds in any process."""
        return flag

    def read(self, values: Any, name: str) -> Any:
        """Return the user's vector with finite entries."""
        return checks.finite(values, name)

    def _space(self, side: int, dtype: np.dtype) -> Space:
        return Space(self.shape[side], dtype)

    def read_data(self, y: Any, name: str = "y") -> np.ndarray:
        """Return the flat entries of `y` that this process holds."""
        values = self.read(y, name)
        self._set_precision(values.dtype)
        return self.data.local(values, name, self.dimsd)

    def _set_precision(self, dtype: np.dtype) -> None:
        self.data = self._space(0, dtype)
        single = self.dtype.char in "fF" and self._products is not None
        self.eps = float(np.finfo(np.float32 if single else dtype).eps)
        if self._products is None:
            kind = np.result_type(self.data.real, np.complex64 if self.dtype.kind == "c" else np.float32)
            self.matrix = self.matrix.astype(kind, copy=False)
            if sparse.issparse(self.matrix):
                self.matrix = self.matrix.tocsc()
            self._products = MatrixProducts(self.matrix)

    def open(self, dual: np.ndarray, real_model: bool, real_data: bool) -> tuple[np.ndarray, ...]:
        """Fix the types of both spaces. Return Opᴴ dual, a random vector and its image."""
        as_complex = np.result_type(dual.dtype, np.complex64)
        if dual.dtype.kind == "f" and self.dtype.kind == "c" and self.clinear and not real_data:
            try:
                return self.open(dual.astype(as_complex), real_model, real_data)
            except _CastingError:  # Some real-linear operators do not say so, and take only real data.
                pass
        self.data = self._space(0, dual.dtype)
        gradient = self._rmatvec(dual.copy())
        if self.data.width == 2 and self.dtype.kind != "c" and not np.iscomplexobj(gradient):
            raise _CastingError(self.name, "it drops the imaginary part of y")
        self._input = as_complex if np.iscomplexobj(gradient) else self.data.real
        self.model = self._space(1, self.data.real if real_model else self._input)
        gradient = self._checked(gradient, self.model, "adjoint")
        probe = self.model.noise()
        image = self._matvec(self.model.native(probe).astype(self._input))
        if image.dtype.char in "fF":
            self.eps = float(np.finfo(np.float32).eps)
        complex_image = self.anywhere(bool(np.iscomplexobj(image) and image.imag.any()))
        if complex_image and self.data.width == 1:
            if real_data:
                raise TypeError(f"{self.name} gives complex output, but this loss needs real output")
            return self.open(dual.astype(as_complex), real_model, real_data)
        lost = self.data.width == 2 and self.anywhere(bool(dual.imag.any())) and self.anywhere(bool(image.any()))
        if lost and not complex_image and not real_model:
            raise _CastingError(self.name, "its output is real while y is complex")
        return gradient, probe, self._checked(image, self.data, "forward")

    def _apply(self, product: Callable[[Any], Any], x: np.ndarray, which: str) -> np.ndarray:
        return np.asarray(self._explained(product, x, which))

    def _explained(self, product: Callable[[Any], Any], x: Any, which: str) -> Any:
        """Return product(x), with the cause and the remedy for the errors that have a known one."""
        try:
            return product(x)
        except NotImplementedError as error:
            raise TypeError(f"{self.name} has no {which} product; define matvec and rmatvec") from error
        except (TypeError, AttributeError) as error:
            if "cast" in str(error).lower() and "complex" in str(error):
                raise _CastingError(self.name, f"its {which} product failed on complex values") from error
            if "NoneType" in str(error) or "attribute 'Op'" in str(error):  # How PyLops lacks a product.
                raise TypeError(f"{self.name} has no {which} product; define matvec and rmatvec") from error
            raise

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        self.nmatvec += 1
        return self._apply(self._products.matvec, x, "forward")

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        if self._hermitian:
            return self._matvec(x)
        self.nrmatvec += 1
        return self._apply(self._products.rmatvec, x, "adjoint")

    def _checked(self, output: np.ndarray, space: Space, which: str) -> np.ndarray:
        if output.size != space.count:
            raise ValueError(f"the {which} product of {self.name} has {output.size} entries, not {space.count}")
        # A copy, because an operator may return its input or a buffer that it reuses.
        vector = space.flatten(output)
        if not isfinite(space.dot(vector, vector)):
            raise ValueError(f"the {which} product of {self.name} holds NaN or inf; check its entries and its scaling")
        return vector

    def forward(self, x: np.ndarray) -> np.ndarray:
        image = self._matvec(self.model.native(x).astype(self._input, copy=False))
        return self._checked(image, self.data, "forward")

    def adjoint(self, u: np.ndarray) -> np.ndarray:
        return self._checked(self._rmatvec(self.data.native(u)), self.model, "adjoint")


class _CastingError(TypeError):
    def __init__(self, name: str, symptom: str = ""):
        remedy = "Build every factor, Restriction included, with dtype='complex128' (or 'complex64')."
        super().__init__(f"{name} mixes real and complex types: {symptom}. {remedy}" if symptom else name)


class MatrixProducts:
    """Products with a dense or sparse matrix that never copy it."""

    def __init__(self, matrix: Any):
        self._matrix, self._transpose = matrix, matrix.T

    def matvec(self, x: np.ndarray) -> np.ndarray:
        return self._times(self._matrix, x)

    def rmatvec(self, x: np.ndarray) -> np.ndarray:
        return self._times(self._transpose, x.conj()).conj()

    @staticmethod
    def _times(matrix: Any, x: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore", over="ignore"):  # The caller reports NaN and inf.
            if x.dtype.kind == "c" and matrix.dtype.kind != "c":
                return matrix @ np.ascontiguousarray(x.real) + 1j * (matrix @ np.ascontiguousarray(x.imag))
            return matrix @ x


def wrap(Op: Any, y: Any, name: str = "Op") -> Operator:
    """Return the `Operator` for `Op`. MPI is imported only if the user's objects already use it."""
    if hasattr(Op, "base_comm") or hasattr(y, "base_comm"):
        from proxqn.distributed import DistributedOperator

        return DistributedOperator(Op, y, name)
    return Operator(Op, name)
