"""An object that stays on one worker between tasks, for state that is too large to travel.

Each has a future, which Dask places and frees. The object goes with it, also if the driver is killed.
"""

import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from slores_ooc import memory, threads
from slores_ooc.scan.cluster import Cluster

#: How often a worker looks whether an object is still wanted.
_WATCH_SECONDS = 1.0

#: On workers, by the address of the worker and the key of the future. The workers of one process share this.
_SEATED: dict[tuple[str, str], "_Occupant"] = {}


class WorkerLostError(Exception):
    """A seat's worker has died, left or begun anew, and its object with it."""


class _Occupant:
    def __init__(self, thing: Any) -> None:
        self.thing = thing
        self.lock = threading.Lock()
        #: The number of the last call, and its answer. Dask repeats a task whose result it has lost.
        self.last: tuple[int, Any] = (0, None)


def _sit(make: Callable[[], Any], key: str) -> None:
    from distributed import get_worker

    worker = get_worker()
    _SEATED[worker.address, key] = _Occupant(make())

    def watch() -> None:
        while key in worker.state.tasks and worker.status.name not in ("closed", "failed"):
            time.sleep(_WATCH_SECONDS)
        _vacate([key])

    threading.Thread(target=watch, daemon=True).start()


def _vacate(keys: Sequence[str]) -> None:
    for place in [place for place in list(_SEATED) if place[1] in keys]:
        _SEATED.pop(place, None)
    memory.release()


def _call(
    _seat: None, place: tuple[str, str], numbers: tuple[int, int], count: int, call: Callable[[Any], Any]
) -> tuple[Any, ...]:
    """The answer in a tuple. It is empty unless the object has had the call before this one, as `numbers` give them."""
    before, number = numbers
    if (occupant := _SEATED.get(place)) is None:
        return ()
    with occupant.lock, threads.using(count):
        if occupant.last[0] == before:
            occupant.last = number, call(occupant.thing)
        return occupant.last[1:] if occupant.last[0] == number else ()


class Seat(NamedTuple):
    address: str
    threads: int
    future: Any


class Seats:
    def __init__(self, cluster: Cluster, make: Callable[[], Any]) -> None:
        """`make` travels once to each worker, and gives its object."""
        self._cluster = cluster
        self._make = cluster.shared(make)
        self._taken: dict[str, Seat] = {}
        #: By the key of a seat's future, how many calls it has answered.
        self._answered: Counter[str] = Counter()

    def on(self, address: str, count: int) -> Seat:
        """The worker's seat, whose calls use `count` threads."""
        if address not in self._taken:
            key = f"slores-seat-{uuid.uuid4().hex}"
            self._taken[address] = Seat(address, count, self._cluster.submit_to(address, key, _sit, self._make, key))
        return self._taken[address]

    def ask(self, calls: Sequence[tuple[Seat, Callable[[Any], Any]]]) -> list[Any]:
        """Call each function with its seat's object, all at once."""
        found = self._cluster.results([self._submit(*call) for call in calls], [seat.address for seat, _ in calls])
        self._answered.update(seat.future.key for (seat, _), answer in zip(calls, found, strict=True) if answer)
        if lost := [seat.address for (seat, _), answer in zip(calls, found, strict=True) if not answer]:
            for address in lost:
                self._taken.pop(address).future.release()
            raise WorkerLostError(lost[0])
        return [answer[0] for answer in found]

    def _submit(self, seat: Seat, call: Callable[[Any], Any]) -> Any:
        place = (seat.address, seat.future.key)
        before = self._answered[seat.future.key]
        arguments = seat.future, place, (before, before + 1), seat.threads, call
        return self._cluster.submit_to(seat.address, f"slores-solve-{uuid.uuid4().hex}", _call, *arguments)

    def close(self) -> None:
        """At once, so that the next fit finds the memory free."""
        futures = [seat.future for seat in self._taken.values()]
        with suppress(Exception):  # the workers' own watch sees to it otherwise
            self._cluster.everywhere(_vacate, [future.key for future in futures])
        for future in (self._make, *futures):
            future.release()
