"""Conjugate gradients with subspace optimisation."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from proxqn.metrics.polygon import plane_step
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


def _on_polygon(objective: Objective, here: Sample, directions: list[np.ndarray]) -> np.ndarray:
    """Return the Newton step on the feasible part of the plane of `directions`."""
    box, polyhedron = objective.box, objective.polyhedron
    if polyhedron is not None:
        units = np.column_stack([d / np.linalg.norm(d) for d in directions if d.any()])
        basis = orthonormal(list(polyhedron.plane(here.x, units).T))
        return polyhedron.plane_step(here.x, basis, here.g @ basis, objective.hessian(here, basis))
    assert box is not None
    # The mask keeps rounding in the basis from pushing on a bound that no direction touches.
    basis = orthonormal(directions) * np.any(directions, axis=0)[:, None]
    return plane_step(here.x, basis, here.g @ basis, objective.hessian(here, basis), box.lower, box.upper)


def _projected(objective: Objective, here: Sample) -> Iterator[Sample]:
    """Algorithm A.1, with one damped Newton step on each polygon."""
    last = np.zeros_like(here.x)
    while True:
        z = _on_polygon(objective, here, [objective.slope(here), last])
        new = _damped(objective, here, z)
        if new is None:
            return
        last = new.x - here.x
        here = new
        yield here


def _iterates(objective: Objective, here: Sample, *, rho: float) -> Iterator[Sample]:
    """Algorithm 2.1, or A.1 where there are bounds or constraints."""
    if objective.box is not None or objective.polyhedron is not None:
        yield from _projected(objective, here)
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
    or ``constraints`` it uses the projected gradient and has no correction.

    Parameters
    ----------
    {common}
    bounds : Bounds or sequence of pairs, optional
        Limits on each entry, which hold exactly.
    constraints : LinearConstraint or sequence of them, optional
        Equalities and inequalities. `x0` is projected on them, and each iterate keeps them to rounding.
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
    return request.minimise("cgso", partial(_iterates, rho=rho), takes_constraints=True)
