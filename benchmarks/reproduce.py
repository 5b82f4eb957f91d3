"""Rerun the papers' experiments at their sizes. The figures go into output/."""

from functools import partial

import numpy as np
import spgl1
from matplotlib import pyplot as plt
from scipy import optimize
from suite import DATA
from tables import ROOT, Head

import proxqn as pq
from proxqn import plot, problems, smooth

PAPER = {"subgradient": False, "continuation": False, "line_search": False}
RIVALS = {
    "IMRO-2D, paper": ("imro2d", PAPER),
    "imro2d": ("imro2d", {}),
    "imro1d": ("imro1d", {}),
    "fimro": ("fimro", {}),
    "zerosr1": ("zerosr1", {}),
    "fista": ("fista", {}),
    "sparsa": ("sparsa", {}),
    "gpsr": ("gpsr", {}),
}


def save(axes, name):
    (ROOT / "output").mkdir(exist_ok=True)
    plot.save(axes, ROOT / f"output/{name}.png")


def curves(name, cases, rivals=RIVALS, niter=300):
    """Draw each case's convergence, and yield the products to a relative objective error of 1e-6."""
    yield Head("problem", *rivals)
    axes = plt.subplots(-(-len(cases) // 2), 2, figsize=(11, 1.7 * len(cases) + 1), layout="constrained")[1]
    for ax, (title, build) in zip(axes.flat, cases.items(), strict=False):
        p = build()
        lam = p.lam or 0.1
        runs = {k: pq.solve(p.Op, p.y, lam, m, tol=1e-7, niter=niter, **options) for k, (m, options) in rivals.items()}
        best = min(run.objective for run in [*runs.values(), pq.solve(p.Op, p.y, lam, tol=1e-9, niter=1000)])
        plot.convergence(runs, ax, optimum=best).set_title(title)
        hits = [run.history.calls[run.history.objective <= best * (1 + 1e-6)] for run in runs.values()]
        yield title, *(hit[0] if hit.size else "–" for hit in hits)
    axes.flat[0].figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=len(rivals))
    for ax in axes.flat:
        ax.get_legend().remove() if ax.has_data() else ax.set_axis_off()
    save(axes, name)


def imro():
    settings = [(0.5, None, None), (0.5, 3, None), (0.1, None, None), (0.1, 3, None), (0.1, None, 1e3), (0.1, 3, 1e3)]
    cases = {
        f"Ins {i}": lambda s=s: problems.l1testpack(2500, 10000, 100, s[0], dynamic_range=s[1], cond=s[2])
        for i, s in enumerate(settings, 1)
    }
    return curves("imro", cases)


def sparco():
    cases = {
        f"Sparco {i}": lambda i=i: problems.sparco(i, data_dir=None if i == 402 else DATA)
        for i in (5, 9, 10, 903, 11, 401, 402)
    }
    return curves("sparco", cases, niter=1000)


def products_to_subgradient(p, options):
    """Count the products until the least subgradient has norm 1e-6, which is the thesis's test."""

    def small(x):
        return np.linalg.norm(pq.L1(p.lam).subgradient(x, p.Op.H @ (p.Op @ x - p.y))) <= 1e-6

    return pq.imro2d(p.Op, p.y, p.lam, tol=0, niter=1000, callback=small, **options).history.calls[-2] + 3


def table_5_2():
    yield Head("instance", "published", "paper's options", "defaults")
    for i, (lam, decades, published) in enumerate(
        [(0.5, None, 138), (0.05, None, 120), (0.5, 3, 267), (0.1, 3, 474)], 1
    ):
        p = problems.l1testpack(2500, 10000, 100, lam, rows="orthonormal", dynamic_range=decades)
        yield f"Ins {i}", published, products_to_subgradient(p, PAPER), products_to_subgradient(p, {})


def zerosr1():
    rivals = {name: (name, {}) for name in ("zerosr1", "fista", "sparsa", "prox_lbfgs")}
    return curves("zerosr1", {f"LASSO {i}": lambda i=i: problems.becker_fadili(i) for i in (1, 2)}, rivals, 3000)


def trustspa():
    """Yield the mean squared error of ten trials after so many iterations, with the paper's unit and ours."""
    trials = [problems.trustspa_spikes(seed=seed) for seed in range(10)]
    counts = (30, 60, 120, 1000)
    methods = {"GPSR": pq.gpsr, "TrustSpa, scale=1": partial(pq.trustspa, scale=1), "TrustSpa": pq.trustspa}
    axes = plt.subplots(len(methods), 1, figsize=(10, 8), layout="constrained")[1]
    published = {"GPSR": "1.8e-04", "TrustSpa, scale=1": "9.8e-05"}
    yield Head("method", "published", *counts)
    for ax, (name, method) in zip(axes, methods.items(), strict=True):

        def errors(p, lam, method=method):
            course = []
            result = method(
                p.Op, p.y, lam, niter=counts[-1], callback=lambda x: course.append(np.mean((x - p.x_true) ** 2))
            )
            return [course[min(count, len(course)) - 1] for count in counts], result

        # lam is tuned on the first trial, for whichever count does best.
        lam = min((0.002, 0.004, 0.008), key=lambda lam: min(errors(trials[0], lam)[0]))
        found, results = zip(*(errors(p, lam) for p in trials), strict=True)
        yield name, published.get(name, ""), *(f"{error:.1e}" for error in np.mean(found, axis=0))
        plot.recovery(trials[0].x_true, results[0].x, ax).set_title(name)
    save(axes, "trustspa")


def pgcg():
    p = problems.frequency_slice()
    x, r, _, info = spgl1.spg_bp(p.Op, p.y, iter_lim=100, bp_tol=1e-3, opt_tol=1e-3, iscomplex=True)
    result = pq.pgcg(p.Op, p.y, pq.lam_max(p.Op, r), tol=1e-2)
    panels = {"model": p.signal, "spgl1": p.reconstruct(x), "pgcg": p.reconstruct(result.x)}
    products = {"spgl1": info["nprodA"] + info["nprodAt"], "pgcg": result.nmatvec + result.nrmatvec}
    yield Head("solver", "published products", "products here", "SNR here, dB")
    for name, published in (("spgl1", 241), ("pgcg", 507)):
        yield name, published, products[name], f"{pq.seismic.snr(p.signal, panels[name]):.1f}"
    save(plot.gathers(panels), "pgcg")


def thesis():
    """Count work units to a gradient norm of 1e-6."""
    methods = {
        "cgso": (smooth.cgso, {}),
        **{rule: (smooth.nonlinear_cg, {"rule": rule}) for rule in ("HZ", "FR", "PR+")},
        "HZ corrected": (smooth.nonlinear_cg, {"correct": True}),
        "Nesterov": (smooth.nesterov, {}),
        **{f"hybrid {s}": (smooth.nesterov, {"hybrid": s}) for s in "xy"},
        "SciPy CG": ("CG", {"gtol": 1e-6, "norm": 2}),
        "L-BFGS-B": ("L-BFGS-B", {"gtol": 1e-7, "ftol": 0}),
    }
    yield Head("function", *methods)
    for name in ("log_barrier", "log_determinant", "d_norm", "smoothed_l1", "distance_geometry"):
        f, cells = getattr(problems, name)(), []
        for method, options in methods.values():
            r = optimize.minimize(
                f.fun, f.x0, jac=f.jac, hessp=f.hessp, method=method, options=options | {"maxiter": 100_000}
            )
            cells.append(str(r.get("units", r.nfev)) if np.linalg.norm(f.jac(r.x)) <= 2e-6 else "–")
        yield name, *cells


def units_within(f, most, **options):
    """Return the units that nonlinear CG takes, or that it had taken when it made `most` evaluations."""
    evaluations = []

    def fun(x):
        evaluations.append(None)
        return f.fun(x)

    derivatives = {"jac": f.jac, "hessp": f.hessp, "difference": f.difference}
    run = smooth.nonlinear_cg(
        fun, f.x0, **derivatives, **options, maxiter=most, callback=lambda x: len(evaluations) > most
    )
    return f"{'' if run.success else '>'}{run.units}"


def correction():
    """Count the units with and without correction, on small functions that are very ill-conditioned."""
    cases = {
        "smoothed_l1 20 × 80, cond 1e6": problems.smoothed_l1(20, 80, lam=1e-4, cond=1e6),
        "log_barrier 80 × 20, cond 1e2": problems.log_barrier(80, 20, mu=0.1, cond=1e2),
        "log_barrier 80 × 20, cond 1e3": problems.log_barrier(80, 20, mu=0.1, cond=1e3),
    }
    rules = ("HZ", "FR", "PR+")
    yield Head("function", *rules, *(f"{rule} corrected" for rule in rules))
    for name, f in cases.items():
        cells = [units_within(f, 100_000, rule=rule, correct=correct) for correct in (False, True) for rule in rules]
        yield name, *cells
