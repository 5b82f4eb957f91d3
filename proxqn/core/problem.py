"""A checked problem, min ℓ(Op x, y) + h(x), which makes its iterates."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from math import isfinite, sqrt
from typing import Any, NamedTuple

import numpy as np

from proxqn.base.protocols import Penalty, makes_real
from proxqn.core.adjoint import AdjointTest
from proxqn.core.columns import Columns, SparseColumns
from proxqn.core.discovery import SINGLE_EPS, Probe, discover
from proxqn.core.memory import MEGABYTE, Allowance
from proxqn.core.misfit import Misfit
from proxqn.core.operator import Operator
from proxqn.core.point import Point
from proxqn.core.robust import choose_misfit
from proxqn.core.scales import column_norms
from proxqn.core.slices import find_slices
from proxqn.prox.binding import bind, is_local
from proxqn.prox.pyproximal import adopt
from proxqn.prox.records import Diagonal, Scan, Step
from proxqn.prox.term import Term

_LEAST_SQUARE = 1e-280  # Below this, sums of squares lose digits to underflow.
_EVEN_MATRIX = 8.0  # the ratio of the largest to the least squared norm, up to which a matrix is left alone


class OutsideDomain(ValueError):
    """The loss is not finite at some x."""


class Bend(NamedTuple):
    """How a step d changes the derivatives of the smooth part."""

    dual: np.ndarray  # ℓ'' Op d
    gradient: np.ndarray  # Opᴴ ℓ'' Op d
    energy: float  # ⟨d, gradient⟩


class Problem:
    """The smooth part with its counted products, and the penalty as `term`.

    Set-up takes one adjoint product, for the gradient at zero, and one forward product on a random
    vector, which gives the types, the scale of Op and a test of its adjoint.
    """

    is_composite = True  # whether the smooth part is a loss of Op x, which gives a dual problem
    is_linear = True  # whether it has an operator at all, and not a function that the user evaluates
    tol = 0.0  # what the run aims at, so that inner solvers need not go further
    max_products = np.inf  # of the run, so that no method starts on what it cannot finish
    allowance = Allowance()
    _column_norms: np.ndarray | None = None
    _first_diagonal: Diagonal | None = None

    def __init__(self, op: Operator, y: Any, penalty: Any, loss: Any = "squared"):
        self.op = op
        self._given = (y, penalty, loss)
        with op.team.together():
            adopted = adopt(penalty, op.shape[1])
            if op.team.distributed:
                self._check_distributed(adopted)
        self.adjoint_test = AdjointTest(op)
        self.column_square = 0.0  # the mean squared norm of a column
        self.norm_square = 0.0  # a lower bound on ‖Op‖², which steps raise
        self._set_up(y, penalty, loss, is_real=makes_real(adopted))

    def _weighed(self, y: Any, loss: Any) -> np.ndarray:
        """Choose the misfit, give it and Op the weights, and return the data to match."""
        op, values = self.op, self._read_data(y)
        with op.team.together():
            self.misfit: Misfit = choose_misfit(loss, op, values)
        if op.weights is not None and (gains := self.misfit.row_gains(op.weights)) is not None:
            op.scale_rows(gains)
            values = values * gains.astype(op.data.real)
        self.misfit.fit_to(values)
        return values

    def _set_up(self, y: Any, penalty: Any, loss: Any, *, is_real: bool) -> None:
        op, values = self.op, self._weighed(y, loss)
        with op.team.together():
            residual = self.misfit.residual_at_zero(values)
            dual = self.misfit.first_dual(residual)
        probe = discover(op, dual, real_model=is_real, real_data=not self.misfit.takes_complex)
        self.model = op.model
        self.data = op.data
        self.eps = op.eps
        self.y = self.data.viewed(values)
        self.y_norm = self.data.norm(self.y)
        if not isfinite(self.y_norm) or (self.y_norm**2 < _LEAST_SQUARE and self.data.max(abs(self.y)) > 0):
            raise ValueError("y is too large or too small to be squared; rescale y and lam together")
        self.origin = self._origin(self.data.viewed(residual), dual, probe.gradient)
        self._learn_from(probe)
        self.slices = find_slices(op, probe.image, self.y) if self.misfit.is_squared and self.is_composite else None
        del probe
        if op.shift is not None:
            self._move_origin(op.forward(self.centre))
        self.term = self._bind(penalty)

    def _origin(self, residual: np.ndarray, dual: np.ndarray, gradient: np.ndarray) -> Point:
        """Return the point x = 0. Unless the misfit `starts_at_zero`, it is no iterate, and only gives the scales."""
        x = self.model.origin()
        if self.misfit.starts_at_zero:
            return replace(self.at(x, residual, gradient), exact=True)
        return Point(
            x=x, residual=residual, dual=dual, gradient=gradient, fit=0.0, dual_square=self.data.dot(dual, dual)
        )

    def _move_origin(self, image: np.ndarray) -> None:
        """Make the centre the origin, given its image. `y_norm` stays the size of what cancels in the residual."""
        self.y_norm = max(self.y_norm, self.data.norm(image))
        self.y = self.misfit.shifted(self.y, image)
        self.origin = replace(self.origin, residual=self.origin.residual + image)
        if self.misfit.starts_at_zero:
            self.misfit.fit_to(self.data.native(self.y))
            self.origin = replace(self.at(self.origin.x, self.origin.residual), exact=True)

    @cached_property
    def centre(self) -> np.ndarray:
        """What the user's x has more than this problem's, by the `shift` of Op."""
        if self.op.shift is None:
            return self.model.zeros()
        values = self.model.read(self.op.shift.centre, "centre", self.op.dims)
        if self.model.width == 1 and np.iscomplexobj(self.op.shift.centre):
            raise TypeError("a centre or prior is complex, but x is real for this Op, y and penalty; pass a real one")
        return self.model.flatten(values)

    def for_user(self, x: np.ndarray, dims: tuple[int, ...] | None = None) -> Any:
        """Return a copy of a vector of the model, as the user sees it."""
        model, shift = self.model, self.op.shift
        x = x.astype(model.real, copy=False)
        if shift is not None:
            x = x + self.centre
            if shift.lower is not None and shift.upper is not None:
                np.clip(x, model.part(shift.lower), model.part(shift.upper), out=x)
        return model.export(x, dims)

    def _check_distributed(self, penalty: Any) -> None:
        if not is_local(penalty):
            raise TypeError("prox must be a separable penalty, such as L1, Box or ElasticNet, to run on MPI")

    def _bind(self, penalty: Any) -> Term:
        return bind(penalty, self.model, self.op.dims)

    def _read_data(self, y: Any) -> np.ndarray:
        return self.op.read_data(y)

    def _learn_from(self, probe: Probe) -> None:
        origin = self.origin
        gradient_square, backward, length = self.model.dots(
            (origin.gradient, origin.gradient), (probe.vector, origin.gradient), (probe.vector, probe.vector)
        )
        forward, energy = self.data.dots((probe.image, origin.dual), (probe.image, probe.image))
        self.column_square = energy / length
        self.norm_square = max(self.column_square, gradient_square / (origin.dual_square or 1.0))
        self.adjoint_test.compare(forward, backward, sqrt(self.norm_square), origin, is_step=False)

    def widened(self) -> "Problem":
        """Return the same problem on vectors in double precision. The counts of products carry on."""
        return type(self)(self.op.widened(), *self._given)

    def set_penalty(self, penalty: Penalty) -> None:
        """Swap the penalty for one of the same kind, and keep all that is known about Op."""
        y, _, loss = self._given
        self._given = (y, penalty, loss)
        self.term = self._bind(penalty)

    @contextmanager
    def nudged(self, size: float, probe: np.ndarray, adjoint: np.ndarray | None) -> Iterator[Callable[[Point], Point]]:
        """Add size · probe to y for a while, for a loss of the residual. Yield what a point becomes on those data.

        For the squared loss, `adjoint` is Opᴴ probe, and spares all products.
        """

        def moved(point: Point) -> Point:
            gradient = None if adjoint is None else self.model.combine(1, point.gradient, -size, adjoint)
            return self.at(point.x, self.data.combine(1, point.residual, -size, probe), gradient)

        y, origin = self.y, self.origin
        try:
            self.y = self.data.combine(1, y, size, probe)
            self.origin = moved(origin)
            yield moved
        finally:
            self.y, self.origin = y, origin

    @property
    def products_left(self) -> float:
        return (self.max_products - self.op.calls) / self.op.tasks

    @property
    def spare_vectors(self) -> float:
        """How many more vectors like x the limit on memory leaves room for."""
        return self.allowance.spare / (self.model.total * self.model.dtype.itemsize)

    @property
    def transformed_bytes(self) -> int:
        """Those of all D x together."""
        return 0

    @property
    def is_single(self) -> bool:
        """Whether the vectors, or some product, have only single precision."""
        return self.eps >= SINGLE_EPS

    @property
    def loss_curvature(self) -> float:
        """The bound on ℓ'', or a guess at it."""
        return self.misfit.lipschitz or self.misfit.typical_curvature

    @property
    def sigma(self) -> float:
        """A first guess at the curvature along a sparse step."""
        return self.loss_curvature * (self.column_square or 1.0)

    @cached_property
    def columns(self) -> Columns:
        """The columns of Op that have been fetched, for methods and stopping tests alike."""
        is_sparse = self.op.matrix is not None and self.op.matrix.is_sparse
        return (SparseColumns if is_sparse else Columns)(self.op, self.unit_image, self.allowance.spare / MEGABYTE)

    def _find_column_norms(self) -> np.ndarray:
        return column_norms(self.op)

    def column_norms(self) -> np.ndarray:
        """Return the natural unit of each place in the gradient. The first call may take a few products."""
        if self._column_norms is None:
            self._column_norms = self._find_column_norms()
        return self._column_norms

    def first_diagonal(self) -> Diagonal:
        """Return the diagonal metric to start with, in units of `sigma`. The first call may take a few products."""
        if self._first_diagonal is None:
            self._first_diagonal = self._find_diagonal()
        return self._first_diagonal

    def _find_diagonal(self) -> Diagonal:
        """It is the squared norms of a matrix's uneven columns."""
        if not self.term.takes_diagonal or self.op.matrix is None:
            return 1.0
        squares = self.column_norms()[:: self.model.width] ** 2
        is_even = squares.max() <= _EVEN_MATRIX * squares.min(where=squares > 0, initial=np.inf)
        return 1.0 if is_even else self.diagonal_for(squares)

    def diagonal_for(self, squares: np.ndarray) -> np.ndarray:
        """Return the diagonal metric, with a mean near 1, for columns with these squared norms."""
        mean = self.model.sum(squares) / self.model.total or 1.0
        return self.term.diagonal(np.where(squares > 0, squares / mean, 1.0))

    def at(self, x: np.ndarray, residual: np.ndarray, gradient: np.ndarray | None = None) -> Point:
        """Return the point x, given its residual. It takes one adjoint product unless `gradient` is given."""
        misfit = self.misfit
        fit = 0.0 if misfit.is_squared else misfit.value(residual, 0.0)
        if isfinite(fit):
            dual = misfit.dual(residual)
            dual_square, dual_dot_y = self.data.dots((dual, dual), (dual, self.y))
            fit = misfit.value(residual, dual_square) if misfit.is_squared else fit
        if not isfinite(fit):
            raise OutsideDomain(
                "the loss is NaN or inf; check loss, the scaling of Op and y, and that x0 is in its domain"
            )
        if gradient is None:
            gradient = self.op.adjoint(dual)
        return Point(
            x=x,
            residual=residual,
            dual=dual,
            gradient=gradient,
            fit=fit,
            dual_square=dual_square,
            dual_dot_y=dual_dot_y,
        )

    def evaluate(self, x: np.ndarray) -> Point:
        """Return the point x, from fresh products."""
        point = self.at(x, self.data.combine(1, self.op.forward(x), 1, self.origin.residual))
        point.exact = True
        return point

    def advance(self, point: Point, x: np.ndarray, image: np.ndarray, length: float = 1.0) -> Point:
        """Return the point x, given that Op (x - point.x) = length · image."""
        return self.at(x, self.data.combine(1, point.residual, length, image))

    def extrapolate(self, point: Point, previous: Point, beta: float) -> Point:
        """Return the point x + beta (x - previous), which for the squared loss takes no product."""
        x = self.model.combine(1 + beta, point.x, -beta, previous.x)
        residual = self.data.combine(1 + beta, point.residual, -beta, previous.residual)
        if self.misfit.is_squared:
            return self.at(x, residual, self.model.combine(1 + beta, point.gradient, -beta, previous.gradient))
        try:
            return self.at(x, residual)
        except OutsideDomain:
            return point

    def scan(self, point: Point, term: Term | None = None) -> Scan:
        """Return the scan of `point` for `term`, by default the problem's own."""
        term = term or self.term
        if point.scanned is None or point.scanned[0] is not term:
            point.scanned = None  # Free the old vector first.
            sigma = self.loss_curvature * (self.norm_square or 1.0)
            point.scanned = term, term.scan(point.x, point.gradient, sigma)
        return point.scanned[1]

    def polar_at_origin(self) -> float:
        """Return lam_max / lam, or 0 if the penalty has no weight."""
        polar = self.scan(self.origin).polar
        self.origin.scanned = None  # Free its vector.
        return polar

    def fenchel_gap(self, point: Point) -> float:
        """Return how much of the error at `point` is that of multipliers which the term has yet to settle."""
        return 0.0

    def image(self, point: Point, d: np.ndarray, linear: float = 0.0, square: float = 0.0) -> tuple[np.ndarray, float]:
        """Return Op d and its squared norm. Given linear = ⟨gradient, d⟩ and square = ‖d‖², test the adjoint too."""
        image = self.op.forward(d)
        energy, forward = self.data.dots((image, image), (image, point.dual))
        if square > 0:
            self.norm_square = max(self.norm_square, energy / square)
            self.adjoint_test.compare(forward, linear, sqrt(square * self.norm_square), point)
        return image, energy

    def first_length(self, step: Step) -> float:
        """Return how much of a step to try first."""
        return 1.0

    def trial(self, point: Point, step: Step, length: float) -> tuple[Point | None, float]:
        """Evaluate a smooth part that is not `is_linear`, at `length` along a step.

        Return that point, or None if its value is not finite, and the curvature on the way there.
        """
        raise NotImplementedError

    def unit_image(self, point: Point, place: int) -> np.ndarray:
        """Return the column of Op at one place of a flat real vector."""
        unit = self.model.zeros()
        unit[place] = 1
        return self.image(point, unit, float(point.gradient[place]), 1.0)[0]

    def normal(self, d: np.ndarray) -> np.ndarray:
        """Return Opᴴ Op d."""
        return self.op.adjoint(self.op.forward(d))

    def bend(self, d: np.ndarray, second_derivative: np.ndarray | float) -> Bend:
        """Return the Hessian's product with d, for the given ℓ''."""
        image = self.op.forward(d)
        dual = (second_derivative * image).astype(image.dtype, copy=False)
        return Bend(dual=dual, gradient=self.op.adjoint(dual), energy=self.data.dot(image, dual))

    def error_scale(self, point: Point, objective: float) -> float:
        """Return what the tolerance is a share of."""
        return abs(objective)
