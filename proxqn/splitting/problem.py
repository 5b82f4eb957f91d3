"""A `Problem` whose penalty is a `Sum`."""

from typing import Any

import numpy as np

from proxqn.base import rounding
from proxqn.base.spaces import Space
from proxqn.core.operator import Operator
from proxqn.core.point import Point
from proxqn.core.problem import Problem
from proxqn.prox.analysis import Analysis, Sum, TotalVariation, TotalVariationBall
from proxqn.prox.binding import bind, is_separable
from proxqn.prox.pyproximal import adopt
from proxqn.prox.records import Diagonal, Scan
from proxqn.prox.term import Term
from proxqn.result import ShapeWarning, warn
from proxqn.splitting.block import OnBlock
from proxqn.splitting.inner import InnerOptions
from proxqn.splitting.null_space import NullSpace
from proxqn.splitting.penalty import SumPenalty
from proxqn.splitting.structure import find_structure
from proxqn.splitting.summands import Summand
from proxqn.splitting.term import SumTerm, sum_in
from proxqn.splitting.transform import Identity, UsersTransform
from proxqn.splitting.variation import OnDifferences, Variation

LEAST_PRODUCTS = 12  # With fewer left, those that prepare a run are better spent on its steps.


def _contradicts(grid: tuple[int, ...], dims: tuple[int, ...]) -> bool:
    """Say whether `grid` lacks some cut that `dims` makes in x. It may make more."""
    return not set(np.cumprod(dims).tolist()) <= {1, *np.cumprod(grid).tolist()}


def _on_x(term: Term, problem: Problem) -> Summand:
    return Summand(term, Identity(problem.model, problem.op.dims), problem.model)


def penalty_of(problem: Problem) -> SumPenalty:
    """Return the penalty of any problem as a sum."""
    term = sum_in(problem)
    return term.penalty if term else SumPenalty((_on_x(problem.term, problem),), problem.model)


class SumProblem(Problem):
    term: SumTerm
    inner_options = InnerOptions()

    def __init__(self, op: Operator, y: Any, penalty: Sum, loss: Any = "squared"):
        # The pieces of each D, in the order of the parts. They are tested only once, however the weights change.
        self.transforms: list[list[UsersTransform]] = []
        super().__init__(op, y, penalty, loss)
        self.null_space = NullSpace(self)
        self.term.use_basis(self.term.basis, self._metric_real())
        for part in penalty.parts if op.team.leader and not op.is_widened else ():
            self._check_grid(part)

    @property
    def transformed_bytes(self) -> int:
        return sum(summand.space.total * summand.space.dtype.itemsize for summand in self.term.penalty.summands)

    def set_penalty(self, penalty: Any) -> None:
        earlier = self.term
        super().set_penalty(penalty)
        self.term.inherit(earlier)

    def _check_distributed(self, penalty: Sum) -> None:
        for part in penalty.parts:
            if isinstance(part, TotalVariation):
                raise TypeError("TotalVariation does not run on MPI; use Analysis(L1(lam), D) with pylops-mpi's D")
            super()._check_distributed(adopt(part.penalty, part.D.shape[0]) if isinstance(part, Analysis) else part)

    def _check_grid(self, part: Any) -> None:
        op = self.op
        owner, grid = "TotalVariation", part.dims if isinstance(part, TotalVariation) else ()
        if isinstance(part, Analysis) and len(getattr(part.D, "dims", ())) > 1:
            owner, grid = "D", tuple(part.D.dims)
        dims = op.dims if op.tasks == 1 else op.dims[:-1]
        if grid and np.prod(grid) == self.model.total and _contradicts(grid, dims):
            warn(
                f"{owner} has dims={grid} but Op.dims is {dims}, so x is read as of shape {grid}, and other entries "
                f"count as neighbours. Give {owner} dims={op.dims} to follow Op, or set Op.dims = {grid} to keep this",
                ShapeWarning,
            )

    def _on_d_x(self, part: Analysis, number: int) -> list[Summand]:
        """Return the summands of the `number`-th `Analysis`."""
        pieces = self.op.open_transforms(part.D, part.penalty)
        if number == len(self.transforms):
            self.transforms.append([UsersTransform(piece, self.model, self.op.transform_tally) for piece, _ in pieces])
        summands = []
        for transform, (_, penalty) in zip(self.transforms[number], pieces, strict=True):
            if transform.space.width == 2 and part.real_only:
                raise TypeError(f"D gives complex output, but {type(part.penalty).__name__} needs real values")
            self.adjoint_test.note_inexact("D", transform.mismatch)
            summands.append(Summand(bind(penalty, transform.space, transform.dims), transform, self.model))
        return summands

    def _on_differences(self, part: TotalVariation) -> Summand:
        space = self.model if part.span is None else Space(len(part.span), self.model.dtype)
        summand = (OnDifferences if isinstance(part, TotalVariationBall) else Variation)(
            part, space, self.op.transform_tally
        )
        return summand if part.span is None else OnBlock(summand, part.span, self.model)

    def _bind(self, penalty: Sum) -> Term:
        summands: list[Summand] = []
        analyses = 0
        # A separable penalty on x comes last, as the last one's bounds and zeros are the exact ones.
        for part in sorted(penalty.parts, key=is_separable):
            if isinstance(part, TotalVariation):
                summands.append(self._on_differences(part))
            elif isinstance(part, Analysis):
                summands += self._on_d_x(part, analyses)
                analyses += 1
            else:
                summands.append(_on_x(bind(part, self.model, self.op.dims), self))
        return SumTerm(SumPenalty(tuple(summands), self.model), self.op.tally, self.inner_options)

    def _metric_real(self) -> np.dtype:
        """Single precision serves for the metric of a large problem, unless its vectors could leave that range."""
        model = self.model
        if not model.is_worth_compiling or not self.column_square:
            return model.real
        size = model.norm(self.origin.gradient)
        return np.dtype(np.float32) if rounding.is_moderate(size, size / self.sigma) else model.real

    def _find_diagonal(self) -> Diagonal:
        """It is in the basis that it gives to `term`, and takes two products or more."""
        if self.products_left < LEAST_PRODUCTS:
            return 1.0
        grids = [summand.grid for summand in self.term.penalty.summands if summand.grid]
        basis, diagonal, is_close = find_structure(self, (*grids, self.op.dims)[0])
        self.term.use_basis(basis, self.term.metric_real)
        self.term.wants_continuation = not is_close and self.misfit.is_smooth
        return diagonal

    def scan(self, point: Point, term: Any = None) -> Scan:
        """Its subgradient is the dual residual. That moves with the multipliers, so the point does not keep it."""
        model = self.model
        residual = model.combine(1, point.gradient, (term or self.term).factor, self.term.state.dual.adjoint)
        return Scan(
            subgradient=residual,
            value=self.term.standing(point).value,
            square=model.dot(residual, residual),
            support=model.total,
            peak=model.max(abs(residual)),
            polar=0.0,
        )

    def fenchel_gap(self, point: Point) -> float:
        return self.term.standing(point).fenchel_gap
