"""Cosine and Fourier transforms in single precision, on sixteen complex or thirty-two real columns at once.

A pass transforms the first axis of an array and writes it as the last, so one pass for each axis restores the order.
The Fourier transform is Cooley and Tukey's, in place. The cosine transform reorders its input and mixes opposite
frequencies (Makhoul, 1980). That is linear over the complex numbers, so two real columns make one complex one.
"""

from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np

from proxqn.kernels import runtime
from proxqn.kernels.lanes import WIDTH, are_compiled, complexes, conj, join, load, real_of, store, unzipped, zipped
from proxqn.kernels.runtime import helper, kernel, routine

_LARGEST_FACTOR = 250  # A prime factor costs in proportion to its size, and beyond this SciPy's chirps are faster.
_VALUE = 2 * WIDTH  # floats in one complex value
_SPARE = max(_LARGEST_FACTOR, 2 * WIDTH)  # values, for one butterfly or one transposition
_CHUNK = 2 * runtime.CHUNK  # floats, for a thread at a time


class _Plan(NamedTuple):
    """The transform of one length, in one direction."""

    even_radices: np.ndarray
    odd_radices: np.ndarray | None  # The code for what is None is not compiled.
    places: np.ndarray  # where each row of the input stands before the butterflies
    picks: np.ndarray  # where each row of the output stands after them
    roots: np.ndarray  # exp(-2πik / length)
    shifts: np.ndarray | None  # For cosines: exp(-πik / 2 length) / √2, which mixes the frequencies k and -k.
    is_inverse: bool


def _radices(length: int) -> list[int]:
    """Return the factors: fours, and then primes."""
    found = []
    for factor in (4, *range(2, _LARGEST_FACTOR + 1)):
        while length % factor == 0:
            found.append(factor)
            length //= factor
    return found + [length] * (length > 1)


@lru_cache(64)
def suits(dims: tuple[int, ...]) -> bool:
    """Say whether `FastTransform` takes this shape."""
    lengths = [length for length in dims if length > 1]
    fits = len(lengths) > 1 and all(n >= WIDTH and max(_radices(n)) <= _LARGEST_FACTOR for n in lengths)
    return fits and are_compiled()


