"""Total variation as a summand: h is a sum of weighted norms, so h* keeps each group of p within a ball."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from proxqn.base.spaces import Space
from proxqn.core.operator import Tally
from proxqn.core.scales import reciprocal
from proxqn.kernels import staircase, variation
from proxqn.prox.analysis import TotalVariation
from proxqn.prox.binding import bind
from proxqn.prox.records import Diagonal
from proxqn.splitting.bases import Basis, Frequencies
from proxqn.splitting.differences import Differences
from proxqn.splitting.summands import Centre, Evaluation, Multiplier, Summand, without_negligible

_SMOOTHING = 1 / 30  # of the way to the centre, in each step. Twice or half as much does about as well.
_HOLE = 1e-11  # of the largest curvature


class OnDifferences(Summand):
    """Any h of the differences of x."""

    transform: Differences

    def __init__(self, penalty: TotalVariation, model: Space, tally: Tally):
        transform = Differences(penalty, model, tally)
        super().__init__(lambda: bind(penalty.norm_of_differences(), self.space, transform.dims), transform, model)
        self.may_be_banded = len(transform.axes) == 1
        self.grid = transform.shape

    def gram_bound(self, basis: Basis, real: np.dtype) -> Diagonal:
        transform = self.transform
        if not isinstance(basis, Frequencies) or basis.dims != transform.shape:
            return 1.0
        squares = np.broadcast_to(transform.squares_in(basis) / transform.norm_square, basis.dims)
        return self.model.spread(squares.astype(real).ravel())

    @cached_property
    def _cosines(self) -> Frequencies:
        return Frequencies(self.model, self.grid, is_cosine=True)

    @cached_property
    def _poisson(self) -> np.ndarray:
        """‖D‖² times the pseudo-inverse of DᴴD, which cosines make diagonal."""
        transform = self.transform
        squares = transform.squares_in(self._cosines)
        inverses = np.divide(transform.norm_square, squares, out=squares, where=squares > 0)
        return np.broadcast_to(inverses, transform.shape).astype(self.model.real)

    def gram_inverse(self) -> Callable[[np.ndarray], np.ndarray]:
        """Solve Poisson's equation."""
        transform, model = self.transform, self.model
        inverses = self._poisson[..., None]

        def solve(v: np.ndarray) -> np.ndarray:
            spectrum = fft.dctn(v.reshape(*transform.shape, model.width), axes=transform.axes)
            spectrum *= inverses
            spectrum /= transform.norm_square
            return fft.idctn(spectrum, axes=transform.axes, overwrite_x=True).ravel()

        return solve


class Variation(OnDifferences):
    conjugate_at_zero = 0.0
    is_convex = True
    is_correctable = True

    def __init__(self, penalty: TotalVariation, model: Space, tally: Tally):
        super().__init__(penalty, model, tally)
        transform = self.transform
        self.is_isotropic = penalty.isotropic and len(transform.axes) > 1
        self.guide = np.ravel(penalty.guide) if np.ndim(penalty.guide) else 1.0
        radii = model.spread(self.guide) if np.ndim(self.guide) else np.ones(variation.PIECE)
        others, reals = (2 if model.width == 2 else None, self.is_isotropic), (model.real, np.dtype(np.float32))
        self._settings = {real: (transform.grid, radii.astype(real), *others) for real in reals}
        self._mean_square_radius = float(np.mean(np.square(self.guide))) or 1.0
        self.is_compiled = model.fused

    def _for_each_axis(self, values: Diagonal) -> Diagonal:
        return np.tile(values, len(self.transform.axes)) if np.ndim(values) else values

    @cached_property
    def radii(self) -> Diagonal:
        if not np.ndim(self.guide):
            return 1.0
        return self._for_each_axis(self.model.spread(without_negligible(np.asarray(self.guide), self.model)))

    def polar(self, p: np.ndarray) -> float:
        parts = p.reshape(-1, self.model.count, self.model.width)
        squares = np.einsum("aij,aij->i" if self.is_isotropic else "aij,aij->ai", parts, parts)
        if np.ndim(self.guide):
            squares = squares * reciprocal(np.asarray(self.guide)) ** 2
        return float(squares.max()) ** 0.5

    def conjugate(self, p: np.ndarray, factor: float) -> float:
        return 0.0

    def solve_alone(self, x: np.ndarray, g: np.ndarray, diagonal: Diagonal) -> tuple[np.ndarray, Multiplier] | None:
        """A real signal needs one pass. Its multipliers are then the running sum of the model's gradient."""
        model, lam = self.model, float(self.transform.weights[0])
        if max(self.grid) < model.size or np.ndim(self.guide) or not model.fused:
            return None
        mean = float(x.mean())  # A large one would cost digits.
        linear = diagonal * (x.astype(float, copy=False) - mean) - g
        if not np.ndim(diagonal):
            z = staircase.solve(linear, float(diagonal), lam)
        else:  # Any monotone way through a hole is as good as another, so take the straight one.
            seen = np.flatnonzero((g != 0) | (diagonal > _HOLE * np.max(diagonal)))
            weights = np.asarray(diagonal, float)[seen]
            z = np.interp(np.arange(x.size), seen, staircase.solve(linear[seen], weights, lam))
        z += mean
        p = np.clip(np.cumsum(g + diagonal * (z - x)) / lam, -1, 1).astype(model.real, copy=False)
        p[-1] = 0
        return z.astype(model.real, copy=False), Multiplier(p, 0.0)

    def carried_over(self, other: Summand, p: np.ndarray, rho: float) -> tuple[np.ndarray, float]:
        """The weights are in D, so p stays."""
        return p, rho * (self.transform.norm_square / other.transform.norm_square) ** 0.5

    def relaxed_step(
        self, p: np.ndarray, x: np.ndarray, sigma: float, gamma: float, centre: Centre | None
    ) -> np.ndarray:
        if not self.model.fused:
            return super().relaxed_step(p, x, sigma, gamma, centre)
        self.transform.tally.add(forward=1)
        middle = (
            centre.p.reshape(-1, x.size) if centre else np.zeros((len(self.transform.axes), variation.PIECE), p.dtype)
        )
        weight = _SMOOTHING * sigma / centre.sigma if centre else 0.0
        settings = self._settings[p.dtype]
        self.transform.sweep(variation.dual_step, x, p.reshape(-1, x.size), middle, *settings, weight, sigma, gamma)
        return p

    def dual_step(self, p: np.ndarray, x: np.ndarray, sigma: float, centre: Centre | None = None) -> Multiplier:
        return Multiplier(self.relaxed_step(p, x, sigma, 1.0, centre), 0.0)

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

    def add_adjoint(self, p: np.ndarray, total: np.ndarray) -> None:
        self.transform.add_adjoint(p, total)

    def evaluate(self, x: np.ndarray) -> Evaluation:
        if not self.model.fused:
            return super().evaluate(x)
        self.transform.tally.add(forward=1)
        return Evaluation(sum(self.transform.sweep(variation.value, x, *self._settings[x.dtype])))
