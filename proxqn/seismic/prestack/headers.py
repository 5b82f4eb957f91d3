"""The trace headers of a regular prestack survey."""

from collections.abc import Iterator

import numpy as np

from proxqn.seismic import codes, fields, units
from proxqn.seismic.fields import Headers
from proxqn.seismic.prestack.binning import Bins

_FINEST_SCALAR = 100  # Centimetres are exact enough.
_OFFSET_MISS = 2.5, 0.01  # Byte 37 gets a warning if it is off by so many units, and by this share of the length.


def _offset_numbers(vectors: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """Return the length of each offset, negative if it is not `ahead`, as whole numbers that all differ.

    Readers such as segyio tell the traces of a bin apart by this field alone, so equal lengths move by a unit or two.
    """
    lengths = np.where(ahead, abs(vectors), -abs(vectors))
    numbers = np.zeros(lengths.size, int)
    taken: set[int] = set()
    for index, length in enumerate(lengths.tolist()):
        near = round(length) + np.arange(-len(taken), len(taken) + 1) if round(length) in taken else [round(length)]
        numbers[index] = min(set(near) - taken, key=lambda number: (abs(number - length), number))
        taken.add(numbers[index])
    return numbers


class RegularHeaders:
    """Gives the fields of any traces of OUT that follow from the grid."""

    def __init__(self, bins: Bins):
        self._bins = bins
        self._vectors = bins.offset_vectors.ravel()
        x, y = np.meshgrid(*bins.axes[2:], indexing="ij")
        self._offsets = _offset_numbers(self._vectors, np.where(x == 0, y >= 0, x > 0).ravel())
        corners = bins.midpoints.centres(*np.meshgrid([0, bins.shape[0]], [0, bins.shape[1]]))
        farthest = abs(corners.view(float)).max() + abs(self._vectors).max()
        self._scale = min(10.0 ** np.floor(np.log10(np.iinfo(np.int32).max / farthest)), _FINEST_SCALAR)

    def notes(self) -> Iterator[str]:
        misses = abs(abs(self._offsets) - abs(self._vectors))
        if np.any(misses > np.maximum(_OFFSET_MISS[0], _OFFSET_MISS[1] * abs(self._vectors))):
            yield (
                f"the offsets in bytes 37-40 of OUT are off by up to {misses.max():.0f}, as readers need whole "
                "numbers that differ within a bin; the source and receiver coordinates are exact"
            )

    def ends(self, traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sources and the receivers."""
        ensemble, offset = np.divmod(traces, self._vectors.size)
        centres = self._bins.midpoints.centres(*np.divmod(ensemble, self._bins.shape[1]))
        return centres - self._vectors[offset] / 2, centres + self._vectors[offset] / 2

    def __call__(self, traces: np.ndarray) -> Headers:
        bins = self._bins
        ensemble, offset = np.divmod(traces, self._vectors.size)
        inline, crossline = np.divmod(ensemble, bins.shape[1])
        sources, receivers = self.ends(traces)
        headers = {
            fields.LINE_SEQUENCE: crossline * self._vectors.size + offset + 1,
            fields.FILE_SEQUENCE: traces + 1,
            fields.CDP: ensemble + 1,
            fields.CDP_TRACE: offset + 1,
            fields.CODE: np.array(codes.DEAD),
            fields.OFFSET: self._offsets[offset],
            fields.COORDINATE_SCALAR: np.rint(-self._scale if self._scale > 1 else 1 / self._scale),
            fields.COORDINATE_UNIT: np.array(units.LENGTH),
            fields.INLINE: bins.inlines[inline],
            fields.CROSSLINE: bins.crosslines[crossline],
        }
        places = {
            fields.SOURCE_X: sources,
            fields.RECEIVER_X: receivers,
            fields.CDP_X: bins.midpoints.centres(inline, crossline),
        }
        for byte, points in places.items():
            headers[byte], headers[byte + 4] = np.rint(points.real * self._scale), np.rint(points.imag * self._scale)
        return headers
