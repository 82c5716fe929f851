"""Run jobs on a Dask cluster. A job with its shared vectors is one node of the graph, and travels once per worker."""

import logging
import os
import pickle
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from slores_ooc import events, threads
from slores_ooc.errors import InputError, RunError, SloresError
from slores_ooc.files import redact
from slores_ooc.scan.capacity import RESOURCE
from slores_ooc.scan.executor import Consumer, Job, Threads
from slores_ooc.version import __version__

#: However many chunks there are, a graph has at most this many tasks.
MAX_TASKS = 512
#: How long a cluster may have no worker before a run gives up.
WORKER_WAIT_SECONDS = 120.0
_POLL_SECONDS = 0.25
#: How often the workers are counted, and how long a finished task's result may take to arrive.
_COUNT_SECONDS = 2.0
_FETCH_SECONDS = 30.0


def _large_graphs() -> Any:
    return warnings.catch_warnings(action="ignore", category=UserWarning)


def _run_batch(job: Job, batch: np.ndarray, overlap: int, version: str) -> list[tuple[int, Any]]:
    if version != __version__:
        raise RunError(f"a worker has slores-ooc {__version__}, not {version}. Install the same version everywhere.")
    if overlap > 1:
        results: dict[int, Any] = {}
        Threads(1).run(job, batch.tolist(), results.__setitem__, overlap)
        return list(results.items())
    with threads.using(1):
        return [(index, job(index)) for index in batch.tolist()]


def _inspection() -> Callable[[bytes, str], str | None]:
    """A function that is pickled by value, so that it runs even on a worker without this package."""

    def inspect(test, version):  # type: ignore[no-untyped-def]
        import importlib
        import pickle

        try:
            found = importlib.import_module("slores_ooc").__version__
        except ImportError as error:
            return f"cannot import slores_ooc ({error}). Install slores-ooc {version} on every worker."
        if found != version:
            return f"has slores-ooc {found} while this process has {version}. Install the same version everywhere."
        try:
            pickle.loads(test)()
        except Exception as error:
            return f"cannot see {{}} ({error}). Use a shared file system or object storage that every worker can reach."
        return None

    return inspect


