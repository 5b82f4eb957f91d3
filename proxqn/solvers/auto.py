"""Choosing and switching methods during a run."""

from collections.abc import Iterator
from math import inf, log, sqrt

import numpy as np

from proxqn.problem import Point, Problem
from proxqn.solvers.columns import Columns
from proxqn.solvers.interface import solver
from proxqn.solvers.prox_lbfgs import prox_lbfgs
from proxqn.solvers.working_set import cache, record, rounds
from proxqn.solvers.zerosr1 import zerosr1


class _Choice:
    """Decides when cached columns would finish the run for less than L-BFGS. It never looks at a clock."""

    def __init__(self, problem: Problem, columns: Columns):
        self.problem, self.columns = problem, columns
        self.peaks: list[float] = []
        self.limit: float = 0  # The working set runs while the support is at most this; 0 leaves it to L-BFGS.
        self.overflowed = False
        if columns.matrix is not None:
            # The Gram matrix of k columns costs about as much as k² / 10 n products.
            self.limit = 16 * sqrt(problem.model.count)

    def observe(self, point: Point) -> None:
        problem, columns = self.problem, self.columns
        survey, n, m = problem.survey(point), problem.model.count, problem.data.size
        self.peaks.append(min([survey.peak, *self.peaks[-1:]]))
        count, support = len(self.peaks), survey.support
        if count == 3 and not self.overflowed and self._coherent(point):
            self.limit = 8 * sqrt(n)
        if count < 8 or 1.2 * min(support, m) > columns.capacity or not survey.peak:
            return
        # Wrong guesses and adjoints add to the columns, and a wide Gram matrix takes time of its own.
        cost = min(1.5 * support + 10, 1.1 * n) * (1 + support / 2000)
        if problem.model.width == 2:
            cost *= 1 + support / 300
        by_rows = columns.matrix_fits and m < cost
        cost = min(cost, m) if by_rows else cost
        if columns.matrix is not None:
            cost = support**2 / (4 * n) + support**3 / (m * n)
        rate = log(self.peaks[count // 2] / self.peaks[-1]) / (count - 1 - count // 2)
        to_go = max(log(self.peaks[-1] / (1e-4 * self.peaks[0] / self._span())), 2.0)
        spent = 2 * count
        if spent > 1.5 * cost or (spent > 0.2 * cost and 2 * to_go > 2 * cost * rate):
            self.limit = inf
            if by_rows:
                columns.read_matrix()

    def _span(self) -> float:
        """Return lam_max / lam, or a like range where there is no l1 weight."""
        if "span" not in self.problem.memo:
            self.problem.memo["span"] = self.problem.survey(self.problem.origin).polar or 100.0
        return self.problem.memo["span"]

    def _coherent(self, point: Point) -> bool:
        """Say whether the columns are so alike that few of them span the data."""
        problem = self.problem
        pairs, threshold = problem.memo["pairs"], sqrt(problem.model.count)
        curvature = np.median([pairs.sy[i, i] / pairs.ss[i, i] for i in pairs.slots] or [0])
        if curvature < threshold * problem.column_square / 2:
            return False
        # The steps may simply have met unusually long columns, so look at one.
        entry, known = abs(problem.model.native(point.x)).argmax(0, keepdims=True), self.columns
        if known.slot[entry[0]] < 0 and not known.add(entry, point, known.slot >= 0):
            return False
        place = known.width * known.slot[entry[0]]
        return bool(curvature > threshold * known.gram[place, place] / 2)


@solver
def auto(problem: Problem, point: Point, *, cache_mb: float = 256) -> Iterator[Point]:
    """Run `prox_lbfgs`, and `working_set` once that looks cheaper. See `solve`."""
    term = problem.term
    if not hasattr(term.penalty, "prox_derivative"):  # L-BFGS would need 2 · memory proxes a Newton step.
        record(problem, "zerosr1")
        yield from zerosr1.__wrapped__(problem, point)
        return
    memory = 6 if problem.model.total > 10_000 else 12  # On long vectors more pairs cost more than they save.
    choice = None
    if term.separable and problem.loss is None and not problem.op.distributed:
        if "choice" not in problem.memo:
            problem.memo["choice"] = _Choice(problem, cache(problem, cache_mb))
        choice = problem.memo["choice"]
    while True:
        if choice is not None and choice.limit:
            record(problem, "working_set")
            # A young L-BFGS iterate is far denser than the solution, and each of its entries costs a column.
            dense = problem.survey(point).support > choice.columns.index.size + 1
            cold = dense and 0 < len(choice.peaks) <= 3 and choice.columns.matrix is None
            cold = cold or problem.survey(point).support > 1.2 * problem.data.size
            last = yield from rounds(problem, problem.start() if cold else point, choice.columns, choice.limit)
            if last is None:
                return
            point, choice.limit, choice.overflowed = last, 0, True
            if choice.columns.index.size * 2 > choice.columns.capacity or len(choice.peaks) >= 8:
                choice.columns.capacity = 0
        record(problem, "prox_lbfgs")
        for point in prox_lbfgs.__wrapped__(problem, point, memory=memory):  # noqa: B020
            yield point
            if choice is not None:
                choice.observe(point)
                if choice.limit:
                    break
        else:
            return
