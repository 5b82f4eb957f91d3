"""For each library, a function from a task to its ways of fitting it. Each way maps a tolerance to x."""

from importlib.util import find_spec

import celer
import numpy as np
import pylops
import skglm
from scipy import optimize, sparse
from sklearn import linear_model

import proxqn

MANY = 10**5


def coefficients(model, task):
    return np.append(model.coef_, model.intercept_) if task.has_intercept else model.coef_.T.squeeze()


def estimators(task, *makers):
    return [lambda tol, make=make: coefficients(make(tol=tol).fit(task.A, task.y), task) for make in makers]


def ours(task):
    A, y, lam = task.A, task.y, task.lam
    if task.kind == "path":
        return [lambda tol: np.column_stack([result.x for result in proxqn.path(A, y, lam, tol=tol)])]
    if task.has_intercept:
        ones = np.ones((len(y), 1))
        lam = np.append(np.full(A.shape[1], lam), 0)
        A = sparse.hstack([A, ones], "csc") if sparse.issparse(A) else np.asfortranarray(np.hstack([A, ones]))
    penalty = proxqn.L1(lam)
    if task.kind == "bounded":
        penalty = proxqn.Box(0, task.upper)
    elif task.kind in ("group", "multitask"):
        penalty = proxqn.GroupL1(lam, task.group_size * y[0].size)
    if task.has_otherdims:
        A = pylops.MatrixMult(A, otherdims=y.shape[1:])
    loss = "logistic" if task.kind == "logistic" else "squared"
    return [lambda tol: proxqn.solve(A, y, prox=penalty, loss=loss, tol=tol).x]


def scikit_learn(task):
    A, y = task.A, task.y
    alpha = task.lam / len(y)
    options = {"alpha": alpha, "fit_intercept": False, "max_iter": 5000, "copy_X": False}
    match task.kind:
        case "lasso" | "batch":
            gram_pays = not sparse.issparse(A) and len(y) * y[0].size > A.shape[1]
            return estimators(
                task,
                *(
                    lambda tol, gram=gram: linear_model.Lasso(**options, precompute=gram, tol=tol)
                    for gram in {False, gram_pays}
                ),
            )
        case "path":
            return [lambda tol: linear_model.lasso_path(A, y, alphas=alpha, tol=tol, copy_X=False)[1]]
        case "multitask":
            return estimators(task, lambda tol: linear_model.MultiTaskLasso(**options, tol=tol))
        case "logistic":
            # liblinear penalises the intercept, so that must be a very long column.
            options = {"fit_intercept": task.has_intercept, "intercept_scaling": 1e3, "solver": "liblinear"}
            return estimators(
                task, lambda tol: linear_model.LogisticRegression(l1_ratio=1, C=1 / task.lam, **options, tol=tol)
            )
    return []


def working_sets(library, task):
    """Return the fits that skglm and celer have in common."""
    options = {"alpha": task.lam / len(task.y), "fit_intercept": False, "max_epochs": 1000, "max_iter": 50}
    match task.kind:
        case "lasso":
            return estimators(task, lambda tol: library.Lasso(**options, tol=tol))
        case "group":
            return estimators(task, lambda tol: library.GroupLasso(groups=task.group_size, **options, tol=tol))
        case "multitask":
            return estimators(task, lambda tol: library.MultiTaskLasso(**options, tol=tol))
    return []


def with_skglm(task):
    alpha = task.lam / len(task.y)
    if task.kind == "path":
        return [lambda tol: skglm.Lasso(fit_intercept=False, tol=tol).path(task.A, task.y, alpha)[1]]
    if task.kind == "logistic":
        return estimators(
            task, lambda tol: skglm.SparseLogisticRegression(alpha, fit_intercept=task.has_intercept, tol=tol)
        )
    return working_sets(skglm, task)


def with_celer(task):
    if task.kind == "path":
        alphas = task.lam / len(task.y)
        return [lambda tol: celer.celer_path(task.A, task.y, "lasso", alphas=alphas, tol=tol, prune=True)[1]]
    if task.kind == "logistic" and not task.has_intercept:
        return estimators(task, lambda tol: celer.LogisticRegression(C=1 / task.lam, tol=tol))
    return working_sets(celer, task)


def with_adelie(task):
    import adelie

    y, n = task.y, task.A.shape[1]
    A = adelie.matrix.sparse(task.A) if sparse.issparse(task.A) else task.A
    if task.kind == "bounded":
        bounds = np.zeros(n), np.full(n, task.upper)
        return [lambda tol: adelie.solver.bvls(A, y, *bounds, tol=tol).beta]
    if task.kind == "batch":
        return []
    families = {"logistic": lambda y: adelie.glm.binomial((y + 1) / 2), "multitask": adelie.glm.multigaussian}
    starts = np.arange(0, n, task.group_size)
    options = {"groups": starts, "penalty": np.ones(starts.size), "intercept": task.has_intercept}
    options |= {"early_exit": False, "progress_bar": False, "max_iters": MANY // 10}

    def fit(tol, weights):
        family = families.get(task.kind, adelie.glm.gaussian)(y)
        state = adelie.grpnet(A, family, lmda_path=weights / y.size, tol=tol, irls_tol=tol, **options)
        if len(state.lmdas) < len(weights):  # It ran out of iterations.
            return np.zeros((n + task.has_intercept, np.size(task.lam) * y[0].size)).squeeze()
        if task.kind == "path":
            return state.betas.toarray().T
        x = state.betas[-1].toarray().ravel()
        return np.append(x, state.intercepts[-1]) if task.has_intercept else x

    # A short path to the weight is often quicker than one jump.
    approaches = [[1.0]] if task.kind == "path" else [[1.0], np.geomspace(10, 1, 5)]
    return [lambda tol, shares=shares: fit(tol, task.lam * np.array(shares)) for shares in approaches]


def with_scipy(task):
    if task.kind != "bounded":
        return []
    fits = [lambda tol: optimize.lsq_linear(task.A, task.y, (0, task.upper), "bvls", tol=tol, max_iter=MANY).x]
    return fits + [lambda tol: optimize.nnls(task.A, task.y, maxiter=MANY)[0]] * (task.upper == np.inf)


PEERS = {"scikit-learn": scikit_learn, "skglm": with_skglm, "celer": with_celer, "SciPy": with_scipy}
if find_spec("adelie"):
    PEERS["adelie"] = with_adelie
