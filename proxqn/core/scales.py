"""The size of each column, so that an entry of the gradient can be judged in its own unit."""

import numpy as np

from proxqn.core.operator import Operator
from proxqn.core.probes import Probes, visible

_PROBES = 8  # They give each norm within a factor of about two.
_DOUBLE_EPS = float(np.finfo(float).eps)
_BALANCING_PASSES = 6  # Each halves the decades between the sizes.


def column_norms(op: Operator) -> np.ndarray:
    """Return the norm of the column at each place: exact for a matrix, and otherwise from Opᴴ of white noise."""
    if op.matrix is not None:
        return op.model.spread(np.repeat(op.matrix.column_norms(), op.tasks))
    probes = Probes(op)
    probes.extend(_PROBES)
    squares = probes.mean_squares()
    # In its own unit, rounding noise would look like a column worth using.
    is_noise = (squares > 0) & ~visible(op.model, squares, _DOUBLE_EPS)
    return op.model.spread(np.sqrt(np.where(is_noise, op.model.max(squares), squares)))


def diagonal_roots(op: Operator) -> np.ndarray:
    """Return about the square root of the diagonal of a positive semidefinite operator.

    Without a matrix, Ruiz's balancing finds the D for which the rows of D⁻¹ H D⁻¹ have unit norm.
    """
    model = op.model
    if op.matrix is not None:
        return model.spread(np.sqrt(abs(op.matrix.entries.diagonal()).astype(float)))
    roots = np.ones(model.size)
    count = _PROBES // 2
    for first in range(0, count * _BALANCING_PASSES, count):
        inverse = reciprocal(roots)
        images = [op.forward((inverse * model.noise(first + k)).astype(model.real)) for k in range(count)]
        squares = sum(abs(model.native(image)).astype(float) ** 2 for image in images) / (count * model.width)
        roots *= np.sqrt(inverse * np.sqrt(model.spread(squares)))
    return roots


def reciprocal(norms: np.ndarray) -> np.ndarray:
    """Return 1 / norms, and 0 for a column of zeros."""
    return np.divide(1.0, norms, out=np.zeros(norms.shape), where=norms > 0)
