"""Reading the curves of the scores: where to look next, which lam to pick, and how sure that is.

Noise that a score does not model passes for signal, and draws that score to too small a lam. So the first score to
reach a clear minimum, as lam falls, decides.
"""

import sys
from itertools import takewhile
from math import isclose
from typing import Any, NamedTuple, Protocol

import numpy as np

_MOST_RUNGS = 40
_UNMOVED = 1e-3  # A score that changes by less shows that the penalty still rules, and the steps may be long.
_CHANCE_DATA = 20  # A score may be lower by chance, by the loss of so many data,
_CHANCE = (0.01, 0.06)  # within these shares of itself.
_CLEAR = 1.08  # A smaller change of a score is a wiggle.
_FAR_ABOVE = 1.25  # No wiggle of a flat curve is so high.
_FITTED = 0.64  # Once the runs' own loss has fallen to this share, the score should have fallen too.
# A run with more leverage, whose rest is shrinking as fast as lam, is on its way to fit every datum.
_MOST_LEVERAGE, _SHRINKING = 0.8, 0.75
_HARDLY_BEGUN = 0.05  # a leverage
_TELLING_LEVERAGE = 0.6  # With more, every estimate of the noise rests on how much of the signal is left in it.
# The pick, over the lam of the least score. A residual also holds what the penalty has taken from the signal, which
# a score counts as noise. And the largest of several noisy picks is on the large side.
_LEANING = 0.8
_STEEP = 1.2  # Scores disagree if one falls by this factor from the pick to half of it.
_WIDE = 12  # A curve is flat if the lams that are as good as the best span such a factor.


class Scorer(Protocol):
    count: float  # of the data that a score averages
    fits: dict[float, float]  # at each lam, the loss of the run on the data that it saw

    def add(self, lam: float) -> None:
        """Run at `lam`."""

    def curves(self, lams: list[float]) -> dict[str, np.ndarray]:
        """Return the mean loss that unseen data should have at these falling `lams`, by each kind of score."""

    def leverage(self, lam: float) -> float:
        """Return how far the predictions follow the data that they are scored on, from 0 to 1."""

    def variance(self, lam: float) -> float:
        """Return the variance of the noise, or what stands for it in another loss."""

    def mark(self) -> Any: ...

    def resume(self, mark: Any) -> None: ...


class Pick(NamedTuple):
    lam: float
    allowed: tuple[float, float]  # the least and the largest lam that some score supports
    doubt: str | None = None  # "largest", "clean", "smallest", "disagreement", "coloured" or "flat"


def _lowest(lams: list[float], scores: np.ndarray) -> float:
    """Return the lam at the bottom of the parabola through the least score and its neighbours, in logarithms."""
    k = int(scores.argmin())
    around = slice(first := max(min(k - 1, len(lams) - 3), 0), first + 3)
    if not k or len(lams) < 3 or not all(0 < score < np.inf for score in scores[around]):
        return lams[k]
    bend, slope, _ = np.polyfit(np.log(np.divide(lams[around], lams[k])), np.log(scores[around]), 2)
    return max(float(lams[k] * np.exp(min(-slope / (2 * bend), 1))), lams[-1]) if bend > 0 else lams[k]


