"""More threads than may compute at once. One that waits for a server gives up its turn."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

_own = threading.local()


@contextmanager
def taking(turns: threading.Semaphore) -> Iterator[None]:
    with turns:
        _own.turns = turns
        try:
            yield
        finally:
            _own.turns = None


@contextmanager
def waiting() -> Iterator[None]:
    turns = getattr(_own, "turns", None)
    if turns:
        turns.release()
    try:
        yield
    finally:
        if turns:
            turns.acquire()
