"""The correction to dual feasibility: the least change δ of some multipliers with Σ Dᴴδ = -residual.

With R the radii within which they may move, that is δ = -R D (Σ Dᴴ R D)⁺ residual. It is found by preconditioned
conjugate residuals (Stiefel, 1955). Unlike conjugate gradients, they converge where the system has no solution, and
leave the residual's projection on the null space of the D.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from proxqn.base.spaces import Space
from proxqn.splitting.penalty import SumPenalty
from proxqn.splitting.stencil import read_stencil
from proxqn.splitting.summands import Summand

_MOST_PASSES = 100  # Enough for a frame whose bounds are within a factor of about 40.
_STAGNANT = 1e-6  # A pass that takes less than this share off the squared residual has left only a null vector.
_SHIFT = 1e-12  # of the diagonal: it lets a singular matrix be factored, and stays well above its rounding
_WIDEST_FRONT = 1100  # the side of a square image that factors in seconds. The cost goes with its cube.
_EVEN = 0.05  # of the largest radius. With a smaller one, a move that ignores the radii would cost a proof too much.

# It gives R D M v for each summand, where M is about (Σ Dᴴ R D)⁺ and commutes with it.
Preconditioner = Callable[[np.ndarray], list[np.ndarray]]


@dataclass(frozen=True)
class Correction:
    numbers: Sequence[int]  # of the summands whose multipliers move
    summands: Sequence[Summand]
    preconditioned: Preconditioner
    is_exact: bool  # whether that is the inverse itself, so that a further pass only removes rounding

    def adjoint(self, ps: list[np.ndarray]) -> np.ndarray:
        """Return Σ Dᴴp."""
        first, *others = (summand.transform.adjoint(p) for summand, p in zip(self.summands, ps, strict=True))
        return sum(others, first)

    def unreached(self) -> np.ndarray:
        """Return where no D acts."""
        return self.adjoint([summand.space.noise(0) for summand in self.summands]) == 0

    def rounding(self, ps: list[np.ndarray]) -> float:
        """Return the size of the rounding error of that sum."""
        transforms = [summand.transform for summand in self.summands]
        return sum(D.eps * sqrt(D.norm_square) * D.space.norm(p) for D, p in zip(transforms, ps, strict=True))

    def _add(self, totals: list[np.ndarray], factor: float, vectors: list[np.ndarray]) -> None:
        for summand, total, vector in zip(self.summands, totals, vectors, strict=True):
            summand.space.add_to(total, factor, vector)

    def cancel(self, ps: list[np.ndarray], residual: np.ndarray, floor: float) -> np.ndarray:
        """Move `ps` in place to cancel `residual`, down to the norm `floor`. Return the part that they cannot."""
        model = self.summands[0].model
        directions: list[np.ndarray] = []
        change, last_slope = residual, 0.0
        for _ in range(_MOST_PASSES):
            square = model.dot(residual, residual)
            if square <= floor**2:
                break
            moves = self.preconditioned(residual)
            image = self.adjoint(moves)
            slope = model.dot(residual, image)
            if last_slope:
                self._add(moves, slope / last_slope, directions)
                image = model.combine(1, image, slope / last_slope, change)
            directions, change, last_slope = moves, image, slope
            length = float(slope / (model.dot(change, change) or np.inf))
            if slope <= 0 or length * slope <= _STAGNANT * square:
                break
            self._add(ps, -length, directions)
            residual = model.combine(1, residual, -length, change)
            if self.is_exact:  # Free the direction, which no later pass needs.
                directions, change, last_slope = [], residual, 0.0
            del moves, image
        return residual

    def works(self) -> bool:
        """Say whether the Σ Dᴴp of random multipliers can be cancelled to rounding."""
        model = self.summands[0].model
        noise = model.noise(1)
        ps = [(s.transform.forward(noise) * s.radii).astype(noise.dtype, copy=False) for s in self.summands]
        floor = self.rounding(ps)
        return model.norm(self.cancel(ps, self.adjoint(ps), floor)) <= floor


def _factored(summands: Sequence[Summand], model: Space) -> Preconditioner | None:
    """Factor Σ Dᴴ R D, if every D is sparse and that is quick."""
    normal, rows = sparse.csr_array((model.size, model.size)), []
    for summand in summands:
        if (D := read_stencil(summand.transform, model)) is None or (np.diff(D.indptr) ** 2.0).sum() > _WIDEST_FRONT**3:
            return None
        normal = normal + D.T @ (D * np.reshape(summand.radii, (-1, 1)))
        rows.append((summand.radii, D))
    order = np.argsort(csgraph.reverse_cuthill_mckee(sparse.csr_matrix(normal), symmetric_mode=True))
    row, column = normal.nonzero()
    if abs(order[row] - order[column]).max(initial=0) > _WIDEST_FRONT:
        return None
    shifted = normal + _SHIFT * (normal.diagonal().max() or 1.0) * sparse.eye_array(model.size)
    factor = splu(shifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def preconditioned(v: np.ndarray) -> list[np.ndarray]:
        potential = factor.solve(v.astype(float))  # It is huge along the null space, so it stays in double precision.
        return [(radii * (D @ potential)).astype(v.dtype, copy=False) for radii, D in rows]

    return preconditioned


def _scalar(summands: Sequence[Summand]) -> Preconditioner:
    """Take a number for M, which is all that a frame needs."""
    largest = [summand.space.max(summand.radii) for summand in summands]
    scale = sum(radius * summand.transform.norm_square for radius, summand in zip(largest, summands, strict=True))
    gains = [radius / scale * (summand.radii > 0) for radius, summand in zip(largest, summands, strict=True)]
    return lambda v: [
        (gain * summand.transform.forward(v)).astype(v.dtype, copy=False)
        for gain, summand in zip(gains, summands, strict=True)
    ]


def _preconditioners(summands: Sequence[Summand], model: Space) -> Iterator[tuple[Preconditioner, bool]]:
    """Yield the cheapest first, each with whether it is exact."""
    first = summands[0]
    inverse = first.gram_inverse() if len(summands) == 1 else None
    if inverse is None:
        yield _scalar(summands), False
    is_uneven = inverse is None or np.min(first.radii) < _EVEN * np.max(first.radii)
    if is_uneven and (factored := _factored(summands, model)) is not None:
        yield factored, False
    if inverse is not None and np.all(first.radii):
        yield (lambda v: [first.transform.forward(inverse(v))]), True


def find_correction(penalty: SumPenalty) -> Correction | None:
    """Return a correction on all the penalties on D x that allow one or, failing that, on one of them."""
    able = [k for k, summand in enumerate(penalty.summands) if not summand.is_direct and summand.is_correctable]
    for numbers in [able] * (len(able) > 1) + [[k] for k in able]:
        summands = [penalty.summands[k] for k in numbers]
        for preconditioned, is_exact in _preconditioners(summands, penalty.space):
            if (correction := Correction(numbers, summands, preconditioned, is_exact)).works():
                return correction
    return None
