"""One level of a periodic two-channel filter bank along one axis, on compiled loops.

Splitting reads the even and the odd samples, and writes the low and the high half. Merging does the reverse. Both
compute two outputs from two inputs, out[k] = Σₜ taps[t] · in[k + t], and differ only in where they read and write.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numba
import numpy as np

_PIECE = 512  # outputs at a time, so that their inputs stay in the first cache
_WORTH_A_THREAD = 1 << 17  # entries
_THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "nogil": True, "_nrt": False}
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
_helper = numba.njit(**_HELPER_OPTIONS)


def _kernel(function: Callable[..., None]) -> Callable[..., None]:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No cache folder is writable.
        return numba.njit(**_OPTIONS)(function)


@_helper
def _filter(taps: np.ndarray, inputs: tuple, first: np.ndarray, second: np.ndarray, count: int, adds: bool) -> None:
    """Apply four taps for each output."""
    a, b, c, d = inputs
    fa, fb, fc, fd = taps[0, 0], taps[0, 1], taps[0, 2], taps[0, 3]
    sa, sb, sc, sd = taps[1, 0], taps[1, 1], taps[1, 2], taps[1, 3]
    for i in range(0 if adds else count):
        first[i] = fa * a[i] + fb * b[i] + fc * c[i] + fd * d[i]
    for i in range(0 if adds else count):
        second[i] = sa * a[i] + sb * b[i] + sc * c[i] + sd * d[i]
    for i in range(count if adds else 0):
        first[i] += fa * a[i] + fb * b[i] + fc * c[i] + fd * d[i]
    for i in range(count if adds else 0):
        second[i] += sa * a[i] + sb * b[i] + sc * c[i] + sd * d[i]


@_helper
def _pair(k: int, half: int, shift: int, is_interleaved: bool) -> tuple[int, int]:
    """Return where the k-th samples of the two channels lie. The length is a power of 2, so a mask wraps around."""
    if is_interleaved:
        return (2 * k - shift) & (2 * half - 1), (2 * k + 1 - shift) & (2 * half - 1)
    return k & (half - 1), half + (k & (half - 1))


@_kernel
def _across_rows(
    x: np.ndarray, out: np.ndarray, room: np.ndarray, taps: np.ndarray, shift: int, splits: bool, start: int, stop: int
) -> None:
    """Filter along the middle axis, a whole row at a time."""
    half = x.shape[1] // 2
    lag = 0 if splits else 2 * len(taps) - 1
    for item in range(start, stop):
        block, k = item // half, item % half
        first, second = _pair(k, half, shift, not splits)
        for t in range(len(taps)):
            a, b = _pair(k + 2 * t - lag, half, shift, splits)
            c, d = _pair(k + 2 * t + 1 - lag, half, shift, splits)
            inputs = (x[block, a], x[block, b], x[block, c], x[block, d])
            _filter(taps[t], inputs, out[block, first], out[block, second], x.shape[2], t > 0)


@_helper
def _unwrapped(first: int, count: int, half: int, shift: int) -> tuple[int, int]:
    """Return the range of i for which the pair `first + i` lies within the line without wrapping around."""
    start, stop = (shift + 1) // 2 - first, half + shift // 2 - first
    start = 0 if start < 0 else (count if start > count else start)
    return start, (start if stop < start else (count if stop > count else stop))


@_helper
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


@_helper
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


@_kernel
def _along_lines(
    x: np.ndarray, out: np.ndarray, room: np.ndarray, taps: np.ndarray, shift: int, splits: bool, start: int, stop: int
) -> None:
    """Filter along the last axis. The two channels are first set apart, so that the loops are vectorised."""
    half = x.shape[1] // 2
    count = half if half < _PIECE else _PIECE
    lag = 0 if splits else 2 * len(taps) - 1
    one, two = room[0], room[1]
    for item in range(start, stop):
        line, k = item * count // half, item * count % half
        _gather(x[line], k - lag, count + 2 * len(taps), shift, splits, one, two)
        first, second = (out[line, k:], out[line, half + k :]) if splits else (room[2, 0:], room[3, 0:])
        for t in range(len(taps)):
            _filter(
                taps[t], (one[2 * t :], two[2 * t :], one[2 * t + 1 :], two[2 * t + 1 :]), first, second, count, t > 0
            )
        if not splits:
            _interleave(out[line], k, count, shift, first, second)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(max(_THREADS - 1, 1))


class FilterBank:
    """The bank with these decomposition filters, aligned as in PyWavelets' periodization mode."""

    def __init__(self, low: list[float], high: list[float]):
        self._shift = len(low) // 2 - 1
        filters = np.pad(np.array([low, high])[:, ::-1], ((0, 0), (0, len(low) % 4)))
        blocks = filters.reshape(2, -1, 2).swapaxes(0, 1)  # by lag, output and input
        self._taps = {
            (splits, np.dtype(real)): np.ascontiguousarray(np.concatenate([by_lag[0::2], by_lag[1::2]], axis=2), real)
            for splits, by_lag in ((True, blocks), (False, blocks[::-1].swapaxes(1, 2)))
            for real in (np.float32, np.float64)
        }

    def apply(self, x: np.ndarray, axis: int, *, splits: bool) -> np.ndarray:
        """Split a real, contiguous x along `axis`, or apply the adjoint of that."""
        out, taps = np.empty_like(x), self._taps[splits, x.dtype]
        length = x.shape[axis]
        if axis == x.ndim - 1:
            kernel, shape, items = _along_lines, (-1, length), x.size // min(length, 2 * _PIECE)
        else:
            row = int(np.prod(x.shape[axis + 1 :]))
            kernel, shape, items = _across_rows, (-1, length, row), x.size // (2 * row)  # type: ignore[assignment]

        def run(start: int, stop: int) -> None:
            room = np.empty((4, _PIECE + 2 * len(taps)), x.dtype)
            kernel(x.reshape(shape), out.reshape(shape), room, taps, self._shift, splits, start, stop)

        threads = max(min(_THREADS, x.size // _WORTH_A_THREAD), 1)
        others = [
            _pool(os.getpid()).submit(run, items * k // threads, items * (k + 1) // threads) for k in range(1, threads)
        ]
        run(0, items // threads)
        for other in others:
            other.result()
        return out
