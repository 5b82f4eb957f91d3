"""Nesterov's optimal method, and its hybrids with conjugate gradients."""

from collections.abc import Callable, Iterator
from functools import partial
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from proxqn.base import checks
from proxqn.smooth.bridge import DEFAULT_GTOL, Request, documented
from proxqn.smooth.conjugate import Recurrence
from proxqn.smooth.objective import Objective, Sample

_MOST_DOUBLINGS = 200
_ROUNDING_MARGIN = 0.999  # On a quadratic the exact L gives the decrease only to rounding.


class _Model:
    """The estimate φ(x) = φ* + gamma / 2 ‖x - v‖², whose minimum φ* = base.f + slack stays above f."""

    def __init__(self, objective: Objective, here: Sample, lipschitz: float, mu: float):
        self.objective = objective
        self.lipschitz = lipschitz
        self.mu = mu
        self.v = here.x
        self.gamma = lipschitz
        self.base = here
        self.slack = 0.0

    @property
    def alpha(self) -> float:
        """The root in (0, 1) of L alpha² = (1 - alpha) gamma + alpha mu."""
        excess = self.gamma - self.mu
        return (sqrt(excess**2 + 4 * self.lipschitz * self.gamma) - excess) / (2 * self.lipschitz)

    @property
    def next_gamma(self) -> float:
        return self.lipschitz * self.alpha**2

    def promised(self, y: Sample) -> float:
        """Return the change of f that the step 1 / L from y is sure of."""
        return -(y.g @ y.g) / (2 * self.lipschitz)

    def extrapolate(self, x: np.ndarray) -> Sample:
        """Return Nesterov's y."""
        alpha, gamma = self.alpha, self.gamma
        return self.objective.at((alpha * gamma * self.v + self.next_gamma * x) / (gamma + alpha * self.mu))

    def next_slack(self, y: Sample) -> float:
        """Return the next minimum minus f(y), by (3.6)."""
        alpha = self.alpha
        offset = self.v - y.x
        pull = alpha * (1 - alpha) * self.gamma / self.next_gamma * (self.mu / 2 * offset @ offset + y.g @ offset)
        return (1 - alpha) * (self.slack - self.objective.change(self.base, y)) + self.promised(y) + pull

    def take_in(self, y: Sample) -> None:
        alpha, next_gamma = self.alpha, self.next_gamma
        self.slack = self.next_slack(y)
        self.base = y
        self.v = ((1 - alpha) * self.gamma * self.v + alpha * (self.mu * y.x - y.g)) / next_gamma
        self.gamma = next_gamma

    def descend(self, y: Sample) -> Sample:
        """Take the step 1 / L, and double L until it gives the promised decrease."""
        for _ in range(_MOST_DOUBLINGS):
            new = self.objective.at(y.x - y.g / self.lipschitz)
            if self.objective.change(y, new) <= _ROUNDING_MARGIN * self.promised(y) or np.array_equal(new.x, y.x):
                break
            self.lipschitz *= 2
        return new


def _x_iterates(model: _Model, here: Sample, cg: Recurrence | None) -> Iterator[Sample]:
    """Algorithm 3.1, or with `cg` 3.2. It returns when the model no longer holds."""
    objective, lipschitz = model.objective, model.lipschitz
    y = here
    while y.f < np.inf:  # Momentum may leave the domain.
        model.take_in(y)
        new = None if cg is None else cg.step(here)
        if cg is not None and new is not None and objective.change(y, new) > model.promised(y):
            objective.events["rejections"] += 1
            cg.restart()
            new = None
        new = new or model.descend(y)
        if model.lipschitz > lipschitz:
            yield new if objective.change(here, new) < 0 else here
            return
        here = new
        yield here
        y = model.extrapolate(here.x)


def _y_iterates(model: _Model, here: Sample, cg: Recurrence) -> Iterator[Sample]:
    """Algorithm 3.3. It returns when the model no longer holds."""
    objective, lipschitz = model.objective, model.lipschitz
    model.take_in(here)
    while True:
        y = cg.step(here)
        if y is here or model.next_slack(y) < model.promised(y):
            objective.events["rejections"] += 1
            cg.restart()
            x = model.descend(here)
            if model.lipschitz > lipschitz or (y := model.extrapolate(x.x)).f == np.inf:
                yield x
                return
        model.take_in(y)
        here = y
        yield here


def _iterates(
    objective: Objective, here: Sample, *, hybrid: str | None, lipschitz: float | None, mu: float, rule: str
) -> Iterator[Sample]:
    """Start a new model whenever the last one left the domain, or rested on too small a constant."""
    cg = Recurrence(objective, rule)
    if lipschitz is None:
        along_gradient = objective.hessian(here, here.g[:, None] / np.linalg.norm(here.g)).item()
        lipschitz = 2 * abs(along_gradient) or 1.0
    lipschitz = max(lipschitz, mu / _ROUNDING_MARGIN)
    while True:
        model = _Model(objective, here, lipschitz, mu)
        samples = _y_iterates(model, here, cg) if hybrid == "y" else _x_iterates(model, here, cg if hybrid else None)
        for here in samples:
            yield here
        lipschitz = model.lipschitz


@documented
def nesterov(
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
    hybrid: str | None = None,
    lipschitz: float | None = None,
    convexity: float = 0.0,
    rule: str = "HZ",
) -> OptimizeResult:
    r"""Minimise a smooth convex function by Nesterov's method (thesis, Algorithms 3.1 to 3.3).

    It keeps a model :math:`\bar\phi + \frac\gamma2 \|x - v\|^2` whose minimum stays above f. A hybrid uses a
    CG iterate wherever that keeps this true, so on a quadratic it follows linear CG.

    Parameters
    ----------
    {common}
    hybrid : {None, "x", "y"}
        Which of Nesterov's two sequences CG replaces.
    lipschitz : float, optional
        Lipschitz constant of the gradient. It is estimated if absent, and raised as needed.
    convexity : float
        Modulus of strong convexity, if known.
    rule : {"HZ", "FR", "PR+"}
        The CG rule of a hybrid.

    Returns
    -------
    scipy.optimize.OptimizeResult
        ``rejections`` counts the CG iterates that were refused.
    """
    request = Request.among(locals())
    checks.choice(hybrid, "hybrid", (None, "x", "y"))
    mu = checks.number(convexity, "convexity")
    lipschitz = None if lipschitz is None else checks.number(lipschitz, "lipschitz", positive=True)
    return request.minimise("nesterov", partial(_iterates, hybrid=hybrid, lipschitz=lipschitz, mu=mu, rule=rule))
