"""What the comparisons with other solvers share: a verdict on one run, and a count over many seeds."""

import sys
import warnings
from collections import Counter

import numpy as np

import proxqn as pq


def quietly(solver, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.ConvergenceWarning)
        return solver(*arguments, **options)


def decibels_lost(Op, y, truth, result, synthesis=None, **options):
    """Compare `result` with the best of the lams around its own."""
    lams = result.lam * 2.0 ** np.arange(-4, 4.1, 0.5)
    answers = [run.x.ravel() for run in (result, *quietly(pq.path, Op, y, lams, tol=1e-3, **options))]
    errors = [np.linalg.norm(np.ravel(x if synthesis is None else synthesis @ x) - np.ravel(truth)) for x in answers]
    return 20 * np.log10(errors[0] / min(errors[1:]))


def verdict(converged, is_right):
    return "unconverged" if not converged else "right" if is_right else "WRONG"


def count_outcomes(outcomes):
    """Run the seeds that the command line gives as a range. `outcomes` returns a problem and each solver's verdict."""
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        problem, found = outcomes(seed)
        counts.update((solver, problem.dtype, outcome) for solver, outcome in found.items())
        if "WRONG" in str(found) or found["solve"] != "right":
            print(seed, problem, found, flush=True)
    for key, count in sorted(counts.items()):
        print(*key, count)