class Cluster:
    is_remote = True

    def __init__(self, client: Any) -> None:
        if not hasattr(client, "submit") or not hasattr(client, "scheduler_info"):
            raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
        self._client = client
        #: What `check` was given, for the workers that join later; and those that have passed it.
        self._test: tuple[bytes, str] | None = None
        self._checked: set[str] = set()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except SloresError:
            raise
        except KilledWorker:
            raise RunError("one task killed several workers in a row. Give them more memory and run again.") from None
        except ImportError as error:
            raise RunError(f"a worker cannot load the job ({error}). Install slores-ooc on every worker.") from None
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self._lost() from None
            raise

    def _result(self, future: Any) -> Any:
        """A task may have failed only because its worker is one that has not been checked."""
        try:
            return future.result(timeout=_FETCH_SECONDS)
        except (TimeoutError, CancelledError):
            raise
        except Exception:
            self.checked_workers()
            raise

    def _lost(self) -> RunError:
        return RunError(
            "lost the connection to the Dask scheduler. Start it again and repeat this command: "
            "a fit resumes from its checkpoint."
        )

    def thread_counts(self) -> dict[str, int]:
        """By the workers' addresses, once there is any."""
        deadline = time.monotonic() + WORKER_WAIT_SECONDS
        summons = None
        with self._explained():
            while self._client.status == "running":
                if counts := self._client.sync(self._client.scheduler.ncores, callback_timeout=60):
                    return counts
                if time.monotonic() > deadline:
                    raise RunError(
                        f"the cluster has had no worker for {WORKER_WAIT_SECONDS:.0f} seconds. Start one and run again."
                    )
                if summons is None:
                    events.emit(events.Note("waiting for a worker"))
                    summons = self._client.submit(int, pure=False)  # an adaptive cluster starts none without a task
                time.sleep(_POLL_SECONDS)
        raise self._lost()

    def everywhere(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """Each worker's answer, by its address. One that has just died has none, and gets no tasks."""
        with self._explained():
            answers = self._client.run(function, *arguments, on_error="return")
        for answer in answers.values():
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise answer
        return {address: answer for address, answer in answers.items() if not isinstance(answer, Exception)}

    def check(self, test: Callable[[], object], what: str) -> None:
        self._test = (pickle.dumps(test), what)
        self._checked = set()
        self.checked_workers()

    def checked_workers(self) -> list[str]:
        """Raises if any worker fails the last `check`."""
        while self._test and not set(present := self.thread_counts()) <= self._checked:
            test, what = self._test
            for worker, problem in sorted(self.everywhere(_inspection(), test, __version__).items()):
                if problem:
                    raise InputError(redact(f"the worker at {worker} {problem.replace('{}', what, 1)}"))
                self._checked.add(worker)
            if known := sorted(self._checked.intersection(present)):
                return known
        return list(present if self._test else self.thread_counts())

    def shared(self, thing: Any) -> Any:
        """A future of it. Unlike scattered data, a node of the graph is rebuilt when its worker dies."""
        with self._explained(), _large_graphs():
            blob = pickle.dumps(thing, protocol=5)
            return self._client.submit(pickle.loads, blob, key=f"slores-job-{uuid.uuid4().hex}")

    def submit_to(self, address: str, key: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """To that worker and no other."""
        with self._explained(), _large_graphs():
            return self._client.submit(function, *arguments, key=key, workers=[address])

    def busy_workers(self) -> set[str]:
        """Those whose threads are all taken by other people's tasks."""
        with self._explained():
            tasks = self._client.processing()
            counts = self.thread_counts()
        foreign = {address: sum(not str(key).startswith("slores-") for key in keys) for address, keys in tasks.items()}
        return {address for address, count in counts.items() if foreign.get(address, 0) >= count}

    def results(self, futures: list[Any], addresses: list[str]) -> list[Any]:
        """Of tasks that were sent to these workers; None where the worker is gone."""
        found: dict[int, Any] = {}
        news = threading.Event()
        with self._explained():
            for future in futures:
                future.add_done_callback(lambda _: news.set())
            while len(found) < len(futures):
                if not news.wait(_COUNT_SECONDS):
                    present = self.thread_counts()
                    found |= {at: None for at, address in enumerate(addresses) if address not in present}
                news.clear()
                for at, future in enumerate(futures):
                    if at not in found and future.done():
                        with suppress(TimeoutError):  # its worker died, and it is being computed again
                            found[at] = self._result(future)
        return [found[at] for at in range(len(futures))]

    def run(self, job: Job, indices: Sequence[int], consume: Consumer, overlap: int = 1) -> None:
        if not len(indices):
            return
        client = self._client
        name = uuid.uuid4().hex
        waiting = np.array_split(np.asarray(indices), min(-(-len(indices) // overlap), MAX_TASKS))[::-1]
        running: set[Any] = set()
        news = threading.Event()
        with self._explained():
            shared = self.shared(job)
            try:
                window = 0
                counted = 0.0
                while waiting or running:
                    if time.monotonic() - counted > _COUNT_SECONDS:
                        window = 3 * sum(self.thread_counts().values())
                        counted = time.monotonic()
                    while waiting and len(running) < window:
                        key = f"slores-batch-{name}-{len(waiting)}"
                        future = client.submit(_run_batch, shared, waiting.pop(), overlap, __version__, key=key)
                        future.add_done_callback(lambda _: news.set())
                        running.add(future)
                    news.wait(_POLL_SECONDS)
                    news.clear()
                    for future in [future for future in running if future.done()]:
                        with suppress(TimeoutError):  # its worker died, and it is being computed again
                            for index, result in self._result(future):
                                consume(index, result)
                            running.remove(future)
            finally:
                for future in (shared, *running):
                    future.release()


@contextmanager
def connect(scheduler: str | None, scheduler_file: str | None, workers: int | None, each: int) -> Iterator[Any]:
    """A client for an existing cluster, or for a new one on loopback, to `each` of whose workers a fit may add so many
    bytes. TLS comes from Dask's own configuration.
    """
    import dask
    from distributed import Client

    for name in ("distributed", "tornado", "asyncio"):  # their tracebacks would bury our one message
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    with ExitStack() as stack:
        try:
            if workers:
                local = _local_cluster(workers, each)
                client = Client(stack.enter_context(local), set_as_default=False)
            else:
                _wait_for_file(
                    scheduler_file, dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
                )
                client = Client(scheduler, scheduler_file=scheduler_file, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            where = redact(scheduler or scheduler_file or "127.0.0.1")
            raise RunError(
                f"cannot connect to the Dask scheduler at {where}: {redact(str(error))}. "
                "Check the address, that it is running, and Dask's TLS settings."
            ) from None
        try:
            yield client
        finally:
            with suppress(Exception):
                client.close(timeout=2)


def _local_cluster(workers: int, each: int) -> Any:
    """Its processes inherit a deafness to Ctrl-C, which a terminal sends to them too. This process stops them."""
    from distributed import LocalCluster

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.SIG_IGN))
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            resources={RESOURCE: each},
            host="127.0.0.1",
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        )


def _wait_for_file(path: str | None, seconds: float) -> None:
    """Dask itself would wait for ever."""
    deadline = time.monotonic() + seconds
    while path and not os.path.exists(path):
        if time.monotonic() > deadline:
            raise FileNotFoundError("the scheduler file did not appear")
        time.sleep(_POLL_SECONDS)
