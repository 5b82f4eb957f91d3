"""imro2d on a partial DCT: time outside the operator, and peak memory, from n = 2^17 to 2^21."""

import tracemalloc
from time import perf_counter

import pylops

import proxqn


def timed(product, spent):
    def run(x):
        began = perf_counter()
        out = product(x)
        spent.append(perf_counter() - began)
        return out

    return run


print("| n | solver ms per iteration | share outside Op | imro2d peak, vectors | solve peak |\n" + "|---" * 5 + "|")
for power in range(17, 22):
    n, spent = 2**power, []
    problem = proxqn.problems.sparco(12, m=n // 4, n=n, k=n // 32)
    Op = pylops.FunctionOperator(timed(problem.Op.matvec, spent), timed(problem.Op.rmatvec, spent), n // 4, n)
    peaks = []
    for solver in (proxqn.imro2d, proxqn.solve):
        solver(Op, problem.y, 0.1, tol=0, niter=5)  # It loads the kernels.
        tracemalloc.start()
        solver(Op, problem.y, 0.1, tol=0, niter=5)
        peaks.append(tracemalloc.get_traced_memory()[1] / (8 * n))
        tracemalloc.stop()
    spent.clear()
    result = proxqn.imro2d(Op, problem.y, 0.1, tol=0, niter=20)
    total = result.history.seconds[-1]
    own = total - sum(spent)
    print(f"| 2^{power} | {1e3 * own / result.niter:.1f} | {own / total:.0%} | {peaks[0]:.1f} | {peaks[1]:.1f} |")
