"""lam="auto" against the lam that is best for the truth; and against LassoCV, and the concave penalties."""

import argparse
import warnings
from functools import partial
from itertools import product
from timeit import repeat

import noise_tasks
import numpy as np
import pylops
import skglm
from choice_tasks import TASKS, Task
from scipy.stats import gmean
from sklearn.linear_model import LassoCV
from switching_scripts import ricker, spikes

import proxqn

NOISES = {"2 %": (0.02, False), "7 %": (0.07, False), "25 %": (0.25, False), "15 %, coloured": (0.15, True)}


def products(result):
    return result.nmatvec + result.nrmatvec


def best_snr(task, y, centre, prox, Op=None):
    """Walk from `centre` in both directions, in steps of √2, until the SNR has fallen or levelled off."""
    best, Op = -np.inf, task.Op if Op is None else Op
    for factor in (2**0.5, 2**-0.5):
        x, snrs = None, []
        while len(snrs) < 3 or (snrs[-1] > snrs[-3] + 0.01 and len(snrs) < 30):
            lam = centre * factor ** len(snrs)
            x = proxqn.solve(Op, y, lam, prox=prox, loss=task.loss, x0=x, certify=False, niter=150).x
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


def outcome(name, noise, seed):
    """Return the dB lost, whether there was a warning, and the cost."""
    task, Op, y = noise_tasks.draw(name, noise, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", proxqn.ChoiceWarning)
        result = proxqn.solve(Op, y, "auto", prox=task.prox, niter=3000)
    loss = max(best_snr(task, y, result.lam, task.prox, Op) - task.snr(result.x), 0)
    cost = products(result) / products(proxqn.solve(Op, y, result.lam, prox=task.prox, niter=2000))
    return loss, bool(caught), cost


def real_noises(seeds):
    names, noises = list(noise_tasks.TASKS), list(noise_tasks.NOISES)
    print("| problem | " + " | ".join(noises) + " | warnings | cost |\n" + "|---" * (len(noises) + 3) + "|")
    rows = []
    for name in names:
        rows.append(np.array([[outcome(name, noise, seed) for seed in seeds] for noise in noises]))
        losses, warned, costs = rows[-1].T
        cells = [name, *(f"{loss:.1f}" for loss in losses.mean(axis=0)), f"{warned.mean():.0%}"]
        print("| " + " | ".join(cells) + f" | {gmean(costs, axis=None):.1f}× |", flush=True)
    losses, warned, costs = np.moveaxis(rows, -1, 0)
    is_far, has_variation = losses > 2, np.array(["TV" in name for name in names])
    print(f"\ndB lost: {losses.mean():.2f} on average, and {losses[:, 0].mean():.2f} with white noise.")
    print(f"Of {losses.size} runs, {is_far.sum()} lose over 2 dB, {np.sum(is_far & (warned == 0))} without a warning.")
    print(f"{warned.mean():.0%} of the runs warn, and {warned[:, 0].mean():.0%} of those with white noise.")
    print(
        "Cost: {:.1f}× with l1, and {:.1f}× with TV.".format(*(gmean(costs[has_variation == k], None) for k in (0, 1)))
    )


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


def reflectivity(rng, frequency):
    wavelet, _, centre = ricker(frequency)
    truth = spikes(rng, 1200, 30) * abs(rng.normal(size=1200))
    return Task(pylops.signalprocessing.Convolve1D(1200, wavelet, offset=centre), truth)


def concave_snrs(make_task, share, seed):
    rng = np.random.default_rng(seed)
    task = make_task(rng)
    y, l1 = task.observe(rng, share), task.prox or proxqn.L1()
    runs = [proxqn.solve(task.Op, y, "auto", prox=h) for h in (l1, proxqn.LogSum(l1.lam), proxqn.MCP(l1.lam))]
    return [best_snr(task, y, runs[0].lam, l1), *(task.snr(run.x) for run in runs[1:])]


def concave(seeds):
    print("| problem | noise | best l1, dB | LogSum, dB | MCP, dB |\n" + "|---" * 5 + "|")
    tasks = {f"spikes, {hertz} Hz": partial(reflectivity, frequency=hertz) for hertz in (25, 30, 40)}
    tasks |= {name: TASKS[name] for name in ("partial DCT", "inpainting, wavelets", "deblurring, wavelets")}
    for name, share in product(tasks, (0.03, 0.25)):
        snrs = np.mean([concave_snrs(tasks[name], share, seed) for seed in seeds], axis=0)
        print(f"| {name} | {share:.0%} | " + " | ".join(f"{snr:.1f}" for snr in snrs) + " |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("auto", "noises", "matrices", "concave"))
    parser.add_argument("names", nargs="*", default=list(TASKS), help="the problems of auto; by default all")
    parser.add_argument("--seeds", type=int, nargs="+", default=[20, 21, 22], help="auto takes the first")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    parts = {
        "auto": partial(automatic, arguments.names, arguments.seeds[0]),
        "noises": partial(real_noises, arguments.seeds),
        "matrices": matrices,
        "concave": partial(concave, arguments.seeds),
    }
    parts[arguments.part]()
