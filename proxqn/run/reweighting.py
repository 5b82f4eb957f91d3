"""A concave penalty Σ ρ(|(D x)ᵢ|), by rounds of the weighted l1 norm that touches it at the last answer.

Each round solves with the weights ρ'(|D x|), and lowers the objective (Candès, Wakin and Boyd, 2008). They end in a
local minimum. So a second start is tried, by graduated non-convexity (Blake and Zisserman, 1987): its rounds take
t ρ(· / t), which is nearly l1 for a large t, and lower t to 1.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from proxqn.core.operator import Operator
from proxqn.prox.analysis import Analysis
from proxqn.prox.binding import is_separable
from proxqn.prox.concave import Concave
from proxqn.prox.scaling import times
from proxqn.prox.separable import L1
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.series import Series, summarised
from proxqn.splitting.problem import SumProblem

_GRADES = 6  # values of t above 1
_SETTLING_ROUNDS = 3
_LARGE = 0.9  # An entry counts as large where the slope has fallen under this share of its first.


def _inner(part: Any) -> Any:
    return part.penalty if isinstance(part, Analysis) else part


def _with_inner(part: Any, penalty: Any) -> Any:
    return Analysis(penalty, part.D) if isinstance(part, Analysis) else penalty


def _is_concave(part: Any) -> bool:
    return isinstance(_inner(part), Concave)


def has_concave(parts: list[Any]) -> bool:
    return any(map(_is_concave, parts))


def convex_start(parts: list[Any]) -> list[Any]:
    """Return the parts with the l1 norm in place of each concave penalty."""
    return [_with_inner(part, L1(_inner(part).lam)) if _is_concave(part) else part for part in parts]


def convex_parts(call: Call, op: Operator) -> list[Any]:
    """Return the parts of the penalty, for a function that takes no concave one on x."""
    parts = call.parts(op)
    if any(isinstance(part, Concave) for part in parts):
        raise TypeError(f"{call.name} needs a convex penalty; use solve for LogSum and MCP")
    return parts


def _flat(part: Any) -> Any:
    """Return the part with flat arrays, like the weights that it will be merged with."""
    if is_separable(part):
        return part.mapped(lambda values, _: values.ravel() if isinstance(values, np.ndarray) else values)
    if _is_concave(part) and np.ndim(_inner(part).lam):
        return _with_inner(part, _inner(part).replaced(lam=np.ravel(_inner(part).lam)))
    return part


class Reweighting:
    """Rounds on `lam` times the `parts`. `series` must hold their `convex_start`, whose answer sets a scale."""

    def __init__(self, series: Series, parts: list[Any], lam: float = 1.0):
        self.series = series
        self.lam = lam
        self._given = parts
        self._last = series.run(show=False, callback=None, certify=False)
        self._parts = [self._fitted(_flat(part)) for part in parts]

    def _sizes(self, part: Any) -> np.ndarray:
        """Return all the moduli that `part` is a function of, at the present x."""
        problem, x = self.series.problem, self.series.point.x
        pieces = [(problem.model, x)]
        if isinstance(part, Analysis) and isinstance(problem, SumProblem):
            number = [other.D is part.D for other in self._given if isinstance(other, Analysis)].index(True)
            pieces = [(D.space, D.forward(x)) for D in problem.transforms[number]]
        return np.concatenate([space.whole(abs(space.native(v))) for space, v in pieces], dtype=float)

    def _fitted(self, part: Any) -> Any:
        return _with_inner(part, _inner(part).fitted(self._sizes(part))) if _is_concave(part) else part

    @property
    def parts(self) -> list[Any]:
        """The parts of the penalty that the rounds minimise."""
        return [times(self.lam, part, self.series.size) for part in self._parts]

    def _concave(self) -> list[tuple[Concave, np.ndarray]]:
        return [(_inner(part), self._sizes(part)) for part in self.parts if _is_concave(part)]

    def count_large(self) -> tuple[int, int]:
        """Return how many entries are shrunk less than l1 would shrink them, and how many there are."""
        marks = np.concatenate([h.slopes(sizes) < _LARGE * h.lam for h, sizes in self._concave()])
        return int(marks.sum()), marks.size

    @property
    def _may_go_on(self) -> bool:
        status = self._last.status
        return status in ("converged", "stalled") or (status == "niter" and self.series.steps < self.series.call.niter)

    def _round(self, *, t: float = 1.0, is_full: bool = False, **changes: Any) -> float:
        """Take one round, and return the objective that it reaches."""
        tangents = [
            _with_inner(part, L1(_inner(part).slopes(self._sizes(part) / t))) if _is_concave(part) else part
            for part in self.parts
        ]
        self.series.set_penalty(tangents)
        self._last = self.series.run(**changes) if is_full else self.series.run_roughly(**changes)
        weights = [
            _inner(tangent).lam for tangent, part in zip(tangents, self._parts, strict=True) if _is_concave(part)
        ]
        pairs = zip(self._concave(), weights, strict=True)
        return self._last.objective + sum(float(np.sum(h.values(sizes) - w * sizes)) for (h, sizes), w in pairs)

    def settle(self, grades: Any = ()) -> float:
        """Take rough rounds at each t of `grades`, and a few at 1. Return the objective, or inf if a limit is met."""
        objective = np.inf
        for t in [*grades, *[1.0] * _SETTLING_ROUNDS]:
            if not self._may_go_on:
                return np.inf
            objective = self._round(t=t)
        return objective

    def find_start(self) -> None:
        """Move to the lower of two points: that of rounds from the l1 answer, and that of graduated ones."""
        series = self.series
        first, largest = series.point, max(sizes.max() / h.width for h, sizes in self._concave())
        plain = self.settle()
        if largest > 1 and self._may_go_on:
            reached, series.point = series.point, first
            if self.settle(np.geomspace(largest, 1, _GRADES + 1)[:-1]) >= plain:
                series.point = reached

    def finish(self) -> Result:
        """Take rounds until one cannot lower the objective by its tolerance. Each counts as one iteration."""
        call, tol = self.series.call, self.series.tol
        stopped = None if self._may_go_on else self._last.status
        objectives = [self._round(niter=0)]
        runs = [self._last]
        while not stopped:
            is_full = len(objectives) > 1 and objectives[-2] - objectives[-1] <= tol * abs(objectives[-1])
            objectives.append(self._round(is_full=is_full, show=call.show, callback=call.callback))
            runs[-1:] = [replace(runs[-1], x=None), self._last]
            is_settled = not self._last.niter or objectives[-2] - objectives[-1] <= tol * abs(objectives[-1])
            if not self._may_go_on or (is_full and is_settled):
                stopped = self._last.status
        return summarised(runs, objectives, stopped)
