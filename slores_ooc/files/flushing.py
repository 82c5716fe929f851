"""Bring written files to the disk while their writers go on to the next."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import IO

#: A disk serves several flushes at once faster than one after the other.
_THREADS = 8
#: The most files that wait. Each holds a descriptor, and its pages cannot leave the cache.
_WAITING = 32


class Flusher:
    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(_THREADS, "slores-flush")
        self._places = threading.Semaphore(_WAITING)
        self._failure: OSError | None = None

    def add(self, file: IO[bytes]) -> None:
        """The caller may close the file at once."""
        self._places.acquire()
        self._pool.submit(self._flush, os.dup(file.fileno()))

    def _flush(self, descriptor: int) -> None:
        try:
            with open(descriptor, "wb", buffering=0):
                os.fsync(descriptor)
        except OSError as error:
            self._failure = error
        finally:
            self._places.release()

    def finish(self) -> None:
        """Wait for every file, and raise if one did not reach the disk."""
        self._pool.shutdown()
        if self._failure:
            raise self._failure
