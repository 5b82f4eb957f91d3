"""solve and its peers on matrix-free l1 problems: until an accuracy is reached, and until the default call returns."""

from functools import partial
from typing import NamedTuple

import numpy as np
from peers import Score, contenders, measure
from scipy.stats import gmean
from suite import CASES, FIXED
from tables import Head, figure, ratio, summary
from timing import in_turns, timed

import proxqn
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.metrics.majorant import estimate_norm_square

TOL = 1e-4  # the default
OURS = ("solve", "imro2d")
FIELDS = ("calls", "seconds")
SEEDS = 3
FIRST_SECONDS, LAST_SECONDS = 1.5, 60  # for every peer, and for the nearest if none has finished by then
SHORT_SECONDS = 0.5  # Shorter runs are timed again.


class Race(NamedTuple):
    scores: dict  # to the accuracy of the case
    loose: dict  # to TOL
    default: Score  # until the call returns
    uncertified: Score  # the same with certify=False
    error: float  # the true error of that run, over TOL
    unevenness: float  # the products, over those of the same problem with even columns

    @property
    def is_finished(self):
        return self.scores[best_peer(self.scores, "calls")].has_reached


def best_peer(scores, field):
    """Return the best peer that met the target; if none did, the one that got nearest."""
    peers = {name: score for name, score in scores.items() if name not in OURS}
    if done := [name for name in peers if peers[name].has_reached]:
        return min(done, key=lambda name: getattr(peers[name], field))
    return min(peers, key=lambda name: peers[name].objective)


def gain(scores, ours, field):
    return getattr(scores[best_peer(scores, field)], field) / getattr(ours, field)


def returned(case, **options):
    """Return the score of a whole call."""
    hidden = 1.0 * case.Op  # No longer a matrix.
    limits = {"tol": 0, "niter": case.target_steps} if case.target_steps else {}
    result, seconds = timed(partial(proxqn.solve, hidden, case.y, prox=case.penalty, **limits, **options))
    return Score(result.nmatvec + result.nrmatvec, seconds, result.converged, result.objective)


def scored(runs, case, target):
    """Run each solver briefly. If no peer finishes, the nearest that does not quit gets `LAST_SECONDS`."""
    scores = {"solve": measure(runs["solve"], case, target, np.inf)}
    budget = max(FIRST_SECONDS, 2 * scores["solve"].seconds)
    scores |= {name: measure(run, case, target, budget) for name, run in runs.items() if name != "solve"}
    peers = [name for name in runs if name not in OURS]
    if not any(scores[name].has_reached for name in peers):
        for nearest in sorted(peers, key=lambda name: scores[name].objective):
            scores[nearest] = measure(runs[nearest], case, target, LAST_SECONDS)
            if np.isfinite(scores[nearest].calls):
                break
    return scores


def race_on(case):
    limits = {"tol": 0, "niter": case.target_steps} if case.target_steps else {"tol": min(case.accuracy / 10, TOL)}
    best = proxqn.solve(case.Op, case.y, prox=case.penalty, **limits)
    target = best.objective * (1 + case.accuracy)
    norm_square = estimate_norm_square(Problem(Operator(case.Op), case.y, case.penalty))
    proxqn.imro2d(1.0 * case.Op, case.y, prox=case.penalty, niter=6)  # It loads the kernels.
    default, uncertified = returned(case), returned(case, certify=False)

    runs = contenders(case, best.x.ravel(), norm_square)
    scores = scored(runs, case, target)
    if scores["solve"].seconds < SHORT_SECONDS:
        short = [name for name in ("solve", best_peer(scores, "seconds")) if scores[name].seconds < 4 * SHORT_SECONDS]
        again = [partial(measure, runs[name], case, target, LAST_SECONDS) for name in short]
        default, *timings = in_turns(partial(returned, case), *again)
        scores |= zip(short, timings, strict=True)
    even = case.even and measure(contenders(case.even, best.x.ravel(), 1.0)["solve"], case.even, target, np.inf)
    return Race(
        scores=scores,
        loose={name: score.at(best.objective * (1 + TOL)) for name, score in scores.items()},
        default=default,
        uncertified=uncertified,
        error=(uncertified.objective / best.objective - 1) / TOL,
        unevenness=scores["solve"].calls / even.calls if even else np.nan,
    )


