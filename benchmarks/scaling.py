"""imro2d on a partial DCT: time outside the operator, and peak memory, from n = 2^17 to 2^21."""

import tracemalloc
from functools import partial

import pylops
from tables import Head, percent
from timing import timed

import proxqn


def clocked(product, spent):
    def run(x):
        out, seconds = timed(product, x)
        spent.append(seconds)
        return out

    return run


def peak_bytes(run):
    run()  # It loads the kernels.
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def sizes():
    yield Head("n", "`imro2d`, ms a step outside Op", "share of its time", "`imro2d`, peak", "`solve`, peak")
    for power in range(17, 22):
        n, spent = 2**power, []
        problem = proxqn.problems.sparco(12, m=n // 4, n=n, k=n // 32)
        Op = pylops.FunctionOperator(clocked(problem.Op.matvec, spent), clocked(problem.Op.rmatvec, spent), n // 4, n)
        imro2d, solve = (partial(solver, Op, problem.y, 0.1, tol=0) for solver in (proxqn.imro2d, proxqn.solve))
        peaks = [f"{peak_bytes(partial(run, niter=5)) / (8 * n):.1f}" for run in (imro2d, solve)]
        spent.clear()
        result, total = timed(partial(imro2d, niter=20))
        own = total - sum(spent)
        yield f"2^{power}", f"{1e3 * own / result.niter:.1f}", percent(own / total), *peaks
