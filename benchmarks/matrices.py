"""solve against scikit-learn, skglm, celer, SciPy and adelie on explicit matrices: milliseconds to an accuracy."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from matrix_peers import PEERS, ours
from matrix_tasks import TASKS
from tables import Head, figure, ratio, summary
from timing import timed

REPEAT_SECONDS = 0.3  # Short fits are repeated for so long, and the best time counts.
HOPELESS = 3  # A fit that is still short of the target after so many times the best peer's time is given up.
BUDGET_SECONDS = 5
TOL = 1e-4  # the default


class Score(NamedTuple):
    has_missed: bool
    seconds: float

    def __str__(self):
        return ">" * self.has_missed + figure(1e3 * self.seconds)


def repeated(fit, tol, seconds):
    """Return the least of `seconds` and the times of some more fits."""
    return min([seconds, *(timed(fit, tol).seconds for _ in range(int(REPEAT_SECONDS / seconds)))])


def loosest(fit, task, target, budget):
    """Tighten the tolerance until a run meets the target, and time that run."""
    fit(1.0)  # compiles
    for tol in 10.0 ** -np.arange(2, 16):
        x, seconds = timed(fit, tol)
        if seconds > budget:  # It may have compiled something more.
            x, seconds = timed(fit, tol)
        if np.all(task.objectives(x) <= target):
            return Score(False, repeated(fit, tol, seconds))
        if seconds > budget:
            break
    return Score(True, seconds)


def scores_on(task):
    """Return the seconds of our default call, our score, and that of each peer that takes the task."""
    (fit,) = ours(task)
    target = task.objectives(fit(task.accuracy / 100)) * (1 + task.accuracy)
    own = loosest(fit, task, target, BUDGET_SECONDS)
    default = repeated(fit, TOL, timed(fit, TOL).seconds)
    scores = {}
    for name, fits in reversed(PEERS.items()):
        for fit in fits(task):
            finished = [score.seconds for score in scores.values() if not score.has_missed]
            with suppress(AttributeError):  # Some of skglm's estimators do not run on the newest scikit-learn.
                score = loosest(fit, task, target, HOPELESS * min(finished) if finished else BUDGET_SECONDS)
                scores[name] = min(score, scores.get(name, score))
    return default, own, scores


def race(names=tuple(TASKS)):
    rows, default_gains, gains = [], [], []
    for name in names:
        task = TASKS[name](0)
        default, own, scores = scores_on(task)
        best, gain = min(scores.values()), "–"
        if not best.has_missed:
            default_gains.append(best.seconds / default)
            gains.append(best.seconds / own.seconds)
            gain = ratio(gains[-1])
        peers = [scores.get(peer, "") for peer in PEERS]
        rows.append((name, f"1e{np.log10(task.accuracy):.0f}", figure(1e3 * default), own, *peers, gain))
    ratios = {"time until the default call returns": default_gains, "time to reach the accuracy": gains}
    yield from summary(ratios)
    yield Head("problem", "accuracy", "default call, ms", "solve, ms", *PEERS, "gain in time")
    yield from rows
