"""The grid of a prestack 3-D survey: midpoints along two axes, and offset vectors along the same two.

Points in the plane are x + iy, in the file's unit of length.
"""

from dataclasses import dataclass, replace

import numpy as np

_CLUSTERED = 0.5  # the size of the mean phasor of the positions, from which they show where the centres belong
_OFFSET_BINS = 8  # across the spread, by default
_MOST_OWN_OFFSETS = 16  # An even lattice of offsets with no more lines is kept as it is.
_TAIL, _FENCE = 0.02, 0.5  # A value is wild if it lies beyond all but this share by so much of their range.
_FITS, _OUTLIER = 3, 6.0  # A fit is repeated without the points that it misses by so many times the median.
_WORST_MISS = 1.0  # bins between a midpoint and the place that its line numbers give it


@dataclass(frozen=True)
class Lattice:
    """Bin (i, j) has its centre at origin + i steps[0] + j steps[1]."""

    origin: complex
    steps: tuple[complex, complex]

    def places(self, points: np.ndarray) -> np.ndarray:
        """Return the i and j of each point as (points, 2), with fractions."""
        first, second = self.steps
        area = (first.conjugate() * second).imag
        shifted = np.conj(points - self.origin)
        return np.column_stack([(shifted * second).imag / area, -(shifted * first).imag / area])

    def centres(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return self.origin + i * self.steps[0] + j * self.steps[1]

    def moved(self, i: float, j: float) -> "Lattice":
        return replace(self, origin=complex(self.centres(np.array(i), np.array(j))))


def is_wild(values: np.ndarray) -> np.ndarray:
    """Mark the rows that lie far from the bulk in some column."""
    low = np.quantile(values, _TAIL, axis=0, method="higher")
    high = np.quantile(values, 1 - _TAIL, axis=0, method="lower")
    fence = _FENCE * (high - low) + 1
    return np.any((values < low - fence) | (values > high + fence), axis=1)


def _phase(places: np.ndarray) -> float:
    """Return where in a bin the centres belong: on the points if they cluster, else so that the fewest cover them."""
    phasor = np.mean(np.exp(2j * np.pi * places))
    if abs(phasor) > _CLUSTERED:
        return float(np.angle(phasor) / (2 * np.pi))
    return float((places.min() + places.max()) / 2 + np.floor(np.ptp(places)) % 2 / 2) % 1


def midpoint_lattice(points: np.ndarray, sizes: tuple[float, float], azimuth: float, origin: complex | None) -> Lattice:
    """Return bins of these `sizes`, whose second axis points `azimuth` degrees clockwise from north."""
    turn = complex(np.exp(-1j * np.radians(azimuth)))
    lattice = Lattice(origin or 0j, (sizes[0] * turn, 1j * sizes[1] * turn))
    if origin is not None:
        return lattice
    lattice = lattice.moved(*map(_phase, lattice.places(points).T))
    return lattice.moved(*np.rint(lattice.places(points).min(axis=0)))


def fitted_lattice(midpoints: np.ndarray, centres: np.ndarray, lines: np.ndarray) -> Lattice | None:
    """Return the bins that `lines`, which is (points, 2), count: from the stated `centres`, or else the midpoints."""
    design = np.column_stack([np.ones(len(lines)), lines])
    for points in (centres, midpoints):
        is_used = ~is_wild(np.column_stack([lines, points.real, points.imag]))
        for _ in range(_FITS):
            (origin, *steps), _, rank, _ = np.linalg.lstsq(design[is_used], points[is_used])
            misses = abs(design @ [origin, *steps] - points)
            is_used = misses <= _OUTLIER * np.median(misses) + 1e-6 * abs(steps[0])
        if rank == 3 and abs((steps[0].conjugate() * steps[1]).imag) > 1e-6:
            lattice = Lattice(complex(origin), (complex(steps[0]), complex(steps[1])))
            if np.median(abs(lattice.places(midpoints) - lines).max(axis=1)) < _WORST_MISS:
                return lattice
    return None


def _offset_size(offsets: np.ndarray, midpoint_size: float) -> float:
    """Return the step of offsets that are already regular, or else a whole number of receiver intervals."""
    interval = 2 * midpoint_size
    usual = np.sort(offsets[~is_wild(offsets[:, None])])
    lines = np.split(usual, np.flatnonzero(np.diff(usual) > midpoint_size) + 1)
    if 1 < len(lines) <= _MOST_OWN_OFFSETS and max(map(np.ptp, lines)) < midpoint_size:
        steps = np.diff([line.mean() for line in lines])
        if np.ptp(steps) < midpoint_size:
            return max(float(steps.mean().round()), 1.0)
    return interval * max(float(np.ceil(np.ptp(usual) / _OFFSET_BINS / interval)), 1.0)


def offset_lattice(offsets: np.ndarray, midpoints: Lattice, sizes: tuple[float, float] | None) -> Lattice:
    """Return bins along the axes of the `midpoints`. Zero offset lies on a centre, or half-way between two."""
    lengths = np.abs(midpoints.steps)
    first, second = midpoints.steps / lengths
    if sizes is None:
        along = Lattice(0j, (first, second)).places(offsets)
        sizes = _offset_size(along[:, 0], lengths[0]), _offset_size(along[:, 1], lengths[1])
    lattice = Lattice(0j, (sizes[0] * first, sizes[1] * second))
    return lattice.moved(*(round(2 * _phase(places)) / 2 for places in lattice.places(offsets).T))
