"""Between the integers of a trace header and true lengths or angles."""

from collections.abc import Callable

import numpy as np

from proxqn.seismic.fields import COORDINATE_UNIT, COORDINATES, SCALAR_OF, Headers, is_long

LENGTH, ARC_SECONDS, DEGREES, SEXAGESIMAL = 1, 2, 3, 4  # units of coordinates. The last is written DDDMMSS.
_PER_DEGREE = {ARC_SECONDS: 3600, DEGREES: 1, SEXAGESIMAL: 3600}  # once it is unpacked
_METRES_A_DEGREE = 111_195


def factor(scalar: np.ndarray) -> np.ndarray:
    """Return what a scalar field multiplies by: a negative one divides, and 0 stands for 1."""
    return np.maximum(abs(scalar.astype(float)), 1) ** np.sign(scalar)


def factors(headers: Headers, byte: int) -> np.ndarray | int:
    """Return what the scalar of a field, if it has one, multiplies it by."""
    return factor(headers[SCALAR_OF[byte]]) if byte in SCALAR_OF else 1


def _regrouped(values: np.ndarray, old_base: int, new_base: int) -> np.ndarray:
    """Read values as degrees, minutes and seconds in one base, and write them in another."""
    minutes, seconds = np.divmod(abs(values).round(9), old_base)
    degrees, minutes = np.divmod(minutes, old_base)
    return np.sign(values) * ((degrees * new_base + minutes) * new_base + seconds)


def _is_sexagesimal(headers: Headers, byte: int) -> bool:
    return byte in COORDINATES and headers[COORDINATE_UNIT][0] == SEXAGESIMAL


def scaled(headers: Headers, byte: int) -> np.ndarray:
    """Return a field in its true unit. Degrees, minutes and seconds become seconds."""
    values = headers[byte].astype(float) * factors(headers, byte)
    return _regrouped(values, 100, 60) if _is_sexagesimal(headers, byte) else values


def stored(values: np.ndarray, headers: Headers, byte: int) -> np.ndarray:
    """Undo `scaled`, with as many digits as the file keeps."""
    scale = factors(headers, byte)
    digits: Callable = np.asarray if is_long(headers[byte]) else np.rint
    if _is_sexagesimal(headers, byte):  # Rounding comes first, or it could leave 60 seconds.
        values = _regrouped(digits(values / scale) * scale, 60, 100)
    return digits(values / scale)


def coordinate_unit(headers: Headers) -> int:
    """Return the file's one unit of coordinates. An angle that the values contradict is a mislabelled length."""
    stated = set(np.unique(headers[COORDINATE_UNIT]).tolist()) & {LENGTH, *_PER_DEGREE}
    given = [byte for byte in COORDINATES if headers[byte].any()]
    if len(stated) > 1 and given:
        raise ValueError("the unit of coordinates (bytes 89-90) changes from trace to trace; convert them to one unit")
    unit = max(stated, default=LENGTH)
    for byte in given if unit != LENGTH else ():
        values = abs(headers[byte] * factors(headers, byte))
        if unit == SEXAGESIMAL and np.any((values % 100 >= 60) | (values % 10_000 >= 6000)):
            return LENGTH
        if values.max() > 360 * (10_000 if unit == SEXAGESIMAL else _PER_DEGREE[unit]):
            return LENGTH
    return unit


def full_turn(headers: Headers, byte: int) -> float | None:
    """Return 360° in the unit of `scaled`, if the field is a longitude."""
    unit = headers[COORDINATE_UNIT][0]
    return 360.0 * _PER_DEGREE[unit] if byte in COORDINATES[::2] and unit != LENGTH else None


def points(headers: Headers, x_byte: int) -> np.ndarray:
    """Return a pair of coordinates as x + iy. Angles become metres on a local map."""
    x, y = scaled(headers, x_byte), scaled(headers, x_byte + 4)
    if not (turn := full_turn(headers, x_byte)):
        return x + 1j * y
    middle = np.argsort(abs(y))[y.size // 2]
    east = ((x - x[middle] + turn / 2) % turn - turn / 2) * np.cos(2 * np.pi * y[middle] / turn)
    return (east + 1j * (y - y[middle])) * 360 / turn * _METRES_A_DEGREE


def resolution(headers: Headers, x_byte: int) -> float:
    """Return the least step of `points` that the file can store."""
    step = 0.0 if is_long(headers[x_byte]) else float(np.max(factors(headers, x_byte)))
    return step * 360 / turn * _METRES_A_DEGREE if (turn := full_turn(headers, x_byte)) else step
