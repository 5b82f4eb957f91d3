"""Total variation as a summand, on fused kernels."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from proxqn.base.spaces import Space
from proxqn.core.operator import Tally
from proxqn.core.scales import reciprocal
from proxqn.kernels import runtime, staircase, variation
from proxqn.prox.analysis import TotalVariation, differences
from proxqn.prox.binding import bind
from proxqn.prox.groups import GroupL1
from proxqn.prox.records import Diagonal
from proxqn.prox.separable import L1
from proxqn.prox.term import Term
from proxqn.splitting.bases import Basis, Cosines, Frequencies
from proxqn.splitting.summands import Reading, Summand, without_negligible

_LONGEST_LINE = 2048  # places, so that a line's few arrays fit the first cache
_HOLE = 1e-11  # beside the largest curvature


class Differences:
    """The weighted forward differences along each axis that has a weight, stacked."""

    entries = None

    def __init__(self, penalty: TotalVariation, model: Space, tally: Tally):
        penalty.check_size(model.total)
        self.model = model
        self.tally = tally
        self.eps = float(np.finfo(model.real).eps)
        self.shape = penalty.dims
        self.axes = [axis for axis, weight in enumerate(penalty.weights) if weight and penalty.dims[axis] > 1]
        self.weights = penalty.weights[self.axes]
        self.dims = (len(self.axes), *self.shape)
        self.space = Space(len(self.axes) * model.count, model.dtype)
        self.norm_square = 4 * float(self.weights @ self.weights)

        sizes = np.array(self.shape)
        runs = model.width * np.cumprod(sizes[::-1])[::-1]
        self.grid = ((runs // sizes)[self.axes], runs[self.axes], self.weights)
        # A line may span the axes after the last weighted one, as no edge lies within them.
        run = runs[self.axes[-1]]
        starts = np.arange(0, run, _LONGEST_LINE)
        self._firsts = (np.arange(0, model.size, run)[:, None] + starts).ravel()
        self._counts = np.tile(np.minimum(run - starts, _LONGEST_LINE), model.size // run)
        self._lines_a_chunk = max(2 * runtime.CHUNK // min(run, _LONGEST_LINE), 1)

    def sweep(self, kernel: Callable, *shared: object) -> list:
        return runtime.sweep(kernel, self._firsts.size, (self._firsts, self._counts), shared, self._lines_a_chunk)

    def forward(self, x: np.ndarray) -> np.ndarray:
        self.tally.add(forward=1)
        if self.model.fused:
            rows = np.empty((len(self.axes), x.size), x.dtype)
            self.sweep(variation.forward, x, self.grid, rows)
            return rows.ravel()
        values = self.model.native(x).reshape(self.shape)
        parts = [weight * differences(values, axis) for axis, weight in zip(self.axes, self.weights, strict=True)]
        return self.space.flatten(np.array(parts))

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


class Variation(Summand):
    transform: Differences
    conjugate_at_zero = 0.0
    can_take = True

    def __init__(self, penalty: TotalVariation, model: Space, tally: Tally):
        transform = Differences(penalty, model, tally)
        self.is_isotropic = penalty.isotropic and len(transform.axes) > 1
        self._guide = np.ravel(penalty.guide) if np.ndim(penalty.guide) else 1.0
        self.may_be_banded = len(transform.axes) == 1
        super().__init__(self._norm, transform, model)
        radii = model.spread(self._guide) if np.ndim(self._guide) else np.ones(min(_LONGEST_LINE, model.size))
        self._settings = (transform.grid, radii.astype(model.real), model.width, self.is_isotropic)

    @property
    def grid(self) -> tuple[int, ...]:
        return self.transform.shape

    def _for_each_axis(self, values: Diagonal) -> Diagonal:
        return np.tile(values, len(self.transform.axes)) if np.ndim(values) else values

    def _norm(self) -> Term:
        groups = np.arange(self.space.count) % self.model.count
        norm = GroupL1(self._guide, groups) if self.is_isotropic else L1(self._for_each_axis(self._guide))
        return bind(norm, self.space, self.transform.dims)

    def use_basis(self, basis: Basis) -> None:
        transform = self.transform
        if isinstance(basis, Frequencies) and basis.dims == transform.shape:
            squares = np.broadcast_to(transform.squares_in(basis) / transform.norm_square, basis.dims)
            self.shape = self.model.spread(squares.astype(self.model.real).ravel())

    @cached_property
    def capacity(self) -> Diagonal:
        if not np.ndim(self._guide):
            return 1.0
        return self._for_each_axis(self.model.spread(without_negligible(np.asarray(self._guide), self.model)))

    def inverse(self) -> Callable[[np.ndarray], np.ndarray]:
        """Solve Poisson's equation, which cosines make diagonal."""
        transform, model = self.transform, self.model
        inverses = reciprocal(transform.squares_in(Cosines(model, transform.shape))).astype(model.real)[..., None]

        def solve(v: np.ndarray) -> np.ndarray:
            spectrum = fft.dctn(v.reshape(*transform.shape, model.width), axes=transform.axes)
            spectrum *= inverses
            return fft.idctn(spectrum, axes=transform.axes, overwrite_x=True).ravel()

        return solve

    def polar(self, p: np.ndarray) -> float:
        parts = p.reshape(-1, self.model.count, self.model.width)
        squares = np.einsum("aij,aij->i" if self.is_isotropic else "aij,aij->ai", parts, parts)
        if np.ndim(self._guide):
            squares = squares * reciprocal(np.asarray(self._guide)) ** 2
        return float(squares.max()) ** 0.5

    def conjugate_of(self, p: np.ndarray, factor: float) -> float:
        return 0.0

    def solve_alone(self, x: np.ndarray, g: np.ndarray, curvatures: Diagonal) -> np.ndarray | None:
        model, lam = self.model, float(self.transform.weights[0])
        if max(self.grid) < model.size or np.ndim(self._guide) or not model.fused:
            return None
        mean = float(x.mean())  # A large one would cost digits.
        pulls = curvatures * (x.astype(float, copy=False) - mean) - g
        if not np.ndim(curvatures):
            z = staircase.solve(pulls, float(curvatures), lam)
        else:  # Any monotone way through a hole is as good as another, so take the straight one.
            seen = np.flatnonzero((g != 0) | (curvatures > _HOLE * np.max(curvatures)))
            weights = np.asarray(curvatures, float)[seen]
            z = np.interp(np.arange(x.size), seen, staircase.solve(pulls[seen], weights, lam))
        z += mean
        forces = np.cumsum(g + curvatures * (z - x))
        self.p = np.clip(forces / lam, -1, 1).astype(model.real, copy=False)
        self.p[-1] = 0
        self.conjugate = 0.0
        return z.astype(model.real, copy=False)

    def inherit(self, other: Summand) -> None:
        self.p = other.p.copy()  # The weights are in D.
        self.stiffness = other.stiffness * (self.transform.norm_square / other.transform.norm_square) ** 0.5

    def ascend(self, x: np.ndarray, relaxation: float) -> None:
        if not self.model.fused:
            return super().ascend(x, relaxation)
        self.transform.tally.add(forward=1)
        step = self.stiffness / self.transform.norm_square
        self.transform.sweep(variation.ascend, x, self.p.reshape(-1, x.size), *self._settings, step, relaxation)
        self.conjugate = 0.0 if relaxation == 1 else np.inf

    def add_pull(self, total: np.ndarray) -> None:
        self.transform.add_adjoint(self.p, total)

    def read(self, x: np.ndarray) -> Reading:
        if not self.model.fused:
            return super().read(x)
        self.transform.tally.add(forward=1)
        return Reading(value=sum(self.transform.sweep(variation.value, x, *self._settings)))
