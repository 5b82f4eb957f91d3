"""The search for the lam with the least score."""

import sys
from dataclasses import dataclass, field, replace
from itertools import takewhile
from math import inf, isclose, isfinite, log
from typing import Any, Protocol

import numpy as np

from proxqn.core.budget import Spent
from proxqn.core.operator import Operator
from proxqn.prox.scaling import times
from proxqn.result import Choice, ChoiceWarning, warn
from proxqn.run.call import LEAST_PRODUCTS, Call
from proxqn.run.choosing.generalised import Generalised
from proxqn.run.choosing.held_out import HeldOut, restricted_axis
from proxqn.run.choosing.ladder import Ladder
from proxqn.run.reweighting import convex_start, has_concave, reweighted
from proxqn.run.runner import MethodMaker
from proxqn.run.series import as_one_problem, ended

_SEARCH_SHARE = 0.7  # of each budget. The rest is for the last run.
_MOST_RUNGS = 40
_UNMOVED = 1e-3  # A score that changes by less shows that the penalty still rules, and the steps may be long.
_CHANCE, _CHANCE_DATA = 0.005, 10  # A score may be lower by chance: by this share, or by the loss of so many data.
_RISE = 1.03  # A score so far above the least needs no second one to confirm the rise.
_CLEARLY = 1.25  # No wiggle of a flat curve is so high.
_FITTED = 0.8  # Once the runs' own loss has fallen to this share, the score should have fallen too.
_CLEAN = {False: 1e-10, True: 1e-8}  # of the first score, in double and in single precision
_LIMITS = {
    "largest": "the data hold nothing that stands out from noise, so lam={:.3g} is one at which the penalty rules",
    "smallest": "the data seem free of noise, as the score fell to the end, so lam={:.3g} is the least that was tried",
}


class Scorer(Protocol):
    name: str
    count: float  # of the data that a score averages
    fit: float  # the loss of the last run on the data that it saw

    def score(self, lam: float) -> float: ...

    def mark(self) -> Any: ...

    def resume(self, mark: Any) -> None: ...


@dataclass
class _Curve:
    """The scores so far, and the answer at the least."""

    scorer: Scorer
    show: bool
    scores: dict[float, float] = field(default_factory=dict)
    best: float = 0.0  # lam
    best_fit: float = inf
    mark: Any = None

    @property
    def chance(self) -> float:
        return max(_CHANCE, min(_CHANCE_DATA / self.scorer.count, _RISE - 1))

    def add(self, lam: float) -> float:
        score = self.scores[lam] = self.scorer.score(lam)
        if self.mark is None or score < self.scores[self.best]:
            self.best, self.best_fit, self.mark = lam, self.scorer.fit, self.scorer.mark()
        if self.show:
            print(f"lam={lam:.4g}: score {score:.6g} by {self.scorer.name}", file=sys.stderr)
        return score

    def _is_past_the_least(self) -> bool:
        lams = sorted(self.scores, reverse=True)
        since = [self.scores[lam] / self.scores[self.best] for lam in lams if lam < self.best]
        if since and since[-1] > max(_RISE, 1 + 2 * self.chance):
            return True
        has_overfitted = self.scorer.fit < _FITTED * self.best_fit
        return len(since) >= 2 and (since[-1] > 1 + self.chance or has_overfitted)

    def descend(self, lam: float, clean_share: float) -> None:
        """Halve lam until the score has risen, or has levelled off while the fit still improves."""
        first, scores, fits = self.add(lam), [], []
        factor = 2
        while len(self.scores) < _MOST_RUNGS and self.scores[self.best] > clean_share * first:
            lam /= factor
            scores.append(self.add(lam))
            fits.append(self.scorer.fit)
            factor = 4 if abs(scores[-1] - first) < _UNMOVED * first and len(scores) > 1 else 2
            is_level = len(scores) > 2 and scores[-1] > (1 - _CHANCE) * scores[-3] and fits[-1] < _FITTED**2 * fits[-3]
            if is_level or self._is_past_the_least():
                return

    def _is_as_good(self, lam: float) -> bool:
        return self.scores[lam] <= (1 + 2 * self.chance) * self.scores[self.best]

    def ascend(self) -> None:
        """Raise lam until the score is clearly above the least, or has stopped moving."""
        unmoved = 0
        while unmoved < 2 and len(self.scores) < _MOST_RUNGS:
            top = max(self.scores)
            if self.scores[top] > _CLEARLY * self.scores[self.best]:
                return
            score = self.add(top * (2 if top == self.best and not unmoved else 4))
            unmoved = unmoved + 1 if abs(score - self.scores[top]) <= _UNMOVED * score else 0

    def limit(self, clean_share: float) -> str | None:
        top = max(self.scores)
        if self._is_as_good(top):
            return "largest"
        is_last = not any(isfinite(score) for lam, score in self.scores.items() if lam < self.best)
        return "smallest" if is_last or self.scores[self.best] <= clean_share * self.scores[top] else None

    def ruling(self) -> float:
        """Return the least lam from which the score no longer moves."""
        lams = sorted(self.scores, reverse=True)
        return min(takewhile(lambda lam: isclose(self.scores[lam], self.scores[lams[0]], rel_tol=_UNMOVED), lams))

    def lowest(self) -> float:
        """Return the lam at the bottom of the parabola through the least score and its neighbours, in logarithms."""
        lams = sorted(self.scores)
        k = lams.index(self.best)
        around = lams[max(k - 1, 0) : k + 2]
        if len(around) < 3 or not all(0 < self.scores[lam] < inf for lam in around):
            return self.best
        bend, slope, _ = np.polyfit(np.log(around) - log(self.best), [log(self.scores[lam]) for lam in around], 2)
        return float(self.best * np.exp(-slope / (2 * bend))) if bend > 0 else self.best


