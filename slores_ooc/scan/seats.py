"""An object that stays on one worker between tasks, for state that is too large to travel.

Each has a future, which Dask places and frees. The object goes with it, also if the driver is killed.
"""

import threading
import time
import uuid
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from slores_ooc import memory, threads
from slores_ooc.scan.cluster import Cluster

#: How often a worker looks whether an object is still wanted.
_WATCH_SECONDS = 1.0
#: The result of the task that makes an object reaches the worker's memory well within this.
_GRACE_SECONDS = 30.0
#: Dask may give a busy worker's task to another, where it does nothing. It is then sent again.
_TRIES = 5

#: On workers, by the address of the worker and the key of the future. The workers of one process share this.
_SEATED: dict[tuple[str, str], "_Occupant"] = {}


class WorkerLostError(Exception):
    """A seat's worker has died or left, and its object with it."""


class _Occupant:
    def __init__(self, thing: Any) -> None:
        self.thing, self.lock = thing, threading.Lock()
        #: The number of the last call, and its answer. Dask repeats a task whose result it has lost.
        self.last: tuple[int, Any] = (0, None)


def _sit(make: Callable[[], Any], key: str) -> None:
    from distributed import get_worker

    worker, began = get_worker(), time.monotonic()
    _SEATED[worker.address, key] = _Occupant(make())

    def watch() -> None:
        while key not in worker.data and time.monotonic() - began < _GRACE_SECONDS:
            time.sleep(_WATCH_SECONDS)
        while key in worker.data and worker.status.name not in ("closed", "failed"):
            time.sleep(_WATCH_SECONDS)
        _vacate([key])

    threading.Thread(target=watch, daemon=True).start()


def _vacate(keys: Sequence[str]) -> None:
    for place in [place for place in list(_SEATED) if place[1] in keys]:
        _SEATED.pop(place, None)
    memory.release()


def _call(_seat: None, place: tuple[str, str], number: int, count: int, call: Callable[[Any], Any]) -> tuple[Any, ...]:
    """The answer in a tuple, which is empty if this is not the object's worker."""
    from distributed import get_worker

    occupant = _SEATED.get(place) if get_worker().address == place[0] else None
    if occupant is None:
        return ()
    with occupant.lock, threads.using(count):
        if number > occupant.last[0]:
            occupant.last = number, call(occupant.thing)
        return occupant.last[1:] if number == occupant.last[0] else ()


class Seat(NamedTuple):
    address: str
    threads: int
    future: Any


class Seats:
    def __init__(self, cluster: Cluster, make: Callable[[], Any]) -> None:
        """`make` travels once to each worker, and gives its object."""
        self._cluster, self._make = cluster, cluster.shared(make)
        self._taken: dict[str, Seat] = {}
        self._n_calls = 0

    def on(self, address: str, count: int) -> Seat:
        """The worker's seat, whose calls use `count` threads."""
        if address not in self._taken:
            key = f"slores-seat-{uuid.uuid4().hex}"
            self._taken[address] = Seat(address, count, self._cluster.submit_to(address, key, _sit, self._make, key))
        return self._taken[address]

    def ask(self, calls: Sequence[tuple[Seat, Callable[[Any], Any]]]) -> list[Any]:
        """Call each function with its seat's object, all at once."""
        self._n_calls += 1
        answers: dict[int, Any] = {}
        for _ in range(_TRIES):
            futures = {at: self._submit(*call) for at, call in enumerate(calls) if at not in answers}
            found = zip(futures, self._cluster.results(list(futures.values())), strict=True)
            answers |= {at: answer[0] for at, answer in found if answer}
            unanswered = {calls[at][0].address for at in futures if at not in answers}
            if not unanswered:
                return [answers[at] for at in range(len(calls))]
            if gone := unanswered - set(self._cluster.thread_counts()):
                unanswered = gone
                break
        for address in unanswered:
            self._taken.pop(address).future.release()
        raise WorkerLostError(min(unanswered))

    def _submit(self, seat: Seat, call: Callable[[Any], Any]) -> Any:
        place, key = (seat.address, seat.future.key), f"slores-solve-{uuid.uuid4().hex}"
        return self._cluster.submit_to(seat.address, key, _call, seat.future, place, self._n_calls, seat.threads, call)

    def close(self) -> None:
        """At once, so that the next fit finds the memory free."""
        futures = [seat.future for seat in self._taken.values()]
        with suppress(Exception):  # the workers' own watch sees to it otherwise
            self._cluster.everywhere(_vacate, [future.key for future in futures])
        for future in (self._make, *futures):
            future.release()
