"""bpdn compared with spgl1.spg_bpdn: products until the residual and the l1 norm match those that spgl1 ends with."""

from itertools import product

import numpy as np
import spgl1
from tables import Head, summary

import proxqn

SLACK = 1.001  # on the residual and on the l1 norm


def products(problem, share):
    """Return those of spgl1, and those of bpdn until it returns and until it matches spgl1."""
    Op, y = 1.0 * problem.Op, problem.y
    sigma = share * np.linalg.norm(y)
    x, residual, _, info = spgl1.spg_bpdn(Op, y, sigma, iter_lim=2000)
    seen = []
    ours = proxqn.bpdn(Op, y, sigma, callback=seen.append)
    assert ours.converged
    misfit, size = SLACK * max(np.linalg.norm(residual), sigma), SLACK * max(abs(x).sum(), ours.objective)
    matched = [np.linalg.norm(Op @ v - y) <= misfit and abs(v).sum() <= size for v in seen]
    to_match = ours.history.calls[1 + np.argmax(matched) if any(matched) else -1]
    return info["nprodA"] + info["nprodAt"], ours.nmatvec + ours.nrmatvec, to_match


def race():
    cases = list(product((3, 5, 7, 9, 10, 11, 12, 903), (0.01, 0)))
    counts = np.array([products(proxqn.problems.sparco(number), share) for number, share in cases])
    theirs, default, to_match = counts.T
    gains = {"products until the default call returns": theirs / default, "products to match spgl1": theirs / to_match}
    yield from summary(gains)
    yield Head("Sparco", "sigma / ‖y‖", "spgl1", "bpdn, default call", "bpdn, to match spgl1")
    for case, row in zip(cases, counts, strict=True):
        yield *case, *row
