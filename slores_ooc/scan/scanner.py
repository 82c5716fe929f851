"""Passes over the columns of one data set, with a count of scans, bytes and time."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from slores_ooc import events, threads
from slores_ooc.blocks import Block
from slores_ooc.files import is_url
from slores_ooc.scan.data import Data
from slores_ooc.scan.executor import Executor, Threads

#: Called with the data and some ascending columns of one range. It must be picklable, and return little.
Task = Callable[[Any, np.ndarray], Any]
#: What a task holds for each column, apart from its entries.
COLUMN_BYTES = 200
#: With this many requests to a thread, the 30 ms that each waits cost less than receiving a chunk does.
_MOST_OVERLAP = 8


@dataclass(frozen=True)
class _Job:
    data: Data
    task: Task
    edges: np.ndarray
    #: One bit per column; None for all.
    wanted: np.ndarray | None

    def columns(self, index: int) -> np.ndarray:
        start, stop = self.edges[index : index + 2]
        if self.wanted is None:
            return np.arange(start, stop)
        bits = np.unpackbits(self.wanted[start // 8 : stop // 8 + 1])
        return start + np.flatnonzero(bits[start % 8 :][: stop - start])

    def __call__(self, index: int) -> tuple[Any, int]:
        data = self.data.metered()
        return self.task(data, self.columns(index)), data.bytes_read


def split_ranges(data: Data, max_bytes: float) -> tuple[np.ndarray, np.ndarray]:
    """The data's own ranges, cut further where one would take more than `max_bytes`; and the bytes of each."""
    edges, entries = data.natural_ranges()
    sizes = entries * data.entry_bytes + np.diff(edges) * COLUMN_BYTES
    parts = np.minimum(np.ceil(sizes / max_bytes), np.diff(edges)).astype(int)
    cuts = [
        np.linspace(edges[k], edges[k + 1], parts[k], endpoint=False).astype(int) for k in np.flatnonzero(parts > 1)
    ]
    return np.unique(np.concatenate([edges, *cuts])), np.repeat(sizes / parts, parts)


class Scanner:
    def __init__(self, data: Data, executor: Executor, max_bytes: float) -> None:
        """`max_bytes` bounds the columns that one task reads."""
        self.data = data
        self.executor = executor
        self.edges, sizes = split_ranges(data, max_bytes)
        self._is_far = data.portable and is_url(data.name)
        #: A range that waits for a server is held twice as it arrives, and one that is worked on three times.
        self._overlap = int(np.clip(3 * (max_bytes / sizes.max() - 1) / 2 + 1, 1, _MOST_OVERLAP)) if self._is_far else 1
        self._light_width = int(np.clip(max_bytes / COLUMN_BYTES / 2, 1, 4096))
        self.scans = 0
        #: By kind of work.
        self.seconds: Counter[str] = Counter()
        self.bytes: Counter[str] = Counter()

    @property
    def bytes_read(self) -> int:
        """By tasks, and by the driver for labels and names."""
        return self.bytes.total() + self.data.bytes_read

    @contextmanager
    def timing(self, kind: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[kind] += time.perf_counter() - began  # type: ignore[assignment]

    def read_everything(self) -> Block:
        """One scan that keeps what it reads."""
        self.scans += 1
        data = self.data.metered()
        block = data.take(np.arange(data.shape[1])) if self.data.resident is None else self.data.resident
        self.bytes["scan"] += data.bytes_read or block.nbytes
        return block

    def whole_ranges(self, wanted: np.ndarray) -> np.ndarray:
        """Also want the rest of each range that is mostly wanted, since picking would save nothing."""
        widths = np.diff(self.edges)
        counts = np.array([np.count_nonzero(wanted[a:b]) for a, b in pairwise(self.edges)])
        return wanted | np.repeat(2 * counts > widths, widths)

    def run(
        self,
        kind: str,
        task: Task,
        consume: Callable[[np.ndarray, Any], None],
        wanted: np.ndarray | None = None,
        light: bool = False,
    ) -> None:
        """Run `task` on the wanted columns (a mask), range by range. The kind "scan" counts as one.

        A `light` task reads no values, so it takes several ranges at a time.
        """
        self.scans += kind == "scan"
        stage = f"scan {self.scans}" if kind == "scan" else kind
        edges = self.edges
        if light:
            edges = np.unique(np.append(edges[np.unique(edges // self._light_width, return_index=True)[1]], edges[-1]))
        job = _Job(self.data, task, edges, None if wanted is None else np.packbits(wanted))
        indices = list(range(len(edges) - 1))
        if wanted is not None:
            indices = np.flatnonzero(np.logical_or.reduceat(wanted, edges[:-1])).tolist()
        done = 0

        def accept(index: int, outcome: tuple[Any, int]) -> None:
            nonlocal done
            consume(job.columns(index), outcome[0])
            self.bytes[kind] += outcome[1]
            done += 1
            events.emit(events.Progress(stage, done, len(indices)))

        with self.timing(kind):
            if self.data.portable:
                # Light tasks on a local disk are mostly Python, which threads only slow down.
                alone = light and not self.executor.is_remote and not self._is_far
                overlap = _MOST_OVERLAP if light and self._is_far else self._overlap
                (Threads(1) if alone else self.executor).run(job, indices, accept, overlap)
                return
            for first in range(0, len(indices), threads.allowed()):
                wave = indices[first : first + threads.allowed()]
                for index, outcome in zip(wave, threads.each(job, wave, self.data.nbytes / 8), strict=True):
                    accept(index, outcome)
