"""Elevations, datums and water depths at new sources and receivers, from those of the recorded ones."""

from collections.abc import Callable

import numpy as np
import scipy
from scipy import spatial

from proxqn.seismic import fields, units
from proxqn.seismic.fields import Headers

_AT_SOURCE = (fields.SOURCE_ELEVATION, fields.SOURCE_DEPTH, fields.SOURCE_DATUM, fields.SOURCE_WATER)
_AT_RECEIVER = (fields.RECEIVER_ELEVATION, fields.RECEIVER_DATUM, fields.RECEIVER_WATER)


def _surface(points: np.ndarray, values: np.ndarray, cell: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return the linear interpolation of `values`, which is (points, fields). Outside them it takes the nearest."""
    _, which, counts = np.unique(np.round(points / cell), return_inverse=True, return_counts=True)
    columns = [np.bincount(which, column) / counts for column in (points.real, points.imag, *values.T)]
    stations, means = np.column_stack(columns[:2]), np.column_stack(columns[2:])
    nearest = scipy.interpolate.NearestNDInterpolator(stations, means)
    try:
        linear = scipy.interpolate.LinearNDInterpolator(stations - stations[0], means)
    except spatial.QhullError:  # The stations lie on one line.
        return lambda new: nearest(new.real, new.imag)

    def at(new: np.ndarray) -> np.ndarray:
        places = np.column_stack([new.real, new.imag])
        found = linear(places - stations[0])
        return np.where(np.isnan(found), nearest(places), found)

    return at


class Surfaces:
    """Stations within one `cell` of each other are averaged, as a marine survey has a new one for each trace."""

    def __init__(self, headers: Headers, sources: np.ndarray, receivers: np.ndarray, cell: float):
        scalars = headers[fields.ELEVATION_SCALAR]
        self._scalar = scalars[units.factor(scalars).argmin()]
        self._parts = []
        for end, (points, own) in enumerate(((sources, _AT_SOURCE), (receivers, _AT_RECEIVER))):
            if given := [byte for byte in own if headers[byte].any()]:
                values = np.column_stack([units.scaled(headers, byte) for byte in given])
                self._parts.append((end, given, _surface(points, values, cell)))

    def __call__(self, *ends: np.ndarray) -> Headers:
        """Return the fields of traces with these sources and receivers."""
        headers = {fields.ELEVATION_SCALAR: np.array(self._scalar)} if self._parts else {}
        for end, given, surface in self._parts:
            headers |= zip(given, np.rint(surface(ends[end]) / units.factor(np.array(self._scalar))).T, strict=True)
        return headers
