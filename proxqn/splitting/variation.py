"""Total variation as a summand."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from proxqn.base import rounding
from proxqn.base.spaces import Space
from proxqn.core.operator import Tally
from proxqn.core.scales import reciprocal
from proxqn.kernels import staircase, variation
from proxqn.prox.analysis import TotalVariation
from proxqn.prox.binding import bind
from proxqn.prox.groups import GroupL1
from proxqn.prox.records import Diagonal
from proxqn.prox.separable import L1
from proxqn.prox.term import Term
from proxqn.splitting.bases import Basis, Cosines, Frequencies
from proxqn.splitting.differences import Differences
from proxqn.splitting.summands import Reading, Rough, Summand, without_negligible

_TETHER = 1 / 30  # of the way back, in each iteration. Twice or half as much does about as well.
_HOLE = 1e-11  # beside the largest curvature


class _RoughVariation:
    """The multipliers in single precision. D x is taken before rounding, so the size of x costs no digits."""

    def __init__(self, summand: "Variation", x: np.ndarray, reach: float, unit: float):
        self.summand = summand
        self.transform = summand.transform
        self.unit = unit
        self.p = summand.p.astype(np.float32).reshape(-1, x.size)
        self.offsets = np.empty_like(self.p)
        self.transform.sweep(variation.forward, x, self.transform.grid, summand.dual_step, self.offsets)
        tug, kept = summand.tug()
        if kept < 1:
            self.offsets += tug
        self.settings = (*summand.rough_settings, kept, reach * summand.dual_step)

    def advance(self, way: np.ndarray, relaxation: float, total: np.ndarray) -> None:
        transform = self.transform
        transform.tally.add(forward=1, adjoint=1)
        transform.sweep(variation.ascend, way, self.p, self.offsets, *self.settings, relaxation)
        transform.sweep(variation.add_adjoint, self.p, transform.grid, 1 / self.unit, total)

    def close(self) -> None:
        self.summand.p = self.p.ravel().astype(self.summand.model.real, copy=False)
        self.summand.conjugate = np.inf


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
        radii = model.spread(self._guide) if np.ndim(self._guide) else np.ones(variation.PIECE)
        self._settings = (transform.grid, radii.astype(model.real), model.width, self.is_isotropic)
        self._anchor: np.ndarray | None = None
        self._anchored_stiffness = 0.0
        self._no_tug = np.zeros((len(transform.axes), variation.PIECE), model.real)
        self._largest_radius = float(radii.max())
        self._mean_square_radius = float(np.mean(np.square(self._guide))) or 1.0

    @cached_property
    def rough_settings(self) -> tuple:
        grid, radii, *others = self._settings
        return grid, radii.astype(np.float32, copy=False), *others

    @property
    def grid(self) -> tuple[int, ...]:
        return self.transform.shape

    def _for_each_axis(self, values: Diagonal) -> Diagonal:
        return np.tile(values, len(self.transform.axes)) if np.ndim(values) else values

    def _norm(self) -> Term:
        groups = np.arange(self.space.count) % self.model.count
        norm = GroupL1(self._guide, groups) if self.is_isotropic else L1(self._for_each_axis(self._guide))
        return bind(norm, self.space, self.transform.dims)

    def use_basis(self, basis: Basis, precision: np.dtype) -> None:
        transform = self.transform
        if isinstance(basis, Frequencies) and basis.dims == transform.shape:
            squares = np.broadcast_to(transform.squares_in(basis) / transform.norm_square, basis.dims)
            self.shape = self.model.spread(squares.astype(precision).ravel())

    @cached_property
    def capacity(self) -> Diagonal:
        if not np.ndim(self._guide):
            return 1.0
        return self._for_each_axis(self.model.spread(without_negligible(np.asarray(self._guide), self.model)))

    @cached_property
    def _cosines(self) -> Cosines:
        return Cosines(self.model, self.grid)

    @cached_property
    def _poisson(self) -> np.ndarray:
        """‖D‖² times the pseudo-inverse of DᴴD, which cosines make diagonal."""
        transform = self.transform
        squares = transform.squares_in(self._cosines) / transform.norm_square
        return np.broadcast_to(reciprocal(squares), transform.shape).astype(self.model.real)

    def inverse(self) -> Callable[[np.ndarray], np.ndarray]:
        """Solve Poisson's equation."""
        transform, model = self.transform, self.model
        inverses = self._poisson[..., None] / transform.norm_square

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

    def tether(self, is_wanted: bool) -> bool:
        if not is_wanted:
            self._anchor = None
        elif self._anchor is None and self.model.fused:
            self._anchor = self.p.reshape(-1, self.model.size).copy()
            self._anchored_stiffness = self.stiffness
        return self._anchor is not None

    def tug(self) -> tuple[np.ndarray, float]:
        """Return what the tether adds to p in a dual step, and the share of the sum that is kept."""
        if self._anchor is None:
            return self._no_tug, 1.0
        weight = _TETHER * self.stiffness / self._anchored_stiffness  # So the smoothing does not change with the step.
        return weight * self._anchor, 1 / (1 + weight)

    def ascend(self, x: np.ndarray, relaxation: float) -> None:
        if not self.model.fused:
            return super().ascend(x, relaxation)
        self.transform.tally.add(forward=1)
        p = self.p.reshape(-1, x.size)
        tug, kept = self.tug()
        self.transform.sweep(variation.ascend, x, p, tug, *self._settings, kept, self.dual_step, relaxation)
        self.conjugate = 0.0 if relaxation == 1 else np.inf

    def rough(self, x: np.ndarray, reach: float, unit: float) -> Rough | None:
        norm = self.transform.norm_square**0.5
        is_in_range = rounding.is_moderate(self._largest_radius, norm / unit, norm * reach * self.dual_step)
        return _RoughVariation(self, x, reach, unit) if is_in_range else None

    def needed_factors(self, g: np.ndarray) -> tuple[float, float]:
        """Return about how many times the weights it takes to cancel g: place by place, and by Poisson's equation."""
        transform, model = self.transform, self.model
        size = model.norm(g) or 1.0
        energy = 0.0
        for part in g.reshape(-1, model.width).T:
            spectrum = self._cosines.forward(np.multiply(part, 1 / size).astype(np.float32))
            energy += model.dot(spectrum, np.multiply(spectrum, self._poisson.ravel(), dtype=np.float32))
        local = size / (transform.norm_square * model.count * self._mean_square_radius) ** 0.5
        return local, local * energy**0.5

    def add_pull(self, total: np.ndarray) -> None:
        self.transform.add_adjoint(self.p, total)

    def read(self, x: np.ndarray) -> Reading:
        if not self.model.fused:
            return super().read(x)
        self.transform.tally.add(forward=1)
        return Reading(value=sum(self.transform.sweep(variation.value, x, *self._settings)))
