"""Where tasks run. Both executors call `job(index)` for each index and hand each result to `consume`, in any order."""

import threading
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from slores_ooc import threads, turns

Job = Callable[[int], Any]
Consumer = Callable[[int, Any], None]


class Executor(Protocol):
    #: Whether jobs run in other processes.
    is_remote: bool

    def run(self, job: Job, indices: Sequence[int], consume: Consumer, overlap: int = 1) -> None:
        """Each thread may have `overlap` jobs under way, of which all but one wait for a server."""

    def check(self, test: Callable[[], object], what: str) -> None:
        """Raise unless `test` passes wherever jobs will run."""


class Threads:
    """Dask's threaded scheduler, with one task per thread. The tasks take turns at the indices, which keeps reads in
    order, and results are consumed as they come, so only one per thread is ever held.
    """

    is_remote = False

    def __init__(self, count: int) -> None:
        self.count = count

    def check(self, test: Callable[[], object], what: str) -> None:
        pass

    def run(self, job: Job, indices: Sequence[int], consume: Consumer, overlap: int = 1) -> None:
        if len(indices) < 2:
            for index in indices:
                consume(index, job(index))
            return
        import dask.threaded

        count = min(self.count * overlap, len(indices))
        waiting = iter(list(indices))
        lock = threading.Lock()
        stopped = threading.Event()
        running = threading.Semaphore(count)
        computing = threading.Semaphore(self.count)

        def work() -> None:
            with running:
                for index in waiting:
                    if stopped.is_set():
                        return
                    with turns.taking(computing):
                        result = job(index)
                    with lock:
                        consume(index, result)
                    del result

        graph = {("scan", number): (work,) for number in range(count)}
        with threads.using(1):
            try:
                dask.threaded.get(graph, list(graph), num_workers=self.count * overlap)
            finally:  # after an error or a signal, let no task outlive the caller's clean-up
                stopped.set()
                for _ in range(count):
                    running.acquire()
                running.release(count)
