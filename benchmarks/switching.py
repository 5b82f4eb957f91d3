"""Scripts of the kinds in PyLops' tutorials, run with PyLops' solvers and with those of proxqn.compat."""

import argparse
import logging
import warnings
from time import perf_counter

import numpy as np
from pylops.optimization import sparsity
from scipy.stats import gmean
from switching_scripts import SCRIPTS

from proxqn import compat

NEAR = 0.02  # A run is near the minimum if it is within this share of its own error of a run four times as long.
SECONDS, MOST_REPEATS = 1.5, 9  # for timing one cell


def race(script, niter):
    """Return each library's picture and its least time. They take turns, so that both meet the same load."""
    pictures, times = {}, {sparsity: [], compat: []}
    while len(times[compat]) < 2 or (sum(times[sparsity]) < SECONDS and len(times[compat]) < MOST_REPEATS):
        for solvers, taken in times.items():
            began = perf_counter()
            pictures[solvers] = script.run(solvers, niter).ravel()
            taken.append(perf_counter() - began)
    return pictures[sparsity], pictures[compat], min(times[sparsity]), min(times[compat])


def main(names):
    print("| script | niter | error, PyLops | proxqn | seconds, PyLops | proxqn | route |\n" + "|---" * 7 + "|")
    rows = []
    for name in names:
        script = SCRIPTS[name](np.random.default_rng(0))
        truth = script.truth.ravel()
        for niter in script.counts:
            theirs, ours, their_time, our_time = race(script, niter)
            way = compat.last_route().way
            errors = [np.linalg.norm(x - truth) / np.linalg.norm(truth - truth.mean()) for x in (theirs, ours)]
            to_go = np.linalg.norm(script.run(compat, 4 * niter).ravel() - theirs)
            is_near = to_go <= NEAR * np.linalg.norm(theirs - truth)
            rows.append((errors[1] / errors[0], their_time / our_time, is_near))
            cells = [name, f"{niter}{'*' * int(is_near)}", *(f"{cell:.3g}" for cell in (*errors, their_time, our_time))]
            print("| " + " | ".join([*cells, way]) + " |", flush=True)
    errors, speeds, are_near = np.array(rows).T
    print(f"\nError at most {errors.max():.3f}×. Speed {gmean(speeds):.1f}×, and at least {speeds.min():.2f}×.")
    print(f"On the {are_near.sum():.0f} runs near the minimum (*), {gmean(speeds[are_near > 0]):.1f}×.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SCRIPTS), help="the scripts to run; by default all")
    warnings.simplefilter("ignore")
    logging.disable()
    main(parser.parse_args().names)
