"""Each solver, run until its objective reaches a target, behind a counting matrix-free wrapper."""

from contextlib import suppress
from time import process_time
from typing import NamedTuple

import numpy as np
import pylops
import pyproximal
import spgl1
from pylops.optimization.sparsity import fista
from pyproximal.optimization import primal
from scipy import optimize

import proxqn

MANY = 10**6


class Finished(Exception):
    """The target or the budget is reached."""


class Score(NamedTuple):
    calls: float
    seconds: float
    has_reached: bool
    objective: float  # the least that was seen
    course: tuple = ()  # the products, the seconds and that least objective, at each iterate

    def at(self, target):
        """Return the score that the same run had at a looser target."""
        arrivals = (Score(calls, seconds, True, least) for calls, seconds, least in self.course if least <= target)
        return next(arrivals, self._replace(has_reached=False))


class Meter(pylops.LinearOperator):
    """Counts products and time. Judging an iterate costs neither."""

    def __init__(self, case, target, budget, beaten_at):
        super().__init__(dtype=case.Op.dtype, shape=case.Op.shape, clinear=case.Op.clinear)
        self.case, self.target, self.budget, self.beaten_at = case, target, budget, beaten_at
        self.calls, self.least, self.watch, self.began = 0, np.inf, False, process_time()
        self.course = []

    def judge(self, x, image=None):
        now = process_time()
        image = self.case.Op.matvec(x.ravel()) if image is None else image
        self.least = min(self.least, self.case.objective(x, image))
        self.seconds = now - self.began
        self.course.append((self.calls, self.seconds, self.least))
        self.began += process_time() - now
        is_beaten = self.calls > self.beaten_at[0] and self.seconds > self.beaten_at[1]
        if self.least <= self.target or is_beaten or self.seconds > self.budget:
            raise Finished

    def _matvec(self, x):
        self.calls += 1
        image = self.case.Op.matvec(x)
        if self.watch:
            self.judge(x, image)
        return image

    def _rmatvec(self, x):
        self.calls += 1
        return self.case.Op.rmatvec(x)


class Misfit(pyproximal.ProxOperator):
    """PyProximal's L2 would spend a product on each value too."""

    def __init__(self, meter):
        super().__init__(None, True)
        self.meter = meter

    def __call__(self, x):
        return 0.0

    def grad(self, x):
        return self.meter.rmatvec(self.meter.matvec(x) - self.meter.case.y)


def split_lbfgsb(meter, zero):
    h, y, n = meter.case.penalty, meter.case.y, zero.size
    meter.watch = True

    def objective(v):
        residual = meter.matvec(v if h.real_only else v[:n] - v[n:]) - y
        g = meter.rmatvec(residual)
        penalty = np.sum(h.weight * v.reshape(-1, n))
        return residual @ residual / 2 + penalty, g if h.real_only else np.r_[h.weight + g, h.weight - g]

    limits = {"ftol": 0, "gtol": 0, "maxiter": MANY, "maxfun": MANY}
    start = zero if h.real_only else np.zeros(2 * n)
    optimize.minimize(objective, start, jac=True, method="L-BFGS-B", bounds=optimize.Bounds(0, h.upper), options=limits)


def contenders(case, solution, norm_square):
    """Return the solvers that take this case. The peers get the norm or the radius free."""
    h, y, zero, step = case.penalty, case.y, np.zeros_like(solution), 1 / norm_square
    prox = pyproximal.Box(h.lower, h.upper) if h.real_only else pyproximal.L1(sigma=h.weight)

    def ours(solver, **options):
        return lambda m: solver(m, y, prox=h, tol=0, niter=MANY, callback=m.judge, **options)

    def watched(function):
        def run(meter):
            meter.watch = True
            function(meter)

        return run

    found = {
        "solve": ours(proxqn.solve),
        "imro2d": ours(proxqn.imro2d),
        "FISTA": lambda m: primal.ProximalGradient(
            Misfit(m), prox, zero, tau=step, niter=MANY, acceleration="fista", callback=m.judge
        ),
        "Anderson": lambda m: primal.AndersonProximalGradient(
            Misfit(m), prox, zero, tau=step, niter=MANY, nhistory=5, callback=m.judge
        ),
    }
    if not np.iscomplexobj(zero):
        found["L-BFGS-B"] = lambda m: split_lbfgsb(m, zero)
    if not h.real_only:
        found["pylops.fista"] = lambda m: fista(m, y, zero, MANY, eps=2 * h.weight, alpha=step, tol=0, callback=m.judge)
        options = {"x0": zero, "iter_lim": 10**5, "opt_tol": 0, "bp_tol": 0, "ls_tol": 0}
        found["spgl1"] = watched(
            lambda m: spgl1.spgl1(m, y, tau=abs(solution).sum(), iscomplex=np.iscomplexobj(zero), **options)
        )
    return found


def measure(run, case, target, budget, beaten_at=(np.inf, np.inf)):
    """Return the `Score` of a run. A run that quits short of it counts as inf.

    It is given up after `budget` seconds, or once it is past both the products and the seconds in `beaten_at`.
    """
    meter = Meter(case, target, budget, beaten_at)
    with suppress(np.linalg.LinAlgError, ValueError):  # How diverging peers end.
        try:
            run(meter)
        except Finished:
            return Score(meter.calls, meter.seconds, meter.least <= target, meter.least, meter.course)
    return Score(np.inf, np.inf, False, np.inf, meter.course)
