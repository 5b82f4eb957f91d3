"""The recent steps s and gradient changes y of a limited-memory method, in compact form."""

from math import sqrt

import numpy as np
from scipy.linalg import lapack

from proxqn.vectors import Space


def _whitener(matrix: np.ndarray, ridge: float) -> np.ndarray | None:
    """Return T with T Tᵀ = matrix⁻¹ from the lower triangle, or None if it is not positive definite."""
    matrix.flat[:: len(matrix) + 1] *= 1 + ridge
    factor, failed = lapack.dpotrf(matrix, lower=1)
    return None if failed else lapack.dtrtri(factor, lower=1)[0].T


class Pairs:
    """A ring of pairs. Row i of `table` holds entry i of every s and y, so sparse steps touch few rows."""

    def __init__(self, space: Space, memory: int, eps: float):
        self.space, self.memory = space, memory
        self.table = np.zeros((space.size, 2 * memory), space.real)
        self.ridge = max(1e-9, 10 * eps)
        self.slots: list[int] = []  # oldest first
        self.ss, self.sy = np.zeros((memory, memory)), np.zeros((memory, memory))  # [newer, older]

    def push(self, d: np.ndarray, length: float, along: np.ndarray, new: np.ndarray, old: np.ndarray,
             ss: float, sy: float) -> float:  # fmt: skip
        """Add s = length · d and y = new - old, given along = tableᵀd. Return ‖y‖² where s is not zero."""
        slot = (self.slots[-1] + 1) % self.memory if self.slots else 0
        self.slots = [*self.slots, slot][-self.memory :]
        self.ss[slot], self.sy[slot] = length * along[0::2], length * along[1::2]
        self.ss[slot, slot], self.sy[slot, slot] = ss, sy
        return self.space.store_pair(self.table, 2 * slot, length, d, new, old)

    def metric(self, sigma: float, quadratic: bool) -> tuple[np.ndarray, np.ndarray] | None:
        """Return T and signs with B = sigma I + (table T) diag(signs) (table T)ᵀ, or None with no pairs.

        On a quadratic all secant equations can hold at once, with the block update
        B = sigma (I - S (SᵀS)⁻¹Sᵀ) + Y (SᵀY)⁻¹Yᵀ. Otherwise this is the usual run of BFGS updates.
        """
        while self.slots:
            slots, count = np.array(self.slots), len(self.slots)
            ss, sy = self.ss[slots[:, None], slots], self.sy[slots[:, None], slots]
            if quadratic:
                minus, plus = _whitener(ss / sigma, self.ridge), _whitener(sy, self.ridge)
            else:
                coupling = np.tril(sy, -1) / (sigma * sy.diagonal())
                minus = _whitener(ss / sigma + coupling * sy.diagonal() @ coupling.T, self.ridge)
                plus = np.diag(sy.diagonal() ** -0.5)
            if minus is not None and plus is not None:
                basis = np.zeros((2 * self.memory, 2 * count))
                basis[2 * slots, :count], basis[2 * slots + 1, count:] = minus, plus
                if not quadratic:
                    basis[2 * slots + 1, :count] = coupling.T @ minus
                return basis, np.repeat([-1.0, 1.0], count)
            self.slots = self.slots[(count + 1) // 2 :]
        return None

    @staticmethod
    def scale(ss: float, yy: float) -> float:
        """Return ‖y‖ / ‖s‖, the geometric mean of the two Barzilai-Borwein curvatures."""
        return sqrt(yy / ss)
