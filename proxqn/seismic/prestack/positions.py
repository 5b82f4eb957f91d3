"""Where each trace's source and receiver lie. The coordinates are checked against byte 37, and each other.

Points are x + iy.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial

from proxqn.seismic import fields, units
from proxqn.seismic.fields import Headers
from proxqn.seismic.files.samples import find_format
from proxqn.seismic.geometry.gather import counted
from proxqn.seismic.inspection import runs_of

_ENDS = (fields.SOURCE_X, fields.RECEIVER_X)
_FOOT = 0.3048
_FACTORS = (1e-1, 1e-2, 1e-3, 1e-4, 1e1, 1e2, 1e3, 1e4, _FOOT, 1 / _FOOT)
_ROUNDING = 2.0, 0.002  # A length matches its offset within so many units plus this share of it.
_NOMINAL = 0.25, 0.15  # It is near an offset that is only nominal within these shares of that, and of the median one.
_FEWEST_MATCHES = 3  # Fewer may be chance.
_SOME, _MOST = 0.1, 0.5  # of the traces. If fewer match, and fewer are near, byte 37 holds something else.
_NEARLY_ALL = 0.9  # of the traces. By chance, many are near in some other unit.
_FLOAT_SIZES = 1e-2, 1e8  # Integers that are coordinates seldom have the bits of such a float.
_FAR = 3  # times the size of the survey
_FLAGS = "--source-bytes, --receiver-bytes and --coordinate-type say how to read them"
_DISAGREEMENT = "the coordinates (bytes 73-88) disagree with the offsets (bytes 37-40)"


class Positions(NamedTuple):
    sources: np.ndarray
    receivers: np.ndarray
    is_placed: np.ndarray
    notes: list[str]
    doubt: str | None  # why the coordinates as a whole may be wrong


class _Reading(NamedTuple):
    ends: np.ndarray  # (2, traces)
    name: str  # how it differs from what the headers state
    factor: float = 1.0


def _as_floats(headers: Headers, kind: str) -> np.ndarray:
    def values(byte: int) -> np.ndarray:
        raw = np.ascontiguousarray(headers[byte], ">i4").view(np.uint8).reshape(-1, 4)
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(find_format(kind).decode(raw, ">")[:, 0].astype(float), posinf=0, neginf=0)

    return np.array([values(byte) + 1j * values(byte + 4) for byte in _ENDS])


def _readings(headers: Headers) -> Iterator[_Reading]:
    """Yield the ways in which coordinates are written by mistake, after the one that the headers state."""
    stated = np.array([units.points(headers, byte) for byte in _ENDS])
    yield _Reading(stated, "")
    for kind in () if fields.is_long(headers[fields.SOURCE_X]) else ("ieee", "ibm"):
        floats = _Reading(_as_floats(headers, kind), f"are read as {kind.upper()} floats")
        yield floats
        yield floats._replace(ends=floats.ends * units.factors(headers, fields.SOURCE_X))
    for factor in _FACTORS:
        yield _Reading(factor * stated, f"are in another unit, and are multiplied by {factor:.4g}", factor)


def _misses(reading: _Reading, offsets: np.ndarray) -> np.ndarray:
    return abs(abs(reading.ends[1] - reading.ends[0]) - offsets)


def _named(traces: np.ndarray) -> str:
    return f"{counted(int(traces.sum()), 'trace')} ({runs_of(np.flatnonzero(traces))})"


def _is_zero(ends: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Mark the traces with both ends at zero, or with one if zero lies far outside the survey."""
    others = ends[(ends != 0) & is_used]
    if not others.size:
        return np.ones(is_used.size, bool)
    centre = np.median(others.real) + 1j * np.median(others.imag)
    is_outside = abs(centre) > 2 * _FAR * np.median(abs(others - centre))
    return np.any(ends == 0, axis=0) if is_outside else np.all(ends == 0, axis=0)


