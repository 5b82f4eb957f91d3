"""The recent steps s and gradient changes y of a limited-memory method, in compact form."""

import numpy as np
from scipy.linalg import lapack

from proxqn.base.spaces import Space
from proxqn.prox.steps import LowRankMetric
from proxqn.prox.term import Diagonal

_LEAST_RIDGE = 1e-9  # Steps that are more dependent than this say nothing new.


def _whitener(matrix: np.ndarray, ridge: float) -> np.ndarray | None:
    """Return T with T Tᵀ = matrix⁻¹ from the lower triangle, or None if it is not positive definite."""
    matrix.flat[:: len(matrix) + 1] *= 1 + ridge
    factor, failed = lapack.dpotrf(matrix, lower=1)
    return None if failed else lapack.dtrtri(factor, lower=1)[0].T


class Pairs:
    """A ring of pairs. Row i of `table` holds entry i of every s and y, so sparse steps touch few rows.

    With a `diagonal` D, the pairs are those of the unknowns √D x. The table then holds D s in place of s.
    """

    def __init__(self, space: Space, memory: int, eps: float):
        self.space = space
        self.memory = memory
        self.table = np.zeros((space.size, 2 * memory), space.real)
        self.ridge = max(_LEAST_RIDGE, 10 * eps)
        self.diagonal: Diagonal = 1.0
        self.slots: list[int] = []  # oldest first
        self.ss = np.zeros((memory, memory))  # ⟨s of the newer slot, s of the older⟩
        self.sy = np.zeros((memory, memory))  # ⟨s of the newer slot, y of the older⟩

    def forget(self) -> None:
        self.slots = []

    def rescale(self, diagonal: np.ndarray) -> None:
        """Change to another `diagonal`, and keep the pairs."""
        if self.slots:
            steps = self.table[:, 0::2]
            old, new = self.space.spread(self.diagonal), self.space.spread(diagonal)
            for slot in self.slots:
                steps[:, slot] *= new / old
            for slot in self.slots:
                self.ss[slot] = self.space.share((steps[:, slot] / new) @ steps)
        self.diagonal = diagonal

    def curvatures(self) -> list[float]:
        """Return ⟨s, y⟩ / ‖s‖² for each pair."""
        return [self.sy[i, i] / self.ss[i, i] for i in self.slots]

    def push(
        self, d: np.ndarray, *, length: float, along: np.ndarray, new: np.ndarray, old: np.ndarray, ss: float, sy: float
    ) -> float:
        """Add s = length · d and y = new - old, given along = tableᵀd. Return ‖y‖² where s is not zero."""
        slot = (self.slots[-1] + 1) % self.memory if self.slots else 0
        self.slots = [*self.slots, slot][-self.memory :]
        self.ss[slot] = length * along[0::2]
        self.sy[slot] = length * along[1::2]
        self.ss[slot, slot] = ss
        self.sy[slot, slot] = sy
        return self.space.store_pair(self.table, 2 * slot, length, d, new, old, self.space.spread(self.diagonal))

    def _basis(self, sigma: float, quadratic: bool) -> np.ndarray | None:
        slots = np.array(self.slots)
        count = slots.size
        ss = self.ss[slots[:, None], slots]
        sy = self.sy[slots[:, None], slots]
        if quadratic:
            minus = _whitener(ss / sigma, self.ridge)
            plus = _whitener(sy, self.ridge)
        else:
            coupling = np.tril(sy, -1) / (sigma * sy.diagonal())
            minus = _whitener(ss / sigma + coupling * sy.diagonal() @ coupling.T, self.ridge)
            plus = np.diag(sy.diagonal() ** -0.5)
        if minus is None or plus is None:
            return None
        basis = np.zeros((2 * self.memory, 2 * count))
        basis[2 * slots, :count] = minus
        basis[2 * slots + 1, count:] = plus
        if not quadratic:
            basis[2 * slots + 1, :count] = coupling.T @ minus
        return basis

    def metric(self, sigma: float, *, quadratic: bool) -> LowRankMetric | None:
        """Return the metric that the pairs make of sigma I, or None with no pairs.

        On a quadratic all secant equations can hold at once, with the block update
        B = sigma (I - S (SᵀS)⁻¹Sᵀ) + Y (SᵀY)⁻¹Yᵀ. Otherwise this is the usual run of BFGS updates.
        """
        while count := len(self.slots):
            basis = self._basis(sigma, quadratic)
            if basis is not None:
                signs = np.repeat([-1.0, 1.0], count)
                return LowRankMetric(sigma=sigma * self.diagonal, table=self.table, basis=basis, signs=signs)
            self.slots = self.slots[(count + 1) // 2 :]
        return None
