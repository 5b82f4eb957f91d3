"""Checks of single arguments. Each error names the argument and what it should be."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from proxqn.base.arrays import to_host


def _scalar(value: Any) -> Any:
    """Return the number in an array without axes, of any library, and anything else as it is."""
    value = to_host(value)
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def count(value: Any, name: str, least: int = 0) -> int:
    """Return `value` as an integer of at least `least`."""
    value = _scalar(value)
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    return int(value)


def number(value: Any, name: str, positive: bool = False) -> float:
    """Return `value` as a finite float that is at least 0, or above 0 if `positive`."""
    value = _scalar(value)
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if not 0 <= float(value) < np.inf or (positive and value == 0):
        raise ValueError(f"{name} must be finite and {'> 0' if positive else '>= 0'}, got {value}")
    return float(value)


def choice(value: Any, name: str, options: Collection[Any]) -> None:
    """Check that `value` is one of `options`."""
    if value not in list(options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}")


def numeric(value: Any, name: str) -> np.ndarray:
    """Return `value` as an array in single or double precision, without a copy where possible."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them, or drop them with a pylops.Restriction")
    try:
        array = np.asarray(to_host(value))
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a number or an array of numbers, got {type(value).__name__}")
    fallback = "D" if array.dtype.kind == "c" else "d"
    return array.astype(array.dtype.char if array.dtype.char in "fdFD" else fallback, copy=False)


def finite(value: Any, name: str) -> np.ndarray:
    """Return `value` as a numeric array with no NaN or inf."""
    array = numeric(value, name)
    if not np.isfinite(array).all():
        first = np.flatnonzero(~np.isfinite(array))[0]
        raise ValueError(f"{name} holds NaN or inf (first at flat index {first}); remove or replace them")
    return array


def parameter(value: Any, name: str, signed: bool = False, infinite: bool = False) -> Any:
    """Return a penalty's parameter as a float, or as a float64 array of its own."""
    array = numeric(value, name) if infinite else finite(value, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got {array.dtype}")
    if np.isnan(array).any():
        raise ValueError(f"{name} holds NaN; use numbers, or inf for no limit")
    if not signed and np.any(array < 0):
        raise ValueError(f"{name} must be >= 0, got the negative value {array.min()}")
    return float(array) if array.ndim == 0 else np.array(array, dtype=float, order="C")


def broadcast(values: Any, shape: tuple[int, ...]) -> Any:
    """Return `values` with that shape if they broadcast to it, and else as they are, for the caller to refuse."""
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        return values
