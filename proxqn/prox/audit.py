"""Tests of what a penalty of the user's must be trusted for: that it is convex, and its prox exact."""

from math import isfinite, sqrt

import numpy as np

from proxqn.base import rounding
from proxqn.prox.term import Term
from proxqn.result import ConvergenceWarning, NonconvexWarning, warn

_SIZES = (0.1, 1.0, 10.0, 1000.0)  # relative to x. Many penalties bend the wrong way only far from zero.
_LONGER_STEPS = (1.0, 10.0, 1000.0)


def _outside(term: Term, x: np.ndarray, tau: float) -> float:
    """Return how far x lies from the domain of h."""
    if isfinite(term.strict_value(x)):
        return 0.0
    return term.space.norm(term.prox(x, tau * term.eps) - x)


def _bulges(term: Term, a: np.ndarray, b: np.ndarray, tau: float) -> bool:
    """Say whether h lies above its chord halfway between two points of its domain."""
    middle = (a + b) / 2
    ends = term.strict_value(a), term.strict_value(b)
    value = term.strict_value(middle)
    if not isfinite(value):  # An inexact projection leaves the ends a little outside too.
        slack = term.space.norm(a - b) / 100 + sqrt(term.eps) * term.space.norm(middle)
        return _outside(term, middle, tau) > slack + _outside(term, a, tau) + _outside(term, b, tau)
    return value > sum(ends) / 2 + sqrt(term.eps) * (abs(ends[0]) + abs(ends[1]))


def is_nonconvex(term: Term, x: np.ndarray, tau: float) -> bool:
    """Say whether some chords, around x and across zero, show h not to be convex."""
    if term.is_convex:
        return False
    space = term.space
    size = space.norm(x) / sqrt(space.size) or 1.0
    centre = term.enter(space.zeros(), 1 / tau)
    for seed, factor in enumerate(_SIZES):
        first, second = (term.prox(factor * size * space.noise(2 * seed + k), tau) for k in (1, 2))
        if _bulges(term, first, centre, tau) or _bulges(term, first, second, tau):
            return True
    return False


def prox_error(term: Term, x: np.ndarray, g: np.ndarray, tau: float) -> float:
    """Return how much of the objective an inexact prox is seen to hide at x.

    If z = prox(x - tau g) is exact, s = (x - z) / tau - g is a subgradient at z, so h lies above the plane
    h(z) + ⟨s, w - z⟩. This looks for points w where it does not. For a norm, w = 0 shows all of the error.
    """
    space = term.space
    v = space.combine(1, x, -tau, g)
    z = term.prox(v, tau)
    slope = space.combine(1 / tau, v, -1 / tau, z)
    height = term.value(z)
    witnesses = [space.zeros(), z / 2, 2 * z]
    witnesses += [term.prox(space.combine(1, z, factor * tau, slope), factor * tau) for factor in _LONGER_STEPS[1:]]
    witnesses += [term.prox(z, factor * tau) for factor in _LONGER_STEPS]
    dips = [0.0]
    for w in witnesses:
        noise = 4 * term.eps * space.dot(abs(v), abs(w - z)) / tau
        dips.append(height + space.dot(slope, w - z) - term.strict_value(w) - noise)
    return max(dips) + space.norm(g) * _outside(term, z, tau)


def warn_of_mismatch(term: Term, x: np.ndarray, g: np.ndarray, tau: float, error: float) -> None:
    """Say whether the prox or the value is at fault for an `error`.

    An exact prox z of v stays the prox of every point between the two, for a step that is shorter in proportion.
    """
    space = term.space
    v = space.combine(1, x, -tau, g)
    z = term.prox(v, tau)
    again = term.prox(space.combine(0.5, v, 0.5, z), tau / 2)
    if space.norm(again - z) <= rounding.TRANSFORMS * term.eps * space.norm(v):
        message = (
            f"prox(x), the penalty's value, is not that of the function whose prox is prox.prox, by at least "
            f"{error:.2g}; look for a factor or a term that only one of the two has"
        )
    else:
        message = (
            f"prox.prox is inexact, which hides at least {error:.2g} of the objective; "
            "give it more inner iterations or a tighter tolerance"
        )
    warn(message, ConvergenceWarning)


def warn_nonconvex() -> None:
    warn("prox is not convex, so x is only a local answer; another x0 may give a better one", NonconvexWarning)
