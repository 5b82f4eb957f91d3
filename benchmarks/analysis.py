"""solve against tuned splitting methods on penalties of D x, to a relative objective error of 1e-3; and its scaling."""

import argparse
import tracemalloc
import warnings
from functools import partial

import analysis_tasks
import imaging_tasks
import numpy as np
from analysis_peers import contenders
from peers import MANY, measure
from scipy.stats import gmean

import proxqn
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.metrics.majorant import estimate_norm_square

ACCURACY, DEFAULT_ACCURACY = 1e-3, 1e-4
PATIENCE = 50  # A peer gets so many times as long as solve.
LONGEST = 60  # seconds, for the default run
REPEATS = 5  # of each timed winner. The least time counts.
SUITES = {"diagonal": (analysis_tasks.TASKS, 256), "imaging": (imaging_tasks.TASKS, 128)}


def timed(runs, task, target):
    """Return the best score of each run. They take turns, so that a busy spell of the machine hits all alike."""
    rounds = [[measure(run, task, target, np.inf) for run in runs] for _ in range(REPEATS)]
    return [min(scores, key=lambda score: score.seconds) for scores in zip(*rounds, strict=True)]


def race(task):
    """Return solve's default run and its score, and the peers with the fewest products and the least time."""
    options = {"prox": task.prox, "loss": task.loss}
    proxqn.solve(task.Op, task.y, **options, niter=3)  # It compiles the kernels.
    default = proxqn.solve(task.Op, task.y, **options, max_seconds=LONGEST)
    target = default.objective * (1 + ACCURACY)

    def solve(meter):
        proxqn.solve(meter, task.y, **options, niter=MANY, callback=meter.judge)

    patience = PATIENCE * measure(solve, task, target, np.inf).seconds
    norm_square = estimate_norm_square(Problem(Operator(task.Op), task.y, proxqn.L1()))
    arrivals = []
    for name, run in contenders(task, default.x.ravel(), norm_square):
        measure(run, task, np.inf, np.inf)
        # A run is given up once it can win neither in products nor in time.
        beaten_at = np.min([(np.inf, np.inf), *((score.calls, score.seconds) for score, _, _ in arrivals)], axis=0)
        if (score := measure(run, task, target, patience, beaten_at)).has_reached:
            arrivals.append((score, name, run))
    fewest, fewest_name, _ = min(arrivals, key=lambda arrival: arrival[0].calls)
    _, fastest_name, fastest = min(arrivals, key=lambda arrival: arrival[0].seconds)
    ours, theirs = timed((solve, fastest), task, target)
    return default, ours, (fewest_name, fewest), (fastest_name, theirs)


def speed(names):
    print("| problem | solve | best peer | solve, s | fastest peer, s | to converge | its time |\n" + "|---" * 7 + "|")
    ratios = {suite: [] for suite in SUITES}
    for suite, (tasks, size) in SUITES.items():
        for name in (name for name in tasks if not names or name in names or suite in names):
            default, ours, fewest, fastest = race(tasks[name](np.random.default_rng(0), size))
            course = default.history
            arrival = course.seconds[np.argmax(course.objective <= default.objective * (1 + DEFAULT_ACCURACY))]
            stop = course.seconds[-1] / arrival
            ratios[suite].append((fewest[1].calls / ours.calls, fastest[1].seconds / ours.seconds, stop))
            cells = [name, ours.calls, f"{fewest[1].calls} {fewest[0]}", f"{ours.seconds:.3f}"]
            cells += [f"{fastest[1].seconds:.3f} {fastest[0]}", ">" * (not default.converged) + str(course.calls[-1])]
            cells += [f"{stop:.1f}×"]
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    for suite, rows in (*ratios.items(), ("all", sum(ratios.values(), []))):
        if rows:
            print(suite + ": products {:.1f}×, time {:.1f}×, the default stop {:.1f}×".format(*gmean(rows)))


def scaling(size):
    print("| problem | unknowns | ms a step | ms an inner iteration | peak, vectors of x |\n" + "|---" * 5 + "|")
    sides = {"deblurring": (size, round(size * 10**0.5)), "1-D steps": (16 * size, 160 * size)}
    for name in sides:
        for side in sides[name]:
            task = analysis_tasks.TASKS[name](np.random.default_rng(0), side)
            run = partial(proxqn.solve, task.Op, task.y, prox=task.penalty, niter=15)
            run()
            result = run()
            tracemalloc.start()
            run()
            peak = tracemalloc.get_traced_memory()[1] / result.x.nbytes
            tracemalloc.stop()
            times = 1e3 * result.history.seconds[-1] / np.array([result.niter, result.nrmatvec_d])
            print(f"| {name} | {result.x.size} | {times[0]:.0f} | {times[1]:.2f} | {peak:.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("speed", "scaling"))
    parser.add_argument("names", nargs="*", help="the problems or suites to race; by default all")
    parser.add_argument("--size", type=int, default=256, help="the side of the smaller images in scaling")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    speed(arguments.names) if arguments.part == "speed" else scaling(arguments.size)
