"""Scripts of the kinds in PyLops' tutorials, run with PyLops' solvers and with those of proxqn.compat."""

from functools import partial
from typing import NamedTuple

import numpy as np
from pylops.optimization import sparsity
from switching_scripts import SCRIPTS
from tables import Head, figure, summary
from timing import fastest

from proxqn import compat

NEAR = 0.02  # A run is near the minimum if it is within this share of its own error of a run four times as long.


class Outcome(NamedTuple):
    """Each pair has PyLops' figure, and then ours."""

    niter: int
    errors: list
    seconds: list
    is_near: bool


def outcome(script, niter):
    truth = script.truth.ravel()
    timings = fastest(*(partial(script.run, solvers, niter) for solvers in (sparsity, compat)))
    theirs, ours = (timing.result.ravel() for timing in timings)
    errors = [np.linalg.norm(x - truth) / np.linalg.norm(truth - truth.mean()) for x in (theirs, ours)]
    to_go = np.linalg.norm(script.run(compat, 4 * niter).ravel() - theirs)
    is_near = bool(to_go <= NEAR * np.linalg.norm(theirs - truth))
    return Outcome(niter, errors, [timing.seconds for timing in timings], is_near)


def race(names=tuple(SCRIPTS)):
    scripts = {name: SCRIPTS[name](np.random.default_rng(0)) for name in names}
    rows = {name: [outcome(script, niter) for niter in script.counts] for name, script in scripts.items()}
    runs = [run for row in rows.values() for run in row]
    gains = {
        "time until the call returns": [np.divide(*run.seconds) for run in runs],
        "the same, on the runs that end near the minimum (†)": [np.divide(*run.seconds) for run in runs if run.is_near],
    }
    yield from summary({name: values for name, values in gains.items() if values})
    yield f"Our error is at most {max(run.errors[1] / run.errors[0] for run in runs):.3f}× that of PyLops."
    yield Head("script", "niter", "PyLops, error", "proxqn, error", "PyLops, ms", "proxqn, ms")
    for name, row in rows.items():
        columns = [[f"{run.niter}{'†' * run.is_near}" for run in row]]
        columns += [[f"{run.errors[side]:.3g}" for run in row] for side in (0, 1)]
        columns += [[figure(1e3 * run.seconds[side], 2) for run in row] for side in (0, 1)]
        yield name, *map(", ".join, columns)