def _limits(call: Call) -> Call:
    def share(budget: Any) -> Any:
        return None if budget is None else type(budget)(_SEARCH_SHARE * budget)

    names = ("niter", "max_products", "max_seconds", "max_products_d")
    limits = {name: share(getattr(call, name)) for name in names}
    if call.max_products is not None:
        limits["max_products"] = max(limits["max_products"], LEAST_PRODUCTS)
    return replace(call, **limits)


def _scorer(ladder: Ladder, limits: Call, axis: int | None) -> Scorer:
    if axis is None and ladder.problem.misfit.is_squared:
        return Generalised(ladder, limits)
    return HeldOut(ladder, limits, axis)


def _search(ladder: Ladder, top: float, axis: int | None) -> tuple[_Curve | None, str]:
    """Return the curve as far as it got, and the status that cut it short, if one did."""
    problem, limits = ladder.problem, _limits(ladder.call)
    curve = None
    problem.op.tally.watch = limits.budget(problem.op).check
    try:
        curve = _Curve(_scorer(ladder, limits, axis), show=limits.show and problem.op.team.leader)
        curve.descend(top, _CLEAN[problem.is_single])
        curve.ascend()
    except Spent as spent:
        return curve, spent.status
    except KeyboardInterrupt:
        return curve, "interrupted"
    finally:
        problem.op.tally.watch = None
    return curve, ""


def choose(call: Call, op: Operator, make_method: MethodMaker, axis: int | None = None) -> Choice:
    """Choose the factor on the penalty of `call`, and solve with it."""
    axis = restricted_axis(call.Op) if axis is None else axis
    call, op, parts = as_one_problem(replace(call, lam=1.0 if call.prox is None else None), op)
    ladder = Ladder(call, op, convex_start(parts), make_method)
    lam = ladder.top()
    curve, cut = _search(ladder, lam, axis)
    scores, limit = {}, None
    if curve is not None and curve.mark is not None:
        scores = dict(sorted(curve.scores.items(), reverse=True))
        limit = None if cut else curve.limit(_CLEAN[ladder.problem.is_single])
        lam = curve.ruling() if limit == "largest" else curve.lowest()
        curve.scorer.resume(curve.mark)

    ladder.set_lam(lam)
    if cut == "interrupted":
        ladder.steps = call.niter
    is_concave = has_concave(parts)
    result = reweighted(ladder, [times(lam, part, ladder.size) for part in parts]) if is_concave else ladder.run()
    result = ended(replace(result, lam=lam), cut or result.status)
    ladder.warn_if_short(result)
    if limit and op.team.leader:
        warn(_LIMITS[limit].format(lam), ChoiceWarning)
    return Choice(lam=lam, lams=np.array([*scores]), scores=np.array([*scores.values()]), result=result, limit=limit)
