"""Nesterov's optimal method, and its hybrids with conjugate gradients."""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from proxqn import checks
from proxqn.smooth.conjugate import Recurrence
from proxqn.smooth.objective import Objective, Sample, minimizer


def _descend(objective: Objective, y: Sample, lipschitz: float) -> tuple[Sample, float]:
    """Take the step 1 / L, and double L until it gives the decrease ‖g‖² / 2L."""
    for _ in range(200):
        new = objective.at(y.x - y.g / lipschitz)
        if objective.change(y, new) <= -0.999 * (y.g @ y.g) / (2 * lipschitz) or np.array_equal(new.x, y.x):
            break
        lipschitz *= 2
    return new, lipschitz


@minimizer
def nesterov(
    objective: Objective, here: Sample, *, hybrid: str | None = None, lipschitz: float | None = None,
    convexity: float = 0.0, rule: str = "HZ",
) -> Iterator[Sample]:  # fmt: skip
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
    checks.choice(hybrid, "hybrid", (None, "x", "y"))
    mu, cg = checks.number(convexity, "convexity"), Recurrence(objective, rule)
    if lipschitz is None:
        lipschitz = 2 * abs(objective.hessian(here, here.g[:, None] / np.linalg.norm(here.g)).item()) or 1.0
    L = max(checks.number(lipschitz, "lipschitz", positive=True), 1.001 * mu)
    v, gamma, base, slack = here.x, L, here, 0.0  # The model's minimum is base.f + slack.

    def minimum(y: Sample) -> float:
        """Return the next model's minimum minus f(y), by (3.6)."""
        pull = alpha * (1 - alpha) * gamma / following * (mu / 2 * (y.x - v) @ (y.x - v) + y.g @ (v - y.x))
        return (1 - alpha) * (slack - objective.change(base, y)) - (y.g @ y.g) / (2 * L) + pull

    x, first = here.x, True
    while True:
        alpha = (mu - gamma + sqrt((gamma - mu) ** 2 + 4 * L * gamma)) / (2 * L)
        following = L * alpha**2
        y = here if first else cg.step(here) if hybrid == "y" else None
        if y is None or (not first and (y is here or minimum(y) < -(y.g @ y.g) / (2 * L))):
            if hybrid == "y":
                objective.events["rejections"] += 1
                (stepped, L), cg.previous = _descend(objective, here, L), None
                x = stepped.x
            y = objective.at((alpha * gamma * v + following * x) / (gamma + alpha * mu))
            if y.f == np.inf:  # Momentum left the domain, so start the model again.
                y, v, gamma, base, slack = here, here.x, L, here, 0.0
        slack, base = minimum(y), y
        v, gamma = ((1 - alpha) * gamma * v + alpha * (mu * y.x - y.g)) / following, following
        new = cg.step(here) if hybrid == "x" else y
        if hybrid is None or (hybrid == "x" and objective.change(y, new) > -(y.g @ y.g) / (2 * L)):
            objective.events["rejections"] += hybrid == "x"
            (new, L), cg.previous = _descend(objective, y, L), None
        here, x, skip, first = new, new.x, first and hybrid == "y", False
        if not skip:
            yield here
