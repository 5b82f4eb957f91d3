"""Conjugate gradients with subspace optimisation."""

from collections.abc import Iterator

import numpy as np

from proxqn.prox.separable import Box
from proxqn.smooth.blocks import Blocks
from proxqn.smooth.objective import Objective, Sample, minimizer
from proxqn.smooth.steps import orthonormal, subspace_step
from proxqn.solvers.polygon import plane_step


def _projected(objective: Objective, here: Sample, box: Box) -> Iterator[Sample]:
    """Algorithm A.1, with one damped Newton step on each polygon."""
    last = np.zeros_like(here.x)
    while True:
        slope = objective.slope(here)
        # The mask keeps rounding in the basis from pushing on a bound that neither direction touches.
        basis = orthonormal([slope, last]) * ((slope != 0) | (last != 0))[:, None]
        z = plane_step(here.x, basis, here.g @ basis, objective.hessian(here, basis), box.lower, box.upper)
        for _ in range(60):
            new = objective.at(z)
            if objective.change(here, new) < min(1e-4 * here.g @ (z - here.x), 0):
                break
            z = (here.x + z) / 2
        else:
            return
        last, here = z - here.x, new
        yield here


@minimizer
def cgso(objective: Objective, here: Sample, *, rho: float = 5.0) -> Iterator[Sample]:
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
    if objective.box is not None:
        yield from _projected(objective, here, objective.box)
        return
    blocks, last = Blocks(objective, here, rho), np.zeros_like(here.x)
    while (new := subspace_step(objective, here, [here.g, last, *blocks.directions(here)])) is not here:
        blocks.record(here, new)
        last, here = new.x - here.x, new
        yield here
