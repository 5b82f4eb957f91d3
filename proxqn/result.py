"""What a solver returns, and the warnings it may give."""

import sys
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

# In single precision OpenBLAS may add up spare lanes of stale memory, which flags a product that is right.
# A product that does hold NaN is caught by its value.
warnings.filterwarnings("ignore", "invalid value encountered in (matmul|dot)", RuntimeWarning, r"proxqn\.")


class ConvergenceWarning(UserWarning):
    """A run ended before its stopping test held."""


class AdjointWarning(UserWarning):
    """The operator's adjoint is slightly inexact, so no gap can be certified."""


class NonconvexWarning(UserWarning):
    """The penalty is not convex, so the answer is only a local one."""


class ShapeWarning(UserWarning):
    """A shape could mean two things. The message says how it was read, and how to spell each."""


class ChoiceWarning(UserWarning):
    """The data do not settle lam. The message says why, and gives the range that they allow."""


def warn(message: str, category: type[Warning]) -> None:
    """Give a warning that points at the user's own line."""
    package = str(Path(__file__).parent)
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


@dataclass(frozen=True, eq=False)
class History:
    """The course of a run. Entry 0 is the start and entry k follows iteration k.

    Attributes
    ----------
    objective : numpy.ndarray
        Value of the objective.
    calls : numpy.ndarray
        Forward plus adjoint products so far.
    seconds : numpy.ndarray
        Time so far, without the time spent in the callback.
    """

    objective: np.ndarray
    calls: np.ndarray
    seconds: np.ndarray

    def __getitem__(self, name: str) -> np.ndarray:
        return vars(self)[name]


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The outcome of a run.

    Attributes
    ----------
    x : numpy.ndarray or pylops_mpi.DistributedArray
        The solution, shaped like ``Op.dims``.
    objective : float
        The objective at `x`.
    gap : float or None
        A proven upper bound on `objective` minus the optimum, where there is one.
    converged : bool
        Whether `objective` was shown, or with ``certify=False`` estimated, to be within the tolerance of the optimum.
    status : str
        Why the run ended: "converged", "niter", "max_products", "max_seconds", "max_products_d", "stalled" (no more
        progress), "callback", "interrupted" (Ctrl-C) or, from `bpdn`, "infeasible", or from `minimize`,
        "max_evaluations".
    method : str
        The method, or the methods that `solve` used, joined by "+".
    niter : int
        Number of iterations.
    nmatvec, nrmatvec : int
        Forward and adjoint products with Op, set-up included.
    history : History
        Arrays ``objective``, ``calls`` and ``seconds``.
    lam : float or None
        The weight that has this solution, from ``lam="auto"``, `bpdn`, `lasso` and `path`. With ``prox`` it is the
        factor on that penalty.
    nmatvec_d, nrmatvec_d : int
        Forward and adjoint products with the operators D of `Analysis`, and the differences of `TotalVariation`.
    nfev : int
        Evaluations of the function given to `minimize`. There, `nrmatvec` counts the products with its Jacobian, and
        ``history.calls`` the evaluations.
    """

    x: Any
    objective: float
    gap: float | None
    converged: bool
    status: str
    method: str
    niter: int
    nmatvec: int
    nrmatvec: int
    history: History
    lam: float | None = None
    nmatvec_d: int = 0
    nrmatvec_d: int = 0
    nfev: int = 0

    def __getitem__(self, index: object) -> NoReturn:
        raise TypeError(
            "a Result is not a tuple; take result.x, or use proxqn.compat where PyLops' return values are expected"
        )

    def __repr__(self) -> str:
        gap = "None" if self.gap is None else f"{self.gap:.2g}"
        cost = f"nfev={self.nfev}" if self.nfev else f"products={self.nmatvec + self.nrmatvec}"
        return (
            f"Result({self.method}: {self.status}, objective={self.objective:.8g}, gap={gap}, "
            f"niter={self.niter}, {cost})"
        )


@dataclass(frozen=True, eq=False)
class Choice:
    """The outcome of a search for lam.

    Attributes
    ----------
    lam : float
        The pick. It may lie between two that were tried.
    lams, scores : numpy.ndarray
        Those that were tried, from the largest down, and the mean loss that each should have on unseen data, by the
        score that decided. A score is inf where the fit is too close to judge. For `LogSum` and `MCP` they are the
        scores of l1, moved along lam to the pick.
    result : Result
        The run at `lam`. Its counts of products cover the search too.
    limit : str or None
        "largest" if the data seem to be all noise, and "smallest" if they set no lower limit on lam.
    allowed : tuple of float
        The least and the largest lam that the data support. An open end is 0 or inf.
    all_scores : dict of str to numpy.ndarray, or None
        The scores under each model of the noise.
    prox : penalty, list or None
        With `LogSum` or `MCP`, the penalty that `result` minimises. It holds `lam`, and any scale that was chosen.
    """

    lam: float
    lams: np.ndarray
    scores: np.ndarray
    result: Result
    limit: str | None = None
    allowed: tuple[float, float] = (0.0, np.inf)
    all_scores: dict[str, np.ndarray] | None = None
    prox: Any = None
