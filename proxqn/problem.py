"""A checked problem, min ℓ(Op x, y) + h(x), and its iterates."""

from math import isfinite, sqrt
from typing import Any

import numpy as np

from proxqn import losses
from proxqn.linear import Operator
from proxqn.prox.fused import bind
from proxqn.prox.separable import L1
from proxqn.prox.term import Survey, Term


class Point:
    """An iterate. Its arrays are never written to, so methods may keep old points."""

    __slots__ = ("x", "residual", "dual", "gradient", "fit", "dual_square", "dual_dot_y", "exact", "surveyed")

    def __init__(self, x: np.ndarray, residual: np.ndarray, dual: np.ndarray, gradient: np.ndarray):
        self.x = x
        self.residual = residual  # Op x - y for the squared loss, and Op x for the others
        self.dual = dual  # the gradient of the loss at Op x
        self.gradient = gradient  # Opᴴ dual
        self.fit = self.dual_square = self.dual_dot_y = 0.0  # the loss, ‖dual‖² and ⟨dual, y⟩
        self.exact = False  # whether the residual comes from a product, not from a recurrence
        self.surveyed: tuple[Term, Survey] | None = None


def choose_penalty(lam: Any, prox: Any) -> Any:
    """Return the penalty that the arguments `lam` and `prox` describe."""
    if (lam is None) == (prox is None):
        raise TypeError("give exactly one of lam (the l1 weight) and prox (a penalty)")
    if hasattr(lam, "prox"):
        raise TypeError(f"lam must be a number or an array of weights; pass the penalty as prox={type(lam).__name__}")
    if prox is None:
        return L1(lam)
    if isinstance(prox, type) or not (callable(prox) and callable(getattr(prox, "prox", None))):
        raise TypeError(f"prox must be a penalty object with __call__(x) and prox(x, tau), got {prox!r}")
    return prox


