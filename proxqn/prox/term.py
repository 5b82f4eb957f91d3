"""A penalty tied to one problem's vectors: the NumPy path, which takes any penalty."""

from copy import copy
from math import isfinite, sqrt
from typing import Any, NamedTuple, Self

import numpy as np

from proxqn.prox.separable import Separable
from proxqn.vectors import Space


class Survey(NamedTuple):
    """What one pass over x and the gradient g tells."""

    subgradient: np.ndarray  # p, the least element of g + ∂h(x), or the gradient mapping
    value: float  # h(x)
    square: float  # ‖p‖²
    support: float  # number of free entries
    peak: float  # max |p|
    polar: float  # the least t that brings -g / t within the penalty's slopes


class Trial(NamedTuple):
    """A proximal step from x to z."""

    z: np.ndarray
    d: np.ndarray  # z - x
    linear: float  # ⟨g, d⟩
    change: float  # ⟨g, d⟩ + h(z) - h(x), or a bound on it
    square: float  # ‖d‖²
    along: Any  # Uᵀd, for the low-rank part U of the metric


class Term:
    """The penalty h on flat real vectors."""

    def __init__(self, penalty: Any, space: Space, dims: tuple[int, ...]):
        self.space = space
        self.eps = float(np.finfo(space.real).eps)
        self.separable = self.is_separable(penalty)
        if self.separable:
            penalty = penalty.mapped(lambda values, name: self._flat_parameter(values, name, dims))
            self._classify(penalty)
        else:
            penalty = _Minimal(penalty) if isinstance(penalty, Separable) else penalty
            penalty = penalty.sized(space.count) if hasattr(penalty, "sized") else penalty
            self.has_bound = getattr(penalty, "has_dual_bound", hasattr(penalty, "conjugate"))
            self.cone, self.finite_conjugate = False, True
        self.penalty: Any = penalty
        self._last_value = 0.0

    @staticmethod
    def is_separable(penalty: Any) -> bool:
        return isinstance(penalty, Separable) and type(penalty).prox is Separable.prox

    def _flat_parameter(self, values: Any, name: str, dims: tuple[int, ...]) -> np.ndarray:
        same_axes = isinstance(values, np.ndarray) and values.ndim == len(dims) > 1
        if same_axes and all(have in (1, want) for have, want in zip(values.shape, dims, strict=True)):
            values = np.broadcast_to(values, dims)
        return np.array(self.space.local(values, name, dims), dtype=float)

    def _classify(self, h: Separable) -> None:
        if self.space.real == np.float32:  # Otherwise a stored entry never equals its kink or bound.
            for field in ("kink", "lower", "upper"):
                with np.errstate(over="ignore"):
                    rounded = np.asarray(getattr(h, field), np.float32).astype(float)
                setattr(h, field, rounded if rounded.ndim else float(rounded))
        closed_below, closed_above = h.lower > -np.inf, h.upper < np.inf
        failures = [
            not np.all((h.weight > 0) | closed_below) or not np.all((h.weight * h.tilt > 0) | closed_above),
            not np.all(closed_below & closed_above),
            any(np.any((edge != 0) & np.isfinite(edge)) for edge in (h.kink, h.lower, h.upper)),
        ]
        flat_side, open_side, shifted = self.space.share([float(failed) for failed in failures])
        self.has_bound = h.ridge > 0 or not flat_side
        self.finite_conjugate = h.ridge > 0 or not open_side
        self.cone = h.ridge == 0 and not shifted  # h* is then zero wherever it is finite.

    def scaled(self, factor: float) -> Self:
        """Return this term with weights `factor` times as large."""
        twin = copy(self)
        twin.penalty = self.penalty.scaled(factor)
        return twin

    def value(self, x: np.ndarray) -> float:
        """Return h(x) at an x that is known to be in the domain of h."""
        if getattr(self.penalty, "indicator", False):
            return 0.0
        value = self.penalty(self.space.native(x).copy())
        if isinstance(value, bool | np.bool_):  # PyProximal's indicator functions
            return 0.0
        if np.isnan(value):
            raise ValueError("prox(x), the penalty's value, is NaN; check its __call__")
        # Rounding may put x a hair outside a constraint, where a strict penalty says inf.
        if isfinite(np.real(value)):
            self._last_value = float(np.real(value))
        return self.space.sum(self._last_value)

    def prox(self, v: np.ndarray, tau: Any) -> np.ndarray:
        z = np.asarray(self.penalty.prox(self.space.native(v).copy(), tau))
        if z.size != self.space.count or not np.isfinite(z).all():
            raise ValueError(f"prox.prox(x, tau) must return {self.space.count} finite entries, with no NaN or inf")
        return self.space.flatten(z)

    def enter(self, x: np.ndarray, sigma: float) -> np.ndarray:
        """Return x if h is finite there, and otherwise a nearby point where it is."""
        if self.separable:
            unbounded = not self.penalty.real_only and np.all(self.penalty.upper == np.inf)
            return x if not self.space.sum(not unbounded) else self.prox(x, 0.0)
        value = self.penalty(self.space.native(x).copy())
        # PyProximal's membership tests have loose tolerances, so project in any case.
        return self.prox(x, 1 / sigma) if isinstance(value, bool | np.bool_) or not np.isfinite(value) else x

    def survey(self, x: np.ndarray, g: np.ndarray, sigma: float) -> Survey:
        h, space = self.penalty, self.space
        if hasattr(h, "subgradient"):
            p = space.flatten(h.subgradient(space.native(x), space.native(g)))
        else:
            p = space.combine(sigma, x, -sigma, self.prox(space.combine(1, x, -1 / sigma, g), 1 / sigma))
        support = space.sum(h.free(space.native(x)) if self.separable else space.native(x) != 0)
        polar = space.max(h.polar(-space.native(g))) if hasattr(h, "polar") else 0.0
        return Survey(p, self.value(x), space.dot(p, p), support, space.max(abs(space.native(p))), polar)

    def conjugate(self, g: np.ndarray, factor: float) -> float:
        """Return h*(factor · g)."""
        return self.space.sum(self.penalty.conjugate(np.float64(factor) * self.space.native(g)))

    def measure(self, x: np.ndarray, g: np.ndarray, z: np.ndarray, along: Any = 0.0) -> Trial:
        """Describe the step from x to z."""
        space = self.space
        d = z - x
        linear, square, scale = space.dots((g, d), (d, d), (abs(g), abs(x)))
        if self.separable:
            rise = space.sum(self.penalty.difference(space.native(x), space.native(z)))
        else:
            before, after = self.value(x), self.value(z)
            rise = after - before + 4 * self.eps * (abs(before) + abs(after) + scale)
        return Trial(z, d, linear, linear + rise, square, along)

    def respond(self, v: np.ndarray, z: np.ndarray, tau: Any, directions: np.ndarray) -> np.ndarray:
        """Return Uᵀ J diag(tau) U for the columns U of `directions`, where J is the derivative of z = prox(v)."""
        space, directions = self.space, directions.astype(float, copy=False)
        pushes = directions * np.repeat(tau, space.width)[:, None] if np.ndim(tau) else directions * tau
        if hasattr(self.penalty, "prox_derivative"):
            pushes = pushes if space.width == 1 else pushes[0::2] + 1j * pushes[1::2]
            moved = self.penalty.prox_derivative(space.native(v), tau, pushes)
            moved = moved if space.width == 1 else np.stack([moved.real, moved.imag], 1).reshape(directions.shape)
        else:
            reach = sqrt(self.eps) * (abs(v).max() or 1.0)
            moved = np.zeros(directions.shape)
            for k in np.flatnonzero(pushes.any(axis=0)):
                length = reach / abs(pushes[:, k]).max()
                moved[:, k] = (self.prox((v + length * pushes[:, k]).astype(v.dtype), tau) - z) / length
        return np.asarray(space.share(directions.T @ moved))

    def trial(
        self, x: np.ndarray, g: np.ndarray, sigma: Any, u: np.ndarray | None = None, shift: float = 0.0
    ) -> tuple[Trial, float, float]:
        """Take the proximal step for the gradient g + shift · u and the diagonal metric sigma.

        Also return -d⟨u, d⟩/dshift and the rounding error of ⟨u, d⟩.
        """
        space, tau = self.space, 1 / sigma
        force = g if u is None else space.combine(1, g, shift, u)
        v = (x - force * (np.repeat(tau, space.width) if np.ndim(tau) else tau)).astype(x.dtype, copy=False)
        z = self.prox(v, tau)
        if u is None:
            return self.measure(x, g, z), 0.0, 0.0
        along, size = space.dots((u, z - x), (abs(u), abs(x) + abs(z) + abs(v) * (z != 0)))
        return self.measure(x, g, z, along), float(self.respond(v, z, tau, u[:, None])[0, 0]), self.eps * size

    def low_rank(self, x: np.ndarray, g: np.ndarray, sigma: float, table: np.ndarray) -> "LowRank":
        return LowRank(self, x, g, sigma, table)


