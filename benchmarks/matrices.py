"""solve beside scikit-learn, skglm and celer on explicit matrices: seconds to a relative objective error of 1e-8."""

import warnings
from time import perf_counter

import celer
import numpy as np
import skglm
from scipy.stats import gmean
from sklearn import linear_model
from suite import CASES

import proxqn

BUDGET = 2.0


def race(fit, objective, target):
    """Tighten the tolerance until one run meets the target; a run over budget ends the search."""
    fit(1.0)  # compiles
    for tol in 10.0 ** -np.arange(3, 15):
        began = perf_counter()
        x = fit(tol)
        seconds = perf_counter() - began
        if objective(x) <= target or seconds > BUDGET:
            break
    return seconds, objective(x) <= target


def row(name):
    Op, y, h, accuracy = CASES[name](0)
    A, options = np.asfortranarray(Op.todense()), {"alpha": h.weight / y.size, "fit_intercept": False}
    fits = [
        lambda tol: proxqn.solve(A, y, prox=h, tol=tol).x,
        lambda tol: linear_model.Lasso(**options, tol=tol, max_iter=5000).fit(A, y).coef_,
        lambda tol: skglm.Lasso(**options, tol=tol, max_epochs=1000).fit(A, y).coef_,
        lambda tol: celer.Lasso(**options, tol=tol, max_epochs=1000, max_iter=50).fit(A, y).coef_,
    ]
    target = proxqn.solve(A, y, prox=h, tol=1e-9).objective * (1 + accuracy)
    return [race(fit, lambda x: np.sum((A @ x - y) ** 2) / 2 + h(x), target) for fit in fits]


warnings.simplefilter("ignore")
print("| problem | solve | scikit-learn | skglm | celer |\n" + "|---" * 5 + "|")
ratios = []
for name in ("Sparco 3", "Sparco 5", "Sparco 9", "Sparco 10", "Sparco 11", "Sparco 903", "cond 1e3", "Gaussian y"):
    ours, *peers = row(name)
    ratios.append(min([s for s, met in peers if met] or [s for s, _ in peers]) / ours[0])
    print(f"| {name} | " + " | ".join(f"{'' if met else '>'}{s:.3f}" for s, met in (ours, *peers)) + " |", flush=True)
print(f"\nGeometric mean against the best peer: {gmean(ratios):.1f}×.")
