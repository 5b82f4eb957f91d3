"""lam="auto" against the lam that is best for the truth; and against LassoCV, and the concave penalties."""

import warnings
from functools import partial
from itertools import product

import noise_tasks
import numpy as np
import pylops
import skglm
from choice_tasks import TASKS, Task
from scipy.stats import gmean
from sklearn.linear_model import LassoCV
from switching_scripts import ricker, spikes
from tables import Head, figure, percent, ratio
from timing import fastest

import proxqn

SEEDS = (20, 21, 22)  # Nothing was tuned on these.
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


def operators(names=tuple(TASKS)):
    yield Head("problem", *NOISES, "cost")
    losses, costs = [], {False: [], True: []}
    for name in names:
        row = []
        for noise in NOISES.values():
            rng = np.random.default_rng(SEEDS[0])
            task = TASKS[name](rng)
            y, options = task.observe(rng, *noise), {"prox": task.prox, "loss": task.loss, "niter": 2000}
            if noise[1] and task.loss != "squared":
                continue
            result = proxqn.solve(task.Op, y, "auto", **options)
            loss = max(best_snr(task, y, result.lam, task.prox) - task.snr(result.x), 0)
            row.append((loss, products(result) / products(proxqn.solve(task.Op, y, result.lam, **options))))
        cost = gmean([share for _, share in row])
        losses += [loss for loss, _ in row]
        if not isinstance(task.Op, np.ndarray):  # The columns of a matrix take no products.
            costs[result.nmatvec_d > 0].append(cost)
        cells = [f"{loss:.1f}" for loss, _ in row] + [""] * (len(NOISES) - len(row))
        yield name, *cells, ratio(cost)
    yield (
        f"It loses {np.mean(losses):.2f} dB in the mean. Without the two matrices, whose columns take no products, "
        f"the cost is {ratio(gmean(costs[False]))} with l1 and {ratio(gmean(costs[True]))} with penalties on D x."
    )


def outcome(name, noise, seed):
    """Return the dB lost, whether there was a warning, and the cost."""
    task, Op, y = noise_tasks.draw(name, noise, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", proxqn.ChoiceWarning)
        result = proxqn.solve(Op, y, "auto", prox=task.prox, niter=3000)
    loss = max(best_snr(task, y, result.lam, task.prox, Op) - task.snr(result.x), 0)
    cost = products(result) / products(proxqn.solve(Op, y, result.lam, prox=task.prox, niter=2000))
    return loss, bool(caught), cost


def noises(names=tuple(noise_tasks.TASKS)):
    yield Head("problem", *noise_tasks.NOISES, "runs that warn", "cost")
    rows = []
    for name in names:
        rows.append(np.array([[outcome(name, noise, seed) for seed in SEEDS] for noise in noise_tasks.NOISES]))
        losses, warned, costs = rows[-1].T
        cells = [f"{loss:.1f}" for loss in losses.mean(axis=0)]
        yield name, *cells, percent(warned.mean()), ratio(gmean(costs, axis=None))
    losses, warned, costs = np.moveaxis(rows, -1, 0)
    is_far, has_variation = losses > 2, np.array(["TV" in name for name in names])
    with_l1, with_variation = (ratio(gmean(costs[some], axis=None)) for some in (~has_variation, has_variation))
    yield (
        f"It loses {losses.mean():.2f} dB in the mean. Of the {losses.size} runs, {is_far.sum()} lose over 2 dB, and "
        f"{np.sum(is_far & (warned == 0))} of those give no warning. {percent(warned.mean())} of all runs warn, and "
        f"{percent(warned[:, 0].mean())} of those with even, white noise. "
        f"The cost is {with_l1} with l1 and {with_variation} with total variation."
    )


def regression(rng, rows, columns, correlation):
    A = rng.normal(size=(rows, columns))
    for k in range(1, columns):
        A[:, k] = correlation * A[:, k - 1] + np.sqrt(1 - correlation**2) * A[:, k]
    task = Task(np.asfortranarray(A / np.linalg.norm(A, axis=0)), spikes(rng, columns, min(rows, columns) // 12))
    return task, task.observe(rng, 0.2)


def against_peers(task, y):
    A, rows = task.Op, len(y)
    model = LassoCV(fit_intercept=False)
    choices = fastest(lambda: proxqn.solve(A, y, "auto").x, lambda: model.fit(A, y).coef_)
    penalty = proxqn.MCP(0.08 * proxqn.lam_max(A, y))
    peer = skglm.MCPRegression(penalty.lam / rows, gamma=penalty.gamma * rows, fit_intercept=False, tol=1e-5 / rows)
    fits = fastest(lambda: proxqn.solve(A, y, prox=penalty).x, lambda: peer.fit(A, y).coef_)
    ours, theirs = (np.sum((A @ x - y) ** 2) / 2 + penalty(x) for x, _ in fits)
    return [*(task.snr(x) for x, _ in choices), *(1e3 * run.seconds for run in (*choices, *fits)), ours / theirs]


def matrices():
    choices = '`"auto"`, dB', "LassoCV, dB", '`"auto"`, ms', "LassoCV, ms"
    yield Head("matrix", *choices, "`MCP`, ms", "skglm's MCP, ms", "our objective over skglm's")
    for shape, correlation in (((100, 400), 0), ((300, 1000), 0.5), ((2000, 500), 0.7), ((500, 5000), 0.3)):
        rows = [against_peers(*regression(np.random.default_rng(seed), *shape, correlation)) for seed in range(3)]
        yield f"{shape[0]} × {shape[1]}", *map(figure, np.mean(rows, axis=0))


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


def concave():
    yield Head("problem", "noise", "best l1, dB", "LogSum, dB", "MCP, dB")
    tasks = {f"spikes, {hertz} Hz": partial(reflectivity, frequency=hertz) for hertz in (25, 30, 40)}
    tasks |= {name: TASKS[name] for name in ("partial DCT", "inpainting, wavelets", "deblurring, wavelets")}
    for name, share in product(tasks, (0.03, 0.25)):
        snrs = np.mean([concave_snrs(tasks[name], share, seed) for seed in SEEDS], axis=0)
        yield name, percent(share), *(f"{snr:.1f}" for snr in snrs)
