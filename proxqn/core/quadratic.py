"""A general quadratic as a `Problem`."""

from math import sqrt
from typing import Any

import numpy as np

from proxqn.core.discovery import Probe
from proxqn.core.point import Point
from proxqn.core.problem import Bend, Problem
from proxqn.core.scales import diagonal_roots, reciprocal

_ASYMMETRY = 1e-4  # More than forming H in single precision can cause.
_NEGATIVE_CURVATURE = 100  # in rounding errors


class QuadraticProblem(Problem):
    """f(x) = ½ xᵀH x + bᵀx. It runs as the squared loss with y = -b, whose residual H x + b is the gradient."""

    is_composite = False

    def _read_data(self, b: Any) -> np.ndarray:
        if self.op.shape[0] != self.op.shape[1]:
            raise ValueError(f"H must be square, got shape {self.op.shape}")
        self.op.is_hermitian = True
        return -self.op.read_data(b, "b")

    def _learn_from(self, probe: Probe) -> None:
        model = self.model
        self.norm_square = self.column_square = model.norm(probe.image) / model.norm(probe.vector)
        # Each entry is probed in its own unit, or a long column would hide the others.
        inverse = reciprocal(self.column_norms())
        first, second = ((inverse * model.noise(seed)).astype(model.real) for seed in (1, 2))
        first_image, second_image = self.op.forward(first), self.op.forward(second)
        asymmetry = model.dot(first, second_image) - model.dot(second, first_image)
        if abs(asymmetry) > _ASYMMETRY * sqrt(model.sum((inverse * first_image) ** 2)):
            raise ValueError("H must be Hermitian; if it holds one triangle, pass H + H.conj().T less its diagonal")

    def _find_column_norms(self) -> np.ndarray:
        return diagonal_roots(self.op)

    def at(self, x: np.ndarray, residual: np.ndarray, gradient: np.ndarray | None = None) -> Point:
        if self.model.width != self.data.width:
            raise TypeError("H and b must be real for a penalty that makes x real")
        forward, linear = self.data.dots((x, residual), (x, self.y))
        return Point(x=x, residual=residual, dual=residual, gradient=residual, fit=(forward - linear) / 2)

    def normal(self, d: np.ndarray) -> np.ndarray:
        return self.op.forward(d)

    def image(self, point: Point, d: np.ndarray, linear: float = 0.0, square: float = 0.0) -> tuple[np.ndarray, float]:
        image = self.op.forward(d)
        energy, length = self.model.dots((d, image), (d, d))
        if energy < -_NEGATIVE_CURVATURE * self.eps * self.norm_square * length:
            raise ValueError("H must be positive semidefinite, but it has a direction of negative curvature")
        return image, max(energy, 0.0)

    def bend(self, d: np.ndarray, second_derivative: np.ndarray | float) -> Bend:
        image = self.op.forward(d)
        return Bend(dual=image, gradient=image, energy=self.model.dot(d, image))

    def error_scale(self, point: Point, objective: float) -> float:
        """Return the typical Hᵢᵢ xᵢ² / 2 of a non-zero entry, if that is less than the objective.

        The objective holds whatever constant the free entries absorb, and a geometric mean hardly does.
        """
        energies = (self.column_norms() * point.x) ** 2 / 2
        energies = energies[energies > 0]
        count = self.model.sum(energies.size)
        typical = float(np.exp(self.model.sum(np.log(energies)) / count)) if count else np.inf
        return min(abs(objective), typical)
