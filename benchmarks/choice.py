"""lam="auto" beside the lam that is best for the truth; and beside LassoCV, and the concave penalties."""

import argparse
import warnings
from timeit import repeat

import numpy as np
import skglm
from choice_tasks import TASKS, Task
from scipy.stats import gmean
from sklearn.linear_model import LassoCV
from switching_scripts import spikes

import proxqn

NOISES = {"2 %": (0.02, False), "7 %": (0.07, False), "25 %": (0.25, False), "15 %, coloured": (0.15, True)}


def products(result):
    return result.nmatvec + result.nrmatvec


def best_snr(task, y, centre, prox):
    """Walk from `centre` in both directions, in steps of √2, until the SNR has fallen or levelled off."""
    best = -np.inf
    for factor in (2**0.5, 2**-0.5):
        x, snrs = None, []
        while len(snrs) < 3 or (snrs[-1] > snrs[-3] + 0.01 and len(snrs) < 30):
            lam = centre * factor ** len(snrs)
            x = proxqn.solve(task.Op, y, lam, prox=prox, loss=task.loss, x0=x, certify=False, niter=150).x
            snrs.append(task.snr(x))
        best = max(best, *snrs)
    return best


def automatic(names, seed):
    print("| problem | " + " | ".join(NOISES) + " | cost |\n" + "|---" * (len(NOISES) + 2) + "|")
    losses, costs = [], {False: [], True: []}
    for name in names:
        row = []
        for noise in NOISES.values():
            rng = np.random.default_rng(seed)
            task = TASKS[name](rng)
            y, options = task.observe(rng, *noise), {"prox": task.prox, "loss": task.loss, "niter": 2000}
            if noise[1] and task.loss != "squared":
                continue
            result = proxqn.solve(task.Op, y, "auto", **options)
            loss = max(best_snr(task, y, result.lam, task.prox) - task.snr(result.x), 0)
            row.append((loss, products(result) / products(proxqn.solve(task.Op, y, result.lam, **options))))
        cost = gmean([ratio for _, ratio in row])
        losses += [loss for loss, _ in row]
        if not isinstance(task.Op, np.ndarray):  # The columns of a matrix take no products.
            costs[result.nmatvec_d > 0].append(cost)
        cells = [f"{loss:.1f}" for loss, _ in row] + [""] * (len(NOISES) - len(row))
        print(f"| {name} | " + " | ".join(cells) + f" | {cost:.1f}× |", flush=True)
    print(f"\ndB lost: {np.mean(losses):.2f} on average, and at most {max(losses):.1f}.")
    print(f"Cost: {gmean(costs[False]):.1f}× with l1, and {gmean(costs[True]):.1f}× with penalties on D x.")


def timed(run):
    return run(), 1e3 * min(repeat(run, number=1, repeat=3))


def regression(rng, rows, columns, correlation):
    A = rng.normal(size=(rows, columns))
    for k in range(1, columns):
        A[:, k] = correlation * A[:, k - 1] + np.sqrt(1 - correlation**2) * A[:, k]
    task = Task(np.asfortranarray(A / np.linalg.norm(A, axis=0)), spikes(rng, columns, min(rows, columns) // 12))
    return task, task.observe(rng, 0.2)


def against_peers(task, y):
    A, rows = task.Op, len(y)
    ours, our_time = timed(lambda: proxqn.solve(A, y, "auto").x)
    theirs, their_time = timed(lambda: LassoCV(fit_intercept=False).fit(A, y).coef_)
    cells = [task.snr(ours), task.snr(theirs), our_time, their_time]
    penalty = proxqn.MCP(0.08 * proxqn.lam_max(A, y))
    model = skglm.MCPRegression(penalty.lam / rows, gamma=penalty.gamma * rows, fit_intercept=False, tol=1e-5 / rows)
    runs = timed(lambda: proxqn.solve(A, y, prox=penalty).x), timed(lambda: model.fit(A, y).coef_)
    objectives = [np.sum((A @ x - y) ** 2) / 2 + penalty(x) for x, _ in runs]
    return [*cells, objectives[0] / objectives[1], runs[0][1], runs[1][1]]


def matrices():
    print("| matrix | dB, auto | LassoCV | ms, auto | LassoCV | MCP, objective over skglm's | ms | skglm |")
    print("|---" * 8 + "|")
    for shape, correlation in (((100, 400), 0), ((300, 1000), 0.5), ((2000, 500), 0.7), ((500, 5000), 0.3)):
        rows = [against_peers(*regression(np.random.default_rng(seed), *shape, correlation)) for seed in range(3)]
        print(f"| {shape[0]} × {shape[1]} | " + " | ".join(f"{cell:.4g}" for cell in np.mean(rows, axis=0)) + " |")


def concave():
    print("| problem | noise | best l1, dB | best LogSum, dB |\n" + "|---" * 4 + "|")
    for name in ("spike deconvolution", "partial DCT", "inpainting, wavelets", "deblurring, wavelets"):
        for share in (0.02, 0.25):
            rng = np.random.default_rng(0)
            task = TASKS[name](rng)
            y, l1 = task.observe(rng, share), task.prox or proxqn.L1()
            centre = proxqn.solve(task.Op, y, "auto", prox=l1).lam
            snrs = [best_snr(task, y, centre, penalty) for penalty in (l1, proxqn.LogSum(l1.lam))]
            print(f"| {name} | {share:.0%} | {snrs[0]:.1f} | {snrs[1]:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("auto", "matrices", "concave"))
    parser.add_argument("names", nargs="*", default=list(TASKS), help="the problems of auto; by default all")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    parts = {"auto": lambda: automatic(arguments.names, arguments.seed), "matrices": matrices, "concave": concave}
    parts[arguments.part]()
