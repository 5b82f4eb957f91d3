"""The least penalty at a given norm of the residual, by a search for the lam that has that residual."""

from dataclasses import replace
from math import exp, inf, log, sqrt
from typing import NamedTuple

import numpy as np

from proxqn.core.stopping.constrained import largest_residual
from proxqn.result import ConvergenceWarning, Result, warn
from proxqn.run.choosing.ladder import Ladder
from proxqn.run.series import summarised

_LONGEST_STRIDE = log(4)  # in log lam
_NEAR = 0.03  # in the log of the residual. Further away, rough runs will do.
_FLAT, _LEAST_SLOPE = 1e-3, 0.02  # of that log against log lam: where lam no longer matters, and the least to expect
_MOST_RUNS = 80
_TIGHTER = 30  # A run that passes without a step has not followed lam, so later ones get so much less tolerance.


class _Secant:
    """Predicts the lam that has a given residual from the last two runs, in logarithms."""

    def __init__(self) -> None:
        self.slope = 0.5
        self.flat_runs = 0
        self.last: tuple[float, float] | None = None

    def following(self, lam: float, miss: float) -> float:
        """Return the next lam, given the log of the residual over its aim."""
        if self.last is not None and (stride := log(lam / self.last[0])):
            slope = (miss - self.last[1]) / stride
            is_long = abs(stride) > _LONGEST_STRIDE / 2
            self.flat_runs = self.flat_runs + 1 if is_long and slope < _FLAT else 0
            self.slope = min(max(slope, _LEAST_SLOPE), 1.0) if is_long or slope > 0 else self.slope
        self.last = lam, miss
        return lam * exp(float(np.clip(-miss / self.slope, -_LONGEST_STRIDE, _LONGEST_STRIDE)))


class _Rung(NamedTuple):
    """A run at one lam, as an answer to the constrained problem."""

    result: Result
    value: float  # h(x)
    miss: float  # the log of the residual over its aim
    is_feasible: bool
    is_right: bool  # whether h(x) is within the tolerance of the least, if the run has converged
    gap: float | None


def _rung(ladder: Ladder, result: Result, lam: float, sigma: float) -> _Rung:
    """If F ≤ ½ ‖Op x - y‖² + lam h(x) for all x, the least h is at least (F - sigma² / 2) / lam."""
    tol, fit = ladder.tol, ladder.point.fit
    largest = largest_residual(ladder.posed, sigma, tol)
    aim = max(sigma, largest / 2)
    value, shortfall = (result.objective - fit) / lam, (aim**2 / 2 - fit) / lam
    miss = log(2 * fit / aim**2) / 2 if fit and aim else -inf
    is_feasible = 2 * fit <= largest**2
    is_idle = miss < -_NEAR and 0 <= lam * value <= tol * max(fit, tol * ladder.posed.origin.fit)  # h is down to zero
    gap = None
    if is_feasible and result.gap is not None:
        gap = value if is_idle else max(result.gap / lam + shortfall, 0.0)
    is_right = is_feasible and (is_idle or abs(shortfall) <= tol * abs(value) / 2)
    return _Rung(replace(result, lam=lam), value, miss, is_feasible, is_right, gap)


def _search(ladder: Ladder, sigma: float) -> tuple[list[_Rung], str]:
    lam = top = ladder.top()
    secant, rungs, is_near = _Secant(), list[_Rung](), False
    tol, last_steps = ladder.tol / 2, -1
    while len(rungs) < _MOST_RUNS:
        ladder.set_lam(lam)
        if is_near:  # Half of the tolerance goes to the run, and half to the residual.
            share = abs(lam * rungs[-1].value) / (abs(rungs[-1].result.objective) or 1.0)
            result = ladder.run(tol=tol * max(share, ladder.tol))
            tol = tol / _TIGHTER if ladder.steps == last_steps else tol
            last_steps = ladder.steps
        else:
            result = ladder.run_roughly(show=ladder.call.show, callback=ladder.call.callback)
        rung = _rung(ladder, result, lam, sigma)
        rungs[-1:] = [*(old._replace(result=replace(old.result, x=None)) for old in rungs[-1:]), rung]
        if is_near and result.converged and rung.is_right:
            return rungs, "converged"
        if ladder.steps >= ladder.call.niter:
            return rungs, "niter"
        if not result.converged and (is_near or result.status not in ("stalled", "niter")):
            return rungs, result.status
        if rung.miss > 0 and secant.flat_runs > 2 and lam < ladder.tol * top:
            break
        if not is_near and (abs(rung.miss) < _NEAR or rung.is_right):
            is_near, secant.last = True, None
        else:
            lam = secant.following(lam, rung.miss)
    return rungs, "stalled"


def at_residual(ladder: Ladder, sigma: float) -> Result:
    """Minimise the penalty of `ladder` subject to ‖Op x - y‖ ≤ sigma."""
    rungs, status = _search(ladder, sigma)
    result = summarised([rung.result for rung in rungs], [rung.value for rung in rungs], status, rungs[-1].gap)
    if status != "stalled" or rungs[-1].is_feasible:
        ladder.warn_if_short(result)
    elif ladder.posed.op.team.leader:
        residual = sqrt(2 * ladder.point.fit)
        warn(f"sigma={sigma:.6g} was not reached: the residual stays at {residual:.6g}; raise it", ConvergenceWarning)
    return result
