"""Revision 2's standard further trace header. Where its long fields are not zero, they override the short ones."""

import numpy as np

from proxqn.seismic import fields

_NAMES = [b"SEG00001", "SEG00001".encode("cp500")]
_LAST_TRACE = slice(158, 160)  # flags the end of an ensemble, a line or the file
# For each short field, the first byte of the long one within this header.
_NUMBERS = {fields.LINE_SEQUENCE: 1, fields.FILE_SEQUENCE: 9, fields.RECORD: 17, fields.CDP: 25}
_REALS = {
    **{fields.RECEIVER_ELEVATION: 33, fields.SOURCE_ELEVATION: 49, fields.SOURCE_DEPTH: 57},
    **{fields.RECEIVER_DATUM: 65, fields.SOURCE_DATUM: 73, fields.SOURCE_WATER: 81, fields.RECEIVER_WATER: 89},
    **{fields.SOURCE_X: 97, fields.SOURCE_Y: 105, fields.RECEIVER_X: 113, fields.RECEIVER_Y: 121},
    **{fields.OFFSET: 129, fields.INTERVAL: 145, fields.CDP_X: 161, fields.CDP_Y: 169},
}


class Extension:
    """A view of the first further header in each of `records`."""

    def __init__(self, records: np.ndarray, order: str):
        self._raw = records[:, fields.HEADER_SIZE : 2 * fields.HEADER_SIZE]
        self._order = order
        self._is_standard = np.isin(np.ascontiguousarray(self._raw[:, -8:]).view("S8")[:, 0], _NAMES)

    def _long(self, byte: int) -> np.ndarray:
        start = (_NUMBERS | _REALS)[byte] - 1
        return self._raw[:, start : start + 8].view(self._order + ("i8" if byte in _NUMBERS else "f8"))[:, 0]

    def overridden(self, byte: int, short: np.ndarray, factors: np.ndarray | int) -> np.ndarray:
        """Return a field in the unit of the short one, which its scalar multiplies by `factors`."""
        if byte not in _NUMBERS | _REALS:
            return short
        long = self._long(byte)
        is_set = self._is_standard & (long != 0) & np.isfinite(long)
        return np.where(is_set, long if byte in _NUMBERS else long / factors, short) if is_set.any() else short

    def update(self, byte: int, values: np.ndarray, factors: np.ndarray | int, is_new: np.ndarray) -> None:
        """Store a field that the file has at length. An old trace keeps its place to the last digit."""
        if byte in _NUMBERS:
            self._long(byte)[self._is_standard] = values[self._is_standard]
        elif byte in _REALS:
            rows = self._is_standard & is_new
            self._long(byte)[rows] = (values * factors)[rows]

    def clear_ends(self, is_new: np.ndarray) -> None:
        self._raw[self._is_standard & is_new, _LAST_TRACE] = 0
