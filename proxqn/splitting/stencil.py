"""Reading a transform whose rows hold a few entries, such as a derivative, into a sparse matrix."""

import numpy as np
from scipy import sparse

from proxqn.base import rounding
from proxqn.base.spaces import Space
from proxqn.splitting.transform import Transform

_PERIODS = (3, 7, 13, 29, 59)  # primes, so that they seldom divide the distance between two entries of a row
_WHOLE = 0.1  # how near a whole number the position of a lone entry comes out


def _with_period(transform: Transform, model: Space, period: int) -> sparse.csr_array | None:
    """Probe every `period`-th column at once. A row that meets one of them shows which by its response to a ramp."""
    rows, columns, values = [], [], []
    for first in range(min(period, model.size)):
        comb, ramp = model.zeros(), model.zeros()
        comb[first::period] = 1
        ramp[first::period] = np.arange(comb[first::period].size)
        entries = transform.forward(comb)
        met = np.flatnonzero(entries)
        teeth = transform.forward(ramp)[met] / entries[met]
        found = first + period * np.round(teeth)
        if np.any(abs(teeth - np.round(teeth)) > _WHOLE) or np.any((found < 0) | (found >= model.size)):
            return None
        rows.append(met)
        columns.append(found.astype(int))
        values.append(entries[met].astype(float))
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), places), shape=(transform.space.size, model.size))


def read_stencil(transform: Transform, model: Space) -> sparse.csr_array | None:
    """Return the real matrix of `transform` on flat real vectors, or None if it is not so sparse."""
    if model.team.distributed:
        return None
    if transform.entries is not None:
        return sparse.csr_array(sparse.kron(transform.entries, sparse.eye_array(model.width)), dtype=float)
    probe = model.noise(1)
    image = transform.forward(probe)
    for period in _PERIODS:
        matrix = _with_period(transform, model, period)
        if matrix is None:
            continue
        if np.linalg.norm(matrix @ probe - image) <= rounding.TRANSFORMS * transform.eps * np.linalg.norm(image):
            return matrix
    return None
