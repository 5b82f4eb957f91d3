"""Linear interpolation across traces."""

import numpy as np
from scipy import ndimage


def interpolate_linearly(data: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Fill the traces where the mask `live` is false from their live neighbours.

    With two trace axes, each axis counts by the inverse square of its interpolation error, which is
    the product of the two distances. A trace with no live pair around it copies the nearest one.
    """
    nearest = ndimage.distance_transform_edt(~live, return_distances=False, return_indices=True)
    filled, dead = data[tuple(nearest)], np.nonzero(~live)
    total, weights = np.zeros_like(filled[dead]), np.zeros(len(dead[0]))
    column = (-1, *[1] * (data.ndim - live.ndim))
    for axis, size in enumerate(live.shape):
        place = np.indices(live.shape)[axis]
        before = np.maximum.accumulate(np.where(live, place, -1), axis)[dead]
        after = np.flip(np.minimum.accumulate(np.flip(np.where(live, place, size), axis), axis), axis)[dead]
        left, right = dead[axis] - before, after - dead[axis]
        weight = ((before >= 0) & (after < size)) / (left * right) ** 2.0
        for neighbour, share in ((before, right), (after, left)):
            trace = filled[(*dead[:axis], neighbour.clip(0, size - 1), *dead[axis + 1 :])]
            total += (weight * share / (left + right)).reshape(column) * trace
        weights += weight
    inside = weights > 0
    filled[tuple(index[inside] for index in dead)] = total[inside] / weights[inside].reshape(column)
    return filled
