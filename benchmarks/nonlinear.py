"""Evaluations of f and its gradient until the objective is within 1e-3 of its least value: `minimize` and its peers."""

from contextlib import suppress
from dataclasses import replace
from time import process_time

import nonlinear_problems as problems
import numpy as np
import plain_variation
from nonlinear_peers import PEERS, Finished, Tracker
from scipy import ndimage
from tables import Head, summary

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
    rows, gains = [], []
    for name, case in cases():
        target = (1 + ERROR) * best_model(case).objective
        (plain, stop, tracker), (scaled, scaled_stop, _) = (ours(case, J, target) for J in (None, case.jacobian))
        most = PATIENCE * plain
        peers = [tuned(case, *peer, target, most) for peer in PEERS.values()]
        counts = [needed(peer, target) for peer in peers]
        errors = (f"{each.errors[:plain][-1]:.3f}" for each in (tracker, best_of(peers, target)))
        theirs = (f">{most}" if each == np.inf else each for each in counts)
        rows.append((name, stop, plain, scaled_stop, scaled, *theirs, ", ".join(errors)))
        if min(counts) < np.inf:
            gains.append(min(counts) / np.array([stop, plain, scaled]))
    labels = "until the default call returns", "to reach 1e-3", "to reach 1e-3 with `jacobian`"
    ratios = {f"gradients {label}": values for label, values in zip(labels, np.transpose(gains), strict=True)}
    yield from summary(ratios)
    own = "default call", "minimize to 1e-3", "with `jacobian`: call", "with `jacobian`: to 1e-3"
    yield Head("problem", *own, *PEERS, "model error: ours, the best peer's")
    yield from rows


def overhead(n=10**6):
    """Time a step without `fun`, once the memory of pairs is full."""
    rng = np.random.default_rng(0)
    data = np.tanh(ndimage.gaussian_filter1d(10 * rng.normal(size=n) * (rng.random(n) < 0.05), 3))
    spent, marks = [], []

    def fun(x):
        began = process_time()
        seen = np.tanh(ndimage.gaussian_filter1d(x, 3))
        found = np.sum((seen - data) ** 2) / 2, ndimage.gaussian_filter1d((seen - data) * (1 - seen**2), 3)
        spent.append(process_time() - began)
        return found

    def step_seconds(penalty):
        marks.clear()
        proxqn.minimize(
            fun, np.zeros(n), penalty, niter=40, callback=lambda x: marks.append(process_time() - sum(spent))
        )
        return np.mean(np.diff(marks)[20:])

    sparse, bounded = step_seconds(proxqn.L1(0.003)), step_seconds(proxqn.Box(-1, 1))
    yield f"At a million unknowns a step takes {sparse:.2f} s besides f with l1, and {bounded:.2f} s with bounds."
