"""A penalty on the norms of groups, with G at hand. A complex entry is a group of two."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from proxqn.base import rounding
from proxqn.core.scales import reciprocal
from proxqn.prox.separable import Separable

_FIRST_STEP, _STEP_GROWTH = 10, 8  # of the proximal point method, relative to 1 / curvature
_PROXIMAL_STEPS, _NEWTON_STEPS, _HALVINGS = 12, 25, 30
_INNER_SHARE = 0.1  # of a proximal step's force, that its error may have
_ARMIJO = 0.3
_UNEVEN = 100  # Curvatures that differ by more than this each get a step of their own.


@dataclass(frozen=True)
class Radial:
    """The penalty h(‖x₁‖, ‖x₂‖, ...) of runs of places, where run k lies between starts[k] and starts[k + 1]."""

    h: Separable
    starts: np.ndarray

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts[:-1])

    def norms(self, x: np.ndarray) -> np.ndarray:
        return np.sqrt(self.sums(x * x))

    def spread(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.sizes, axis=0)

    def prox(self, v: np.ndarray, tau: np.ndarray) -> np.ndarray:
        norms = self.norms(v)
        return v * self.spread(self.h.prox(norms, tau) * reciprocal(norms))


def _newton_direction(
    gram: np.ndarray, v: np.ndarray, error: np.ndarray, penalty: Radial, tau: np.ndarray
) -> np.ndarray | None:
    """Solve (I + J tau G) direction = error, for the derivative J of the prox at v."""
    h = penalty.h
    norms = penalty.norms(v)
    shrunk = h.prox(norms, tau)
    is_kept = shrunk > 0
    direction = error.copy()
    if not is_kept.any():
        return direction
    places = np.flatnonzero(penalty.spread(is_kept))
    kept = Radial(h, np.append(0, penalty.sizes[is_kept].cumsum()))
    # The root of J tau scales each group by one factor along v, and by another across it.
    unit = (v[places] / kept.spread(norms[is_kept]))[:, None]
    along = np.sqrt(tau * h.free(shrunk) / (1 + tau * h.ridge))[is_kept, None]
    across = np.sqrt(tau * shrunk * reciprocal(norms))[is_kept, None]

    def times_root(block: np.ndarray) -> np.ndarray:
        return kept.spread(across) * block + unit * kept.spread((along - across) * kept.sums(unit * block))

    rooted = times_root(gram[places])
    system = times_root(np.ascontiguousarray(rooted[:, places].T))
    system.flat[:: places.size + 1] += 1
    _, solution, failed = lapack.dposv(system.T, rooted @ error, overwrite_a=1)
    if failed:
        return None
    direction[places] -= times_root(solution[:, None])[:, 0]
    return direction


def _proximal_point(
    gram: np.ndarray, g: np.ndarray, x: np.ndarray, penalty: Radial, tau: np.ndarray, floor: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the proximal point of x and a subgradient of the penalty there, or None if rounding ends the search.

    With v = x - tau (g + G w), the step is the root w of w = prox(v) - x. Its dual is convex and smooth, so
    a line search makes Newton's method safe however ill-conditioned G is (Li, Sun and Toh, 2018).
    """
    steps = penalty.spread(tau)
    w = np.zeros(x.size)
    v = x - steps * g
    z = penalty.prox(v, tau)
    for _ in range(_NEWTON_STEPS):
        error = z - x - w
        if abs(gram @ error).max() <= max(floor, _INNER_SHARE * abs((z - x) / steps).max()):
            break
        direction = _newton_direction(gram, v, error, penalty, tau)
        if direction is None:
            return None
        pushed = gram @ direction
        length = 1.0
        for _ in range(_HALVINGS):
            z = penalty.prox(v - length * steps * pushed, tau)
            if pushed @ (w + length * direction + x - z) <= _ARMIJO * (pushed @ error):
                break
            length /= 2
        w = w + length * direction
        v = v - length * steps * pushed
    return z, (v - z) / steps


def solve_by_newton(gram: np.ndarray, g: np.ndarray, x: np.ndarray, penalty: Radial, floor: float) -> np.ndarray:
    """Solve by ever longer proximal point steps."""
    curvatures = penalty.sums(gram.diagonal()) / penalty.sizes
    mean = gram.diagonal().mean() or 1.0
    is_even = curvatures.max() <= _UNEVEN * curvatures.min()
    tau = _FIRST_STEP / np.where(is_even | (curvatures == 0), mean, curvatures)
    for _ in range(_PROXIMAL_STEPS):
        found = _proximal_point(gram, g, x, penalty, tau, floor)
        z, slope = found or (x, g)
        bend = gram @ (z - x)
        rise = penalty.h.difference(penalty.norms(x), penalty.norms(z))
        if found is None or (z - x) @ (g + bend / 2) + rise > rounding.SMALL_SOLVE * penalty.h(penalty.norms(x)):
            tau = tau / _STEP_GROWTH**2  # Newton's method could not find so long a step.
            continue
        g = g + bend
        x = z
        tau = _STEP_GROWTH * tau
        if penalty.norms(g + slope).max() <= floor:
            break
    return x
