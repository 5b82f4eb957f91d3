"""Running work on all cores, with its results in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from proxqn.kernels.runtime import one_thread

_AHEAD = 2  # items for each thread that may be begun before their turn, which bounds the memory


class Maps(NamedTuple):
    """Two functions like `map`, of which one uses the threads."""

    over_pieces: Callable
    within_a_piece: Callable


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()  # Finding the libraries takes milliseconds.


def _alone(function: Callable, item: Any) -> Any:
    with one_thread():
        return function(item)


@contextmanager
def threads(count: int, pieces: int) -> Iterator[Maps]:
    """Share `count` threads among the pieces, or among the windows of each if the pieces are too few.

    BLAS and the kernels keep to one thread each, or they would fight for the cores.
    """

    def threaded(function: Callable, items: Iterable) -> Iterator:
        pending: deque[Future] = deque()
        for item in items:
            pending.append(pool.submit(_alone, function, item))
            if len(pending) >= _AHEAD * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    pool = ThreadPoolExecutor(count)
    try:
        with _blas().limit(limits=1, user_api="blas"), one_thread():
            yield Maps(map, map) if count == 1 else Maps(threaded, map) if pieces >= count else Maps(map, threaded)
    finally:
        pool.shutdown(cancel_futures=True)
