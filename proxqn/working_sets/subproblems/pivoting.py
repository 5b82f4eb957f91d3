"""A real separable penalty, with G at hand: coordinate descent while that is quick, and then an active-set method."""

from collections.abc import Callable
from math import log, sqrt

import numpy as np
from scipy.linalg import lapack

from proxqn.kernels import descent, pivoting
from proxqn.prox.separable import Separable

_JITTER = 1e-13  # on the factor's diagonal: a little above the rounding of the Gram matrix
_TURNS_AN_ENTRY, _LEAST_TURNS = 60, 100  # Only cycling on rounding errors takes so many.
_MOST_REFINEMENTS = 3  # Newton steps on one face, each of which undoes more of the jitter
_STALE_SHARE = 1e-3  # of the worst violation. A smaller force that a Newton step has left can wait.
_ALWAYS_FULL = 100  # entries, under which a full pass costs no more than a partial one
_SWEEPS_AT_A_TIME = 8
# Pivoting from scratch costs about as much as so many sweeps, for each entry and, through its overhead, in all.
_SWEEPS_AN_ENTRY, _OVERHEAD = 1 / 8, 20_000
_SETTLED = 1e-3  # of the first force. Descent that got so far has found the face, or nearly.


class _Factor:
    """The Cholesky factor of the Gram matrix of the free entries, in the order in which they joined.

    It has jitter on its diagonal. Dependent columns then give a long step along their null direction, which
    the next kink cuts short, so ties and duplicates need no case of their own.

    It also keeps the forces on those entries, already solved with one triangle. That halves the cost of a Newton step.
    """

    def __init__(self, gram: np.ndarray, ridge: float, free: np.ndarray):
        self._gram = gram
        self._diagonal = gram.diagonal() + (ridge + descent.TINY)
        self._upper = np.empty(gram.shape)
        self._order = np.empty(len(gram), np.int64)
        self._count = 0
        self.half_solved = np.zeros(len(gram))
        if not free.size:
            return
        block = gram.take(free, 0).take(free, 1)
        block.flat[:: free.size + 1] = (1 + _JITTER) * self._diagonal[free]
        lower, failed = lapack.dpotrf(block.T, lower=1, overwrite_a=1)
        self._count = failed - 1 if failed else free.size
        self._upper[: self._count, : self._count] = lower.T[: self._count, : self._count]
        self._order[: self._count] = free[: self._count]
        for entry in free[self._count :]:
            self.append(entry, 0.0)

    @property
    def free(self) -> np.ndarray:
        return self._order[: self._count]

    def _triangular(self, v: np.ndarray, *, backward: bool) -> np.ndarray:
        return lapack.dtrtrs(self._upper[: self._count].T, v, 1, backward)[0] if self._count else v

    def load(self, forces: np.ndarray) -> None:
        """Take the `forces` on all entries afresh."""
        self.half_solved[: self._count] = self._triangular(forces.take(self.free), backward=False)

    def newton_step(self) -> np.ndarray:
        return self._triangular(self.half_solved[: self._count], backward=True)

    def append(self, entry: int, force: float) -> None:
        count, diagonal = self._count, self._diagonal[entry]
        column = self._triangular(self._gram[entry].take(self.free), backward=False)
        pivot = sqrt(max(diagonal - column @ column, 0.0) + _JITTER * diagonal)
        self._upper[:count, count] = column
        self._upper[count, count] = pivot
        self.half_solved[count] = (force - column @ self.half_solved[:count]) / pivot
        self._order[count] = entry
        self._count += 1

    def remove(self, place: int) -> None:
        pivoting.remove(self._upper, self.half_solved, self._order, self._count, place)
        self._count -= 1


def _pivot(gram: np.ndarray, g: np.ndarray, x: np.ndarray, h: Separable, floor: float, pulse: Callable) -> np.ndarray:
    """Take Newton steps on the free entries, fix the first that meets a kink or bound, and free the worst violator.

    Between full passes over the Gram matrix, only the last pass's large violators are watched.
    """
    n = x.size
    z = x.copy()
    everything = np.arange(n)
    is_free = np.zeros(n, bool)
    moved = np.zeros(n)
    pieces, forces, violations = np.empty((n, 3)), np.empty(n), np.empty(n)
    state = (gram, g, moved, z, h.form, is_free, pieces, forces, violations)
    pivoting.price(everything, *state)
    is_free[:] = (pieces[:, 1] < z) & (z < pieces[:, 2])
    factor = _Factor(gram, h.ridge, np.flatnonzero(is_free))
    factor.load(forces)
    watched = everything
    least_watched = 0.0
    refinements = 0
    for _ in range(_TURNS_AN_ENTRY * n + _LEAST_TURNS):
        pulse()
        free = factor.free
        blocker = pivoting.advance(free, factor.newton_step(), pieces, z, moved, factor.half_solved)
        if blocker >= 0:
            is_free[free[blocker]] = False
            factor.remove(blocker)
            continue

        chosen, worst, inner = pivoting.price(watched, *state)
        if watched is not everything and worst < max(least_watched / 2, floor):
            watched = everything
            chosen, worst, inner = pivoting.price(watched, *state)
        refinements = refinements + 1 if worst <= floor else 0
        if worst <= floor and (inner <= floor or refinements > _MOST_REFINEMENTS):
            break
        if inner > _STALE_SHARE * worst or worst <= floor:
            factor.load(forces)
        if worst <= max(floor, inner):
            watched = everything
            continue
        if watched is everything and n >= _ALWAYS_FULL:
            least_watched = worst / 2
            watched = np.flatnonzero(violations >= least_watched)
        is_free[chosen] = True
        factor.append(chosen, forces[chosen])
    return z


def _is_too_slow(earlier: float, force: float, floor: float, spells_left: float) -> bool:
    """Say whether a force that keeps falling as it did in the last spell of sweeps would miss `floor`."""
    return force >= earlier or log(earlier / force) * spells_left < log(force / max(floor, descent.TINY))


def solve_real(
    gram: np.ndarray, g: np.ndarray, x: np.ndarray, h: Separable, floor: float, pulse: Callable
) -> np.ndarray:
    """Solve to a subgradient of `floor`. `pulse` is called often, and may end a long solve by raising."""
    z, z_gradient = x.copy(), g.copy()
    state = (gram, z_gradient, z, h.form, np.empty(x.size, bool))
    force = first_force = descent.on_gram(*state, 1)
    spells = int((_SWEEPS_AN_ENTRY * x.size + _OVERHEAD / x.size) / _SWEEPS_AT_A_TIME)
    for spells_left in range(spells, 0, -1):
        earlier = force
        force = descent.on_gram(*state, _SWEEPS_AT_A_TIME)
        if force <= floor:
            return z
        is_settled = force <= _SETTLED * first_force
        if _is_too_slow(earlier, force, floor if is_settled else _SETTLED * first_force, spells_left):
            break
    if force <= _SETTLED * first_force:
        return _pivot(gram, z_gradient, z, h, floor, pulse)
    return _pivot(gram, g, x, h, floor, pulse)  # Unsettled descent leaves many small entries, each worth a pivot.
