"""The operator D of total variation, on fused kernels."""

from collections.abc import Callable

import numpy as np

from proxqn.base.spaces import Space
from proxqn.core.operator import Tally
from proxqn.kernels import runtime, variation
from proxqn.prox.analysis import TotalVariation
from proxqn.splitting.bases import Frequencies

_PIECES_A_CHUNK = 2 * runtime.CHUNK // variation.PIECE


class Differences:
    """The weighted forward differences along each axis that has a weight, stacked."""

    entries = None

    def __init__(self, penalty: TotalVariation, model: Space, tally: Tally):
        penalty.check_size(model.total)
        self.model = model
        self.tally = tally
        self.eps = float(np.finfo(model.real).eps)
        self.shape = penalty.dims
        self.axes = penalty.axes
        self.weights = penalty.weights[self.axes]
        self.dims = (len(self.axes), *self.shape)
        self.space = Space(len(self.axes) * model.count, model.dtype)
        self.norm_square = 4 * float(self.weights @ self.weights)

        sizes = np.array(self.shape)
        runs = model.width * np.cumprod(sizes[::-1])[::-1]
        self.grid = ((runs // sizes)[self.axes], runs[self.axes], self.weights)
        self._firsts = np.arange(0, model.size, variation.PIECE)

    def sweep(self, kernel: Callable, *shared: object) -> list:
        return runtime.sweep(kernel, self._firsts.size, (self._firsts,), shared, _PIECES_A_CHUNK)

    def forward(self, x: np.ndarray) -> np.ndarray:
        self.tally.add(forward=1)
        rows = np.empty((len(self.axes), x.size), x.dtype)
        for row, stride, run, weight in zip(rows, *self.grid, strict=True):
            np.subtract(x[stride:], x[:-stride], out=row[:-stride])
            row.reshape(-1, run)[:, -stride:] = 0
            row *= float(weight)
        return rows.ravel()

    def add_adjoint(self, p: np.ndarray, total: np.ndarray) -> None:
        """Add Dᴴp to `total`. p must be zero at the far edges, as D x is."""
        self.tally.add(adjoint=1)
        if self.model.fused:
            self.sweep(variation.add_adjoint, p.reshape(-1, total.size), self.grid, total)
            return
        values = self.model.native(total).reshape(self.shape)
        for axis, weight, part in zip(self.axes, self.weights, self.space.native(p).reshape(self.dims), strict=True):
            values -= weight * np.diff(part, axis=axis, prepend=0)

    def adjoint(self, p: np.ndarray) -> np.ndarray:
        total = self.model.zeros()
        self.add_adjoint(p, total)
        return total

    def squares_in(self, basis: Frequencies) -> np.ndarray:
        """Return a diagonal that is at least DᴴD in `basis`, to be broadcast to the shape of x."""
        pairs = zip(self.axes, self.weights, strict=True)
        squares = [weight**2 * basis.difference_squares(axis) for axis, weight in pairs]
        return sum(squares[1:], squares[0])
