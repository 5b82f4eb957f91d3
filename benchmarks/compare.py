"""Run proxqn and its peers side by side; write output/compare.md and output/profile.png."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt
from peers import contenders, measure
from scipy.stats import gmean
from suite import CASES, FIXED

import proxqn
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.parts.majorant import estimate_norm_square


def race(case, budget):
    """Return each solver's (products, seconds, reached), and the cost of stopping by the default test."""
    hidden = 1.0 * case.Op  # No longer a matrix.
    if case.target_steps:
        best = default = proxqn.solve(hidden, case.y, prox=case.penalty, tol=0, niter=case.target_steps)
    else:
        best = proxqn.solve(case.Op, case.y, prox=case.penalty, tol=case.accuracy / 10, niter=400)
        default = proxqn.solve(hidden, case.y, prox=case.penalty)
    optimum = min(best.objective, default.objective)
    history = default.history
    accurate = history.calls[history.objective <= optimum * (1 + 1e-4)]
    stopping = history.calls[-1] / accurate[0] if default.converged else np.nan
    norm_square = estimate_norm_square(Problem(Operator(case.Op), case.y, case.penalty))
    proxqn.imro2d(hidden, case.y, prox=case.penalty, niter=3)  # Loads the kernels.
    scores = {}
    for name, run in contenders(case, best.x.ravel(), norm_square).items():
        limit = 10 * budget if name == "solve" else max(budget, scores["solve"][1])
        scores[name] = measure(run, case, optimum * (1 + case.accuracy), limit)
    return scores, stopping


def best_peer(scores, column):
    """Return the best peer that met the target; if none did, the one that got furthest in its budget."""
    peers = {name: score for name, score in scores.items() if name not in ("solve", "imro2d")}
    done = [name for name in peers if peers[name][2]]
    return min(done or peers, key=lambda name: peers[name][column])


def cell(score, column):
    return ("" if score[2] else ">") + (f"{score[0]:.0f}" if column == 0 else f"{score[1]:.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed, and 1.5 s for each peer in place of 20 s")
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore")
    lines = ["| problem | solve | imro2d | FISTA | best peer | solve, s | fastest peer, s | stop |", "|---" * 8 + "|"]
    ratios, races = [], []
    for name, build in CASES.items():
        for seed in range(1 if quick or name in FIXED else 3):
            scores, stopping = race(build(seed), 1.5 if quick else 20)
            fewest, fastest, ours = best_peer(scores, 0), best_peer(scores, 1), scores["solve"]
            fista = scores["accelerated"]
            ratios.append(
                [scores[fewest][0] / ours[0], scores[fastest][1] / ours[1], fista[0] / scores["imro2d"][0], stopping]
            )
            races.append(scores)
            lines.append(
                f"| {name}{f', seed {seed}' * bool(seed)} | {cell(ours, 0)} | {cell(scores['imro2d'], 0)} | "
                f"{cell(fista, 0)} | {cell(scores[fewest], 0)} {fewest} | {cell(ours, 1)} | "
                f"{cell(scores[fastest], 1)} {fastest} | {stopping:.1f} |"
            )
            print(lines[-1], flush=True)
    summary = "Geometric means: products {:.1f}×, time {:.1f}×, imro2d against FISTA {:.1f}×, stopping {:.1f}×."
    lines += ["", summary.format(*gmean(ratios, nan_policy="omit"))]
    print(lines[-1])
    Path("output").mkdir(exist_ok=True)
    Path("output/compare.md").write_text("\n".join(lines) + "\n", encoding="utf-8")

    ax, factors = plt.subplots(layout="constrained")[1], np.geomspace(1, 300, 200)
    for name in dict.fromkeys(name for scores in races for name in scores):
        costs = [{k: v[0] if v[2] else np.inf for k, v in scores.items()} for scores in races]
        behind = np.array([cost.get(name, np.inf) / min(cost.values()) for cost in costs])
        ax.semilogx(factors, (behind <= factors[:, None]).mean(axis=1), label=name)
    ax.set(xlabel="products, relative to the best solver", ylabel="share of problems solved")
    ax.legend()
    proxqn.plot.save(ax, "output/profile.png")


if __name__ == "__main__":
    main()