class LowRank:
    """Proximal steps from one point, for the gradients g + table · coefficients."""

    def __init__(self, term: Term, x: np.ndarray, g: np.ndarray, sigma: float, table: np.ndarray):
        self.term, self.x, self.g, self.sigma, self.table = term, x, g, sigma, table
        self.moving: Any = None
        if term.separable:
            h, native = term.penalty, term.space.native
            self.moving = np.repeat(h.free(native(x)) | (h.subgradient(native(x), native(g)) != 0), term.space.width)

    def trial(self, coefficients: np.ndarray) -> Trial:
        self._v = (self.x - (self.g + self.table @ coefficients) / self.sigma).astype(self.x.dtype)
        self._z = self.term.prox(self._v, 1 / self.sigma)
        if self.moving is not None:
            self._z = np.where(self.moving, self._z, self.x)
        along = self.term.space.share((self._z - self.x).astype(float) @ self.table)
        return self.term.measure(self.x, self.g, self._z, np.asarray(along))

    def gram(self) -> np.ndarray:
        """Return -d(tableᵀ d)/dcoefficients at the last trial."""
        table = self.table if self.moving is None else self.table * self.moving[:, None]
        return self.term.respond(self._v, self._z, 1 / self.sigma, table)


class _Minimal:
    """A subclass with its own prox, stripped of the inherited methods that no longer describe it."""

    def __init__(self, penalty: Separable):
        self._penalty, self.prox = penalty, penalty.prox

    def __call__(self, x: np.ndarray) -> float:
        return self._penalty(x)
