"""The operator D of an analysis penalty, on the vectors of a problem."""

from math import sqrt
from typing import Any, Protocol

import numpy as np
from scipy import linalg

from proxqn.base.spaces import Space
from proxqn.core.adjoint import probe_adjoint
from proxqn.core.operator import DATA, Operator, Tally

_LANCZOS_STEPS = 10
_NORM_MARGIN = 1.06  # So many steps find the top of a derivative's spectrum to within some percent.
_INVARIANT = 1e-3  # of ‖D‖². A smaller remainder means that the spectrum has been found, as for a tight frame.


class Transform(Protocol):
    """A linear map from the flat real vectors of the model to those of `space`."""

    space: Space
    dims: tuple[int, ...]
    eps: float  # the relative rounding error of its products
    entries: Any  # its matrix, if that is real and at hand, and else None
    norm_square: float  # a bound on ‖D‖²

    def forward(self, x: np.ndarray) -> np.ndarray: ...

    def adjoint(self, p: np.ndarray) -> np.ndarray: ...


class Identity:
    norm_square = 1.0
    eps = 0.0
    entries = None

    def __init__(self, model: Space, dims: tuple[int, ...]):
        self.space = model
        self.dims = dims

    def forward(self, x: np.ndarray) -> np.ndarray:
        return x

    adjoint = forward


class UsersTransform:
    """The user's D behind checked, counted products. A real D acts on each part of a complex x."""

    def __init__(self, op: Operator, model: Space, tally: Tally):
        if op.shape[1] != model.total:
            raise ValueError(f"D must have {model.total} columns, one for each entry of x, got shape {op.shape}")
        self.op = op
        self.model = model
        self.dims = op.dimsd
        self._by_parts = model.width == 2 and op.dtype.kind != "c"
        op.tally = tally
        op.model = model.like(model.real) if self._by_parts else model
        takes_complex = op.model.width == 2 or (op.dtype.kind == "c" and op.clinear)
        op.input_dtype = np.result_type(model.real, np.complex64) if takes_complex else model.real
        op.set_precision(model.real)
        vector = op.model.noise()
        image = op.matvec(op.model.native(vector).astype(op.input_dtype))
        is_complex = op.team.anywhere(bool(np.iscomplexobj(image) and image.imag.any())) or op.model.width == 2
        op.data = op.space(DATA, np.result_type(model.real, np.complex64) if is_complex else model.real)
        if self._by_parts and is_complex:
            raise TypeError(f"D gives complex output but says that it is {op.dtype}; build it with dtype='complex128'")
        self.space = op.data.like(model.dtype) if self._by_parts else op.data
        self.space.operator = "D"
        self.mismatch = probe_adjoint(op, vector, op.checked(image, op.data, "forward"))
        self.eps = max(op.eps, float(np.finfo(np.result_type(image, np.float32)).eps))
        is_real_matrix = op.matrix is not None and op.matrix.entries.dtype.kind != "c"
        self.entries = op.matrix.entries if op.matrix is not None and is_real_matrix else None
        self.norm_square = self._lanczos_bound()

    def forward(self, x: np.ndarray) -> np.ndarray:
        if not self._by_parts:
            return self.op.forward(x)
        return np.column_stack([self.op.forward(x[part::2].copy()) for part in (0, 1)]).ravel()

    def adjoint(self, p: np.ndarray) -> np.ndarray:
        if not self._by_parts:
            return self.op.adjoint(p)
        return np.column_stack([self.op.adjoint(p[part::2].copy()) for part in (0, 1)]).ravel()

    def _lanczos_bound(self) -> float:
        model = self.model
        v = model.noise(1)
        v = model.scale(1 / model.norm(v), v)
        previous = model.zeros()
        diagonal, off_diagonal = [], [0.0]
        for _ in range(_LANCZOS_STEPS):
            w = self.adjoint(self.forward(v))
            diagonal.append(model.dot(v, w))
            w = model.combine(1, model.combine(1, w, -diagonal[-1], v), -off_diagonal[-1], previous)
            off_diagonal.append(sqrt(model.dot(w, w)))
            if off_diagonal[-1] <= _INVARIANT * max(diagonal):
                break
            previous, v = v, model.scale(1 / off_diagonal[-1], w)
        return _NORM_MARGIN * float(linalg.eigvalsh_tridiagonal(diagonal, off_diagonal[1:-1])[-1]) or 1.0
