"""Any penalty, tied to one problem's vectors."""

from copy import copy
from math import isfinite, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from proxqn.base import rounding
from proxqn.base.protocols import (
    GivesProxValue,
    HasConjugate,
    HasFreeEntries,
    HasPolar,
    HasProxDerivative,
    Scalable,
    TakesDiagonal,
    follows,
    is_membership,
    penalty_value,
)
from proxqn.base.spaces import Space
from proxqn.prox.records import Diagonal, FlatSides, LowRankMetric, Pair, Quadratic, Scan, Step, Trial, Units

if TYPE_CHECKING:
    from proxqn.core.point import Point


class Term:
    """The penalty h on flat real vectors, through its value, its prox and its optional methods.

    Callers ask what a term can do, never what class it has.
    """

    is_sum = False  # whether it has no prox, so that `step` solves each step's model by the term's own means
    is_separable = False  # whether `penalty` is a `Separable`, with exact subgradients and faces
    is_convex = False  # whether that is known. Otherwise it is assumed, and `audit` looks for a counterexample.
    is_grouped = False  # whether it is a sum of norms of groups, which `units` lays out
    quadratic: Quadratic | None = None  # h, if it is one
    _last_prox: tuple[np.ndarray, float] | None = None  # with its value, if that came for nothing

    def __init__(self, penalty: Any, space: Space):
        self.penalty = penalty
        self.space = space
        self.eps = float(np.finfo(space.real).eps)
        self.metric_real = space.real  # the precision in which `pair` gives its vectors
        self.has_conjugate = follows(penalty, HasConjugate)
        self.has_prox_derivative = follows(penalty, HasProxDerivative)
        self.is_norm = follows(penalty, Scalable)
        self.takes_diagonal = follows(penalty, TakesDiagonal)
        self.is_costly = bool(getattr(penalty, "costly", False))  # whether a prox takes longer than a product
        self._has_polar = follows(penalty, HasPolar)
        self._is_indicator = getattr(penalty, "indicator", False)
        self._free = penalty.unpenalised(space.count) if follows(penalty, HasFreeEntries) else np.False_
        self.has_flat_sides = bool(self._free.any())
        self.is_half_open = False  # whether a bound closes only some sides, so that `least_polar` tells more
        self.is_cone = False  # whether h* is zero wherever it is finite
        self.may_skip_shrinking = True  # whether h* can be finite at a dual point that `polar` would shrink

    def scaled(self, factor: float) -> "Term":
        """Return this term with weights `factor` times as large."""
        twin = copy(self)
        twin.penalty = self.penalty.scaled(factor)
        twin._last_prox = None
        return twin

    def lowered(self, factor: float, point: "Point") -> float:
        """Return the factor of continuation after `factor`, which is inf at first. Only a sum sets its own pace."""
        raise NotImplementedError

    def strict_value(self, x: np.ndarray) -> float:
        """Return h(x), or inf if the penalty holds x to be outside its domain."""
        value = penalty_value(self.penalty(self.space.native(x).copy()))
        if np.isnan(value):
            raise ValueError("prox(x), the penalty's value, is NaN; check its __call__")
        return float(np.real(value))

    def value(self, x: np.ndarray) -> float:
        """Return h(x) at an x that is known to be in the domain of h."""
        return self._last_prox[1] if self._last_prox and self._last_prox[0] is x else self._value(x)

    def _value(self, x: np.ndarray) -> float:
        if self._is_indicator:
            return 0.0
        value = self.strict_value(x)
        return self.space.sum(value if isfinite(value) else self._value_beside(x))

    def _value_beside(self, x: np.ndarray) -> float:
        """Return h just inside its domain, as rounding may put x a hair outside a constraint.

        A prox with a vanishing step projects on the domain, and the way to any other point of it leads inside.
        """
        vanishing = float(np.finfo(self.space.real).tiny) ** 0.25
        nearest, inner = self.prox(x, vanishing), self.prox(self.space.zeros(), vanishing)
        for share in (0.0, rounding.TRANSFORMS * self.eps, sqrt(self.eps)):
            if isfinite(value := self.strict_value(self.space.combine(1 - share, nearest, share, inner))):
                return value
        return 0.0  # an equality, whose test no rounded point passes

    def _prox_and_value(self, v: np.ndarray, tau: Any) -> tuple[np.ndarray, float | None]:
        v = self.space.native(v).copy()
        has_both = follows(self.penalty, GivesProxValue)
        z, value = self.penalty.prox_and_value(v, tau) if has_both else (np.asarray(self.penalty.prox(v, tau)), None)
        if z.size != self.space.count or not np.isfinite(z).all():
            raise ValueError(f"prox.prox(x, tau) must return {self.space.count} finite entries, with no NaN or inf")
        return self.space.flatten(z), value

    def prox(self, v: np.ndarray, tau: Any) -> np.ndarray:
        z, value = self._prox_and_value(v, tau)
        self._last_prox = None if value is None else (z, value)
        return z

    def prox_step(self, x: np.ndarray, g: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
        """Return z = prox(x - g / sigma), and z - x."""
        z = self.prox(self.space.combine(1, x, -1 / sigma, g), 1 / sigma)
        return z, z - x

    def enter(self, x: np.ndarray, sigma: float) -> np.ndarray:
        """Return x if h is finite there, and otherwise a nearby point where it is."""
        value = self.penalty(self.space.native(x).copy())
        # Tests of membership have loose tolerances, so project in any case.
        is_constraint = self._is_indicator or is_membership(value)
        return self.prox(x, 1 / sigma) if is_constraint or not np.isfinite(value) else x

    def subgradient(self, x: np.ndarray, g: np.ndarray, sigma: float) -> np.ndarray:
        """Return a vector that is zero only if x is optimal: here the gradient mapping for the step 1 / sigma."""
        z = self.prox(self.space.combine(1, x, -1 / sigma, g), 1 / sigma)
        return self.space.combine(sigma, x, -sigma, z)

    def free(self, x: np.ndarray) -> np.ndarray:
        """Mark the entries that no kink or bound holds."""
        return self.space.native(x) != 0

    def polar(self, g: np.ndarray) -> float:
        """Return `Scan.polar`."""
        return self.space.max(self.penalty.polar(-self.space.native(g))) if self._has_polar else 0.0

    def least_polar(self, g: np.ndarray) -> float:
        """Return the least t for which h* is finite at -g / t. A bound may make that less than `polar`."""
        return 0.0 if self.may_skip_shrinking and self.conjugate(g, -1.0) < np.inf else self.polar(g)

    def scan(self, x: np.ndarray, g: np.ndarray, sigma: float) -> Scan:
        space = self.space
        p = self.subgradient(x, g, sigma)
        return Scan(
            subgradient=p,
            value=self.value(x),
            square=space.dot(p, p),
            support=space.sum(self.free(x)),
            peak=space.max(abs(space.native(p))),
            polar=self.polar(g),
        )

    def conjugate(self, g: np.ndarray, factor: float) -> float:
        """Return h*(factor · g)."""
        return self.space.sum(self.penalty.conjugate(np.float64(factor) * self.space.native(g)))

    def flat_sides(self, reach: float = np.inf) -> FlatSides:
        """Return the flat sides. Bounds whose size exceeds `reach` count as absent."""
        free = np.broadcast_to(self._free, self.space.count)
        return FlatSides(down=free, up=free)

    def acts_on_rows(self, tasks: int) -> bool:
        """Say whether h splits over sets of whole rows of an x with `tasks` columns, as a working set needs."""
        return False

    def units(self, tasks: int) -> Units:
        """Return the sets of rows of x that h ties together. It needs `is_grouped`."""
        raise NotImplementedError

    def ratios(self, g: np.ndarray) -> np.ndarray:
        """Return the gradient g at each entry, relative to its weight. It needs `acts_on_rows`."""
        raise NotImplementedError

    def norm_weights(self) -> np.ndarray:
        """Return the weights of h if it is a norm that `acts_on_rows`, and else none."""
        return np.empty(0)

    def step(self, point: "Point", metric: LowRankMetric) -> Step:
        """Take the proximal step in `metric`. Only a sum does this itself."""
        raise NotImplementedError

    def arrive(self, old: "Point", step: Step, new: "Point", length: float) -> None:
        """Give the point `new`, which lies at `length` along `step`, what the step has found out about it."""

    def rise(self, x: np.ndarray, z: np.ndarray, scale: float) -> float:
        """Return a bound on h(z) - h(x), where terms of the size `scale` are rounded too."""
        if self.is_costly:  # The step's own energy bounds its change.
            return np.inf
        before, after = self.value(x), self.value(z)
        return after - before + 4 * self.eps * (abs(before) + abs(after) + scale)

    def measure(self, x: np.ndarray, g: np.ndarray, z: np.ndarray, sigma: Diagonal = 0.0) -> Trial:
        """Describe the step from x to z."""
        space = self.space
        d = z - x
        linear, square, scale = space.dots((g, d), (d, d), (abs(g), abs(x)))
        sigma_square = space.sum(space.spread(sigma) * d * d) if isinstance(sigma, np.ndarray) else sigma * square
        return Trial(
            z=z, d=d, linear=linear, change=linear + self.rise(x, z, scale), square=square, sigma_square=sigma_square
        )

    def diagonal(self, squares: np.ndarray) -> np.ndarray:
        """Return the diagonal metric nearest to `squares` in which there is a prox. It needs `takes_diagonal`."""
        return self.penalty.diagonal(squares)

    def coordinates(self, v: np.ndarray) -> np.ndarray:
        """Return v in the orthonormal basis in which this term takes its metric. `vector` undoes it."""
        return v

    def vector(self, v: np.ndarray) -> np.ndarray:
        return v

    def pair(self, old: "Point", step: Step, new: "Point") -> Pair:
        """Return a step, and the gradients after and before it, in this term's `coordinates`."""
        return Pair(d=step.d, new=new.gradient, old=old.gradient)

    def respond(self, v: np.ndarray, z: np.ndarray, tau: Any, directions: np.ndarray) -> np.ndarray:
        """Return Uᵀ J diag(tau) U for the columns U of `directions`, where J is the derivative of z = prox(v)."""
        space = self.space
        directions = directions.astype(float, copy=False)
        pushes = directions * (space.spread(tau)[:, None] if np.ndim(tau) else tau)
        return np.asarray(space.share(directions.T @ self.prox_derivative(v, z, tau, pushes)))

    def prox_derivative(self, v: np.ndarray, z: np.ndarray, tau: Any, pushes: np.ndarray) -> np.ndarray:
        """Return J times each column of `pushes`."""
        if not self.has_prox_derivative:
            return self._finite_differences(v, z, tau, pushes)
        if self.space.width == 1:
            return self.penalty.prox_derivative(v, tau, pushes)
        moved = self.penalty.prox_derivative(self.space.native(v), tau, pushes[0::2] + 1j * pushes[1::2])
        return np.stack([moved.real, moved.imag], 1).reshape(pushes.shape)

    def _finite_differences(self, v: np.ndarray, z: np.ndarray, tau: Any, pushes: np.ndarray) -> np.ndarray:
        reach = sqrt(self.eps) * (abs(v).max() or 1.0)
        moved = np.zeros(pushes.shape)
        for k in np.flatnonzero(pushes.any(axis=0)):
            length = reach / abs(pushes[:, k]).max()
            moved[:, k] = (self.prox((v + length * pushes[:, k]).astype(v.dtype), tau) - z) / length
        return moved

    def trial(
        self, x: np.ndarray, g: np.ndarray, sigma: Diagonal, u: np.ndarray | None = None, shift: float = 0.0
    ) -> Trial:
        """Take the proximal step for the gradient g + shift · u and the diagonal metric sigma."""
        space = self.space
        tau = 1 / sigma
        force = g if u is None else space.combine(1, g, shift, u)
        v = (x - force * space.spread(tau)).astype(x.dtype, copy=False)
        z = self.prox(v, tau)
        trial = self.measure(x, g, z, sigma)
        if u is None:
            return trial
        along, size = space.dots((u, trial.d), (abs(u), abs(x) + abs(z) + abs(v) * (z != 0)))
        response = float(self.respond(v, z, tau, u[:, None])[0, 0])
        return trial._replace(along=along, response=response, noise=self.eps * size)

    def low_rank(self, x: np.ndarray, g: np.ndarray, metric: LowRankMetric) -> "LowRank":
        return LowRank(self, x, g, metric.sigma, metric.table)


class LowRank:
    """Proximal steps from one point, for the gradients g + table · coefficients, of the entries that are `moving`."""

    def __init__(
        self,
        term: Term,
        x: np.ndarray,
        g: np.ndarray,
        sigma: Diagonal,
        table: np.ndarray,
        moving: np.ndarray | None = None,
    ):
        self.term = term
        self.x = x
        self.g = g
        self.sigma = sigma
        self.table = table
        self.moving = moving

    def trial(self, coefficients: np.ndarray) -> Trial:
        self._v = (self.x - (self.g + self.table @ coefficients) / self.term.space.spread(self.sigma)).astype(
            self.x.dtype
        )
        self._z = self.term.prox(self._v, 1 / self.sigma)
        if self.moving is not None:
            self._z = np.where(self.moving, self._z, self.x)
        trial = self.term.measure(self.x, self.g, self._z, self.sigma)
        along = self.term.space.share(trial.d.astype(float) @ self.table)
        return trial._replace(along=np.asarray(along))

    def whole(self, trial: Trial) -> Trial:
        """Return the last trial with all entries in its vectors. Until then they may hold only the moving ones."""
        return trial

    def gram(self) -> np.ndarray:
        """Return -d(tableᵀ d)/dcoefficients at the last trial."""
        table = self.table if self.moving is None else self.table * self.moving[:, None]
        return self.term.respond(self._v, self._z, 1 / self.sigma, table)
