"""Rerun the papers' experiments at their sizes; print tables, and draw into output/."""

import argparse
import warnings
from pathlib import Path
from time import perf_counter

import numpy as np
import spgl1
from matplotlib import pyplot as plt
from scipy import optimize
from suite import DATA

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


def curves(name, cases, rivals=RIVALS, niter=300):
    """Draw each case's convergence, and print the products to a relative objective error of 1e-6."""
    print("| problem | " + " | ".join(rivals) + " |\n" + "|---" * (len(rivals) + 1) + "|")
    axes = plt.subplots(-(-len(cases) // 2), 2, figsize=(11, 1.7 * len(cases) + 1), layout="constrained")[1]
    for ax, (title, build) in zip(axes.flat, cases.items(), strict=False):
        p = build()
        lam = p.lam or 0.1
        runs = {k: pq.solve(p.Op, p.y, lam, m, tol=1e-7, niter=niter, **options) for k, (m, options) in rivals.items()}
        best = min(run.objective for run in [*runs.values(), pq.solve(p.Op, p.y, lam, tol=1e-9, niter=1000)])
        plot.convergence(runs, ax, optimum=best).set_title(title)
        hits = [run.history.calls[run.history.objective <= best * (1 + 1e-6)] for run in runs.values()]
        print(f"| {title} | " + " | ".join(str(hit[0]) if hit.size else "–" for hit in hits) + " |", flush=True)
    axes.flat[0].figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=len(rivals))
    for ax in axes.flat:
        ax.get_legend().remove() if ax.has_data() else ax.set_axis_off()
    plot.save(axes, f"output/{name}.png")


def imro():
    settings = [(0.5, None, None), (0.5, 3, None), (0.1, None, None), (0.1, 3, None), (0.1, None, 1e3), (0.1, 3, 1e3)]
    cases = {
        f"Ins {i}": lambda s=s: problems.l1testpack(2500, 10000, 100, s[0], dynamic_range=s[1], cond=s[2])
        for i, s in enumerate(settings, 1)
    }
    curves("imro", cases)


def sparco():
    cases = {
        f"Sparco {i}": lambda i=i: problems.sparco(i, data_dir=None if i == 402 else DATA)
        for i in (5, 9, 10, 903, 11, 401, 402)
    }
    curves("sparco", cases, niter=1000)


def products_to_subgradient(p, options):
    """Count the products until the least subgradient has norm 1e-6, which is the thesis's test."""

    def small(x):
        return np.linalg.norm(pq.L1(p.lam).subgradient(x, p.Op.H @ (p.Op @ x - p.y))) <= 1e-6

    return pq.imro2d(p.Op, p.y, p.lam, tol=0, niter=1000, callback=small, **options).history.calls[-2] + 3


def table_5_2():
    print("| instance | published | paper's options | defaults |\n" + "|---" * 4 + "|")
    for i, (lam, decades, published) in enumerate(
        [(0.5, None, 138), (0.05, None, 120), (0.5, 3, 267), (0.1, 3, 474)], 1
    ):
        p = problems.l1testpack(2500, 10000, 100, lam, rows="orthonormal", dynamic_range=decades)
        print(
            f"| Ins {i} | {published} | {products_to_subgradient(p, PAPER)} | {products_to_subgradient(p, {})} |",
            flush=True,
        )


def zerosr1():
    rivals = {name: (name, {}) for name in ("zerosr1", "fista", "sparsa", "prox_lbfgs")}
    curves("zerosr1", {f"LASSO {i}": lambda i=i: problems.becker_fadili(i) for i in (1, 2)}, rivals, 3000)


def trustspa():
    """Tune lam for each method on the first trial, then run ten."""
    trials = [problems.trustspa_spikes(seed=seed) for seed in range(10)]
    axes = plt.subplots(2, 1, figsize=(10, 6), layout="constrained")[1]
    for ax, method in zip(axes, (pq.gpsr, pq.trustspa), strict=True):

        def trial(p, lam, method=method):
            result = method(p.Op, p.y, lam, niter=1000)
            return np.mean((result.x - p.x_true) ** 2), result.history.seconds[-1], result.x

        lam = min((0.002, 0.004, 0.008), key=lambda lam: trial(trials[0], lam)[0])
        errors, seconds, xs = zip(*(trial(p, lam) for p in trials), strict=True)
        print(f"{method.__name__}: lam {lam}, MSE {np.mean(errors):.2e}, {np.mean(seconds):.2f} s", flush=True)
        plot.recovery(trials[0].x_true, xs[0], ax).set_title(method.__name__)
    plot.save(axes, "output/trustspa.png")


def pgcg():
    p, began = problems.frequency_slice(), perf_counter()
    x, r, _, info = spgl1.spg_bp(p.Op, p.y, iter_lim=100, bp_tol=1e-3, opt_tol=1e-3, iscomplex=True)
    seconds, lam = perf_counter() - began, pq.lam_max(p.Op, r)
    result = pq.pgcg(p.Op, p.y, lam, tol=1e-2, niter=40)
    panels = {"model": p.signal, "spgl1": p.reconstruct(x), "pgcg": p.reconstruct(result.x)}
    print(f"spgl1: {info['nprodA'] + info['nprodAt']} products, {seconds:.0f} s; {result}")
    print({name: round(pq.seismic.snr(p.signal, panels[name]), 1) for name in ("spgl1", "pgcg")}, "dB")
    plot.save(plot.gathers(panels), "output/pgcg.png")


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
    print("| function | " + " | ".join(methods) + " |\n" + "|---" * (len(methods) + 1) + "|")
    for name in ("log_barrier", "log_determinant", "d_norm", "smoothed_l1", "distance_geometry"):
        f, cells = getattr(problems, name)(), []
        for method, options in methods.values():
            r = optimize.minimize(
                f.fun, f.x0, jac=f.jac, hessp=f.hessp, method=method, options=options | {"maxiter": 5000}
            )
            cells.append(str(r.get("units", r.nfev)) if np.linalg.norm(f.jac(r.x)) <= 2e-6 else "–")
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    experiments = {f.__name__: f for f in (imro, sparco, table_5_2, zerosr1, trustspa, pgcg, thesis)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(experiments)}; all by default")
    warnings.simplefilter("ignore")
    Path("output").mkdir(exist_ok=True)
    for name in parser.parse_args().names or experiments:
        print(f"\n## {name}\n", flush=True)
        experiments[name]()
