"""Problems on explicit matrices: signal processing, text, regression, classification and unmixing."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from scipy import signal, sparse
from suite import CASES


@dataclass(kw_only=True)
class Task:
    """x has one column for each lam of a path, or for each column of y. An intercept is its last entry."""

    kind: str  # lasso, path, batch, logistic, group, multitask or bounded
    A: object
    y: np.ndarray
    lam: object = 0.0
    accuracy: float = 1e-6
    has_intercept: bool = False
    has_otherdims: bool = False  # whether solve gets one MatrixMult for all columns of y
    upper: float = np.inf
    group_size: int = 1

    def objectives(self, x):
        """Return the objective of each problem that the task holds."""
        n = self.A.shape[1]
        if self.kind == "logistic":
            margins = self.y * (self.A @ x[:n] + x[n:].sum())
            return np.logaddexp(0, -margins).sum() + self.lam * abs(x[:n]).sum()
        if self.kind == "bounded":
            x = x.clip(0, self.upper)
        x = x.reshape(n, -1)
        fits = np.sum((self.A @ x - self.y.reshape(len(self.y), -1)) ** 2, axis=0) / 2
        if self.kind in ("group", "multitask"):
            return fits.sum() + self.lam * np.linalg.norm(x.reshape(n // self.group_size, -1), axis=1).sum()
        return fits + self.lam * abs(x).sum(axis=0)


def observed(rng, clean, noise_share=0.3):
    return rng.normal(clean, noise_share * np.std(clean))


@cache
def documents(seed):
    """Return 20 000 tf-idf rows over 50 000 words, whose frequencies follow Zipf's law, and a score for each."""
    rng = np.random.default_rng(seed)
    m, n = 20_000, 50_000
    frequencies = rng.permutation(1 / (20 + np.arange(n)))
    frequencies /= frequencies.sum()
    rows = rng.integers(m, size=1_600_000)
    words = rng.choice(n, rows.size, p=frequencies)
    A = sparse.csc_matrix((rng.geometric(0.6, rows.size).astype(float), (rows, words)), (m, n))
    A.data = 1 + np.log(A.data)
    A = A @ sparse.diags(np.log(m / np.maximum(A.getnnz(axis=0), 1)))
    A = (sparse.diags(1 / sparse.linalg.norm(A, axis=1)) @ A).tocsc()
    A.sort_indices()
    telling = rng.choice(n, 500, replace=False, p=frequencies)
    return A, observed(rng, A[:, telling] @ rng.normal(size=500))


def regression(seed, shape, *, correlation, active, group_size=1, columns=(), decades=0):
    """Return features that are an autoregressive series along each row, and responses to `active` groups of them."""
    rng = np.random.default_rng(seed)
    A = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=shape))
    groups = rng.permutation(shape[1] // group_size)[:active]
    used = (group_size * groups[:, None] + np.arange(group_size)).ravel()
    y = observed(rng, A[:, used] @ rng.normal(size=(used.size, *columns)))
    return np.asfortranarray(A * 10 ** rng.uniform(-decades, 0, shape[1])), y


def lasso(data, share, seed, kind="lasso"):
    A, y = data(seed)
    return Task(kind=kind, A=A, y=y, lam=share * abs(A.T @ y).max())


def classification(data, has_intercept, seed):
    A, score = data(seed)
    y = np.sign(score - np.percentile(score, 70 if has_intercept else 50))
    centred = y - y.mean() if has_intercept else y
    return Task(kind="logistic", A=A, y=y, lam=0.01 * abs(A.T @ centred).max(), has_intercept=has_intercept)


def groups(kind, data, group_size, seed):
    A, y = data(seed, group_size=group_size)
    strengths = np.linalg.norm((A.T @ y).reshape(A.shape[1] // group_size, -1), axis=1)
    return Task(kind=kind, A=A, y=y, lam=0.05 * strengths.max(), group_size=group_size)


def mixture(upper, seed):
    rng = np.random.default_rng(seed)
    A = np.asfortranarray(rng.uniform(size=(1000, 500)))
    return Task(kind="bounded", A=A, y=observed(rng, A @ rng.normal(size=500).clip(0)), upper=upper)


def relaxation(upper, seed):
    """Fit a sum of 200 decaying exponentials, which is as ill-conditioned as double precision allows."""
    A = np.asfortranarray(np.exp(-np.outer(np.linspace(0, 5, 100), np.geomspace(100, 0.1, 200))))
    spectrum = np.exp(-((np.subtract.outer(np.arange(200), [60, 110, 150]) / 5) ** 2)).sum(axis=1)
    return Task(kind="bounded", A=A, y=observed(np.random.default_rng(seed), A @ spectrum, 0.01), upper=upper)


def sparse_coding(seed):
    rng = np.random.default_rng(seed)
    atoms = np.asfortranarray(rng.normal(size=(256, 512)))
    atoms /= np.linalg.norm(atoms, axis=0)
    codes = sparse.random(512, 200, 0.04, random_state=rng, data_rvs=rng.standard_normal)
    y = observed(rng, atoms @ codes, 0.1)
    return Task(kind="batch", A=atoms, y=y, lam=0.05 * np.median(abs(atoms.T @ y).max(axis=0)))


def from_suite(name, seed):
    case = CASES[name](seed)
    A = np.asfortranarray(case.Op.todense())
    return Task(kind="lasso", A=A, y=case.y, lam=case.penalty.weight, accuracy=case.accuracy)


WIDE = partial(regression, shape=(200, 20_000), correlation=0.8, active=30)
TALL = partial(regression, shape=(20_000, 300), correlation=0.9, active=100, decades=3)
SQUARE = partial(regression, shape=(2000, 2000), correlation=0.8, active=50)
GROUPED = partial(regression, shape=(500, 5000), correlation=0.8, active=15)
JOINT = partial(regression, shape=(300, 3000), correlation=0.8, active=30, columns=(20,))
TINY = partial(regression, shape=(20, 50), correlation=0.5, active=5)
PATH = np.geomspace(1, 0.01, 100)
SIGNALS = ("Sparco 3", "Sparco 5", "Sparco 9", "Sparco 10", "Sparco 11", "Sparco 903", "cond 1e3", "Gaussian y")
TASKS = {
    **{name: partial(from_suite, name) for name in SIGNALS},
    "text, lam_max / 20": partial(lasso, documents, 1 / 20),
    "text, lam_max / 200": partial(lasso, documents, 1 / 200),
    "tall": partial(lasso, TALL, 1e-3),
    "wide": partial(lasso, WIDE, 1 / 20),
    "tiny": partial(lasso, TINY, 1 / 10),
    "path, wide": partial(lasso, WIDE, PATH, kind="path"),
    "path, text": partial(lasso, documents, PATH, kind="path"),
    "logistic, text": partial(classification, documents, False),
    "logistic, text, intercept": partial(classification, documents, True),
    "logistic, dense": partial(classification, SQUARE, False),
    "logistic, dense, intercept": partial(classification, SQUARE, True),
    "groups": partial(groups, "group", GROUPED, 10),
    "multi-task": partial(groups, "multitask", JOINT, 1),
    "multi-task, otherdims": lambda seed: replace(groups("multitask", JOINT, 1, seed), has_otherdims=True),
    "200 right-hand sides": sparse_coding,
    "non-negative": partial(mixture, np.inf),
    "box": partial(mixture, 1.0),
    "non-negative, decays": partial(relaxation, np.inf),
    "box, decays": partial(relaxation, 1.0),
}
