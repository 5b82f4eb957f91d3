"""solve against scikit-learn, skglm, celer, SciPy and adelie on explicit matrices: milliseconds to an accuracy."""

import argparse
import logging
import warnings
from contextlib import suppress
from time import perf_counter
from typing import NamedTuple

import numpy as np
from matrix_peers import PEERS, ours
from matrix_tasks import TASKS
from scipy.stats import gmean

REPEAT_SECONDS = 0.3  # Short fits are repeated for so long, and the best time counts.
HOPELESS = 3  # A fit that is still short of the target after so many times the best peer's time is given up.
BUDGET_SECONDS = 5


class Score(NamedTuple):
    has_missed: bool
    seconds: float

    def __str__(self):
        return f"{'>' * self.has_missed}{1e3 * self.seconds:.{0 if self.seconds > 0.01 else 2}f}"


def timed(fit, tol):
    began = perf_counter()
    x = fit(tol)
    return perf_counter() - began, x


def race(fit, task, target, budget):
    """Tighten the tolerance until a run meets the target, and time that run."""
    fit(1.0)  # compiles
    for tol in 10.0 ** -np.arange(2, 16):
        seconds, x = timed(fit, tol)
        if np.all(task.objectives(x) <= target):
            repeats = [timed(fit, tol)[0] for _ in range(int(REPEAT_SECONDS / seconds))]
            return Score(False, min([seconds, *repeats]))
        if seconds > budget:
            break
    return Score(True, seconds)


def row(task):
    """Return our score, and that of each peer that takes the task."""
    (fit,) = ours(task)
    target = task.objectives(fit(task.accuracy / 100)) * (1 + task.accuracy)
    own = race(fit, task, target, BUDGET_SECONDS)
    scores = {}
    for name, fits in reversed(PEERS.items()):
        for fit in fits(task):
            finished = [score.seconds for score in scores.values() if not score.has_missed]
            with suppress(AttributeError):  # Some of skglm's estimators do not run on the newest scikit-learn.
                score = race(fit, task, target, HOPELESS * min(finished) if finished else BUDGET_SECONDS)
                scores[name] = min(score, scores.get(name, score))
    return own, scores


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(TASKS), help="the problems to run; by default all")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable()
    print("| problem | solve | " + " | ".join(PEERS) + " | ratio |\n" + "|---" * (len(PEERS) + 3) + "|")
    ratios = []
    for name in options.names:
        own, scores = row(TASKS[name](options.seed))
        best = min(scores.values())
        ratios.append(max(score.seconds for score in scores.values()) if best.has_missed else best.seconds)
        ratios[-1] /= own.seconds
        cells = " | ".join(str(scores.get(peer, "")) for peer in PEERS)
        print(f"| {name} | {own} | {cells} | {ratios[-1]:.1f} |", flush=True)
    print(f"\nAgainst the best peer: {gmean(ratios):.1f}× in geometric mean, and at least {min(ratios):.2f}×.")


if __name__ == "__main__":
    main()
