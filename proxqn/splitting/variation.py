"""Total variation as a summand, on fused kernels."""

from collections.abc import Callable

import numpy as np

from proxqn.base.spaces import Space
from proxqn.core.operator import Tally
from proxqn.kernels import runtime, variation
from proxqn.prox.analysis import TotalVariation, differences
from proxqn.prox.binding import bind
from proxqn.prox.groups import GroupL1
from proxqn.prox.separable import L1
from proxqn.prox.term import Term
from proxqn.splitting.bases import Basis, Frequencies
from proxqn.splitting.summands import Reading, Summand

_LONGEST_LINE = 2048  # places, so that a line's few arrays fit the first cache


class Differences:
    """The weighted forward differences along each axis that has a weight, stacked."""

    def __init__(self, penalty: TotalVariation, model: Space):
        penalty.check_size(model.total)
        self.model = model
        self.shape = penalty.dims
        self.axes = [axis for axis, weight in enumerate(penalty.weights) if weight and penalty.dims[axis] > 1]
        self.weights = penalty.weights[self.axes]
        self.dims = (len(self.axes), *self.shape)
        self.space = Space(len(self.axes) * model.count, model.dtype)
        self.norm_square = 4 * float(self.weights @ self.weights)

    def forward(self, x: np.ndarray) -> np.ndarray:
        values = self.model.native(x).reshape(self.shape)
        parts = [weight * differences(values, axis) for axis, weight in zip(self.axes, self.weights, strict=True)]
        return self.space.flatten(np.array(parts))

    def adjoint(self, p: np.ndarray) -> np.ndarray:
        total = np.zeros(self.shape, self.model.dtype)
        for axis, weight, part in zip(self.axes, self.weights, self.space.native(p).reshape(self.dims), strict=True):
            total -= weight * np.diff(np.delete(part, -1, axis), axis=axis, prepend=0, append=0)
        return self.model.flatten(total)


class Variation(Summand):
    transform: Differences
    conjugate_at_zero = 0.0

    def __init__(self, penalty: TotalVariation, model: Space, tally: Tally):
        self.tally = tally
        transform = Differences(penalty, model)
        self.is_isotropic = penalty.isotropic and len(transform.axes) > 1
        super().__init__(self._norm, transform, model)
        sizes = np.array(penalty.dims)
        runs = model.width * np.cumprod(sizes[::-1])[::-1]
        self._grid = ((runs // sizes)[transform.axes], runs[transform.axes], transform.weights)
        # A line may span the axes after the last weighted one, as no edge lies within them.
        run = runs[transform.axes[-1]]
        starts = np.arange(0, run, _LONGEST_LINE)
        self._firsts = (np.arange(0, model.size, run)[:, None] + starts).ravel()
        self._counts = np.tile(np.minimum(run - starts, _LONGEST_LINE), model.size // run)
        self._lines_a_chunk = max(2 * runtime.CHUNK // min(run, _LONGEST_LINE), 1)

    def _norm(self) -> Term:
        norm = GroupL1(1.0, np.arange(self.space.count) % self.model.count) if self.is_isotropic else L1(1.0)
        return bind(norm, self.space, self.transform.dims)

    def use_basis(self, basis: Basis) -> None:
        transform = self.transform
        if not isinstance(basis, Frequencies) or basis.dims != transform.shape:
            return
        squares = np.zeros(basis.dims, self.model.real)
        for axis, weight in zip(transform.axes, transform.weights, strict=True):
            squares += weight**2 / transform.norm_square * basis.difference_squares(axis)
        self.shape = self.model.spread(squares.ravel())

    def _sweep(self, kernel: Callable, *shared: object) -> list:
        return runtime.sweep(kernel, self._firsts.size, (self._firsts, self._counts), shared, self._lines_a_chunk)

    def ascend(self, x: np.ndarray, relaxation: float) -> None:
        self.tally.add(forward=1)
        if not self.model.fused:
            return super().ascend(x, relaxation)
        step = self.stiffness / self.transform.norm_square
        rows = self.p.reshape(-1, x.size)
        self._sweep(variation.ascend, x, rows, self._grid, self.model.width, self.is_isotropic, step, relaxation)
        self.conjugate = 0.0

    def add_pull(self, total: np.ndarray) -> None:
        self.tally.add(adjoint=1)
        if not self.model.fused:
            return super().add_pull(total)
        self._sweep(variation.add_adjoint, self.p.reshape(-1, total.size), self._grid, total)

    def read(self, x: np.ndarray) -> Reading:
        self.tally.add(forward=1)
        if not self.model.fused:
            return super().read(x)
        return Reading(value=sum(self._sweep(variation.value, x, self._grid, self.model.width, self.is_isotropic)))
