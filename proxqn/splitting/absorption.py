"""Moving the multipliers p of some summands, as little as can be, so that Σ Dᴴp changes by a given vector."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from proxqn.base.spaces import Space
from proxqn.prox.records import Diagonal
from proxqn.splitting.summands import Summand

_MOST_PASSES = 100  # Enough for a frame whose bounds are within a factor of about 40.
_STAGNANT = 1e-6  # A pass that takes less than this share off the squared rest has left only a null vector.
_SHIFT = 1e-12  # beside the diagonal: it lets a singular matrix be factored, and stays well above its rounding
_WIDEST_FRONT = 1100  # the side of a square image that factors in seconds. The cost goes with its cube.

Inverse = Callable[[np.ndarray], np.ndarray]


@dataclass
class Absorber:
    """Solves Σ Dᴴδ = -rest with δ = -capacity · D v. `inverse` nearly inverts Σ Dᴴ capacity D, and commutes with it."""

    model: Space
    takers: list[Summand]
    capacities: list[Diagonal]
    inverse: Inverse

    def pull(self, multipliers: list[np.ndarray]) -> np.ndarray:
        """Return Σ Dᴴp."""
        first, *others = (taker.transform.adjoint(p) for taker, p in zip(self.takers, multipliers, strict=True))
        return sum(others, first)

    def _moves(self, v: np.ndarray) -> list[np.ndarray]:
        images = (taker.transform.forward(v) for taker in self.takers)
        return [(c * image).astype(v.dtype, copy=False) for c, image in zip(self.capacities, images, strict=True)]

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
            moves = self._moves(self.inverse(rest))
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
        multipliers = self._moves(self.model.noise(1))
        floor = self.rounding(multipliers)
        return self.model.norm(self.absorb(multipliers, self.pull(multipliers), floor)) <= floor


def _factored(takers: list[Summand], model: Space) -> Inverse | None:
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
    return lambda v: factor.solve(v.astype(float)).astype(model.real, copy=False)


def _candidates(takers: list[Summand], model: Space) -> Iterator[Absorber]:
    """Yield absorbers, the cheapest first."""
    own = takers[0].inverse() if len(takers) == 1 else None
    if own is not None and takers[0].is_even:
        yield Absorber(model, takers, [1.0], own)
    if own is None:  # A frame needs no inverse.
        levels = [taker.space.max(taker.capacity) * (taker.capacity > 0) for taker in takers]
        scale = sum(taker.space.max(taker.capacity) * taker.transform.norm_square for taker in takers)
        yield Absorber(model, takers, levels, lambda v: model.scale(1 / scale, v))
    if (factored := _factored(takers, model)) is not None:
        yield Absorber(model, takers, [taker.capacity for taker in takers], factored)
    if own is not None and np.all(takers[0].capacity):
        yield Absorber(model, takers, [1.0], own)


def find_absorber(takers: list[Summand], model: Space) -> Absorber | None:
    """Return an absorber on all `takers` or, failing that, on one of them."""
    groups = [takers, *([taker] for taker in takers)] if len(takers) > 1 else [takers] * len(takers)
    return next((absorber for group in groups for absorber in _candidates(group, model) if absorber.works()), None)
