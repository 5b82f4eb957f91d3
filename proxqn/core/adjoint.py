"""The test of the adjoint, on the products that a run makes anyway."""

from math import sqrt
from typing import NoReturn

import numpy as np

from proxqn.base import rounding
from proxqn.core.discovery import SINGLE_EPS
from proxqn.core.operator import Operator
from proxqn.core.point import Point

_LEAST_MISMATCH = 1e-9  # Anything smaller harms no gap.
_PROBES = 4
_WRONG_GRADIENT = 0.05  # relative error. Unmatched pairs of projectors stay below it.
_WRONG_SLOPE = 0.2  # relative error along the first step
_PLAIN_MISMATCH = 1e-3  # Below this a wrong slope says only that the slope is nearly zero.
_DIVERGED = 1e4  # growth of the squared residual that no descent method shows


def _check_linear(op: Operator) -> None:
    """Raise if Op(a - 2 b) is not Op a - 2 Op b. No adjoint can be right for such a function."""
    model, data = op.model, op.data
    a, b = model.noise(1), model.noise(2)
    expected = data.combine(1, op.forward(a), -2, op.forward(b))
    error = data.norm(op.forward(model.combine(1, a, -2, b)) - expected)
    if error > _PLAIN_MISMATCH * data.norm(expected):
        raise ValueError(
            f"{op.name} is not linear: {op.name}(a - 2 b) differs from {op.name} a - 2 {op.name} b. "
            "Move any constant term into y, or use proxqn.minimize for a nonlinear model."
        )


def _fail(op: Operator, evidence: str) -> NoReturn:
    _check_linear(op)
    name = "Op" if op.is_hermitian else op.name
    raise ValueError(
        f"the adjoint of {name} is wrong: {evidence}. "
        f"Fix rmatvec until pylops.utils.dottest({name}) passes; for complex values check every dtype."
    )


def probe_adjoint(op: Operator, vector: np.ndarray, image: np.ndarray) -> float:
    """Test an operator on random vectors, given one and its image. Return any slight mismatch, or raise."""
    model, data = op.model, op.data
    probes = [(vector, image), *((v, op.forward(v)) for v in map(model.noise, range(1, _PROBES // 2)))]
    error = size = 0.0
    evidence = ""
    for seed in range(_PROBES, _PROBES + _PROBES // 2):
        dual = data.noise(seed)
        pulled = op.adjoint(dual)
        for v, v_image in probes:
            forward, backward = data.dot(v_image, dual), model.dot(v, pulled)
            error += (forward - backward) ** 2
            size += max(data.dot(v_image, v_image), model.dot(pulled, pulled))
            evidence = f"<{op.name} s, r> = {forward:.6g} but <s, {op.name}.H r> = {backward:.6g}"
    mismatch = sqrt(error / size) if size else 0.0
    if mismatch > _WRONG_GRADIENT:
        _fail(op, evidence)
    return mismatch if mismatch > max(rounding.LONG_SUMS * op.eps, _LEAST_MISMATCH) else 0.0


class AdjointTest:
    """Compares ⟨Op s, r⟩ with ⟨s, Opᴴr⟩. A plainly wrong adjoint is an error; `mismatch` records a slight one."""

    def __init__(self, op: Operator):
        self.op = op
        self.name = "Op"  # of the operator with the mismatch
        self.mismatch = 0.0  # the largest seen, relative to ‖Op‖ ‖s‖ ‖r‖
        self.gradient_error = 0.0  # relative, measured once there is a mismatch
        self._steps = 0
        self._first_dual_square = 0.0

    @property
    def is_a_fault(self) -> bool:
        """Whether the user must fix the mismatch. A widened run also sees a filter's rounding to single precision."""
        return self.mismatch > (rounding.LONG_SUMS * SINGLE_EPS if self.op.is_widened else 0.0)

    def note_inexact(self, name: str, mismatch: float) -> None:
        """Record the `mismatch` of another operator of the problem."""
        if mismatch > self.mismatch:
            self.name = name
            self.mismatch = mismatch

    def _measure_gradient_error(self, point: Point) -> float:
        """Return the relative error of the gradient. Its inner product with white noise is of that size."""
        model, data = self.op.model, self.op.data
        error = size = 0.0
        for seed in range(1, _PROBES + 1):
            probe = model.noise(seed)
            forward = data.dot(self.op.forward(probe), point.dual)
            error += (forward - model.dot(probe, point.gradient)) ** 2
            size += forward**2
        size = max(size, _PROBES * model.dot(point.gradient, point.gradient))
        return sqrt(error / size) if size else 0.0

    def compare(self, forward: float, backward: float, reach: float, point: Point, *, is_step: bool = True) -> None:
        """Take forward = ⟨Op s, r⟩ and backward = ⟨s, Opᴴr⟩, for the dual r of `point`, with reach = ‖Op‖ ‖s‖."""
        self._steps += is_step
        if self._steps <= 1:
            self._first_dual_square = max(self._first_dual_square, point.dual_square)
        difference = abs(forward - backward)
        natural = reach * sqrt(point.dual_square)
        if difference <= max(rounding.LONG_SUMS * self.op.eps, _LEAST_MISMATCH) * natural:
            return
        evidence = f"<Op s, r> = {forward:.6g} but <s, Op.H r> = {backward:.6g}"
        is_plain = difference > _PLAIN_MISMATCH * natural
        # Only the first step's two sides are sure to be large, so only there can their ratio be judged.
        if is_plain and is_step and self._steps == 1 and difference > _WRONG_SLOPE * max(abs(forward), abs(backward)):
            _fail(self.op, evidence)
        if not self.mismatch:
            self.gradient_error = self._measure_gradient_error(point)
            if is_plain and self.gradient_error > _WRONG_GRADIENT:
                _fail(self.op, evidence)
            if is_plain:
                _check_linear(self.op)
        if point.dual_square > _DIVERGED * self._first_dual_square > 0:
            _fail(self.op, f"the run diverges, and {evidence}")
        self.mismatch = max(self.mismatch, difference / (natural or difference))
