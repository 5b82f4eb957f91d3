"""The recent steps s and gradient changes y of a limited-memory method, in compact form."""

from math import sqrt

import numpy as np
from scipy.linalg import lapack

from proxqn.base import rounding
from proxqn.base.spaces import Space
from proxqn.kernels import runtime
from proxqn.prox.excerpt import Excerpt
from proxqn.prox.records import Diagonal, LowRankMetric, Pair

_LEAST_RIDGE = 1e-9  # Steps that are more dependent than this say nothing new.


def _whitener(matrix: np.ndarray, ridge: float) -> np.ndarray | None:
    """Return T with T Tᵀ = matrix⁻¹ from the lower triangle, or None if it is not positive definite."""
    matrix.flat[:: len(matrix) + 1] *= 1 + ridge
    factor, failed = lapack.dpotrf(matrix, lower=1)
    return None if failed else lapack.dtrtri(factor, lower=1)[0].T


class Pairs:
    """A ring of pairs. Each s and each y is a contiguous column of `table`, which has only the slots that were used.

    With a `diagonal` D, the pairs are those of the unknowns √D x. The table then holds D s in place of s.
    """

    def __init__(self, space: Space, memory: int, eps: float, real: np.dtype | None = None):
        self.space = space
        self.memory = memory
        self._eps = eps
        self._excerpt = Excerpt(space, 2 * memory)
        self.diagonal: Diagonal = 1.0
        self.slots: list[int] = []  # oldest first
        # Laid out as the table is: ⟨s, s⟩ in even places, and ⟨s of the newer slot, y of the older⟩ in odd ones
        self._products = np.zeros((2 * memory, 2 * memory))
        self.ss, self.sy = self._products[0::2, 0::2], self._products[1::2, 1::2]
        self._signs = np.tile([-1.0, 1.0], memory)
        self.start_anew(real)

    def start_anew(self, real: np.dtype | None) -> None:
        """Begin an empty table. `real` is the precision of pairs that come through a transform, and else None."""
        rounded = 0 if real is None else rounding.TRANSFORMS * float(np.finfo(real).eps)
        self.ridge = max(_LEAST_RIDGE, 10 * self._eps, rounded)
        self._room = runtime.aligned((2 * self.memory, self.space.size), self.space.real if real is None else real).T
        self.forget()

    def forget(self) -> None:
        self.slots = []
        self.table = self._room[:, :0]

    def rescale(self, diagonal: np.ndarray) -> None:
        """Change to another `diagonal`, and keep the pairs."""
        if self.slots:
            self._excerpt.clear()
            steps = self.table[:, 0::2]
            old, new = self.space.spread(self.diagonal), self.space.spread(diagonal)
            for slot in self.slots:
                steps[:, slot] *= new / old
            for slot in self.slots:
                self.ss[slot, : steps.shape[1]] = self.space.share((steps[:, slot] / new) @ steps)
        self.diagonal = diagonal

    def curvatures(self) -> list[float]:
        """Return ⟨s, y⟩ / ‖s‖² for each pair."""
        return [self.sy[i, i] / self.ss[i, i] for i in self.slots]

    def push(self, pair: Pair, *, length: float, along: np.ndarray, ss: float, sy: float) -> float:
        """Add s = length · d and y = new - old, given along = tableᵀd. Return ‖y‖² where s is not zero."""
        slot = (self.slots[-1] + 1) % self.memory if self.slots else 0
        self.slots = [*self.slots, slot][-self.memory :]
        used = self.table.shape[1] // 2
        self.table = self._room[:, : 2 * max(used, slot + 1)]
        self.ss[slot, :used] = self.ss[:used, slot] = length * along[0::2]
        self.sy[slot, :used] = self.sy[:used, slot] = length * along[1::2]
        self.ss[slot, slot] = ss
        self.sy[slot, slot] = sy
        self._excerpt.outdate(slice(2 * slot, 2 * slot + 2))
        return self.space.store_pair(self.table, 2 * slot, length, *pair, self.space.spread(self.diagonal))

    def _block_basis(self, sigma: float) -> np.ndarray | None:
        """Whiten the steps and the gradient changes at once. Their order does not matter."""
        width = self.table.shape[1]
        if 2 * len(self.slots) == width:
            basis = _whitener(self._products[:width, :width].copy(), self.ridge)
        else:
            places = (2 * np.array(self.slots)[:, None] + [0, 1]).ravel()
            whitener = _whitener(self._products[places[:, None], places], self.ridge)
            basis = None if whitener is None else np.eye(width)[:, places] @ whitener
        if basis is not None:
            basis[0::2] *= sqrt(sigma)
        return basis

    def _sequential_basis(self, sigma: float) -> np.ndarray | None:
        slots = np.array(self.slots)
        ss = self.ss[slots[:, None], slots]
        sy = self.sy[slots[:, None], slots]
        coupling = np.tril(sy, -1) / (sigma * sy.diagonal())
        minus = _whitener(ss / sigma + coupling * sy.diagonal() @ coupling.T, self.ridge)
        if minus is None:
            return None
        basis = np.zeros((self.table.shape[1], 2 * slots.size))
        basis[2 * slots, 0::2] = minus
        basis[2 * slots + 1, 0::2] = coupling.T @ minus
        basis[2 * slots + 1, 1::2] = np.diag(sy.diagonal() ** -0.5)
        return basis

    def metric(self, sigma: float, *, quadratic: bool) -> LowRankMetric | None:
        """Return the metric that the pairs make of sigma I, or None with no pairs.

        On a quadratic all secant equations can hold at once, with the block update
        B = sigma (I - S (SᵀS)⁻¹Sᵀ) + Y (SᵀY)⁻¹Yᵀ. Otherwise this is the usual run of BFGS updates.
        """
        while count := len(self.slots):
            basis = self._block_basis(sigma) if quadratic else self._sequential_basis(sigma)
            if basis is not None:
                signs = self._signs[: 2 * count]
                return LowRankMetric(
                    sigma=sigma * self.diagonal, table=self.table, basis=basis, signs=signs, excerpt=self._excerpt
                )
            self.slots = self.slots[(count + 1) // 2 :]
        return None
