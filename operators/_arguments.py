"""Argument checks that the operators share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike


def sizes(value: int | Sequence[int], name: str, lengths: Sequence[int]) -> tuple[int, ...]:
    """Return `value` as a tuple of positive integers whose length is one of `lengths`."""
    array = np.atleast_1d(value)
    if array.ndim != 1 or array.size not in lengths or array.dtype.kind not in "iu" or array.min() < 1:
        count = " or ".join(map(str, lengths))
        raise ValueError(f"{name} must be {count} positive integer(s), got {value!r}")
    return tuple(int(size) for size in array)


def floating(dtype: DTypeLike) -> np.dtype:
    """Return `dtype` if it is a single or double precision type, real or complex."""
    resolved = np.dtype(dtype)
    if resolved.char not in "fdFD":
        raise TypeError(f"dtype must be float32, float64, complex64 or complex128, got {resolved}")
    return resolved
