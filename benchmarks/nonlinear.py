"""Evaluations of f and its gradient until the objective is within 1e-3 of its least value: `minimize` and its peers."""

import argparse
import time
from contextlib import suppress
from dataclasses import replace

import nonlinear_problems as problems
import numpy as np
import plain_variation
from nonlinear_peers import PEERS, Finished, Tracker
from scipy import ndimage
from scipy.stats import gmean

import proxqn

ERROR = 1e-3
PATIENCE = 5  # times our evaluations, for each peer


def best_model(case):
    return proxqn.minimize(case.fun, case.start, case.penalty, tol=1e-5)


def cases():
    for name in ("crosswell", "aquifer", "beam_hardening", "basin", "clipped_trace", "fringes"):
        yield name.replace("_", " "), getattr(problems, name)()
    case = problems.crosswell()
    yield "crosswell, in a ball", replace(case, radius=plain_variation.value(best_model(case).x))


def needed(tracker, target):
    reached = np.flatnonzero(np.array(tracker.objectives) <= target)
    return reached[0] + 1 if reached.size else np.inf


def best_of(trackers, target):
    """Return the tracker that reaches the target first, or else comes nearest."""
    return min(trackers, key=lambda tracker: (needed(tracker, target), min(tracker.objectives)))


def ours(case, jacobian, target):
    """Return the evaluations to the target and to the stop, and the tracker. A Jacobian's product counts a half."""
    tracker = Tracker(case)
    result = proxqn.minimize(tracker, case.start, case.penalty, jacobian=jacobian)
    return needed(tracker, target) + result.nrmatvec // 2, result.nfev + result.nrmatvec // 2, tracker


def tuned(case, peer, settings, target, most):
    """Return the tracker of the peer's best setting."""
    trackers = []
    for setting in settings:
        trackers.append(Tracker(case, target, most))
        with suppress(Finished):
            peer(case, trackers[-1], setting)
        most = min(most, needed(trackers[-1], target))
    return best_of(trackers, target)


def race():
    titles = ["problem", "minimize (stop)", "with `jacobian` (stop)", *PEERS, "model error: ours, the best peer's"]
    print("|", " | ".join(titles), "|\n|" + "---|" * len(titles))
    ratios = []
    for name, case in cases():
        target = (1 + ERROR) * best_model(case).objective
        (plain, stop, tracker), (scaled, scaled_stop, _) = (ours(case, J, target) for J in (None, case.jacobian))
        most = PATIENCE * plain
        peers = [tuned(case, *peer, target, most) for peer in PEERS.values()]
        counts = [needed(peer, target) for peer in peers]
        best = best_of(peers, target)
        errors = (f"{each.errors[:plain][-1]:.3f}" for each in (tracker, best))
        theirs = (f">{most}" if each == np.inf else str(each) for each in counts)
        cells = [name, f"{plain} ({stop})", f"{scaled} ({scaled_stop})", *theirs, ", ".join(errors)]
        print("|", " | ".join(cells), "|", flush=True)
        if min(counts) < np.inf:
            ratios.append((min(counts) / plain, min(counts) / scaled))
    print("\nWhere a peer finishes, the best takes {:.1f}× and {:.1f}× as many.".format(*gmean(ratios)))


def overhead(n=10**6):
    """Print the seconds of a step without those of `fun`, once the memory of pairs is full."""
    rng = np.random.default_rng(0)
    data = np.tanh(ndimage.gaussian_filter1d(10 * rng.normal(size=n) * (rng.random(n) < 0.05), 3))
    spent = []

    def fun(x):
        began = time.perf_counter()
        seen = np.tanh(ndimage.gaussian_filter1d(x, 3))
        found = np.sum((seen - data) ** 2) / 2, ndimage.gaussian_filter1d((seen - data) * (1 - seen**2), 3)
        spent.append(time.perf_counter() - began)
        return found

    for penalty in (proxqn.L1(0.003), proxqn.Box(-1, 1)):
        seconds = np.diff(proxqn.minimize(fun, np.zeros(n), penalty, niter=40).history.seconds)[20:]
        print(f"{type(penalty).__name__}: {np.mean(seconds) - np.median(spent):.2f} s a step")


if __name__ == "__main__":
    tables = {"race": race, "overhead": overhead}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    tables[parser.parse_args().table]()
