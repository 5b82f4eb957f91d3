"""solve beside tuned splitting methods on penalties of D x, to a relative objective error of 1e-3; and its scaling."""

import argparse
import tracemalloc
import warnings

import numpy as np
from analysis_peers import Posed, contenders
from analysis_tasks import TASKS
from peers import MANY, measure
from scipy.stats import gmean

import proxqn
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.parts.majorant import estimate_norm_square

ACCURACY = 1e-3
BUDGET_SECONDS = 40
PATIENCE = 15  # A peer gets so many times as long as solve.


def race(task):
    """Return solve's products and seconds to the accuracy and to its own stop, and the peers' best of each."""
    options = {"prox": task.penalty, "loss": task.loss}
    default = proxqn.solve(task.Op, task.y, **options, max_seconds=BUDGET_SECONDS)
    target = default.objective * (1 + ACCURACY)
    ours = measure(lambda m: proxqn.solve(m, task.y, **options, niter=MANY, callback=m.judge), task, target, np.inf)
    norm_square = estimate_norm_square(Problem(Operator(task.Op), task.y, proxqn.L1()))
    fewest = fastest = (np.inf, "")
    for name, run in contenders(Posed(task, default.x.ravel(), norm_square)):
        # A run is given up once it can win neither in products nor in time.
        calls, seconds, has_reached, _ = measure(run, task, target, PATIENCE * ours.seconds, (fewest[0], fastest[0]))
        if has_reached:
            fewest, fastest = min(fewest, (calls, name)), min(fastest, (seconds, name))
    return ours, default, fewest, fastest


def speed(names, size):
    print("| problem | solve | best peer | solve, s | fastest peer, s | to converge |\n" + "|---" * 6 + "|")
    ratios = []
    for name in names:
        (calls, seconds, *_), default, fewest, fastest = race(TASKS[name](np.random.default_rng(0), size))
        ratios.append((fewest[0] / calls, fastest[0] / seconds))
        stop = f"{'' if default.converged else '>'}{default.nmatvec + default.nrmatvec}"
        print(
            f"| {name} | {calls} | {fewest[0]} {fewest[1]} | {seconds:.2f} | {fastest[0]:.2f} {fastest[1]} | {stop} |",
            flush=True,
        )
    print("\nGeometric means: products {:.1f}×, time {:.1f}×.".format(*gmean(ratios)))


def scaling(size):
    print("| image | ms a step | ms an inner iteration | peak, vectors of x |\n" + "|---" * 4 + "|")
    for side in (size, round(size * 10**0.5)):
        task = TASKS["deblurring"](np.random.default_rng(0), side)
        proxqn.solve(task.Op, task.y, prox=task.penalty, niter=2)
        result = proxqn.solve(task.Op, task.y, prox=task.penalty, niter=15)
        tracemalloc.start()
        proxqn.solve(task.Op, task.y, prox=task.penalty, niter=15)
        peak = tracemalloc.get_traced_memory()[1] / result.x.nbytes
        tracemalloc.stop()
        milliseconds = 1e3 * result.history.seconds[-1]
        print(f"| {side}² | {milliseconds / result.niter:.0f} | {milliseconds / result.nrmatvec_d:.1f} | {peak:.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("speed", "scaling"))
    parser.add_argument("names", nargs="*", default=list(TASKS), help="the problems to race; by default all")
    parser.add_argument("--size", type=int, default=256, help="the side of the images")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    speed(arguments.names, arguments.size) if arguments.part == "speed" else scaling(arguments.size)
