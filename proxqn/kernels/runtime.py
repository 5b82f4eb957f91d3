"""Marking functions as kernels, and running them over threads. Numba is imported only once one is called."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, cached_property, partial, update_wrapper
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

# The chunks do not depend on the number of threads, so neither does the rounding of a sum.
CHUNK = 1 << 16
_CACHE_LINE = 64  # bytes

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
THREADS = int(os.environ.get("NUMBA_NUM_THREADS", _CORES))
_threads = ContextVar("threads", default=THREADS)


def enabled() -> bool:
    """Say whether solvers use the kernels. PROXQN_KERNELS=numpy selects plain NumPy, as NUMBA_DISABLE_JIT=1 does."""
    return os.environ.get("PROXQN_KERNELS") != "numpy" and os.environ.get("NUMBA_DISABLE_JIT", "0") == "0"


class Part:
    """A function that kernels call. Called from Python, it runs as Python."""

    def __init__(self, function: Callable[..., Any], *, allocates: bool = False, is_inlined: bool = False):
        update_wrapper(self, function)
        self.function = function
        self.allocates = allocates
        self.is_inlined = is_inlined

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


class Kernel(Part):
    """A function that Python calls. It is compiled on first use, and its machine code is kept on disk."""

    # Of LLVM's optimisation. The third takes a fifth longer to compile, and most loops gain nothing by it.
    level = 2

    @cached_property
    def run(self) -> Callable[..., Any]:
        from proxqn.kernels import compiler

        return compiler.runner(self)

    def __call__(self, *arguments: Any) -> Any:
        return self.run(*arguments)


class _ThoroughKernel(Kernel):
    level = 3


_Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
kernel: _Decorator = Kernel
allocating_kernel: _Decorator = partial(Kernel, allocates=True)
thorough_kernel: _Decorator = partial(_ThoroughKernel, allocates=True)
helper: _Decorator = partial(Part, is_inlined=True)
routine: _Decorator = Part  # a long function, which is compiled once and not into each caller
allocating_routine: _Decorator = partial(Part, allocates=True)


@helper
def rank(value: float) -> int:
    """Return an integer that orders positive numbers as they are, above all others. `unrank` undoes it.

    A loop that looks for the largest integer is vectorised, and one that looks for the largest float is not.
    """
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@helper
def unrank(value: int) -> float:
    return np.int64(value).view(np.float64)  # type: ignore[return-value]


def at(parameter: Any, i: int) -> float:
    """Return entry `i` of an array, or a number itself. Kernels decide this at compile time."""
    return parameter[i] if isinstance(parameter, np.ndarray) else parameter


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Return an empty array that begins at a cache line. In NumPy's own, every wide load straddles two."""
    size = prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % _CACHE_LINE)


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep kernels on the calling thread, where the caller already fills the cores."""
    token = _threads.set(1)
    try:
        yield
    finally:
        _threads.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return one pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(max(THREADS - 1, 1))


def share_out(run: Callable[[int, int], Any], items: int, most_threads: int) -> list:
    """Call ``run(start, stop)`` on one range of the items for each thread, and list the results."""
    threads = max(min(_threads.get(), most_threads), 1)
    mine, *others = pairwise(items * k // threads for k in range(threads + 1))
    pending = [_pool(os.getpid()).submit(run, *ends) for ends in others]
    return [run(*mine), *(future.result() for future in pending)]


def _part(argument: Any, start: int, stop: int, count: int) -> Any:
    if isinstance(argument, np.ndarray):
        width = len(argument) // count
        return argument[start * width : stop * width]
    return tuple([_part(item, start, stop, count) for item in argument]) if isinstance(argument, tuple) else argument


def sweep(function: Callable[..., Any], count: int, split: tuple, shared: tuple = (), chunk: int = CHUNK) -> list:
    """Call ``function(*split, *shared)`` on chunks of `count` coordinates, and list the results.

    The arrays in `split` are cut into the chunks; those in `shared` are passed whole.
    """
    if count < 2 * chunk:
        return [function(*split, *shared)]
    starts = range(0, count, chunk)

    def run(first: int, last: int) -> list:
        return [function(*_part(split, start, start + chunk, count), *shared) for start in starts[first:last]]

    return [result for results in share_out(run, len(starts), count // chunk) for result in results]
