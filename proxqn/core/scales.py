"""The size of each column, so that an entry of the gradient can be judged in its own unit."""

from collections.abc import Iterable

import numpy as np

from proxqn.core.operator import Operator

_PROBES = 8  # They give each norm within a factor of about two.
_NOISE_COLUMN = 4 * float(np.finfo(float).eps)  # beside the longest: what a transform leaves of a zero column
_BALANCING_PASSES = 6  # Each halves the decades between the sizes.


def _mean_square(op: Operator, products: Iterable[np.ndarray]) -> np.ndarray:
    """Return the mean of |entry|² over `products`, for each place of the model."""
    squares = np.zeros(op.model.count)
    count = 0
    for product in products:
        squares += abs(op.model.native(product)).astype(float) ** 2
        count += op.model.width
    return op.model.spread(squares / count)


def column_norms(op: Operator) -> np.ndarray:
    """Return the norm of the column at each place: exact for a matrix, and otherwise from Opᴴ of white noise."""
    if op.matrix is not None:
        return op.model.spread(np.repeat(op.matrix.column_norms(), op.tasks))
    norms = np.sqrt(_mean_square(op, (op.adjoint(op.data.noise(seed)) for seed in range(1, _PROBES + 1))))
    longest = op.model.max(norms)
    # In its own unit, rounding noise would look like a column worth using.
    return np.where((norms > 0) & (norms < _NOISE_COLUMN * longest), longest, norms)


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
        roots *= np.sqrt(inverse * np.sqrt(_mean_square(op, images)))
    return roots


def reciprocal(norms: np.ndarray) -> np.ndarray:
    """Return 1 / norms, and 0 for a column of zeros."""
    return np.divide(1.0, norms, out=np.zeros(norms.shape), where=norms > 0)
