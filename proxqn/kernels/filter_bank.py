"""One level of a periodic two-channel filter bank along one axis, on compiled loops.

Splitting reads the even and the odd samples, and writes the low and the high half. Merging does the reverse. Both
compute two outputs from two inputs, out[k] = Σₜ taps[t] · in[k + t], and differ only in where they read and write.
"""

from functools import lru_cache
from math import prod

import numpy as np

from proxqn.kernels.dense import WORTH_COMPILING
from proxqn.kernels.lanes import WIDTH, are_compiled, load, store
from proxqn.kernels.runtime import enabled, helper, kernel, routine, share_out

_PIECE = 512  # outputs at a time, so that their inputs stay in the first cache
_WORTH_A_THREAD = 1 << 17  # entries


@helper
def _filter(
    taps: np.ndarray, source: np.ndarray, places: np.ndarray, first: np.ndarray, second: np.ndarray, count: int
) -> None:
    """Set first[i] = Σₜ taps[t, 0] · source[places[t] + i], and `second` likewise, with taps[t, 1]."""
    in_blocks = count - count % WIDTH
    for start in range(0, in_blocks, WIDTH):
        inputs = load(source, places[0] + start)
        ones, twos = taps[0, 0] * inputs, taps[0, 1] * inputs
        for t in range(1, places.size):
            inputs = load(source, places[t] + start)
            ones += taps[t, 0] * inputs
            twos += taps[t, 1] * inputs
        store(first, start, ones)
        store(second, start, twos)
    for i in range(in_blocks, count):
        one = two = taps.dtype.type(0)
        for t in range(places.size):
            one += taps[t, 0] * source[places[t] + i]
            two += taps[t, 1] * source[places[t] + i]
        first[i], second[i] = one, two


@helper
def _pair(k: int, half: int, shift: int, is_interleaved: bool) -> tuple[int, int]:
    """Return where the k-th samples of the two channels lie. The length is a power of 2, so a mask wraps around."""
    if is_interleaved:
        return (2 * k - shift) & (2 * half - 1), (2 * k + 1 - shift) & (2 * half - 1)
    return k & (half - 1), half + (k & (half - 1))


@helper
def _unwrapped(first: int, count: int, half: int, shift: int) -> tuple[int, int]:
    """Return the range of i for which the pair `first + i` lies within the line without wrapping around."""
    start, stop = (shift + 1) // 2 - first, half + shift // 2 - first
    start = 0 if start < 0 else (count if start > count else start)
    return start, (start if stop < start else (count if stop > count else stop))


@helper
def _gather(
    line: np.ndarray, first: int, count: int, shift: int, splits: bool, one: np.ndarray, two: np.ndarray
) -> None:
    half = line.size // 2
    start, stop = _unwrapped(first, count, half, shift if splits else 0)
    for edge in range(count - (stop - start)):
        i = edge if edge < start else edge + stop - start
        a, b = _pair(first + i, half, shift, splits)
        one[i], two[i] = line[a], line[b]
    a, b = _pair(first + start, half, shift, splits)
    source, other, one, two = line[a:], line[b:], one[start:], two[start:]
    for i in range(stop - start if splits else 0):
        one[i], two[i] = source[2 * i], source[2 * i + 1]
    for i in range(0 if splits else stop - start):
        one[i], two[i] = source[i], other[i]


@helper
def _interleave(line: np.ndarray, first: int, count: int, shift: int, one: np.ndarray, two: np.ndarray) -> None:
    half = line.size // 2
    start, stop = _unwrapped(first, count, half, shift)
    for edge in range(count - (stop - start)):
        i = edge if edge < start else edge + stop - start
        a, b = _pair(first + i, half, shift, True)
        line[a], line[b] = one[i], two[i]
    target, one, two = line[_pair(first + start, half, shift, True)[0] :], one[start:], two[start:]
    for i in range(stop - start):
        target[2 * i], target[2 * i + 1] = one[i], two[i]


