"""A step's model by an interior-point method, where the penalties are piecewise linear and every D is banded:

    min ⟨g, d⟩ + ½ dᵀB d + Σ max p (K (x + d) - kinks),    over each p between two limits.

Each iteration factors [[B, Kᵀ], [K, -Θ]] for the barrier's diagonal Θ, and takes the predictor and the corrector of
Mehrotra (1992). Its cost hardly depends on the conditioning of D, which makes first-order steps crawl on higher
differences.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph

from proxqn.splitting.hessian import Hessian
from proxqn.splitting.penalty import SumPenalty
from proxqn.splitting.primal_dual import Model
from proxqn.splitting.stencil import read_stencil
from proxqn.splitting.summands import Summand

_WIDEST_BAND = 12
_MOST_STEPS = 80
_SOLVED = 1e-12  # of the largest complementarity, and of the first residuals
_TO_THE_EDGE = 0.99
_SIGNS = np.array([[-1.0], [1.0]])  # of the lower and the upper limit of a multiplier


class _Pieces(NamedTuple):
    """A penalty as Σ max p (t[places] - kinks), over p between the two rows of `limits`."""

    places: np.ndarray
    kinks: np.ndarray
    limits: np.ndarray


def _pieces(summand: Summand) -> _Pieces | None:
    if not summand.term.is_separable or summand.space.width == 2 or summand.term.penalty.ridge:
        return None
    weight, tilt, kink, _, lower, upper = np.broadcast_arrays(*summand.term.penalty.form, summand.space.zeros())[:-1]
    zero, endless = np.zeros(weight.size), np.full(weight.size, np.inf)
    kinks = np.concatenate([kink, lower, upper])
    limits = np.array([np.concatenate([-weight, -endless, zero]), np.concatenate([tilt * weight, zero, endless])])
    kept = np.flatnonzero(np.isfinite(kinks) & (limits[0] < limits[1]))
    return _Pieces(places=kept % weight.size, kinks=kinks[kept], limits=limits[:, kept])


def _longest(values: np.ndarray, changes: np.ndarray) -> float:
    """Return the largest length, up to 1, at which positive values stay so."""
    return 1 / max(float(np.max(-changes / values)), 1.0)


class Banded:
    def __init__(self, summands: tuple[Summand, ...], pieces: list[_Pieces], K: sparse.csr_array):
        self.summands = summands
        self.pieces = pieces
        self.units = 1 / np.maximum(abs(K).max(axis=1).toarray().ravel(), np.finfo(float).tiny ** 0.25)
        self.units[np.diff(K.indptr) == 0] = 1
        self.K = sparse.csr_array(K * self.units[:, None])
        self.kinks = np.concatenate([part.kinks for part in pieces]) * self.units
        self.limits = np.hstack([part.limits for part in pieces]) / self.units
        system = sparse.block_array([[None, self.K.T], [self.K, None]], format="csr")
        self.order = csgraph.reverse_cuthill_mckee(sparse.csr_matrix(system), symmetric_mode=True)
        self.entries = system[self.order][:, self.order].tocoo()
        self.band = int(abs(self.entries.row - self.entries.col).max(initial=0))

    @classmethod
    def of(cls, penalty: SumPenalty) -> "Banded | None":
        """Return the solver for this penalty, if it takes it. Reading each D takes some products with it."""
        summands, model = penalty.summands, penalty.space
        if model.width == 2 or model.team.distributed or not all(summand.may_be_banded for summand in summands):
            return None
        pieces, rows = [], []
        for summand in summands:
            if (part := _pieces(summand)) is None or (D := read_stencil(summand.transform, model)) is None:
                return None
            pieces.append(part)
            rows.append(D[part.places])
        K = sparse.vstack(rows, format="csr")
        if not K.nnz or np.diff(K.indptr).max() > _WIDEST_BAND:
            return None
        solver = cls(summands, pieces, K)
        return solver if solver.band <= _WIDEST_BAND else None

    def _factor(self, hessian: Hessian, U: np.ndarray, theta: np.ndarray) -> None:
        """Factor [[B / sigma, Kᵀ], [K, -diag(theta)]]. Pivoting on it avoids squaring the condition of K."""
        band, entries, n = self.band, self.entries, self.K.shape[1]
        packed = np.zeros((3 * band + 1, self.order.size), order="F")
        packed[2 * band + entries.row - entries.col, entries.col] = entries.data
        packed[2 * band] = np.concatenate([np.broadcast_to(hessian.diagonal / hessian.sigma, n), -theta])[self.order]
        self._factors = lapack.dgbtrf(packed, band, band, overwrite_ab=True)[:2]
        self._U = np.vstack([U, np.zeros((theta.size, U.shape[1]))])
        self._responses = self._solve_diagonal(self._U) if U.size else self._U
        self._gains = np.linalg.pinv(np.diag(hessian.signs) + self._U.T @ self._responses)

    def _solve_diagonal(self, right: np.ndarray) -> np.ndarray:
        solution = np.empty(right.shape)
        factors, pivots = self._factors
        solution[self.order] = lapack.dgbtrs(factors, self.band, self.band, right[self.order], pivots)[0]
        return solution

    def _solve(self, first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
        solution = self._solve_diagonal(np.concatenate([first, second]))
        return np.split(solution - self._responses @ (self._gains @ (solution @ self._U)), [first.size])

    def solve(self, model: Model) -> tuple[np.ndarray, list[np.ndarray]] | None:
        """Return x + d and each summand's multiplier, or None if there seems to be no minimum."""
        x, g, hessian, _ = model
        K, sigma = self.K, hessian.sigma
        U = hessian.rows.T @ hessian.mixture[:, : hessian.signs.size]
        g, limits, start = g / sigma, self.limits / sigma, K @ x.astype(float) - self.kinks
        has = np.isfinite(limits)
        size = float(np.mean(abs(start)) + np.mean(abs(g))) or 1.0
        finite = np.where(has, limits, 0.0)
        p = np.where(has.all(axis=0), finite.mean(axis=0), (finite - _SIGNS * size * x.size * has).sum(axis=0))
        slacks = np.where(has, _SIGNS * (finite - p), 1.0)
        parts = np.full(has.shape, size)  # the negative and the positive part of K (x + d) - kinks
        d, largest_gap, unsolved = np.zeros(x.size), 0.0, 1.0
        for _ in range(_MOST_STEPS):
            gap = np.sum(slacks * parts * has)
            largest_gap = max(largest_gap, gap, abs(g @ d))
            if gap <= _SOLVED * largest_gap and unsolved <= _SOLVED:
                break
            self._factor(hessian, U, np.sum(parts / slacks * has, axis=0))
            residual = g + hessian.diagonal / sigma * d + U @ (hessian.signs * (d @ U)) + p @ K
            aims = np.zeros(has.shape)
            for is_predictor in (True, False):
                move, turn = self._solve(-residual, np.sum(_SIGNS * aims / slacks * has, axis=0) - start - K @ d)
                slack_changes = -_SIGNS * turn * has
                part_changes = ((aims - parts * slack_changes) / slacks - parts) * has
                length = min(_longest(slacks, slack_changes), _longest(parts, part_changes))
                if is_predictor:
                    reached = np.sum((slacks + length * slack_changes) * (parts + length * part_changes) * has)
                    aims = (reached / gap) ** 3 * gap / has.sum() - slack_changes * part_changes
            if not np.isfinite(move).all():
                return None
            length *= _TO_THE_EDGE
            unsolved *= 1 - length
            d, p = d + length * move, p + length * turn
            slacks, parts = slacks + length * slack_changes, parts + length * part_changes
        else:
            return None
        return (x + d).astype(x.dtype), self._multipliers(p * sigma * self.units)

    def _multipliers(self, p: np.ndarray) -> list[np.ndarray]:
        shares = np.split(p, np.cumsum([part.places.size for part in self.pieces])[:-1])
        rows = zip(self.summands, self.pieces, shares, strict=True)
        return [np.bincount(part.places, share, s.space.size).astype(s.space.real) for s, part, share in rows]
