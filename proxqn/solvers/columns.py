"""A capped cache of an operator's columns and their Gram matrix."""

import numpy as np
from scipy import sparse

from proxqn.problem import Point, Problem


class Columns:
    """Holds the columns of the entries in `index` as real rows; a complex entry has two.

    A column costs one product, unless Op is a matrix.
    """

    def __init__(self, problem: Problem, megabytes: float):
        self.problem, self.width = problem, problem.model.width
        self.matrix = problem.op.matrix
        self.budget, m = megabytes * 2**20, problem.data.size
        # Each row takes 8 m bytes, twice while the cache grows. The Gram matrix and its copies take 32 k².
        rows = (np.sqrt(m * m + self.budget / 2) - m) / 4
        self.capacity = min(int(rows) // self.width, problem.model.count)
        self.index = np.empty(0, int)
        self.slot = np.full(problem.model.count, -1, np.int32)
        self._rows, self.gram = np.empty((0, m)), np.empty((0, 0))

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self.index.size * self.width]

    def real_index(self, entries: np.ndarray) -> np.ndarray:
        return entries if self.width == 1 else (2 * entries[:, None] + [0, 1]).ravel()

    @property
    def matrix_fits(self) -> bool:
        """Whether `read_matrix` may be used."""
        model, data = self.problem.model, self.problem.data
        return self.matrix is None and model.width == 1 and 8 * model.size * data.size <= self.budget / 4

    def read_matrix(self) -> None:
        """Read all of Op by rows, which beats columns once the support nears their number."""
        problem = self.problem
        self.matrix = np.empty((problem.data.size, problem.model.size))
        for i, row in enumerate(self.matrix):
            unit = problem.data.zeros()
            unit[i] = 1
            row[:] = problem.op.adjoint(unit)
        self.capacity = int(self.capacity * 0.85) if self.capacity < problem.model.count else self.capacity

    def gradient(self, residual: np.ndarray) -> np.ndarray | None:
        """Return Opᴴ residual if `read_matrix` has made it free."""
        return None if self.matrix is self.problem.op.matrix else (residual @ self.matrix).astype(residual.dtype)

    def _product(self, place: int, point: Point) -> np.ndarray:
        unit = self.problem.model.zeros()
        unit[place] = 1
        return self.problem.image(point, unit, float(point.gradient[place]), 1.0)[0]

    def _fetch(self, entries: np.ndarray, point: Point, out: np.ndarray) -> None:
        problem = self.problem
        if self.matrix is not None:
            block = self.matrix[:, entries].toarray().T if sparse.issparse(self.matrix) else self.matrix[:, entries].T
            target = out.view(complex) if problem.data.width == 2 and self.matrix is problem.op.matrix else out
            target[:: self.width] = block
            if self.width == 2:
                target[1::2] = 1j * block
            return
        for j, entry in enumerate(entries):
            out[self.width * j] = self._product(self.width * entry, point)
            if self.width == 1:
                continue
            if problem.data.width == 2 and problem.op.clinear:
                out[2 * j + 1] = (1j * out[2 * j].view(complex)).view(float)
                # Some real-linear operators do not say so, but the gradient gives them away.
                mismatch = out[2 * j + 1] @ point.dual - point.gradient[2 * entry + 1]
                if mismatch**2 <= (100 * problem.eps) ** 2 * problem.norm_square * point.dual_square:
                    continue
            out[2 * j + 1] = self._product(2 * entry + 1, point)

    def add(self, entries: np.ndarray, point: Point, needed: np.ndarray) -> bool:
        """Add `entries`, dropping columns that are not `needed` if room is short. Say whether they fit."""
        if self.index.size + entries.size > self.capacity:
            kept = np.flatnonzero(needed[self.index])
            if kept.size + entries.size > self.capacity:
                return False
            places = self.real_index(kept)
            self._rows, self.gram = self._rows[places], self.gram[np.ix_(places, places)]
            self.slot[self.index] = -1
            self.index = self.index[kept]
        old, new = self.index.size * self.width, (self.index.size + entries.size) * self.width
        if new > len(self._rows):
            grown = np.empty((min(max(2 * new, 64), self.capacity * self.width), self._rows.shape[1]))
            grown[:old] = self._rows[:old]
            self._rows = grown
        self._fetch(entries, point, self._rows[old:new])
        self.index = np.concatenate([self.index, entries])
        self.slot[self.index] = np.arange(self.index.size)
        gram = np.empty((new, new))
        gram[:old, :old], gram[old:] = self.gram, self._rows[old:new] @ self.rows.T
        gram[:old, old:] = gram[old:, :old].T
        self.gram = gram
        return True
