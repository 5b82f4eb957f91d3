"""A `Problem` whose penalty is a `Sum`."""

from functools import cached_property
from typing import Any

import numpy as np

from proxqn.base import rounding
from proxqn.core.problem import Problem
from proxqn.prox.analysis import Analysis, Sum, TotalVariation
from proxqn.prox.binding import bind, is_separable
from proxqn.prox.pyproximal import adopt
from proxqn.prox.records import Diagonal
from proxqn.prox.term import Term
from proxqn.result import ShapeWarning, warn
from proxqn.splitting.bases import ENTRIES
from proxqn.splitting.primal_dual import PrimalDual
from proxqn.splitting.structure import find_structure
from proxqn.splitting.summands import Summand
from proxqn.splitting.transform import Identity, UsersTransform
from proxqn.splitting.variation import Variation

_LEAST_PRODUCTS = 12  # With fewer left, the two that find the structure are better spent on a step.


def _contradicts(grid: tuple[int, ...], dims: tuple[int, ...]) -> bool:
    """Say whether `grid` lacks some cut that `dims` makes in x. It may make more."""
    return not set(np.cumprod(dims).tolist()) <= {1, *np.cumprod(grid).tolist()}


class SumProblem(Problem):
    term: PrimalDual
    _basis = ENTRIES
    _is_first_penalty = True

    @cached_property
    def _transforms(self) -> dict[tuple[int, int], UsersTransform]:
        """Each piece of each D, which is tested only once however often the weights change."""
        return {}

    def transforms_of(self, D: Any) -> list[UsersTransform]:
        """Return the pieces of a D of the penalty."""
        return [transform for (key, _), transform in self._transforms.items() if key == id(D)]

    def set_penalty(self, penalty: Any) -> None:
        earlier = self.term
        super().set_penalty(penalty)
        self.term.inherit(earlier)

    def _check_distributed(self, penalty: Sum) -> None:
        for part in penalty.parts:
            if isinstance(part, TotalVariation):
                raise TypeError("TotalVariation does not run on MPI; use Analysis(L1(lam), D) with pylops-mpi's D")
            super()._check_distributed(adopt(part.penalty, part.D.shape[0]) if isinstance(part, Analysis) else part)

    def _check_grid(self, grid: tuple[int, ...], owner: str) -> None:
        op = self.op
        dims = op.dims if op.tasks == 1 else op.dims[:-1]
        may_warn = op.team.leader and self._is_first_penalty and not op.is_widened
        if may_warn and np.prod(grid) == self.model.total and _contradicts(grid, dims):
            warn(
                f"{owner} has dims={grid} but Op.dims is {dims}, so x is read as of shape {grid}, and other entries "
                f"count as neighbours. Give {owner} dims={op.dims} to follow Op, or set Op.dims = {grid} to keep this",
                ShapeWarning,
            )

    def _summands(self, part: Any) -> list[Summand]:
        model, op = self.model, self.op
        if isinstance(part, TotalVariation):
            self._check_grid(part.dims, "TotalVariation")
            return [Variation(part, model, op.transform_tally)]
        if not isinstance(part, Analysis):
            return [Summand(bind(part, model, op.dims), Identity(model, op.dims), model)]
        if len(grid := tuple(getattr(part.D, "dims", ()))) > 1:
            self._check_grid(grid, "D")
        summands: list[Summand] = []
        for piece, penalty in op.open_transforms(part.D, part.penalty):
            key = id(part.D), len(summands)
            if key not in self._transforms:
                self._transforms[key] = UsersTransform(piece, model, op.transform_tally)
            transform = self._transforms[key]
            if transform.space.width == 2 and part.real_only:
                raise TypeError(f"D gives complex output, but {type(part.penalty).__name__} needs real values")
            self.adjoint_test.note_inexact("D", transform.mismatch)
            summands.append(Summand(bind(penalty, transform.space, transform.dims), transform, model))
        return summands

    def _bind(self, penalty: Sum) -> Term:
        # A separable penalty on x comes last, as the last one's bounds and zeros are the exact ones.
        parts = sorted(penalty.parts, key=is_separable)
        term = PrimalDual([summand for part in parts for summand in self._summands(part)], self.model, self.op.tally)
        term.use_basis(self._basis, self._metric_real)
        self._is_first_penalty = False
        return term

    @cached_property
    def _metric_real(self) -> np.dtype:
        """Single precision serves for the metric of a large problem, unless its vectors could leave that range."""
        model = self.model
        if not model.is_worth_compiling or not self.column_square:
            return model.real
        size = model.norm(self.origin.gradient)
        return np.dtype(np.float32) if rounding.is_moderate(size, size / self.sigma) else model.real

    @cached_property
    def known_diagonal(self) -> Diagonal:
        """It is in the basis that it gives to `term`, and takes two products."""
        if self.products_left < _LEAST_PRODUCTS:
            return 1.0
        grids = [summand.grid for summand in self.term.summands if summand.grid]
        self._basis, diagonal, is_close = find_structure(self, (*grids, self.op.dims)[0])
        self.term.use_basis(self._basis, self._metric_real)
        self.term.wants_continuation = not is_close and self.misfit.is_smooth
        return diagonal
