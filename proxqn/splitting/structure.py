"""Finding, with two products, a basis in which Opᴴ Op is nearly diagonal, and that diagonal."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from proxqn.base import rounding
from proxqn.core.problem import Problem
from proxqn.prox.records import Diagonal
from proxqn.prox.separable import phase
from proxqn.splitting.bases import ENTRIES, Basis, Cosines, Waves

_EXACT_FLOOR, _FLOOR = 1e-6, 0.01  # of the mean curvature: the least, where the diagonal is exact and where not
_NEIGHBOURS = 25  # frequencies, over which the leakage from the others is averaged
_LEAST_SPREAD = 0.2  # the variance of the log gains from which transforms pay. Noise alone gives 0.02.


class Structure(NamedTuple):
    basis: Basis
    diagonal: Diagonal  # for each entry in that basis, beside the mean squared norm of a column


_NONE = Structure(ENTRIES, 1.0)


def _exact_gains(problem: Problem, probe: np.ndarray, response: np.ndarray) -> np.ndarray | None:
    """Return response / probe if it is nowhere negative. Any mixing would flip the sign of some small entry."""
    model = problem.model
    noise = rounding.TRANSFORMS * problem.eps * model.max(abs(response))
    if model.sum((abs(response) > noise) & (np.sign(probe) != np.sign(response))):
        return None
    sizes = abs(model.native(probe))
    return np.divide(abs(model.native(response)), sizes, out=np.ones(sizes.size), where=sizes > 0)


def _local_gains(basis: Basis, response: np.ndarray) -> np.ndarray:
    """Return the gain around each frequency. What leaks in from the others raises it, which keeps steps safe."""
    axes = max(sum(size > 1 for size in basis.dims), 1)
    width = round(_NEIGHBOURS ** (1 / axes)) | 1
    power = ndimage.uniform_filter(abs(response).astype(float).reshape(basis.dims) ** 2, width)
    return np.sqrt(np.maximum(power.ravel(), 0))


def _floored(problem: Problem, gains: np.ndarray, floor: float) -> np.ndarray:
    return np.maximum(gains / problem.column_square, floor).astype(problem.model.real, copy=False)


def find_structure(problem: Problem, dims: tuple[int, ...]) -> Structure:
    """A restriction or a weighting is diagonal as it is. A blur, a projector or a Fourier mask is so in frequency."""
    model = problem.model
    if not problem.column_square:
        return _NONE
    basis, white = ENTRIES, model.noise(1)
    if not problem.op.team.distributed:
        basis = (Cosines if model.width == 1 else Waves)(model, dims)
        white = model.flatten(phase(model.native(white)))  # Every frequency gets the same share.
    probe = basis.adjoint(white)
    response = problem.normal(probe)
    if (gains := _exact_gains(problem, probe, response)) is not None:
        return Structure(ENTRIES, _floored(problem, gains, _EXACT_FLOOR))
    if basis is ENTRIES:
        return _NONE
    response = basis.forward(response)
    if (gains := _exact_gains(problem, white, response)) is not None:
        return Structure(basis, _floored(problem, gains, _EXACT_FLOOR))
    diagonal = _floored(problem, _local_gains(basis, model.native(response)), _FLOOR)
    return Structure(basis, diagonal) if np.log(diagonal).var() > _LEAST_SPREAD else _NONE
