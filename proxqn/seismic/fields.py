"""The fields of a trace header. Each is known by its first byte, counted from 1 as in the SEG-Y standard."""

import numpy as np
import segyio
from segyio.su import words

# For some fields, the value on every trace. It has 64 bits if the file holds it at length, in a further header.
Headers = dict[int, np.ndarray]

LINE_SEQUENCE, FILE_SEQUENCE = 1, 5
RECORD, CHANNEL, SOURCE_POINT = 9, 13, 17
CDP, CDP_TRACE = 21, 25
CODE = 29
OFFSET = 37
RECEIVER_ELEVATION, SOURCE_ELEVATION, ELEVATION_SCALAR = 41, 45, 69
SOURCE_DEPTH, RECEIVER_DATUM, SOURCE_DATUM, SOURCE_WATER, RECEIVER_WATER = 49, 53, 57, 61, 65
SOURCE_X, SOURCE_Y, RECEIVER_X, RECEIVER_Y, COORDINATE_SCALAR = 73, 77, 81, 85, 71
COORDINATE_UNIT = 89
WEIGHTING, TRANSDUCTION, TRANSDUCTION_EXPONENT = 169, 205, 209
DELAY, SAMPLES, INTERVAL, TIME_SCALAR = 109, 115, 117, 215
CDP_X, CDP_Y = 181, 185
INLINE, CROSSLINE, SHOT_POINT = 189, 193, 197

LINES = (INLINE, CROSSLINE)

HEADER_SIZE = 240
MOST_TRACES = 2**31 - 1  # that a header can number

NUMBERS = (LINE_SEQUENCE, FILE_SEQUENCE, RECORD, CHANNEL, SOURCE_POINT, CDP, CDP_TRACE, INLINE, CROSSLINE, SHOT_POINT)
COORDINATES = (SOURCE_X, SOURCE_Y, RECEIVER_X, RECEIVER_Y, CDP_X, CDP_Y)
_HEIGHTS = range(RECEIVER_ELEVATION, ELEVATION_SCALAR, 4)
SCALAR_OF = dict.fromkeys(COORDINATES, COORDINATE_SCALAR) | dict.fromkeys(_HEIGHTS, ELEVATION_SCALAR)
MEASURES = (OFFSET, *SCALAR_OF)
USUAL = (
    *(*NUMBERS, *MEASURES, CODE, COORDINATE_SCALAR, ELEVATION_SCALAR, COORDINATE_UNIT),
    *(DELAY, INTERVAL, TIME_SCALAR, WEIGHTING, TRANSDUCTION, TRANSDUCTION_EXPONENT),
)

_NAMES = {byte: name for name, byte in segyio.tracefield.keys.items()}
_BYTES = {
    **{name: byte for name, byte in vars(words).items() if isinstance(byte, int) and byte in _NAMES},
    **{name.lower(): byte for byte, name in _NAMES.items()},
    **{"ffid": RECORD, "channel": CHANNEL, "cmp": CDP, "inline": INLINE, "crossline": CROSSLINE},
}
_PLAIN_NAMES = {CHANNEL: "channel", INLINE: "inline", CROSSLINE: "crossline"}


def name(byte: int) -> str:
    """Return a name of the field that `find` accepts."""
    return _PLAIN_NAMES.get(byte) or _NAMES.get(byte, str(byte))


def width(byte: int) -> int:
    """Return the size of the field in bytes. One that the standard does not know is taken to have 4."""
    return 2 if byte == HEADER_SIZE - 1 or (byte in _NAMES and byte + 2 in _NAMES) else 4


def find(text: str, flag: str) -> int:
    """Return the field that a segyio name, an SU name or a byte number stands for."""
    text = text.strip()
    byte = int(text) if text.isdecimal() else _BYTES.get(text.lower(), 0)
    if not 1 <= byte <= HEADER_SIZE + 1 - width(byte):
        raise ValueError(f"{flag} {text} is not a trace header; use a segyio name such as CDP, an SU name, or a byte")
    return byte


def is_long(values: np.ndarray) -> bool:
    return values.itemsize == 8


def subset(headers: Headers, traces: np.ndarray) -> Headers:
    return {byte: values[traces] for byte, values in headers.items()}
