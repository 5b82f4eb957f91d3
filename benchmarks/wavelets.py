"""The call that the library exists for: inpainting with `Restriction * DWT2D.H`, written with PyLops' operators."""

from functools import partial

import numpy as np
import pylops
from imaging_tasks import scene
from peers import contenders, measure
from suite import Case
from tables import Head, figure
from timing import in_turns, timed

import proxqn

LAM, TOL = 0.01, 1e-4


def inpainting(n):
    rng = np.random.default_rng(0)
    R = pylops.Restriction(n * n, np.flatnonzero(rng.random(n * n) < 0.5))
    Op = R * pylops.signalprocessing.DWT2D((n, n), wavelet="db4", level=3).H
    return Op, R @ scene(rng, n).ravel()


def race(sizes=(128, 256, 512, 1024)):
    calls = "solve, default call, s", "solve, `certify=False`, s", "imro2d, default call, s"
    yield Head("image", *calls, "solve to 1e-4, s", "`pylops.fista` to 1e-4, s")
    for size in map(int, sizes):
        Op, y = inpainting(size)
        solve, imro2d = (partial(solver, Op, y, LAM) for solver in (proxqn.solve, proxqn.imro2d))
        imro2d(niter=2)  # It loads the kernels.
        best, case = solve(), Case(Op, y, proxqn.L1(LAM), TOL)
        target = best.objective * (1 + TOL)
        steps = int(np.argmax(best.history.objective <= target))
        calls = solve, partial(solve, certify=False), imro2d, partial(solve, niter=steps)
        fista = partial(measure, contenders(case, best.x.ravel(), 1.0)["pylops.fista"], case, target, np.inf)
        outcomes = in_turns(*(partial(timed, call) for call in calls), fista)
        yield f"{size}²", *(figure(outcome.seconds, 2) for outcome in outcomes)
