"""A stack that has coordinates, as a cube without line numbers or as an uneven line."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from proxqn.seismic import fields, units
from proxqn.seismic.fields import Headers
from proxqn.seismic.geometry import coordinates, cubes
from proxqn.seismic.geometry.blanks import restore_blanks
from proxqn.seismic.geometry.gather import Gather, Survey

_X_FIELDS = (fields.CDP_X, fields.RECEIVER_X, fields.SOURCE_X)  # where a stack may keep its x, with y after it


def _is_placed(points: np.ndarray, is_zero: np.ndarray, is_live: np.ndarray) -> np.ndarray:
    """A dead trace at the origin has lost its coordinates, unless it is the only one and others lie beside it."""
    if is_zero.sum() == 1 and np.sort(abs(points - points[is_zero]))[1] <= 2 * np.median(abs(np.diff(points))):
        return np.ones(points.size, bool)
    return is_live | ~is_zero


@dataclass(frozen=True, eq=False)
class Stack:
    x_field: int
    traces: np.ndarray  # those that have coordinates
    points: np.ndarray  # x + iy
    resolution: float

    @classmethod
    def of(cls, headers: Headers, traces: np.ndarray, is_live: np.ndarray) -> "Stack | None":
        """Return the first coordinates that vary among `traces`, if any do."""
        for x in _X_FIELDS:
            pair = {byte: headers[byte] for byte in (x, x + 4)}
            if any(np.ptp(values[traces]) for values in pair.values()):
                own = fields.subset(headers | restore_blanks(pair, traces, is_live)[0], traces)
                points = units.points(own, x)
                is_placed = _is_placed(points, (own[x] == 0) & (own[x + 4] == 0), is_live[traces])
                return cls(x, traces[is_placed], points[is_placed], units.resolution(own, x))
        return None

    def as_cube(self) -> Survey | None:
        numbers = coordinates.fit_grid(self.points)
        if numbers is None or not cubes.fills_a_grid(*numbers):
            return None
        size = " × ".join(str(lines.max() + 1) for lines in numbers)
        description = f"a cube of {size} bins, fitted to the coordinates in bytes {self.x_field} and {self.x_field + 4}"
        return Survey(description, [cubes.place_cube("the cube", self.traces, *numbers)])

    def by_distance(self, line: Gather) -> Gather | None:
        """Return `line` with the distances along it as its axis, if they are uneven."""
        places = np.flatnonzero(np.isin(line.traces, self.traces))
        points = self.points[np.searchsorted(self.traces, line.traces[places])]
        distances = coordinates.along_line(points, line.axes[0][places], self.resolution)
        if distances is None:
            return None
        course = scipy.interpolate.make_interp_spline(line.axes[0][places], distances, k=1)
        return replace(line, axes=(course(line.axes[0]),))