class Problem:
    """The smooth part with its counted products, and the penalty as `term`.

    Set-up takes one adjoint product, for the gradient at zero, and one forward product on a random
    vector, which gives the types, the scale of Op and a test of its adjoint.
    """

    def __init__(self, op: Operator, y: Any, penalty: Any, loss: Any = "squared", x0: Any = None):
        self.op = op
        with op.together():
            self.loss = losses.resolve(loss)
            if op.distributed and not Term.is_separable(penalty):
                raise TypeError("prox must be a separable penalty, such as L1, Box or ElasticNet, to run on MPI")
        data = op.read_data(y)
        x0 = None if x0 is None else op.read(x0, "x0")
        with op.together():
            if self.loss is not None:
                if np.iscomplexobj(data):
                    raise TypeError("y must be real for this loss; only loss='squared' takes complex data")
                self._labels = data.astype(float)
                getattr(self.loss, "check", np.shape)(self._labels)
            dual = -data if self.loss is None else self._loss_gradient(np.zeros_like(data))
        gradient, probe, image = op.open(dual, getattr(penalty, "real_only", False), self.loss is not None)
        self.model, self.data, self.eps = op.model, op.data, op.eps
        self.y, dual = self.data.flatten(data), self.data.flatten(dual)
        self.origin = self._point(self.model.zeros(), dual if self.loss is None else self.data.zeros(), dual, gradient)
        self.origin.exact = True
        self.term = bind(penalty, self.model, op.dims)
        if op.distributed:
            with op.together():
                self.term.penalty.check_bounds()
        self.inexact_adjoint = 0.0
        self._probe(probe, image)
        self.x0 = None if x0 is None else self._read_start(x0)
        self.warm: Point | None = None  # A start that needs no product.
        self.memo: dict[str, Any] = {}  # What a method learns about Op, kept for the next run on it.

    def _probe(self, probe: np.ndarray, image: np.ndarray) -> None:
        origin = self.origin
        gradient_square, backward, length = self.model.dots(
            (origin.gradient, origin.gradient), (probe, origin.gradient), (probe, probe)
        )
        forward, energy, y_square = self.data.dots((image, origin.dual), (image, image), (self.y, self.y))
        self.gradient_scale, self.y_norm = sqrt(gradient_square), sqrt(y_square)
        if not isfinite(y_square) or (y_square < 1e-280 and self.data.max(abs(self.y)) > 0):
            raise ValueError("y is too large or too small to be squared; rescale y and lam together")
        self.column_square = energy / length  # the mean squared norm of a column
        self.norm_square = max(self.column_square, gradient_square / (origin.dual_square or 1.0))  # ≤ ‖Op‖²
        self.loss_curvature = 1.0 if self.loss is None else getattr(self.loss, "lipschitz", None) or 1.0
        self._checks = 0
        # ⟨probe, error of the gradient⟩ is of the size of that error.
        self._compare(forward, backward, 1.0, origin, self.gradient_scale * 0.7)

    def _read_start(self, x0: Any) -> np.ndarray:
        values = self.model.local(x0, "x0", self.op.dims)
        with self.op.together():
            if self.model.width == 1 and np.iscomplexobj(values) and values.imag.any():
                raise TypeError("x0 is complex, but x is real for this Op, y and penalty; pass a real x0")
        return self.model.flatten(values)

    @property
    def calls(self) -> int:
        return self.op.nmatvec + self.op.nrmatvec

    @property
    def sigma(self) -> float:
        """A first guess at the curvature along a sparse step."""
        return self.loss_curvature * (self.column_square or 1.0)

    def start(self) -> Point:
        """Return the first iterate: x0 or zero, moved into the domain of the penalty."""
        if self.warm is not None:
            return self.warm
        x = self.term.enter(self.origin.x if self.x0 is None else self.x0, self.sigma)
        self.x0 = None
        return self.origin if x is self.origin.x or not self.model.dot(x, x) else self.evaluate(x)

    def _loss_gradient(self, z: np.ndarray) -> np.ndarray:
        dual = np.array(self.loss.gradient(z.astype(float), self._labels), dtype=z.dtype)
        if dual.shape != z.shape or not np.isfinite(dual).all():
            raise ValueError(f"loss.gradient(z, y) must return {z.size} finite entries, with no NaN or inf")
        return dual

    def _loss_value(self, z: np.ndarray) -> float:
        return self.data.sum(self.loss(z.astype(float), self._labels))

    def _point(self, x: np.ndarray, residual: np.ndarray, dual: np.ndarray, gradient: np.ndarray) -> Point:
        point = Point(x, residual, dual, gradient)
        point.dual_square, point.dual_dot_y = self.data.dots((dual, dual), (dual, self.y))
        point.fit = point.dual_square / 2 if self.loss is None else self._loss_value(residual)
        if not isfinite(point.fit):
            raise ValueError("the loss is NaN or inf; check loss, and the scaling of Op, y and x0")
        return point

    def at(self, x: np.ndarray, residual: np.ndarray, gradient: np.ndarray | None = None) -> Point:
        """Return the point x, given its residual. It takes one adjoint product unless `gradient` is given."""
        dual = residual if self.loss is None else self._loss_gradient(residual)
        return self._point(x, residual, dual, self.op.adjoint(dual) if gradient is None else gradient)

    def evaluate(self, x: np.ndarray, gradient: np.ndarray | None = None) -> Point:
        """Return the point x, from fresh products."""
        point = self.at(x, self.data.combine(1, self.op.forward(x), 1, self.origin.residual), gradient)
        point.exact = True
        return point

    def advance(self, point: Point, x: np.ndarray, image: np.ndarray, length: float = 1.0) -> Point:
        """Return the point x, given that Op (x - point.x) = length · image."""
        return self.at(x, self.data.combine(1, point.residual, length, image))

    def extrapolate(self, point: Point, previous: Point, beta: float) -> Point:
        """Return the point x + beta (x - previous), which for the squared loss takes no product."""
        x = self.model.combine(1 + beta, point.x, -beta, previous.x)
        residual = self.data.combine(1 + beta, point.residual, -beta, previous.residual)
        if self.loss is not None:
            return self.at(x, residual)
        return self.at(x, residual, self.model.combine(1 + beta, point.gradient, -beta, previous.gradient))

    def survey(self, point: Point, term: Term | None = None) -> Survey:
        term = term or self.term
        if point.surveyed is None or point.surveyed[0] is not term:
            point.surveyed = None
            sigma = self.loss_curvature * (self.norm_square or 1.0)
            point.surveyed = term, term.survey(point.x, point.gradient, sigma)
        return point.surveyed[1]

    def image(self, point: Point, d: np.ndarray, linear: float, square: float) -> tuple[np.ndarray, float]:
        """Return Op d and its squared norm, and test the adjoint against linear = ⟨gradient, d⟩."""
        image = self.op.forward(d)
        energy, forward = self.data.dots((image, image), (image, point.dual))
        if square > 0:
            self.norm_square = max(self.norm_square, energy / square)
            # Only the first step's two sides are sure to be large, so only there can their ratio be judged.
            scale = 0.2 * max(abs(forward), abs(linear)) if self._checks == 1 else np.inf
            self._compare(forward, linear, sqrt(square), point, scale)
        return image, energy

    def normal(self, d: np.ndarray) -> np.ndarray:
        """Return Opᴴ Op d."""
        return self.op.adjoint(self.op.forward(d))

    def _compare(self, forward: float, backward: float, length: float, point: Point, plainly_wrong: float) -> None:
        self._checks += 1
        mismatch, natural = abs(forward - backward), length * sqrt(self.norm_square * point.dual_square)
        if mismatch <= max(300 * self.eps, 1e-9) * natural:
            return
        if mismatch > plainly_wrong and mismatch > 1e-3 * natural:
            raise ValueError(
                f"the adjoint of Op is wrong: <Op s, r> = {forward:.6g} but <s, Op.H r> = {backward:.6g}. "
                "Fix rmatvec until pylops.utils.dottest(Op) passes; for complex values check every dtype."
            )
        self.inexact_adjoint = max(self.inexact_adjoint, mismatch / (natural or mismatch))

    def curvature(self, point: Point, image: np.ndarray, energy: float, length: float = 1.0) -> float:
        """Return the q with f(x + t d) = f(x) + t ⟨g, d⟩ + q t² / 2 at t = length, given Op d and ‖Op d‖²."""
        if self.loss is None:
            return energy
        moved = point.residual + np.float64(length) * image
        with np.errstate(over="ignore", invalid="ignore"):
            excess = self._loss_value(moved) - point.fit - length * self.data.dot(image, point.dual)
        if not isfinite(excess):
            return np.inf
        if excess > 1e3 * self.eps * abs(point.fit):
            return 2 * excess / length**2
        # Rounding hides the difference of values, but not that of slopes.
        return max(self.data.sum((self._loss_gradient(moved) - point.dual) * image) / length, 0.0)

    def weigh(self, point: Point, image: np.ndarray) -> np.ndarray:
        """Return the loss's second derivative at `point`, or its bound, times `image`."""
        if self.loss is None:
            return image
        if not hasattr(self.loss, "curvature"):
            return self.loss_curvature * image
        return (self.loss.curvature(point.residual.astype(float), self._labels) * image).astype(image.dtype)

    def loss_conjugate(self, point: Point, factor: float) -> float:
        """Return ℓ*(factor · dual)."""
        if self.loss is None:
            return factor * (factor * point.dual_square / 2 + point.dual_dot_y)
        return self.data.sum(self.loss.conjugate(factor * point.dual.astype(float), self._labels))