class Curves:
    """The scores so far. `clean_share` of the first score is zero to rounding."""

    def __init__(self, scorer: Scorer, clean_share: float, *, show: bool):
        self.scorer = scorer
        self.clean_share = clean_share
        self.show = show
        self.lams: list[float] = []  # falling
        self.scores: dict[str, np.ndarray] = {}
        self._marks: dict[float, Any] = {}  # the answers at the least scores

    def _add(self, lam: float) -> None:
        self.scorer.add(lam)
        self.lams = sorted([*self.lams, lam], reverse=True)
        self.scores = self.scorer.curves(self.lams)
        marks = self._marks | {lam: self.scorer.mark()}
        bests = {self.lams[scores.argmin()] for scores in self.scores.values()}
        self._marks = {other: mark for other, mark in marks.items() if other in bests or other == lam}
        if self.show:
            name = max(self.scores, key=lambda name: self.scores[name][self.lams.index(lam)])
            print(f"lam={lam:.4g}: score {self.scores[name][self.lams.index(lam)]:.6g} by {name}", file=sys.stderr)

    @property
    def _as_good(self) -> float:
        """The factor on the least score that chance can explain."""
        return 1 + float(np.clip(_CHANCE_DATA / self.scorer.count, *_CHANCE))

    def _has_turned(self, scores: np.ndarray) -> bool:
        """Say whether a score has clearly risen, or no longer falls although the fit improves."""
        if scores[-1] > _CLEAR * scores.min():
            return True
        fits = np.array([self.scorer.fits[lam] for lam in self.lams])
        looser = np.flatnonzero(_FITTED * fits > fits[-1])
        return bool(looser.size) and _CLEAR * scores[-1] > scores[looser[-1]]

    @property
    def _is_clean(self) -> bool:
        scores = next(iter(self.scores.values()))
        return scores.min() <= self.clean_share * scores[0]

    @property
    def _is_fitting_all(self) -> bool:
        before, last = (self.scorer.leverage(lam) for lam in self.lams[-2:])
        return last > _MOST_LEVERAGE and 1 - last < _SHRINKING * (1 - before)

    def _is_disputed(self, *, had_turned: bool) -> bool:
        """Say whether another score falls so fast that a turn needs one more run to confirm it.

        A score that rises before the fit has begun takes the signal for noise. It must wait while another falls.
        """
        falls = [scores[-2] / scores[-1] for scores in self.scores.values() if 0 < scores[-1] < np.inf]
        if self.deciding().argmin() == 0 and self.scorer.leverage(self.lams[-1]) < _HARDLY_BEGUN:
            return max(falls, default=0) > _CLEAR
        return not had_turned and max(falls, default=0) > _STEEP

    def descend(self, lam: float) -> None:
        """Halve lam until a score has turned, or nothing is left to judge by."""
        self._add(lam)
        has_turned = False
        while len(self.lams) < _MOST_RUNGS and not self._is_clean:
            scores = self.deciding()
            is_unmoved = len(scores) > 2 and isclose(scores[-1], scores[0], rel_tol=_UNMOVED)
            self._add(self.lams[-1] / (4 if is_unmoved else 2))
            had_turned, has_turned = has_turned, self._has_turned(self.deciding())
            if self._is_fitting_all or (has_turned and not self._is_disputed(had_turned=had_turned)):
                return

    def ascend(self) -> None:
        """Raise lam until the score is far above the least, or has stopped moving."""
        unmoved = 0
        while unmoved < 2 and len(self.lams) < _MOST_RUNGS:
            scores = self.deciding()
            if scores[0] > _FAR_ABOVE * scores.min():
                return
            self._add(self.lams[0] * (2 if scores.argmin() == 0 and not unmoved else 4))
            scores = self.deciding()
            unmoved = unmoved + 1 if isclose(scores[0], scores[1], rel_tol=_UNMOVED) else 0

    def deciding(self) -> np.ndarray:
        """Return the curve whose minimum has the largest lam, among those that have turned if there are any."""
        return max(self.scores.values(), key=lambda scores: (self._has_turned(scores), _lowest(self.lams, scores)))

    def _span(self, scores: np.ndarray) -> tuple[float, float]:
        """Return the least and the largest lam whose score is as good as the best."""
        good = np.compress(scores <= self._as_good * scores.min(), self.lams)
        return float(good.min()), float(good.max())

    def _falls_steeply(self, scores: np.ndarray, lam: float) -> bool:
        is_scored = (scores > 0) & np.isfinite(scores)
        at, below = np.interp(-np.log([lam, lam / 2]), -np.log(self.lams)[is_scored], np.log(scores[is_scored]))
        return at - below > np.log(_STEEP)

    def _is_telling(self, lam: float) -> bool:
        leverages = [self.scorer.leverage(tried) for tried in self.lams]
        return bool(np.interp(-np.log(lam), -np.log(self.lams), leverages) <= _TELLING_LEVERAGE)

    def pick(self) -> Pick:
        """Return the lam to use, and why it is in doubt, if it is."""
        scores = self.deciding()
        lowest, (least, largest) = _lowest(self.lams, scores), self._span(scores)
        if largest == self.lams[0]:
            ruling = takewhile(lambda k: isclose(scores[k], scores[0], rel_tol=_UNMOVED), range(len(scores)))
            return Pick(self.lams[max(ruling)], (least, np.inf), "largest")
        if self._is_clean:
            return Pick(lowest, (0.0, lowest), "clean")
        lam = _LEANING * lowest if self._has_turned(scores) else lowest
        least, largest = min(least, lam), max(largest, lowest)
        if not self._has_turned(scores) or not self._is_telling(lowest):
            telling = min(filter(self._is_telling, self.lams), default=largest)
            return Pick(lam, (0.0, max(telling, largest)), "smallest")
        if any(self._falls_steeply(other, lowest) for other in self.scores.values()):
            return Pick(lam, (min(least, self.lams[-1]), largest), "disagreement")
        return Pick(lam, (least, largest), "flat" if largest >= _WIDE * least else None)

    def resume(self, lam: float) -> float:
        """Let the next run start from the kept answer nearest to `lam`, and return the lam of that."""
        nearest = min(self._marks, key=lambda other: abs(np.log(other / lam)))
        self.scorer.resume(self._marks[nearest])
        return nearest