def races_on(name):
    """A problem runs once if it has no random part, or if no peer finishes it."""
    first = race_on(CASES[name](0))
    seeds = range(1, SEEDS) if first.is_finished and name not in FIXED else ()
    return [first, *(race_on(CASES[name](seed)) for seed in seeds)]


def cell(score, field):
    value = getattr(score, field)
    return ">" * (not score.has_reached) + (f"{value:.0f}" if field == "calls" else figure(1e3 * value))


def peer_cell(scores, field):
    name = best_peer(scores, field)
    return f"{cell(scores[name], field)} {name}"


def default_gain(races, field):
    return gmean([gain(each.loose, each.default, field) for each in races])


def accurate_gain(races, field):
    return gmean([gain(each.scores, each.scores["solve"], field) for each in races])


def overrun(races, call):
    """Return the products of a whole call, over those after which its error was TOL."""
    return gmean([getattr(each, call).calls / each.loose["solve"].calls for each in races])


def ratio_cells(races, mean_gain):
    is_bound = not all(each.is_finished for each in races)
    return ["–" if is_bound else ratio(mean_gain(races, field)) for field in FIELDS]


def conclusions(races):
    finished = [found for found in races.values() if all(each.is_finished for each in found)]
    yield from summary(
        {
            "time until the default call returns": [default_gain(found, "seconds") for found in finished],
            "time to reach the accuracy": [accurate_gain(found, "seconds") for found in finished],
            "products until the default call returns": [default_gain(found, "calls") for found in finished],
            "products to reach the accuracy": [accurate_gain(found, "calls") for found in finished],
        },
    )
    proven, estimated = (gmean([overrun(found, call) for found in finished]) for call in ("default", "uncertified"))
    error = max(each.error for found in finished for each in found)
    yield (
        f"The default call takes {ratio(proven)} the products after which its error is 1e-4. With `certify=False` it "
        f"takes {ratio(estimated)}, and its true error is at most {error:.2f} `tol`."
    )
    unevenness = [gmean([each.unevenness for each in found]) for found in races.values()]
    if costs := [f"{value:.2f}×" for value in unevenness if np.isfinite(value)]:
        yield f"The problems with uneven columns take {', '.join(costs)} the products that they do with even ones."


def race(names=tuple(CASES)):
    races = {name: races_on(name) for name in names}
    yield from conclusions(races)
    gains = "gain in products", "gain in time"

    yield "**Until the default call returns**, compared with the peers at an error of 1e-4:"
    yield Head("problem", "solve, products", "best peer, products", "solve, ms", "fastest peer, ms", *gains)
    for name, (first, *_) in races.items():
        cells = [each for field in FIELDS for each in (cell(first.default, field), peer_cell(first.loose, field))]
        yield name, *cells, *ratio_cells(races[name], default_gain)

    yield "**Until the accuracy is reached:**"
    yield Head(
        "problem",
        "accuracy",
        "solve, products",
        "imro2d",
        "FISTA",
        "best peer",
        "solve, ms",
        "fastest peer, ms",
        *gains,
    )
    for name, (first, *_) in races.items():
        scores, accuracy = first.scores, f"1e{np.log10(CASES[name](0).accuracy):.0f}"
        products = [cell(scores[solver], "calls") for solver in (*OURS, "FISTA")]
        cells = peer_cell(scores, "calls"), cell(scores["solve"], "seconds"), peer_cell(scores, "seconds")
        yield name, accuracy, *products, *cells, *ratio_cells(races[name], accurate_gain)