def _is_far(ends: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Mark the traces far from the largest cluster of midpoints, or with an offset far longer than its own."""
    midpoints, lengths = ends.mean(axis=0), abs(ends[1] - ends[0])
    cell = 2 * np.median(lengths[is_used])
    if not cell:
        return np.zeros(is_used.size, bool)
    cells, which = np.unique(np.round(midpoints[is_used] / cell), return_inverse=True)
    pairs = spatial.KDTree(np.column_stack([cells.real, cells.imag])).query_pairs(1.5, output_type="ndarray")
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (cells.size, cells.size))
    clusters = sparse.csgraph.connected_components(links, directed=False)[1][which]
    main = midpoints[is_used][clusters == np.bincount(clusters).argmax()]
    size = np.hypot(np.ptp(main.real), np.ptp(main.imag)) + cell
    return np.maximum(abs(midpoints - main.mean()), lengths / 2) > _FAR * size


def _by_offsets(
    headers: Headers, is_used: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]] | None:
    """Return the ends as the offsets bear them out, the traces for which they do, and notes; or None if few do."""
    close = _ROUNDING[0] + _ROUNDING[1] * offsets
    near = close + _NOMINAL[0] * offsets + _NOMINAL[1] * np.median(offsets[is_used])
    is_scaled = np.all(headers[fields.COORDINATE_SCALAR][is_used] < -1)
    ends, is_open, notes = np.zeros((2, offsets.size), complex), is_used.copy(), []
    for tolerance, least_share in ((close, _SOME), (near, _NEARLY_ALL)):
        for reading in _readings(headers):
            agrees = is_open & (_misses(reading, offsets) <= tolerance)
            agrees &= np.all(reading.ends != 0, axis=0) | (tolerance is close)
            among = is_open if tolerance is close else is_used
            if reading.name and agrees.sum() < max(_FEWEST_MATCHES, least_share * among.sum()):
                continue
            is_whole_file = reading.factor != 1 and agrees.sum() >= _NEARLY_ALL * is_used.sum()
            if is_whole_file and (is_scaled or reading.factor in _FACTORS[-2:]):
                return None  # It may as well be the offsets that are in another unit.
            ends[:, agrees], is_open = reading.ends[:, agrees], is_open & ~agrees
            if reading.name:
                notes.append(f"the coordinates of {_named(agrees)} {reading.name}, to agree with byte 37")
        if tolerance is close:
            has_matches = is_open.sum() <= (1 - _SOME) * is_used.sum()
    return (ends, ~is_open, notes) if has_matches or is_open.sum() <= _MOST * is_used.sum() else None


def _unchecked(headers: Headers, is_used: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Return the ends as they are stated, or as IEEE floats where they look like those."""
    ends = next(_readings(headers)).ends
    if fields.is_long(headers[fields.SOURCE_X]):
        return ends, []
    floats = _as_floats(headers, "ieee")
    sizes = abs(np.concatenate([floats.real, floats.imag]))
    is_float = (
        is_used
        & np.all(
            ((sizes > _FLOAT_SIZES[0]) & (sizes < _FLOAT_SIZES[1])) | (np.vstack([ends.real, ends.imag]) == 0), axis=0
        )
        & ends.any(axis=0)
    )
    note = f"the coordinates of {_named(is_float)} are read as IEEE floats" if is_float.any() else ""
    return np.where(is_float, floats, ends), [note] * bool(note)


def read_positions(headers: Headers, is_used: np.ndarray, name: str, *, ignores_offsets: bool) -> Positions:
    """Return the positions of the traces of the file `name`, and say which of the used ones have none to trust."""
    if headers[fields.COORDINATE_UNIT][0] != units.LENGTH:
        raise ValueError(f"the coordinates of {name} are angles (bytes 89-90); project them to metres or feet first")
    stated = next(_readings(headers)).ends
    if not stated.any():
        raise ValueError(f"{name} has no source and receiver coordinates (bytes 73-88); {_FLAGS}, or use interpolate")
    is_zero = is_used & _is_zero(stated, is_used)
    is_left, offsets = is_used & ~is_zero, abs(headers[fields.OFFSET].astype(float))
    if is_used.any() and not is_left.any():
        raise ValueError(f"the source or the receiver coordinates of {name} (bytes 73-88) are all zero; {_FLAGS}")
    has_offsets = offsets[is_left].any() and not ignores_offsets
    checked = _by_offsets(headers, is_left, offsets) if has_offsets else None
    doubt = None
    if checked is None:
        (ends, notes), agrees = _unchecked(headers, is_left), is_left
        if has_offsets:
            ratio = np.median(abs(ends[1] - ends[0])[is_left & (offsets > 0)] / offsets[is_left & (offsets > 0)])
            doubt = f"{_DISAGREEMENT}: they give {ratio:.3g} times their length; {_FLAGS}"
            doubt += ", and the bins are in their unit" * bool(np.isclose(ratio, _FACTORS[-2:], rtol=0.05).any())
            notes.append(f"{doubt}. They are used as they are")
    else:
        ends, agrees, notes = checked
    is_far = is_left & agrees & _is_far(ends, is_left & agrees) if is_left.any() else is_left
    reasons = {
        "whose coordinates are zero": is_zero,
        f"for which {_DISAGREEMENT}; --ignore-offsets keeps them": is_left & ~agrees,
        "whose coordinates lie far from the rest": is_far,
    }
    notes += [f"left out {_named(traces)} {reason}" for reason, traces in reasons.items() if traces.any()]
    return Positions(ends[0], ends[1], is_left & agrees & ~is_far, [f"{name}: {note}" for note in notes], doubt)
