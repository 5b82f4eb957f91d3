"""Moving the multipliers p of some summands, as little as can be, so that Σ Dᴴp changes by a given vector."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from proxqn.base.spaces import Space
from proxqn.splitting.summands import Summand

_MOST_PASSES = 100  # Enough for a frame whose bounds are within a factor of about 40.
_STAGNANT = 1e-6  # A pass that takes less than this share off the squared rest has left only a null vector.
_SHIFT = 1e-12  # beside the diagonal: it lets a singular matrix be factored, and stays well above its rounding
_WIDEST_FRONT = 1100  # the side of a square image that factors in seconds. The cost goes with its cube.

Moves = Callable[[np.ndarray], list[np.ndarray]]


@dataclass
class Absorber:
    """Solves Σ Dᴴδ = -rest. `moves(v)` gives the capacity · D M v of each taker, whose pull is near v.

    M is about the inverse of Σ Dᴴ capacity D, and commutes with it.
    """

    model: Space
    takers: list[Summand]
    moves: Moves

    def pull(self, multipliers: list[np.ndarray]) -> np.ndarray:
        """Return Σ Dᴴp."""
        first, *others = (taker.transform.adjoint(p) for taker, p in zip(self.takers, multipliers, strict=True))
        return sum(others, first)

    def rounding(self, multipliers: list[np.ndarray]) -> float:
        """Return the size of the rounding error of `pull`."""
        transforms = [taker.transform for taker in self.takers]
        return sum(D.eps * sqrt(D.norm_square) * D.space.norm(p) for D, p in zip(transforms, multipliers, strict=True))

    def absorb(self, multipliers: list[np.ndarray], rest: np.ndarray, floor: float) -> np.ndarray:
        """Move `multipliers` in place to cancel `rest`, down to the norm `floor`. Return the part that they cannot.

        That is its projection on the null space of the D. Conjugate residuals, unlike gradients, converge to it.
        """
        model = self.model
        directions: list[np.ndarray] = []
        change, last_slope = rest, 0.0
        for _ in range(_MOST_PASSES):
            square = model.dot(rest, rest)
            if square <= floor**2:
                break
            moves = self.moves(rest)
            pulled = self.pull(moves)
            slope = model.dot(rest, pulled)
            if last_slope:
                moves = [move + slope / last_slope * old for move, old in zip(moves, directions, strict=True)]
                pulled = model.combine(1, pulled, slope / last_slope, change)
            directions, change, last_slope = moves, pulled, slope
            length = float(slope / (model.dot(change, change) or np.inf))
            if slope <= 0 or length * slope <= _STAGNANT * square:
                break
            for p, direction in zip(multipliers, directions, strict=True):
                p -= length * direction
            rest = model.combine(1, rest, -length, change)
        return rest

    def works(self) -> bool:
        """Say whether the pull of random multipliers can be cancelled to rounding."""
        noise = self.model.noise(1)
        multipliers = [taker.transform.forward(noise) * taker.capacity for taker in self.takers]
        multipliers = [p.astype(noise.dtype, copy=False) for p in multipliers]
        floor = self.rounding(multipliers)
        return self.model.norm(self.absorb(multipliers, self.pull(multipliers), floor)) <= floor


def _factored(takers: list[Summand], model: Space) -> Moves | None:
    """Factor Σ Dᴴ capacity D, if every D is sparse and that is quick."""
    normal = sparse.csr_array((model.size, model.size))
    for taker in takers:
        if (D := taker.stencil) is None or (np.diff(D.indptr) ** 2.0).sum() > _WIDEST_FRONT**3:
            return None
        normal = normal + D.T @ (D * np.reshape(taker.capacity, (-1, 1)))
    order = np.argsort(csgraph.reverse_cuthill_mckee(sparse.csr_matrix(normal), symmetric_mode=True))
    rows, columns = normal.nonzero()
    if abs(order[rows] - order[columns]).max(initial=0) > _WIDEST_FRONT:
        return None
    shifted = normal + _SHIFT * (normal.diagonal().max() or 1.0) * sparse.eye_array(model.size)
    factor = splu(shifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def moves(v: np.ndarray) -> list[np.ndarray]:
        potential = factor.solve(v.astype(float))  # It is huge along the null space, so it stays in double precision.
        return [(taker.capacity * (taker.stencil @ potential)).astype(v.dtype, copy=False) for taker in takers]

    return moves


def _unaided(takers: list[Summand]) -> Moves:
    """Return moves with no inverse, which a frame does not need."""
    largest = [taker.space.max(taker.capacity) for taker in takers]
    scale = sum(level * taker.transform.norm_square for level, taker in zip(largest, takers, strict=True))
    gains = [level / scale * (taker.capacity > 0) for level, taker in zip(largest, takers, strict=True)]
    return lambda v: [
        (gain * taker.transform.forward(v)).astype(v.dtype, copy=False)
        for gain, taker in zip(gains, takers, strict=True)
    ]


def _candidates(takers: list[Summand], model: Space) -> Iterator[Moves | None]:
    """Yield moves, the cheapest first."""
    inverse = takers[0].inverse() if len(takers) == 1 else None
    if inverse is None:
        yield _unaided(takers)
        yield _factored(takers, model)
        return
    if not takers[0].is_even:
        yield _factored(takers, model)
    if np.all(takers[0].capacity):
        yield lambda v: [takers[0].transform.forward(inverse(v))]


def find_absorber(takers: list[Summand], model: Space) -> Absorber | None:
    """Return an absorber on all `takers` or, failing that, on one of them."""
    groups = [takers, *([taker] for taker in takers)] if len(takers) > 1 else [takers] * len(takers)
    absorbers = (Absorber(model, group, moves) for group in groups for moves in _candidates(group, model) if moves)
    return next((absorber for absorber in absorbers if absorber.works()), None)
