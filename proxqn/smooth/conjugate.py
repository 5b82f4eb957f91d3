"""Nonlinear conjugate gradients."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from proxqn.base import checks
from proxqn.smooth.blocks import Blocks
from proxqn.smooth.bridge import DEFAULT_GTOL, Request, documented
from proxqn.smooth.objective import Objective, Sample
from proxqn.smooth.steps import line_search, subspace_step


class Recurrence:
    """The state of one run of nonlinear CG."""

    def __init__(self, objective: Objective, rule: str):
        checks.choice(rule, "rule", ("FR", "PR+", "HZ"))
        self.objective = objective
        self.rule = rule
        self.previous: tuple[np.ndarray, np.ndarray] | None = None  # gradient and direction
        self.gain = 0.0  # the last step's first-order decrease, which suggests the next length

    def _beta(self, g: np.ndarray, old: np.ndarray, d: np.ndarray) -> float:
        y = g - old
        if self.rule == "FR":
            return (g @ g) / (old @ old)
        if self.rule == "PR+":
            return max(g @ y / (old @ old), 0.0)
        return (y @ g - 2 * (y @ y) * (d @ g) / (d @ y)) / (d @ y) if d @ y > 0 else 0.0

    def restart(self) -> None:
        self.previous = None

    def step(self, here: Sample) -> Sample:
        if not here.g.any():
            return here
        d = -here.g if self.previous is None else self._beta(here.g, *self.previous) * self.previous[1] - here.g
        d = d if d @ here.g < 0 else -here.g
        length = self.gain / (d @ here.g) or 1 / float(np.linalg.norm(d))
        new = line_search(self.objective, here, d, length)
        self.previous = (here.g, d)
        self.gain = float(here.g @ (new.x - here.x))
        return new


def _iterates(objective: Objective, here: Sample, *, rule: str, correct: bool, rho: float) -> Iterator[Sample]:
    """Algorithm 2.2, which without `correct` is plain nonlinear CG."""
    recurrence = Recurrence(objective, rule)
    blocks = Blocks(objective, here, rho)
    last = np.zeros_like(here.x)
    while True:
        new = recurrence.step(here)
        if not blocks.verify(here, new):
            directions = [here.g, last, *blocks.directions(here)]
            new = subspace_step(objective, here, directions, partial(blocks.verify, here))
            recurrence.restart()
        if new is here:
            return
        if correct:
            blocks.record(here, new)
        last = new.x - here.x
        here = new
        yield here


@documented
def nonlinear_cg(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Any = None,
    *,
    gtol: float = DEFAULT_GTOL,
    tol: float | None = None,
    maxiter: int = 100_000,
    difference: Any = None,
    disp: bool = False,
    rule: str = "HZ",
    correct: bool = False,
    rho: float = 1.2,
) -> OptimizeResult:
    r"""Minimise a smooth function along the directions :math:`d \leftarrow -\nabla f + \beta d`.

    Parameters
    ----------
    {common}
    rule : {"HZ", "FR", "PR+"}
        The β of Hager and Zhang, of Fletcher and Reeves, or of Polak and Ribière cut at zero.
    correct : bool
        Detect a loss of independence and correct it by subspace steps (thesis, Algorithm 2.2).
    rho : float
        Allowed loss of independence in test (2.5).

    Returns
    -------
    scipy.optimize.OptimizeResult
    """
    request = Request.among(locals())
    return request.minimise("nonlinear_cg", partial(_iterates, rule=rule, correct=correct, rho=rho))
