"""solve beside tuned splitting methods on penalties of D x, to a relative objective error of 1e-3; and its scaling."""

import argparse
import tracemalloc
import warnings
from functools import partial

import numpy as np
from analysis_peers import Posed, contenders
from analysis_tasks import TASKS
from peers import MANY, measure
from scipy.stats import gmean

import proxqn
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.metrics.majorant import estimate_norm_square

ACCURACY = 1e-3
BUDGET_SECONDS = 30
TUNING_SIZE = 64
PATIENCE = 100  # A peer gets so many times as long as solve.


def race(task, settings=None):
    """Return solve's score, its default run, and the score of each run that arrives. No `settings` means tuning."""
    options = {"prox": task.penalty, "loss": task.loss}
    default = proxqn.solve(task.Op, task.y, **options, max_seconds=BUDGET_SECONDS)
    target = default.objective * (1 + ACCURACY)
    ours = measure(lambda m: proxqn.solve(m, task.y, **options, niter=MANY, callback=m.judge), task, target, np.inf)
    norm_square = estimate_norm_square(Problem(Operator(task.Op), task.y, proxqn.L1()))
    scores = {}
    for setting, (name, run) in enumerate(contenders(Posed(task, default.x.ravel(), norm_square))):
        # FISTA's best count of inner steps grows with the size, so all of its settings run at the full size.
        is_wanted = name != "FISTA" if settings is None else name == "FISTA" or (name, setting) in settings
        if is_wanted:
            # A run is given up once it can win neither in products nor in time: in tuning, against its own kind.
            rivals = [score for (other, _), score in scores.items() if settings is not None or other == name]
            beaten_at = np.min([(np.inf, np.inf), *((score.calls, score.seconds) for score in rivals)], axis=0)
            if (score := measure(run, task, target, PATIENCE * ours.seconds, beaten_at)).has_reached:
                scores[name, setting] = score
    return ours, default, scores


def best(scores, field):
    return min(scores, key=lambda key: getattr(scores[key], field))


def tuned(build):
    """Return each peer's best settings, for products and for time, on a small copy of the task."""
    scores = race(build(np.random.default_rng(0), TUNING_SIZE))[2]
    by_peer = [{key: score for key, score in scores.items() if key[0] == name} for name, _ in scores]
    return {best(found, field) for found in by_peer for field in ("calls", "seconds")}


def speed(names, size):
    print("| problem | solve | best peer | solve, s | fastest peer, s | to converge |\n" + "|---" * 6 + "|")
    ratios = []
    for name in names:
        ours, default, scores = race(TASKS[name](np.random.default_rng(0), size), tuned(TASKS[name]))
        fewest, fastest = best(scores, "calls"), best(scores, "seconds")
        calls, seconds = scores[fewest].calls, scores[fastest].seconds
        ratios.append((calls / ours.calls, seconds / ours.seconds))
        stop = f"{'' if default.converged else '>'}{default.nmatvec + default.nrmatvec}"
        cells = [name, ours.calls, f"{calls} {fewest[0]}", f"{ours.seconds:.2f}", f"{seconds:.2f} {fastest[0]}", stop]
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    print("\nGeometric means: products {:.1f}×, time {:.1f}×.".format(*gmean(ratios)))


def scaling(size):
    print("| problem | unknowns | ms a step | ms an inner iteration | peak, vectors of x |\n" + "|---" * 5 + "|")
    sides = {"deblurring": (size, round(size * 10**0.5)), "1-D steps": (16 * size, 160 * size)}
    for name in sides:
        for side in sides[name]:
            task = TASKS[name](np.random.default_rng(0), side)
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
    parser.add_argument("names", nargs="*", default=list(TASKS), help="the problems to race; by default all")
    parser.add_argument("--size", type=int, default=256, help="the side of the images")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    speed(arguments.names, arguments.size) if arguments.part == "speed" else scaling(arguments.size)
