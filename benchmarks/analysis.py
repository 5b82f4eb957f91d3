"""solve against tuned splitting methods on penalties of D x, to a relative objective error of 1e-3; and its scaling."""

import tracemalloc
from functools import partial
from typing import NamedTuple

import analysis_tasks
import imaging_tasks
import numpy as np
from analysis_peers import contenders
from peers import MANY, Score, measure
from tables import Head, figure, summary
from timing import Timing, fastest, in_turns, timed

import proxqn
from proxqn.core.operator import Operator
from proxqn.core.problem import Problem
from proxqn.metrics.majorant import estimate_norm_square

ACCURACY = 1e-3
PATIENCE = 50  # A peer gets so many times as long as solve.
TURNS = 2
SUITES = (analysis_tasks.TASKS, 256), (imaging_tasks.TASKS, 128)  # with the side of their images
SIDE = 128  # of the smaller image in `scaling`


class Arrival(NamedTuple):
    name: str
    run: object
    score: Score


class Race(NamedTuple):
    default: Timing
    proven: Timing  # with tol=ACCURACY
    ours: Score
    fewest: Arrival  # the peer with the fewest products
    soonest: Arrival


def arrivals(task, solution, target, patience):
    """Return the settings of the peers that reach the target before they have lost in both products and time."""
    norm_square = estimate_norm_square(Problem(Operator(task.Op), task.y, proxqn.L1()))
    found, beaten_at = [], (np.inf, np.inf)
    for name, run in contenders(task, solution, norm_square):
        measure(run, task, np.inf, np.inf)  # One step compiles its kernels.
        if (score := measure(run, task, target, patience, beaten_at)).has_reached:
            found.append(Arrival(name, run, score))
            beaten_at = np.minimum(beaten_at, (score.calls, score.seconds))
    return found


def race_on(task):
    options = {"prox": task.prox, "loss": task.loss}
    default = partial(proxqn.solve, task.Op, task.y, **options)
    best = default()
    assert best.converged
    target = best.objective * (1 + ACCURACY)

    def solve(meter):
        proxqn.solve(meter, task.y, **options, niter=MANY, callback=meter.judge)

    found = arrivals(task, best.x.ravel(), target, PATIENCE * measure(solve, task, target, np.inf).seconds)
    fewest = min(found, key=lambda arrival: arrival.score.calls)
    soonest = min(found, key=lambda arrival: arrival.score.seconds)
    calls = [partial(timed, call) for call in (default, partial(default, tol=ACCURACY))]
    runs = [partial(measure, run, task, target, np.inf) for run in (solve, soonest.run)]
    *ours, theirs = in_turns(*calls, *runs, least=TURNS)
    return Race(*ours, fewest, soonest._replace(score=theirs))


def conclusions(races):
    def gains(run):
        return [each.soonest.score.seconds / getattr(each, run).seconds for each in races]

    ratios = {
        "time until the default call returns, with 1e-4 proven": gains("default"),
        "time until `tol=1e-3` returns": gains("proven"),
        "time to reach 1e-3": gains("ours"),
        "products to reach 1e-3": [each.fewest.score.calls / each.ours.calls for each in races],
    }
    return summary(ratios)


def race(names=None):
    races = {
        name: race_on(make(np.random.default_rng(0), size))
        for tasks, size in SUITES
        for name, make in tasks.items()
        if not names or name in names
    }
    yield from conclusions(races.values())
    times = "default call, s", "`tol=1e-3`, s", "solve to 1e-3, s", "fastest peer to 1e-3, s"
    yield Head("problem", *times, "default call, products", "solve to 1e-3, products", "best peer, products")
    for name, (default, proven, ours, fewest, soonest) in races.items():
        times = [figure(run.seconds, 2) for run in (default, proven, ours)]
        times += [f"{figure(soonest.score.seconds, 2)} {soonest.name}"]
        yield name, *times, default.result.history.calls[-1], ours.calls, f"{fewest.score.calls} {fewest.name}"


def scaling():
    yield Head("problem", "unknowns", "ms a step", "ms an inner iteration", "peak, vectors of x")
    sides = {"deblurring": (SIDE, round(SIDE * 10**0.5)), "1-D steps": (16 * SIDE, 160 * SIDE)}
    for name in sides:
        for side in sides[name]:
            task = analysis_tasks.TASKS[name](np.random.default_rng(0), side)
            run = partial(proxqn.solve, task.Op, task.y, prox=task.penalty, niter=15)
            ((result, seconds),) = fastest(run)
            tracemalloc.start()
            run()
            peak = tracemalloc.get_traced_memory()[1] / result.x.nbytes
            tracemalloc.stop()
            times = [figure(1e3 * seconds / count, 2) for count in (result.niter, result.nrmatvec_d)]
            yield name, result.x.size, *times, f"{peak:.1f}"
