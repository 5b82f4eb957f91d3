"""Finding, by one product each way, whether an operator's two sides are real or complex, and how precise."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from proxqn.base.spaces import Space
from proxqn.core.advice import CastingError
from proxqn.core.operator import DATA, MODEL, Operator
from proxqn.core.slices import with_empty_planes

SINGLE_EPS = float(np.finfo(np.float32).eps)
_DOUBLE_AT_MOST = 1e-10  # a relative error between those of the two precisions


class Probe(NamedTuple):
    """The products that discovery made."""

    gradient: np.ndarray  # Opᴴ dual
    vector: np.ndarray  # a random model
    image: np.ndarray  # Op vector


def discover(op: Operator, dual: np.ndarray, *, real_model: bool, real_data: bool) -> Probe:
    """Fix the spaces and the precision of `op`. The flags say which side the penalty or the loss keeps real."""
    if dual.dtype.kind == "f" and op.dtype.kind == "c" and op.clinear and not real_data:
        with suppress(CastingError):  # Some real-linear operators do not say so, and take only real data.
            return discover(op, _as_complex(dual), real_model=real_model, real_data=False)
    op.data = op.space(DATA, dual.dtype)
    gradient = op.rmatvec(dual.copy())
    real_adjoint = not np.iscomplexobj(gradient)
    op.input_dtype = op.data.real if real_adjoint else np.result_type(op.data.real, np.complex64)
    op.model = op.space(MODEL, op.data.real if real_model else op.input_dtype)
    gradient = op.checked(gradient, op.model, "adjoint")
    vector = with_empty_planes(op, op.model.noise())
    image = op.matvec(op.model.native(vector).astype(op.input_dtype))
    if image.dtype.char in "fF":
        op.forward_eps = op.eps = SINGLE_EPS

    anywhere = op.team.anywhere
    complex_image = anywhere(bool(np.iscomplexobj(image) and image.imag.any()))
    if complex_image and op.data.width == 1:
        if real_data:
            raise TypeError(f"{op.name} gives complex output, but this loss needs real output")
        return discover(op, _as_complex(dual), real_model=real_model, real_data=False)
    if not complex_image and op.data.width == 2:
        if real_adjoint and op.dtype.kind != "c":
            raise CastingError.of(op.name, "it drops the imaginary part of y")
        if not real_model and anywhere(bool(dual.imag.any())) and anywhere(bool(image.any())):
            raise CastingError.of(op.name, "its output is real while y is complex")
    probe = Probe(gradient=gradient, vector=vector, image=op.checked(image, op.data, "forward"))
    if op.is_widened and op.matrix is None:
        _measure_precision(op, probe)
    return probe


def _as_complex(values: np.ndarray) -> np.ndarray:
    return values.astype(np.result_type(values.dtype, np.complex64))


def _measure_precision(op: Operator, probe: Probe) -> None:
    """See whether an operator that was built for single precision keeps double precision when given it."""

    def is_single(product: Callable[[np.ndarray], np.ndarray], x: np.ndarray, image: np.ndarray, space: Space) -> bool:
        return space.norm(3 * product(x / 3) - image) > _DOUBLE_AT_MOST * space.norm(image)

    if is_single(op.forward, probe.vector, probe.image, op.data):
        op.forward_eps = op.eps = SINGLE_EPS
    elif is_single(op.adjoint, probe.image, op.adjoint(probe.image), op.model):
        op.eps = SINGLE_EPS
