"""Conjugate gradients with subspace optimisation."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from proxqn.parts.polygon import plane_step
from proxqn.prox.separable import Box
from proxqn.smooth.blocks import Blocks
from proxqn.smooth.bridge import DEFAULT_GTOL, Request, documented
from proxqn.smooth.objective import Objective, Sample
from proxqn.smooth.steps import ARMIJO, MOST_TRIALS, orthonormal, subspace_step


def _damped(objective: Objective, here: Sample, z: np.ndarray) -> Sample | None:
    """Return the first point that descends enough, halving the way from z."""
    for _ in range(MOST_TRIALS):
        new = objective.at(z)
        if objective.change(here, new) < min(ARMIJO * here.g @ (z - here.x), 0):
            return new
        z = (here.x + z) / 2
    return None


def _projected(objective: Objective, here: Sample, box: Box) -> Iterator[Sample]:
    """Algorithm A.1, with one damped Newton step on each polygon."""
    last = np.zeros_like(here.x)
    while True:
        slope = objective.slope(here)
        # The mask keeps rounding in the basis from pushing on a bound that neither direction touches.
        basis = orthonormal([slope, last]) * ((slope != 0) | (last != 0))[:, None]
        z = plane_step(here.x, basis, here.g @ basis, objective.hessian(here, basis), box.lower, box.upper)
        new = _damped(objective, here, z)
        if new is None:
            return
        last = new.x - here.x
        here = new
        yield here


def _iterates(objective: Objective, here: Sample, *, rho: float) -> Iterator[Sample]:
    """Algorithm 2.1, or A.1 where there are bounds."""
    if objective.box is not None:
        yield from _projected(objective, here, objective.box)
        return
    blocks = Blocks(objective, here, rho)
    last = np.zeros_like(here.x)
    while (new := subspace_step(objective, here, [here.g, last, *blocks.directions(here)])) is not here:
        blocks.record(here, new)
        last = new.x - here.x
        here = new
        yield here


@documented
def cgso(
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
    rho: float = 5.0,
) -> OptimizeResult:
    r"""Minimise a smooth function by CGSO (thesis, Algorithms 2.1 and A.1).

    Each step minimises f over :math:`x + \mathrm{span}(\nabla f, \text{last step})`, with two more directions
    for each block under correction. On a quadratic these are the iterates of linear CG. With ``bounds``
    it uses the projected gradient and has no correction.

    Parameters
    ----------
    {common}
    rho : float
        Allowed loss of independence in test (2.5).

    Returns
    -------
    scipy.optimize.OptimizeResult
        It also has ``units``, ``corrections``, ``ellipsoid_steps`` and ``history``.

    Examples
    --------
    >>> from scipy.optimize import minimize, rosen, rosen_der
    >>> minimize(rosen, [-1.2, 1.0], jac=rosen_der, method=cgso).x.round(4)
    array([1., 1.])
    """
    request = Request.among(locals())
    return request.minimise("cgso", partial(_iterates, rho=rho), takes_bounds=True)
