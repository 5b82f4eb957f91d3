"""A concave penalty, by rounds of the weighted l1 norm that touches it at the last answer."""

from dataclasses import replace
from typing import Any

import numpy as np

from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.prox.concave import Concave
from proxqn.prox.separable import L1
from proxqn.result import Result
from proxqn.run.call import Call
from proxqn.run.series import Series, summarised


def convex_start(parts: list[Any]) -> list[Any]:
    """Return the parts with the l1 norm in place of each concave one."""
    return [L1(part.lam) if isinstance(part, Concave) else part for part in parts]


def has_concave(parts: list[Any]) -> bool:
    return any(isinstance(part, Concave) for part in parts)


def convex_parts(call: Call, op: Operator) -> list[Any]:
    """Return the parts of the penalty, for a function that takes no concave one."""
    if has_concave(parts := call.parts(op)):
        raise TypeError(f"{call.name} needs a convex penalty; use solve for LogSum and MCP")
    return parts


class _Tangents:
    """The concave parts of a penalty, on the entries held here, and their tangents at some x."""

    def __init__(self, parts: list[Any], problem: Problem, x: np.ndarray):
        self.model = problem.model
        sizes = self.model.team.joined(self._sizes(x)) if self.model.count < self.model.total else self._sizes(x)
        self.others = [part for part in parts if not isinstance(part, Concave)]
        self.concave = [self._laid_out(part, problem).fitted(sizes) for part in parts if isinstance(part, Concave)]

    def _laid_out(self, part: Concave, problem: Problem) -> Concave:
        return part.replaced(lam=self.model.read(part.lam, "lam", problem.op.dims)) if np.ndim(part.lam) else part

    def _sizes(self, x: np.ndarray) -> np.ndarray:
        return abs(self.model.native(x)).astype(float)

    def weights(self, x: np.ndarray) -> np.ndarray:
        return np.sum([part.slopes(self._sizes(x)) for part in self.concave], axis=0)

    def parts(self, weights: np.ndarray) -> list[Any]:
        return [L1(self.model.like(float).export(weights)), *self.others]

    def excess(self, x: np.ndarray, weights: np.ndarray) -> float:
        """Return how far the concave parts at x lie above the l1 norm with these weights."""
        sizes = self._sizes(x)
        return self.model.sum(sum(part.values(sizes) for part in self.concave) - weights * sizes)


def reweighted(series: Series, parts: list[Any]) -> Result:
    """Run rounds from the l1 answer of `series`, until one cannot lower the objective by its tolerance.

    Each lowers the objective, as the tangent lies above the penalty. A round counts as one iteration.
    """
    call = series.call
    result = series.run(show=False, callback=None, certify=False)
    tangents = _Tangents(parts, series.problem, series.point.x)
    tol = series.tol
    weights = tangents.weights(0 * series.point.x)
    objectives = [result.objective + tangents.excess(series.point.x, weights)]
    runs = [result]
    status = result.status
    while status in ("converged", "stalled"):
        weights = tangents.weights(series.point.x)
        series.set_penalty(tangents.parts(weights))
        is_settled = len(objectives) > 1 and objectives[-2] - objectives[-1] <= tol * abs(objectives[-1])
        result = series.run() if is_settled else series.run_roughly(show=call.show, callback=call.callback)
        objectives.append(result.objective + tangents.excess(series.point.x, weights))
        runs[-1:] = [replace(runs[-1], x=None), result]
        status = "converged" if result.status == "niter" and series.steps < call.niter else result.status
        if is_settled and (not result.niter or objectives[-2] - objectives[-1] <= tol * abs(objectives[-1])):
            break
    return summarised(runs, objectives, status)
