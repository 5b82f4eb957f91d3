"""Run proxqn and its peers side by side; write output/compare.md and output/profile.png."""

import argparse
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import pyplot as plt
from peers import contenders, measure
from scipy.stats import gmean
from suite import CASES, FIXED, UNEVEN

import proxqn
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.metrics.majorant import estimate_norm_square

TOL = 1e-4  # the default
OURS = ("solve", "imro2d")
HEAT_SECONDS = 1.5
FINAL_SECONDS = 60


class Race(NamedTuple):
    scores: dict
    proof: float  # the products of the default stop, over those needed for TOL
    estimate: float  # the same with certify=False
    error: float  # the true error of that run, over TOL
    unevenness: float  # the products, over those of the same problem with even columns


def stopping_cost(result, optimum):
    history = result.history
    accurate = history.calls[history.objective <= optimum * (1 + TOL)]
    return history.calls[-1] / accurate[0] if result.converged and accurate.size else np.nan


def race(case, budget):
    """All solvers run a short heat. If no peer finishes it, the nearest that does not quit gets `budget` seconds."""
    hidden = 1.0 * case.Op  # No longer a matrix.
    limits = {"tol": 0, "niter": case.target_steps} if case.target_steps else {}
    default = proxqn.solve(hidden, case.y, prox=case.penalty, **limits)
    quick = proxqn.solve(hidden, case.y, prox=case.penalty, certify=False, niter=case.target_steps or 10_000)
    best = default
    if case.accuracy < TOL and not case.target_steps:
        best = proxqn.solve(case.Op, case.y, prox=case.penalty, tol=case.accuracy / 10)
    target = best.objective * (1 + case.accuracy)
    norm_square = estimate_norm_square(Problem(Operator(case.Op), case.y, case.penalty))
    proxqn.imro2d(hidden, case.y, prox=case.penalty, niter=6)  # Loads the kernels.

    runs = contenders(case, best.x.ravel(), norm_square)
    scores = {"solve": measure(runs.pop("solve"), case, target, np.inf)}
    heat = max(HEAT_SECONDS, 2 * scores["solve"].seconds) if case.accuracy == TOL else HEAT_SECONDS
    scores |= {name: measure(run, case, target, heat) for name, run in runs.items()}
    peers = [name for name in runs if name not in OURS]
    if not any(scores[name].has_reached for name in peers):
        for finalist in sorted(peers, key=lambda name: scores[name].objective):
            scores[finalist] = measure(runs[finalist], case, target, max(budget, scores["solve"].seconds))
            if np.isfinite(scores[finalist].calls):
                break
    even = case.even and measure(contenders(case.even, best.x.ravel(), 1.0)["solve"], case.even, target, np.inf)
    return Race(
        scores=scores,
        proof=stopping_cost(default, best.objective),
        estimate=stopping_cost(quick, best.objective),
        error=(quick.objective / best.objective - 1) / TOL if quick.converged else np.nan,
        unevenness=scores["solve"].calls / even.calls if even else np.nan,
    )


def best_peer(scores, field):
    """Return the best peer that met the target; if none did, the one that got nearest."""
    peers = {name: score for name, score in scores.items() if name not in OURS}
    done = [name for name in peers if peers[name].has_reached]
    return (
        min(done, key=lambda name: getattr(peers[name], field))
        if done
        else min(peers, key=lambda n: peers[n].objective)
    )


def ratios(scores):
    """Return the best peer's products and seconds over those of solve."""
    fields = ("calls", "seconds")
    return [getattr(scores[best_peer(scores, field)], field) / getattr(scores["solve"], field) for field in fields]


def cell(score, field):
    value = getattr(score, field)
    return ">" * (not score.has_reached) + (f"{value:.0f}" if field == "calls" else f"{value:.3f}")


def row(name, races):
    """The cells are those of the first seed, and the ratios are geometric means over all seeds."""
    scores = races[0].scores
    fewest, fastest = best_peer(scores, "calls"), best_peer(scores, "seconds")
    cells = [name, *(cell(scores[solver], "calls") for solver in (*OURS, "FISTA"))]
    cells += [f"{cell(scores[fewest], 'calls')} {fewest}", cell(scores["solve"], "seconds")]
    cells += [f"{cell(scores[fastest], 'seconds')} {fastest}"]
    means = gmean([[*ratios(found.scores), found.proof, found.estimate] for found in races])
    return "| " + " | ".join([*cells, *("–" if np.isnan(mean) else f"{mean:.1f}" for mean in means)]) + " |"


def summary(races):
    even = [found for name, found in races.items() if name not in UNEVEN]
    gains = np.array([gmean([ratios(each.scores) for each in found]) for found in even])
    every = [each for found in races.values() for each in found]
    least = np.min([ratios(each.scores) for found in even for each in found], axis=0)
    yield "Against the best peer, in geometric mean: products {:.1f}×, time {:.1f}×.".format(*gmean(gains))
    is_finished = [all(each.scores[best_peer(each.scores, "calls")].has_reached for each in found) for found in even]
    yield "On the {} rows that a peer finished: products {:.1f}×, time {:.1f}×.".format(
        sum(is_finished), *gmean(gains[is_finished])
    )
    yield "Their medians: products {:.1f}×, time {:.1f}×.".format(*np.median(gains[is_finished], axis=0))
    yield "In the worst run: products {:.2f}×, time {:.2f}×.".format(*least)
    stops = gmean(
        [gmean([(each.proof, each.estimate) for each in found]) for found in races.values()], nan_policy="omit"
    )
    yield "Stopping: {:.2f}× with a proof, {:.2f}× with certify=False.".format(*stops)
    yield f"With certify=False the true error is at most {np.nanmax([each.error for each in every]):.2f} tol."
    for name in races.keys() & UNEVEN.keys():
        yield f"{name}: {gmean([each.unevenness for each in races[name]]):.2f}× the products of even columns."


def draw_profile(all_scores):
    ax, factors = plt.subplots(layout="constrained")[1], np.geomspace(1, 300, 200)
    costs = [{name: s.calls if s.has_reached else np.inf for name, s in scores.items()} for scores in all_scores]
    for name in dict.fromkeys(name for cost in costs for name in cost):
        behind = np.array([cost.get(name, np.inf) / min(cost.values()) for cost in costs])
        ax.semilogx(factors, (behind <= factors[:, None]).mean(axis=1), label=name)
    ax.set(xlabel="products, relative to the best solver", ylabel="share of problems solved")
    ax.legend()
    proxqn.plot.save(ax, "output/profile.png")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES | UNEVEN), help="the problems to run; by default all")
    parser.add_argument("--quick", action="store_true", help="one seed, and no more time for the peers after the heat")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    heads = [
        "problem",
        "solve",
        "imro2d",
        "FISTA",
        "best peer",
        "solve, s",
        "fastest peer, s",
        "products",
        "time",
        "proof",
        "estimate",
    ]
    lines = ["| " + " | ".join(heads) + " |", "|---" * len(heads) + "|"]
    races = {}
    for name in options.names:
        seeds = range(1 if options.quick or name in FIXED else 3)
        races[name] = [
            race((CASES | UNEVEN)[name](seed), HEAT_SECONDS if options.quick else FINAL_SECONDS) for seed in seeds
        ]
        lines.append(row(name, races[name]))
        print(lines[-1], flush=True)
    lines += ["", *summary(races)]
    print(*lines[2 + len(races) :], sep="\n")
    Path("output").mkdir(exist_ok=True)
    Path("output/compare.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    draw_profile([each.scores for found in races.values() for each in found])


if __name__ == "__main__":
    main()
