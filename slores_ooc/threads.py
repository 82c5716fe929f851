"""Threads for work in memory, where a Dask graph would cost more than the work."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from slores_ooc import cgroups

T = TypeVar("T")
R = TypeVar("R")

#: Below this many entries, waking a thread takes longer than it saves.
_WORTH_A_THREAD = 400_000
#: Other threads see the default, so work inside a thread is never split again.
_allowed: ContextVar[int] = ContextVar("threads", default=1)


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, _cpu_quota()))


_cpu_quota = cache(cgroups.cpu_quota)


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    """One pool per process: a forked child does not inherit its parent's threads."""
    return ThreadPoolExecutor(size, "slores")


class _SerialBlas:
    """Holds BLAS at one thread, a setting of the whole process, for as long as anyone needs that."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._controller: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._controller = self._controller or ThreadpoolController()
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


_serial_blas = _SerialBlas()


@contextmanager
def using(count: int) -> Iterator[None]:
    """Let `each` and `split` use `count` threads, and keep BLAS from adding its own."""
    token = _allowed.set(count)
    try:
        with _serial_blas:
            yield
    finally:
        _allowed.reset(token)


@contextmanager
def alone() -> Iterator[None]:
    """For this thread's share of work that is split already."""
    token = _allowed.set(1)
    try:
        yield
    finally:
        _allowed.reset(token)


def allowed() -> int:
    return _allowed.get()


def each(function: Callable[[T], R], items: Iterable[T], entries: float) -> list[R]:
    """`function` of every item, in threads if the items touch enough `entries` between them."""
    items = list(items)
    if _allowed.get() == 1 or len(items) < 2 or entries < _WORTH_A_THREAD:
        return [function(item) for item in items]
    return list(_pool(_allowed.get(), os.getpid()).map(function, items))


def worth(entries: float) -> int:
    """How many threads to use on work of this size."""
    return int(max(1, min(_allowed.get(), 2 * entries // _WORTH_A_THREAD)))


def run(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each of a few items at once: the first in this thread."""
    futures = [_pool(_allowed.get(), os.getpid()).submit(function, item) for item in items[1:]]
    first = function(items[0])
    return [first, *(future.result() for future in futures)]


def split(function: Callable[[slice], R], length: int, entries: float) -> list[R]:
    """Call `function` on slices that cover `range(length)`, one per thread."""
    count = min(worth(entries), length)
    if count < 2:
        return [function(slice(None))]
    return run(function, [slice(length * part // count, length * (part + 1) // count) for part in range(count)])
