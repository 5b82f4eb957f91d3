"""Penalties that act on each entry alone."""

from collections.abc import Callable
from math import isinf
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from proxqn.base import checks
from proxqn.base.protocols import Distributed, Vector, follows


def phase(x: np.ndarray) -> np.ndarray:
    """Return x / |x|, and 0 where x is 0."""
    return np.divide(x, abs(x), out=np.zeros_like(x), where=x != 0)


def radial_derivative(
    x: np.ndarray, z: np.ndarray, directions: np.ndarray, along: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Differentiate a map x → z that keeps phases, given `along`, its derivative on the moduli."""
    unit = np.where(x != 0, phase(x), 1)[:, None]
    turned = directions * unit.conj()
    if not np.iscomplexobj(x):
        return unit * along(turned)
    shrink = np.divide(abs(z), abs(x), out=np.zeros(x.shape), where=x != 0)[:, None]
    return unit * (along(turned.real) + 1j * shrink * turned.imag)


def _floating(x: ArrayLike) -> np.ndarray:
    return checks.numeric(x, "x")


class Argument(NamedTuple):
    """The constructor's argument behind a field of `Separable`, and the values that it may take."""

    name: str
    signed: bool = False
    infinite: bool = False

    def check(self, value: Any, name: str) -> Any:
        # The parts of a distributed array can be checked only by all ranks together, once a run starts.
        return value if follows(value, Distributed) else checks.parameter(value, name, self.signed, self.infinite)


def _alias(field: str) -> property:
    """Return a property that reads and sets `field` under the name of its argument."""
    return property(lambda self: getattr(self, field), lambda self, value: self._set(field, value))


class StepForEachEntry:
    """A penalty whose prox takes any array of steps."""

    def diagonal(self, squares: np.ndarray) -> np.ndarray:
        return squares


class Separable(StepForEachEntry):
    r"""The form that all separable penalties share, and that the kernels compute with.

    .. math:: h_i(x) = w_i \max(0, c_i - x) + t w_i \max(0, x - c_i) + \tfrac{q}{2} x^2,
              \quad l_i \le x \le u_i

    for weight w, tilt t, kink c, ridge q and bounds l, u. A symmetric form applies to the moduli of
    complex entries. Any other involves an order, so it makes x real.
    """

    weight: Any = 0.0
    tilt = 1.0
    kink: Any = 0.0
    ridge = 0.0
    lower: Any = -np.inf
    upper: Any = np.inf
    _arguments = {
        "weight": Argument("lam"),
        "kink": Argument("margin", signed=True),
        "ridge": Argument("l2"),
        "lower": Argument("lower", signed=True, infinite=True),
        "upper": Argument("upper", signed=True, infinite=True),
    }

    @property
    def real_only(self) -> bool:
        """Whether the form involves an order."""
        unbounded = all(isinstance(bound, float) and isinf(bound) for bound in (self.lower, self.upper))
        return self.tilt != 1 or not unbounded or vars(self).get("_makes_real", False)

    def _set(self, field: str, value: Any) -> None:
        argument = self._arguments[field]
        vars(self)[field] = argument.check(value, argument.name)

    def __setattr__(self, name: str, value: Any) -> None:
        """Check a field that is set after construction as the constructor would."""
        if name in ("lower", "upper") and value is None:
            vars(self).pop(name, None)
        elif name in self._arguments:
            self._set(name, value)
        elif name == "real_only":
            vars(self)["_makes_real"] = value
        else:
            super().__setattr__(name, value)

    def _set_bounds(self, lower: Vector | None, upper: Vector | None) -> None:
        self.lower = lower
        self.upper = upper
        if not follows(self.lower, Distributed) and not follows(self.upper, Distributed):
            self.check_bounds()

    def check_bounds(self) -> None:
        """Raise if no x lies within the bounds."""
        lower, upper = self.lower, self.upper
        if isinstance(lower, float) and isinstance(upper, float) and lower < upper:
            return
        if np.size(lower) == np.size(upper):
            lower, upper = np.ravel(lower), np.ravel(upper)
        try:
            empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        except ValueError:
            raise ValueError(f"lower and upper differ in shape: {lower.shape} and {upper.shape}") from None
        if np.any(empty):
            raise ValueError("lower > upper leaves no x to choose; make lower <= upper, and finite if equal")

    @property
    def form(self) -> tuple:
        return self.weight, self.tilt, self.kink, self.ridge, self.lower, self.upper

    def replaced(self, **fields: Any) -> Self:
        """Return a copy with other `fields`, which are not checked."""
        twin = object.__new__(type(self))  # `copy` takes several times as long, and each step makes one.
        vars(twin).update(vars(self), **fields)
        return twin

    def mapped(self, change: Callable[[Any, Argument], Any]) -> Self:
        """Return a copy with `change(array, argument)` in place of each array parameter."""
        arrays = [field for field in self._arguments if not isinstance(getattr(self, field), float)]
        return self.replaced(**{field: change(getattr(self, field), self._arguments[field]) for field in arrays})

    def scaled(self, factor: float) -> Self:
        """Return a copy whose weights are `factor` times as large."""
        return self.replaced(weight=self.weight * float(factor))

    def _magnitude(self, x: np.ndarray) -> np.ndarray:
        if not np.iscomplexobj(x):
            return x.astype(float, copy=False)
        if self.real_only:
            raise TypeError(f"x must be real for {type(self).__name__} with these bounds, got {x.dtype}")
        return abs(x.astype(complex, copy=False))

    def _values(self, x: np.ndarray) -> np.ndarray:
        offset = x - self.kink
        return self.weight * np.maximum(-offset, self.tilt * offset) + self.ridge / 2 * x * x

    def __call__(self, x: ArrayLike) -> float:
        """Return h(x), which is inf outside the bounds."""
        x = _floating(x)
        values = self._magnitude(x)
        slack = 8 * np.finfo(x.dtype).eps * abs(values)
        if np.any(values < self.lower - slack) or np.any(values > self.upper + slack):
            return np.inf
        return float(self._values(values).sum())

    def _move(self, x: np.ndarray, tau: Any) -> np.ndarray:
        above = x - tau * self.tilt * self.weight
        below = x + tau * self.weight
        return np.clip(self.kink, above / (1 + tau * self.ridge), below / (1 + tau * self.ridge))

    def prox(self, x: ArrayLike, tau: Any) -> np.ndarray:
        """Return the z that minimises h(z) + Σ |zᵢ - xᵢ|² / (2 tauᵢ)."""
        x = _floating(x)
        z = np.clip(self._move(self._magnitude(x), tau), self.lower, self.upper)
        return (z * phase(x) if np.iscomplexobj(x) else z).astype(x.dtype, copy=False)

    def prox_derivative(self, x: np.ndarray, tau: Any, directions: np.ndarray) -> np.ndarray:
        """Return the derivative of `prox` at x along each column of `directions`."""
        slope = self.free(self._move(self._magnitude(x), tau)) / (1 + tau * self.ridge)
        if np.iscomplexobj(x):
            return radial_derivative(x, self.prox(x, tau), directions, lambda d: slope[:, None] * d)
        return slope[:, None] * directions

    def _inner_upper(self, x: np.ndarray) -> Any:
        # A projected complex entry is on its circle only to rounding.
        return self.upper * (1 - 8 * float(np.finfo(x.dtype).eps)) if np.iscomplexobj(x) else self.upper

    def free(self, x: np.ndarray) -> np.ndarray:
        """Mark the entries at which h is differentiable. The others form the active set."""
        values = self._magnitude(x)
        return ((values != self.kink) | (self.weight == 0)) & (values > self.lower) & (values < self._inner_upper(x))

    def slopes(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the largest element of ∂h at each entry, or at each modulus."""
        values = self._magnitude(x)
        low = np.where(values > self.kink, self.tilt, -1) * self.weight + self.ridge * values
        high = np.where(values < self.kink, -1, self.tilt) * self.weight + self.ridge * values
        return np.where(values > self.lower, low, -np.inf), np.where(values < self._inner_upper(x), high, np.inf)

    def subgradient(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Return the element of gradient + ∂h(x) with the least norm."""
        low, high = self.slopes(x)
        if not np.iscomplexobj(x):
            return gradient + np.clip(-gradient, low, high)
        unit = phase(np.where(x != 0, x, -gradient))
        turned = gradient * unit.conj()
        return unit * (turned.real + np.clip(-turned.real, low, high) + 1j * turned.imag * (x != 0))

    def difference(self, x: np.ndarray, z: np.ndarray) -> float:
        """Return h(z) - h(x) without cancellation."""
        a, b = self._magnitude(x), self._magnitude(z)
        squares = ((z - x) * (z + x).conj()).real
        if np.iscomplexobj(x):
            linear = np.divide(squares, a + b, out=np.zeros(a.shape), where=a + b > 0)
        else:
            linear = np.minimum(a, self.kink) - np.minimum(b, self.kink)
            linear += self.tilt * (np.maximum(b, self.kink) - np.maximum(a, self.kink))
        return float(np.sum(self.weight * linear + self.ridge / 2 * squares, dtype=float))

    def curvature(self, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """Return the Hessian of h at the free entries of x, times `direction`."""
        if not np.iscomplexobj(x):
            return self.ridge * direction
        across = 1j * phase(x) * (direction * phase(x).conj()).imag
        return self.ridge * direction + self.weight * np.divide(across, abs(x), out=across, where=x != 0)

    def face(self, x: np.ndarray, side: np.ndarray | float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return the interval around each real entry on which h is smooth. At a kink `side` picks one."""
        side = np.where(x == self.kink, side, x - self.kink) * (self.weight > 0)
        lower = np.where(side > 0, np.maximum(self.lower, self.kink), self.lower)
        return lower, np.where(side < 0, np.minimum(self.upper, self.kink), self.upper)

    def project_face(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Stop each entry of z at the first kink or bound on the way from x."""
        if np.iscomplexobj(x):
            return self.prox(np.where(((z * x.conj()).real > 0) | (self.weight == 0), z, 0), 0.0)
        return np.clip(z, *self.face(x))

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the value of each entry of an x within the bounds."""
        return self._values(self._magnitude(x))

    def polars(self, v: np.ndarray) -> np.ndarray:
        """Return the least t for which each vᵢ / t lies within the slopes of h, or 0 where it has none."""
        v = self._magnitude(v)
        slope = np.where(v > 0, self.tilt * (self.upper > self.kink), 1.0 * (self.lower < self.kink)) * self.weight
        return np.divide(abs(v), slope, out=np.zeros(v.shape), where=slope > 0)

    def polar(self, v: np.ndarray) -> float:
        """Return the least t for which v / t lies within the slopes of h, over the weighted entries."""
        return float(self.polars(v).max(initial=0))

    def conjugates(self, v: np.ndarray) -> np.ndarray:
        """Return sup vᵢ x - hᵢ(x) for each entry."""
        v = self._magnitude(v)
        excess = v - np.clip(v, -self.weight, self.tilt * self.weight)
        if self.ridge:
            best = excess / self.ridge
        else:
            best = np.where(excess > 0, np.inf, np.where(excess < 0, -np.inf, self.kink))
        best = np.clip(best, self.lower, self.upper)
        is_endless = np.isinf(best)
        best = np.where(is_endless, 0.0, best)
        return np.where(is_endless, np.inf, v * best - self._values(best))

    def conjugate(self, v: np.ndarray) -> float:
        """Return h*(v) = sup ⟨v, x⟩ - h(x)."""
        return float(self.conjugates(v).sum())

    def __repr__(self) -> str:
        shown = {self._arguments[k].name: v for k, v in vars(self).items() if k in self._arguments}
        values = (f"{k}={v:g}" if isinstance(v, float) else f"{k}=<array>" for k, v in shown.items())
        return f"{type(self).__name__}({', '.join(values)})"


class L1(Separable):
    r"""Weighted l1 norm :math:`\sum_i \lambda_i |x_i|`, with optional bounds.

    Parameters
    ----------
    lam : float or array_like
        Weights ≥ 0. A zero leaves its entry unpenalised.
    lower, upper : float or array_like, optional
        Bounds on x, which make x real.

    Examples
    --------
    >>> L1(1.0, upper=1.5).prox([-3.0, 0.5, 4.0], 1.0)
    array([-2. ,  0. ,  1.5])
    """

    lam = _alias("weight")

    def __init__(self, lam: Vector = 1.0, lower: Vector | None = None, upper: Vector | None = None):
        self.lam = lam
        self._set_bounds(lower, upper)


class Box(Separable):
    r"""The constraint :math:`l_i \le x_i \le u_i`.

    Parameters
    ----------
    lower, upper : float or array_like
        Bounds. None or an infinite value leaves that side open.
    """

    def __init__(self, lower: Vector | None = None, upper: Vector | None = None):
        self._set_bounds(lower, upper)


class Positive(Separable):
    r"""The constraint :math:`x_i \ge 0`."""

    lower = 0.0


class Hinge(Separable):
    r"""The penalty :math:`\sum_i \lambda_i \max(0, \mathrm{margin} - x_i)`.

    Parameters
    ----------
    lam : float or array_like
        Weights ≥ 0.
    margin : float or array_like
        Where the penalty starts.
    """

    tilt = 0.0
    lam = _alias("weight")
    margin = _alias("kink")

    def __init__(self, lam: Vector = 1.0, margin: Vector = 1.0):
        self.lam = lam
        self.margin = margin


class LinfBall(Separable):
    r"""The constraint :math:`|x_i| \le \mathrm{radius}`, for real or complex x.

    Parameters
    ----------
    radius : float
        Largest modulus, ≥ 0.
    """

    real_only = False

    def __init__(self, radius: float = 1.0):
        self.radius = radius

    @property
    def radius(self) -> float:
        return self.upper

    @radius.setter
    def radius(self, radius: float) -> None:
        self.upper = checks.number(radius, "radius")
        self.lower = -self.upper


class ElasticNet(Separable):
    r"""The penalty :math:`l_1 \|x\|_1 + \tfrac12 l_2 \|x\|_2^2`.

    Parameters
    ----------
    l1 : float or array_like
        Weights ≥ 0 of the l1 norm.
    l2 : float
        Weight ≥ 0 of half the squared l2 norm.
    """

    _arguments = {**Separable._arguments, "weight": Argument("l1")}
    l1 = _alias("weight")
    l2 = _alias("ridge")

    def __init__(self, l1: Vector, l2: float):
        self.l1 = l1
        self.l2 = checks.number(l2, "l2")


class Support(Separable):
    """The constraint that x, real or complex, is zero outside the mask `allowed`."""

    real_only = False

    def __init__(self, allowed: np.ndarray):
        self.upper = np.where(allowed, np.inf, 0.0)
        self.lower = -self.upper
