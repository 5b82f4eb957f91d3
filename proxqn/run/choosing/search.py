"""The search for lam, from a call to a `Choice`."""

from dataclasses import replace
from typing import Any

import numpy as np

from proxqn.core.budget import Spent
from proxqn.core.operator import Operator
from proxqn.prox.analysis import Analysis
from proxqn.prox.compound import Shifted
from proxqn.result import Choice, ChoiceWarning, Result, warn
from proxqn.run.call import LEAST_PRODUCTS, Call
from proxqn.run.choosing.concave import with_own_lam
from proxqn.run.choosing.curves import Curves, Pick, Scorer
from proxqn.run.choosing.damping import by_discrepancy
from proxqn.run.choosing.generalised import Generalised
from proxqn.run.choosing.held_out import HeldOut, checked_axis
from proxqn.run.choosing.ladder import Ladder
from proxqn.run.choosing.measurements import Measurements
from proxqn.run.reweighting import convex_start, has_concave
from proxqn.run.runner import MethodMaker
from proxqn.run.series import as_one_problem, ended

_SEARCH_SHARE = 0.7  # of each budget. The rest is for the last run.
_CLEAN = {False: 1e-10, True: 1e-8}  # of the first score, in double and in single precision
_RANGE = "they allow any lam from {least:.3g} to {largest:.3g}. lam={lam:.3g} was taken; compare it with others"
_DOUBTS = {
    "largest": "the data hold nothing that stands out from noise, so lam={lam:.3g} lets the penalty dominate",
    "clean": "the data are free of noise, as a fit predicts them to rounding, so lam={lam:.3g} is the least tried",
    "smallest": "the best fit follows the data so closely that noise cannot be told from fine detail, and " + _RANGE,
    "disagreement": "the scores for even and for uneven or coloured noise disagree on these data, so " + _RANGE,
    "coloured": "the noise looks coloured, and a quadratic penalty cannot tell it from the signal, so " + _RANGE,
    "flat": "the score is flat on these data, so " + _RANGE,
}
_LIMITS = {"largest": "largest", "clean": "smallest", "smallest": "smallest"}


def _limits(call: Call) -> Call:
    def share(budget: Any) -> Any:
        return None if budget is None else type(budget)(_SEARCH_SHARE * budget)

    names = ("niter", "max_products", "max_seconds", "max_products_d")
    limits = {name: share(getattr(call, name)) for name in names}
    if call.max_products is not None:
        limits["max_products"] = max(limits["max_products"], LEAST_PRODUCTS)
    return replace(call, **limits)


def _grids(parts: list[Any]) -> list[tuple[int, ...]]:
    """Return the shapes that the penalty gives x."""
    owners = [part.D if isinstance(part, Analysis) else part for part in parts]
    return [tuple(getattr(owner, "dims", ())) for owner in owners]


class _Search:
    """Holds `curves` as far as they got, and in `cut` the status that cut them short, if one did."""

    def __init__(self, ladder: Ladder, top: float):
        self.ladder = ladder
        self.top = top
        self.limits = _limits(ladder.call)
        self.curves: Curves | None = None
        self.cut = ""

    def _descend(self, scorer: Scorer) -> Curves:
        problem = self.ladder.problem
        self.curves = Curves(scorer, _CLEAN[problem.is_single], show=self.limits.show and problem.op.team.leader)
        self.curves.descend(self.top)
        return self.curves

    def _score(self, axis: int | None) -> None:
        ladder, limits = self.ladder, self.limits
        measurements = Measurements(ladder.problem, ladder.call.Op, _grids(ladder.parts))
        axis = measurements.trace_axis if axis is None else axis
        if axis is not None:
            traces = HeldOut(ladder, limits, measurements, axis)
            curves = self._descend(traces)
            if traces.has_predicted:
                return curves.ascend()
        if ladder.problem.misfit.is_squared:
            return self._descend(Generalised(ladder, limits, measurements)).ascend()
        return self._descend(HeldOut(ladder, limits, measurements, None)).ascend()

    def run(self, axis: int | None) -> None:
        op = self.ladder.problem.op
        op.tally.watch = self.limits.budget(op).check
        try:
            self._score(axis)
        except Spent as spent:
            self.cut = spent.status
        except KeyboardInterrupt:
            self.cut = "interrupted"
        finally:
            op.tally.watch = None


def _last_run(ladder: Ladder, parts: list[Any], lam: float, variance: float) -> tuple[Result, Any]:
    """Solve in full, given the lam of the convex penalty. Return the result, and its penalty if that is concave."""
    ladder.set_lam(lam)
    if has_concave(parts):
        return with_own_lam(ladder, parts, lam, variance)
    return replace(ladder.run(), lam=lam), None


def choose(call: Call, op: Operator, make_method: MethodMaker, axis: int | None = None) -> Choice:
    """Choose the factor on the penalty of `call`, and solve with it."""
    call, op, parts = as_one_problem(replace(call, lam=1.0 if call.prox is None else None, is_search=True), op)
    axis = None if axis is None else checked_axis(axis, op.dimsd)
    ladder = Ladder(call, op, convex_start(parts), make_method)
    search = _Search(ladder, ladder.top())
    search.run(axis)

    pick, variance = Pick(search.top, (0.0, np.inf)), 0.0
    lams, scores, all_scores = np.empty(0), np.empty(0), {}
    if (curves := search.curves) is not None and curves.lams:
        pick = curves.pick()
        if isinstance(curves.scorer, Generalised) and curves.scorer.is_linear:
            pick = by_discrepancy(curves, curves.scorer, pick)
        variance = curves.scorer.variance(curves.resume(pick.lam))
        lams, scores, all_scores = np.array(curves.lams), curves.deciding(), curves.scores
    doubt = None if search.cut else pick.doubt
    if search.cut == "interrupted":
        ladder.steps = call.niter
    result, prox = _last_run(ladder, parts, pick.lam, variance)
    prox = prox if prox is None or op.shift is None else Shifted(prox, op.shift.centre)
    result = ended(result, search.cut or result.status)
    ladder.warn_if_short(result)

    lam = result.lam or pick.lam
    least, largest = (lam / pick.lam * end for end in pick.allowed)
    if doubt and op.team.leader:
        warn(_DOUBTS[doubt].format(lam=lam, least=least, largest=largest), ChoiceWarning)
    return Choice(
        lam=lam,
        lams=lam / pick.lam * lams,
        scores=scores,
        result=result,
        limit=_LIMITS.get(doubt or ""),
        allowed=(least, largest),
        all_scores=all_scores,
        prox=prox,
    )