@lru_cache(64)
def _plan(length: int, is_cosine: bool, is_inverse: bool) -> _Plan:
    radices, k = _radices(length), np.arange(length)
    digits_reversed = k.reshape(radices[::-1]).T.ravel()
    folded = np.where(k % 2, length - 1 - k // 2, k // 2) if is_cosine else k
    odd = [radix for radix in radices if radix % 2]
    shifts = (np.exp(-0.5j * np.pi * k / length) / np.sqrt(2)).astype(np.complex64)
    return _Plan(
        even_radices=np.array([radix for radix in radices if not radix % 2], int),
        odd_radices=np.array(odd) if odd else None,
        places=digits_reversed if is_inverse else digits_reversed[folded],
        picks=-folded % length if is_inverse else k,
        roots=np.exp(-2j * np.pi * k / length).astype(np.complex64),
        shifts=shifts if is_cosine else None,
        is_inverse=is_inverse,
    )


@helper
def _spread(number: complex) -> Any:
    return join(real_of(number.real), real_of(number.imag))


@helper
def _plus_i(a: Any, b: Any) -> Any:
    return join(a.real - b.imag, a.imag + b.real)


@helper
def _minus_i(a: Any, b: Any) -> Any:
    return join(a.real + b.imag, a.imag - b.real)


@helper
def _twos(values: np.ndarray, span: int, roots: np.ndarray) -> None:
    groups = roots.size // (2 * span)
    for j in range(span):
        twiddle = _spread(roots[j * groups])
        for group in range(groups):
            i = j + group * 2 * span
            a, b = values[i], values[i + span] * twiddle
            values[i] = a + b
            values[i + span] = a - b


@helper
def _fours(values: np.ndarray, span: int, roots: np.ndarray) -> None:
    groups = roots.size // (4 * span)
    for j in range(span):
        once, twice, thrice = _spread(roots[j * groups]), _spread(roots[2 * j * groups]), _spread(roots[3 * j * groups])
        for group in range(groups):
            i = j + group * 4 * span
            a, b, c, d = values[i], values[i + span] * once, values[i + 2 * span] * twice, values[i + 3 * span] * thrice
            values[i] = (a + c) + (b + d)
            values[i + span] = _minus_i(a - c, b - d)
            values[i + 2 * span] = (a + c) - (b + d)
            values[i + 3 * span] = _plus_i(a - c, b - d)


@helper
def _odds(values: np.ndarray, span: int, radix: int, roots: np.ndarray, spare: np.ndarray) -> None:
    """Take butterflies of any odd size. Opposite inputs share their cosines and sines, as opposite outputs do."""
    groups, half = roots.size // (radix * span), radix // 2
    for j in range(span):
        for group in range(groups):
            i = j + group * radix * span
            first = total = values[i]
            for q in range(1, half + 1):
                a = values[i + q * span] * _spread(roots[q * j * groups])
                b = values[i + (radix - q) * span] * _spread(roots[(radix - q) * j * groups])
                spare[q] = a + b
                spare[half + q] = a - b
                total = total + (a + b)
            values[i] = total
            for m in range(1, half + 1):
                even, odd, turn = first, first * 0.0, 0
                for q in range(1, half + 1):
                    turn += m * groups * span
                    turn -= roots.size if turn >= roots.size else 0
                    even = even + spare[q] * roots[turn].real
                    odd = odd + spare[half + q] * roots[turn].imag
                values[i + m * span] = _plus_i(even, odd)
                values[i + (radix - m) * span] = _minus_i(even, odd)


@helper
def _mix(values: np.ndarray, shifts: np.ndarray) -> None:
    """Turn a Fourier transform into a cosine transform."""
    for k in range(1, (shifts.size + 1) // 2):
        shift = _spread(shifts[k])
        a, b = shift * values[k], conj(shift) * values[shifts.size - k]
        values[k] = a + b
        values[shifts.size - k] = join(b.imag - a.imag, a.real - b.real)


@helper
def _unmix(values: np.ndarray, shifts: np.ndarray, places: np.ndarray) -> None:
    for k in range(1, (shifts.size + 1) // 2):
        here, opposite, shift = places[k], places[shifts.size - k], _spread(shifts[k])
        a, b = values[here], values[opposite]
        values[here] = conj(shift) * _minus_i(a, b)
        values[opposite] = shift * _plus_i(a, b)


@routine
def _fourier(values: np.ndarray, even_radices: np.ndarray, odd_radices: Any, roots: np.ndarray) -> None:
    """Transform the first of the `values` in place. The others are room to work in."""
    span = np.intp(1)  # A literal would be a type of its own, and compile the butterflies twice.
    for step in range(even_radices.size):
        if even_radices[step] == 4:
            _fours(values, span, roots)
        else:
            _twos(values, span, roots)
        span *= even_radices[step]
    if odd_radices is not None:
        for radix in odd_radices:
            _odds(values, span, radix, roots, values[roots.size :])
            span *= radix


@helper
def _woven(a: Any, b: Any, c: Any, d: Any) -> tuple:
    """Take lanes from four real values in turn. Two rounds of this transpose sixteen."""
    outer, inner = zipped(a, c), zipped(b, d)
    front, back = zipped(outer.real, inner.real), zipped(outer.imag, inner.imag)
    return front.real, front.imag, back.real, back.imag


@helper
def _weave(a: Any, b: Any, c: Any, d: Any, out: np.ndarray, at: int) -> None:
    real, imag = _woven(a.real, b.real, c.real, d.real), _woven(a.imag, b.imag, c.imag, d.imag)
    for k in range(4):
        out[at + k] = join(real[k], imag[k])


@routine
def _transpose(values: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Make the lanes of sixteen `rows` the first sixteen rows of `out`, and use as many more on the way."""
    for i in range(4):
        _weave(values[rows[i]], values[rows[i + 4]], values[rows[i + 8]], values[rows[i + 12]], out, WIDTH + 4 * i)
    for i in range(4):
        _weave(out[WIDTH + i], out[WIDTH + i + 4], out[WIDTH + i + 8], out[WIDTH + i + 12], out, 4 * i)


@helper
def _within(start: int, size: int) -> int:
    """Move a run of sixteen back, if it would pass the end. It then repeats some of the work before it."""
    return start if start + WIDTH <= size else size - WIDTH


@kernel
def _turn(
    starts: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    room: np.ndarray,
    even_radices: np.ndarray,
    odd_radices: Any,
    places: np.ndarray,
    picks: np.ndarray,
    roots: np.ndarray,
    shifts: Any,
    is_inverse: bool,
) -> None:
    length = roots.size
    columns, scale = x.size // (2 * length if shifts is None else length), 1 / np.sqrt(length)
    values = complexes(room)
    spare = values[length:]
    for block in range(starts.size):
        start = starts[block]
        first, second = _within(start, columns), _within(start + WIDTH, columns)
        for k in range(length):
            row = k * columns
            if shifts is None:
                value = unzipped(load(x, 2 * (row + first)), load(x, 2 * (row + first) + WIDTH))
            else:
                value = join(load(x, row + first), load(x, row + second))
            values[places[k]] = value * scale
        if shifts is not None and is_inverse:
            _unmix(values, shifts, places)
        _fourier(values, even_radices, odd_radices, roots)
        if shifts is not None and not is_inverse:
            _mix(values, shifts)
        for tile in range(0, length, WIDTH):
            k = _within(tile, length)
            _transpose(values, picks[k:], spare)
            for j in range(start - first, WIDTH):  # The columns before `start` may belong to another thread.
                at = (first + j) * length + k
                if shifts is None:
                    value = zipped(spare[j].real, spare[j].imag)
                    store(out, 2 * at, value.real)
                    store(out, 2 * at + WIDTH, value.imag)
                else:
                    store(out, at, spare[j].real)
            if shifts is not None:
                for j in range(start + WIDTH - second, WIDTH):
                    store(out, (second + j) * length + k, spare[j].imag)


class FastTransform:
    """The orthonormal cosine transform of a flat real vector, or the Fourier transform of an interleaved one."""

    def __init__(self, dims: tuple[int, ...], *, is_cosine: bool, is_inverse: bool):
        lengths = [length for length in dims if length > 1]
        self._plans = [_plan(length, is_cosine, is_inverse) for length in lengths]
        self._starts = [np.arange(0, prod(dims) // length, _VALUE if is_cosine else WIDTH) for length in lengths]
        self._rows = max(lengths) + _SPARE
        self._room = self._new_room()

    def _new_room(self) -> np.ndarray:
        return runtime.aligned((self._rows, 2, WIDTH), np.float32)

    def _turn_in_own_room(self, starts: np.ndarray, x: np.ndarray, out: np.ndarray, plan: _Plan) -> None:
        _turn(starts, x, out, self._new_room(), *plan)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        for plan, starts in zip(self._plans, self._starts, strict=True):
            out = np.empty_like(x)
            if x.size <= _CHUNK:
                _turn(starts, x, out, self._room, *plan)
            else:
                blocks = _CHUNK // (_VALUE * plan.roots.size) + 1
                runtime.sweep(self._turn_in_own_room, starts.size, (starts,), (x, out, plan), blocks)
            x = out
        return x
