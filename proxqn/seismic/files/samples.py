"""The sample formats of SEG-Y."""

from dataclasses import dataclass

import numpy as np

_FRACTION_BITS = 24  # of an IBM float, which is ± fraction / 2^24 · 16^(exponent - 64)
_FRACTION = (1 << _FRACTION_BITS) - 1
# IEEE bits read as IBM have a first hexadecimal digit of zero about once in sixteen. True IBM floats never
# have, unless they were not normalised at all.
_MISLABELLED = (0.01, 0.3)
_FEWEST_TO_JUDGE = 100


def _from_ibm(words: np.ndarray) -> np.ndarray:
    exponents = 4 * ((words >> _FRACTION_BITS & 127).astype(np.int32) - 64) - _FRACTION_BITS
    return np.where(words >> 31, -1.0, 1.0) * np.ldexp((words & _FRACTION).astype(float), exponents)


def _to_ibm(values: np.ndarray) -> np.ndarray:
    sizes = abs(values.astype(float))
    exponents = np.clip(-(-np.frexp(sizes)[1] // 4), -64, 63)
    fractions = np.minimum(np.rint(np.ldexp(sizes, _FRACTION_BITS - 4 * exponents)), _FRACTION).astype(np.uint32)
    words = (values < 0).astype(np.uint32) << 31 | (exponents + 64).astype(np.uint32) << _FRACTION_BITS | fractions
    return np.where(fractions == 0, 0, words)


def cast(samples: np.ndarray, dtype: np.dtype, bits: int | None = None) -> np.ndarray:
    """Convert to `dtype`. Integers are rounded and clipped, to `bits` if given, and never wrapped."""
    if dtype.kind in "iu":
        top = 2.0 ** ((bits or 8 * dtype.itemsize) - (dtype.kind == "i"))
        highest = min(top - 1, np.nextafter(top, 0))
        samples = np.clip(np.rint(samples.astype(float)), -top if dtype.kind == "i" else 0, highest)
    return np.ascontiguousarray(samples, dtype)


@dataclass(frozen=True)
class SampleFormat:
    """A sample type. `dtype` is the NumPy type that holds its bits, without a byte order."""

    name: str
    size: int
    dtype: str

    def _padding(self, order: str) -> tuple[int, int]:
        """Return the bytes to put before and after a 3-byte integer, so that it is the top of a 4-byte one."""
        return (0, 1) if order == ">" else (1, 0)

    def decode(self, raw: np.ndarray, order: str) -> np.ndarray:
        """Return floating-point samples from the bytes `raw`, which has a row for each trace."""
        if self.size == 3:
            padded = np.pad(raw.reshape(len(raw), -1, 3), [(0, 0), (0, 0), self._padding(order)])
            return (padded.reshape(len(raw), -1).view(order + self.dtype) >> 8).astype(np.float32)
        values = np.ascontiguousarray(raw).view(order + self.dtype)
        return _from_ibm(values) if self.name == "ibm" else values.astype(np.result_type(self.dtype, np.float32))

    def encode(self, samples: np.ndarray, order: str) -> np.ndarray:
        """Return the bytes of `samples`, with a row for each trace."""
        dtype = np.dtype(order + self.dtype)
        if self.size == 3:
            words = (cast(samples, dtype, bits=24) << 8).astype(dtype).view(np.uint8).reshape(len(samples), -1, 4)
            return words[:, :, self._padding(order)[0] :][:, :, :3].reshape(len(samples), -1)
        return (_to_ibm(samples).astype(dtype) if self.name == "ibm" else cast(samples, dtype)).view(np.uint8)

    def looks_like_ieee(self, raw: np.ndarray, order: str) -> bool:
        """Say whether these are labelled as IBM floats, but have the bits of IEEE ones."""
        if self.name != "ibm":
            return False
        fractions = np.ascontiguousarray(raw).view(order + self.dtype) & _FRACTION
        fractions = fractions[fractions != 0]
        least, most = _MISLABELLED
        return fractions.size >= _FEWEST_TO_JUDGE and bool(
            least < np.mean(fractions >> (_FRACTION_BITS - 4) == 0) < most
        )


FORMATS = {
    1: SampleFormat("ibm", 4, "u4"),
    2: SampleFormat("int32", 4, "i4"),
    3: SampleFormat("int16", 2, "i2"),
    5: SampleFormat("ieee", 4, "f4"),
    6: SampleFormat("ieee64", 8, "f8"),
    7: SampleFormat("int24", 3, "i4"),
    8: SampleFormat("int8", 1, "i1"),
    9: SampleFormat("int64", 8, "i8"),
    10: SampleFormat("uint32", 4, "u4"),
    11: SampleFormat("uint16", 2, "u2"),
    12: SampleFormat("uint64", 8, "u8"),
    15: SampleFormat("uint24", 3, "u4"),
    16: SampleFormat("uint8", 1, "u1"),
}
IEEE = FORMATS[5]
UNREAD = {4: "4-byte fixed point with gain"}


def find_format(text: str) -> SampleFormat:
    """Return the format that the argument of ``--format``, a name or a code, stands for."""
    known = {key: found for code, found in FORMATS.items() for key in (str(code), found.name)}
    known |= {"float32": IEEE, "float64": FORMATS[6]}
    if text.lower() not in known:
        names = ", ".join(found.name for found in FORMATS.values())
        raise ValueError(f"--format {text} is not a sample format that we read; use one of {names}, or its code")
    return known[text.lower()]
