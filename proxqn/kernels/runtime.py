"""Compiling kernels, and running them over threads."""

import hashlib
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import DTypeLike

# The chunks do not depend on the number of threads, so neither does the rounding of a sum.
CHUNK = 1 << 16
_CACHE_LINE = 64  # bytes
# Infinite bounds must survive, so this is not all of fast-math.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "nnan", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,  # Code that allocates nothing needs no reference counts, and then compiles much faster.
}
THREADS: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
_threads = ContextVar("threads", default=THREADS)


def enabled() -> bool:
    """Say whether solvers use the kernels. PROXQN_KERNELS=numpy selects plain NumPy."""
    return os.environ.get("PROXQN_KERNELS") != "numpy"


@cache
def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


def kernel(function: Callable[..., Any], *, allocates: bool = False) -> Callable[..., Any]:
    """Compile `function` on first use, and keep the machine code on disk."""
    # Numba watches only the kernel's own file, but names its cache after the function. So a name that
    # follows all the sources keeps an edited helper from meeting stale code.
    function.__qualname__ += f"_{_source_digest()}"
    options: dict[str, Any] = _OPTIONS | {"_nrt": allocates}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache folder is writable.
        return numba.njit(**options)(function)


allocating_kernel = partial(kernel, allocates=True)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only kernels call."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def routine(function: Callable[..., Any], *, allocates: bool = False) -> Callable[..., Any]:
    """Compile a long function that only kernels call, once and not into each of them."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "_nrt": allocates}
    return numba.njit(**options)(function)


allocating_routine = partial(routine, allocates=True)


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


@overload(at)
def _compile_at(parameter, i):  # type: ignore[no-untyped-def]  # Numba wants identical signatures.
    if isinstance(parameter, numba.types.Array):
        return lambda parameter, i: parameter[i]
    return lambda parameter, i: parameter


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

    def run(starts: range) -> list:
        return [function(*_part(split, start, start + chunk, count), *shared) for start in starts]

    every_start, threads = range(0, count, chunk), min(_threads.get(), count // chunk)
    ends = [len(every_start) * k // threads for k in range(threads + 1)]
    mine, *others = (every_start[first:last] for first, last in pairwise(ends))
    pending = [_pool(os.getpid()).submit(run, starts) for starts in others]
    return run(mine) + [result for future in pending for result in future.result()]