@routine
def _along_line(source: np.ndarray, target: np.ndarray, k: int, bank: tuple, pieces: np.ndarray) -> None:
    """Filter a piece of a line, from its k-th pair on. The channels are first set apart, to be read in order."""
    taps, places, shift, lag, splits = bank
    half, piece = target.size // 2, pieces.size // 4
    count = half if half < _PIECE else _PIECE
    _gather(source, k - lag, count + len(taps) // 2 - 1, shift, splits, pieces, pieces[piece:])
    first, second = (target[k:], target[half + k :]) if splits else (pieces[2 * piece :], pieces[3 * piece :])
    _filter(taps, pieces, places, first, second, count)
    if not splits:
        _interleave(target, k, count, shift, first, second)


@kernel
def _along_lines(x: np.ndarray, out: np.ndarray, bank: tuple, pieces: np.ndarray, start: int, stop: int) -> None:
    """Filter along the last axis."""
    half = x.shape[1] // 2
    count = half if half < _PIECE else _PIECE
    for item in range(start, stop):
        line, k = item * count // half, item * count % half
        _along_line(x[line], out[line], k, bank, pieces)


@kernel
def _across_rows(
    x: np.ndarray, out: np.ndarray, bank: tuple, room: tuple, then_along: bool, start: int, stop: int
) -> None:
    """Filter the flat x along the middle axis of `out`, and then along each new row too, while it is in the cache."""
    taps, _, shift, lag, splits = bank
    places, lines, pieces = room
    _, length, row = out.shape
    half = length // 2
    for item in range(start, stop):
        block, k = item // half, item % half
        for t in range(len(taps) // 2):
            a, b = _pair(k + t - lag, half, shift, splits)
            places[2 * t], places[2 * t + 1] = a * row, b * row
        a, b = _pair(k, half, shift, not splits)
        first, second = (lines[0], lines[1]) if then_along else (out[block, a], out[block, b])
        _filter(taps, x[block * length * row :], places, first, second, row)
        for pair in range(0, row // 2 if then_along else 0, _PIECE):
            _along_line(first, out[block, a], pair, bank, pieces)
            _along_line(second, out[block, b], pair, bank, pieces)


@lru_cache(64)
def _stencils(length: int, taps: int, shift: int, lag: int, splits: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the inputs of each pair of outputs, and where each sample of the result stands among those outputs."""
    half = length // 2
    pairs = np.arange(half)
    inputs = np.stack(_pair(pairs[:, None] + np.arange(taps // 2) - lag, half, shift, splits), axis=-1)
    outputs = np.stack(_pair(pairs, half, shift, not splits), axis=-1)
    return inputs.reshape(half, taps), outputs.ravel().argsort()


def _in_numpy(x: np.ndarray, axis: int, bank: tuple) -> np.ndarray:
    taps, _, shift, lag, splits = bank
    lines = x.swapaxes(axis, -1)
    inputs, order = _stencils(lines.shape[-1], len(taps), shift, lag, splits)
    outputs = lines.take(inputs, -1).reshape(-1, len(taps)) @ taps
    return outputs.reshape(lines.shape).take(order, -1).swapaxes(axis, -1)


class FilterBank:
    """The bank with these decomposition filters, aligned as in PyWavelets' periodization mode."""

    def __init__(self, low: list[float], high: list[float]):
        lags = len(low) // 2
        blocks = np.array([low, high])[:, ::-1].reshape(2, lags, 2).transpose(1, 2, 0)  # by lag, input and output
        self._length = len(low)
        self._piece = _PIECE + lags
        places = np.add.outer(np.arange(lags), [0, self._piece]).ravel()  # of each tap's input, in a gathered piece
        self._banks = {
            (splits, np.dtype(real)): (np.array(taps.reshape(-1, 2), real, order="C"), places, lags - 1, lag, splits)
            for splits, taps, lag in ((True, blocks, 0), (False, blocks[::-1].swapaxes(1, 2), lags - 1))
            for real in (np.float32, np.float64)
        }

    def _along_last(self, x: np.ndarray, bank: tuple) -> np.ndarray:
        out, length = np.empty_like(x), x.shape[-1]

        def run(start: int, stop: int) -> None:
            pieces = np.empty(4 * self._piece, x.dtype)
            _along_lines(x.reshape(-1, length), out.reshape(-1, length), bank, pieces, start, stop)

        share_out(run, x.size // min(length, 2 * _PIECE), x.size // _WORTH_A_THREAD)
        return out

    def _across(self, x: np.ndarray, axis: int, bank: tuple, *, then_along: bool) -> np.ndarray:
        out, row = np.empty_like(x), prod(x.shape[axis + 1 :])

        def run(start: int, stop: int) -> None:
            lines = np.empty((2, row * then_along), x.dtype)
            room = np.empty(self._length, np.intp), lines, np.empty(4 * self._piece, x.dtype)
            _across_rows(x.ravel(), out.reshape(-1, x.shape[axis], row), bank, room, then_along, start, stop)

        share_out(run, x.size // (2 * row), x.size // _WORTH_A_THREAD)
        return out

    def apply(self, x: np.ndarray, axes: tuple[int, ...], *, splits: bool) -> np.ndarray:
        """Split a real x along each of `axes`, or apply the adjoint of that."""
        x, bank, last = np.ascontiguousarray(x), self._banks[splits, x.dtype], x.ndim - 1
        is_compiled = x.size > WORTH_COMPILING and enabled() and are_compiled()
        for axis in axes:
            if not is_compiled:
                x = _in_numpy(x, axis, bank)
            elif axis < last:
                x = self._across(x, axis, bank, then_along=axis == last - 1 and last in axes)
            elif last - 1 not in axes:
                x = self._along_last(x, bank)
        return x
