"""A number type for kernels: sixteen real or complex values side by side, in vector registers.

A loop that is written for one small problem then solves sixteen at once, and keeps its sums in registers, which the
compiler's own vectorising does not. These numbers have + - * /, ``.real``, ``.imag`` and the functions below.
This file says what each does, in NumPy. `internals` has their machine code.
"""

from typing import Any

import numpy as np

WIDTH = 16
ZIPPED = [lane // 2 + lane % 2 * WIDTH for lane in range(2 * WIDTH)]
UNZIPPED = [*range(0, 2 * WIDTH, 2), *range(1, 2 * WIDTH, 2)]


def are_compiled() -> bool:
    """Say whether kernels that use these numbers run as machine code."""
    from proxqn.kernels import compiler

    return compiler.has_lanes()


class _Lanes(np.ndarray):
    """Like any number, it is never changed in place."""

    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # type: ignore[assignment]
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # type: ignore[assignment]


def _lanes(values: Any, dtype: Any = np.float32) -> Any:
    return np.full(WIDTH, values, dtype).view(_Lanes)


class _View:
    """An array of such numbers, each of which takes the last `own_axes` of `array`."""

    def __init__(self, array: np.ndarray, own_axes: int):
        self._array = array
        self._own_axes = own_axes
        self.shape = array.shape[:-own_axes]
        self.size = array.size // (own_axes * WIDTH)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Any:
        part = self._array[index]
        if part.ndim > self._own_axes:
            return _View(part, self._own_axes)
        return _lanes(part) if self._own_axes == 1 else join(*part)

    def __setitem__(self, index: Any, value: Any) -> None:
        self._array[index] = value if self._own_axes == 1 else (value.real, value.imag)


def reals(array: np.ndarray) -> Any:
    """View an array in single precision, whose last axis has `WIDTH` entries, as one of real numbers."""
    return _View(array, 1)


def complexes(array: np.ndarray) -> Any:
    """View one whose last two axes are (2, `WIDTH`) as one of complex numbers."""
    return _View(array, 2)


def real_of(number: Any) -> Any:
    """Return the number in all lanes."""
    return _lanes(number)


def complex_of(real: Any) -> Any:
    return _lanes(real, np.complex64)


def join(real: Any, imag: Any) -> Any:
    """Return the complex value with these parts."""
    return complex_of(real + 1j * imag)


def conj(value: Any) -> Any:
    return value.conj()


def sqrt(value: Any) -> Any:
    return np.sqrt(value)


def at_least(value: Any, floor: Any) -> Any:
    """Return the larger of two real values in each lane."""
    return np.maximum(value, floor)


def exceeds(value: Any, bound: Any) -> Any:
    """Return 1 in the lanes where a real value is above `bound`, and 0 in the others."""
    return _lanes(value > bound)


def zipped(first: Any, second: Any) -> Any:
    """Take lanes from two real values in turn. The real part gets the first sixteen, and the imaginary the others."""
    return join(*np.concatenate([first, second])[ZIPPED].reshape(2, WIDTH))


def unzipped(first: Any, second: Any) -> Any:
    """Undo `zipped`, given its two parts."""
    return join(*np.concatenate([first, second])[UNZIPPED].reshape(2, WIDTH))


def load(array: np.ndarray, start: int) -> Any:
    """Return `WIDTH` entries of a flat real array, in its precision, from any `start`."""
    return _lanes(array[start : start + WIDTH], array.dtype)


def store(array: np.ndarray, start: int, value: Any) -> None:
    """Write a real value to `WIDTH` entries of a flat array."""
    array[start : start + WIDTH] = value
