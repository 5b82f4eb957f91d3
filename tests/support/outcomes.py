"""What the comparisons with other solvers share: a verdict on one run, and a count over many seeds."""

import sys
import warnings
from collections import Counter

import proxqn as pq


def quietly(solver, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pq.ConvergenceWarning)
        return solver(*arguments, **options)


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
