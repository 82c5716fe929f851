"""Parse the files of a source at the same time, in threads or on a cluster. Each share is sorted where it is read."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import accumulate
from typing import IO

from slores_ooc import events, memory
from slores_ooc.errors import InputError
from slores_ooc.files import Folder
from slores_ooc.readers.files import IN_PARALLEL
from slores_ooc.readers.source import Share, SplitSource
from slores_ooc.scan.executor import Executor, Threads
from slores_ooc.scan.resources import Resources
from slores_ooc.store.spool import Contents, Spool

#: Shares of unequal size even out if each thread has a few. Each is an open file to the end.
_SHARES_PER_THREAD = 4
_MOST_SHARES = 128
#: What a thread may hold: enough for the largest piece and the longest run, and no more of a worker's memory.
_MOST_BYTES = 256 << 20


def piece_bytes(usable: int) -> int:
    return min(usable // 4, 64 << 20)


def spool_bytes(usable: int) -> int:
    return min(usable // 2, 512 << 20)


@dataclass(frozen=True)
class Exchange:
    """A place that both the workers and this process see, and that is deleted if the ingest is not committed."""

    folder: Folder
    key: str


@dataclass(frozen=True)
class _Parse:
    shares: list[Share]
    usable: int
    scratch: str | None
    exchange: Exchange | None

    def __call__(self, index: int) -> tuple[Share, IO[bytes] | None, Contents]:
        share = self.shares[index]
        token = IN_PARALLEL.set(True)
        try:
            with closing(Spool(self.scratch, spool_bytes(self.usable))) as spool:
                for piece in share.pieces(piece_bytes(self.usable)):
                    spool.add(*piece)
                    events.emit(events.Progress("read", index, len(self.shares)))
                spool.finish()
                file, contents = spool.hand_over()
        finally:
            IN_PARALLEL.reset(token)
        if self.exchange is None:
            return share, file, contents
        with file, self.exchange.folder.replacing(f"{self.exchange.key}/{index}") as copy:
            shutil.copyfileobj(file, copy)
        return share, None, contents


def _executor(source: SplitSource, first: Share, resources: Resources) -> Executor:
    executor = resources.executor(source.portable)
    try:
        executor.check(first.check_visible, source.name)
    except InputError as error:
        events.emit(events.Note(f"{error} This process reads it instead."))
        return Threads(resources.threads)
    return executor


@contextmanager
def parsed(source: SplitSource, scratch: str | None, exchange: Exchange, resources: Resources) -> Iterator[Spool]:
    usable = resources.budget.usable
    most = _MOST_SHARES if resources.client is not None else min(_SHARES_PER_THREAD * resources.threads, _MOST_SHARES)
    shares = list(source.split(most, piece_bytes(usable)))
    executor = _executor(source, shares[0], resources)
    if executor.is_remote:
        job = _Parse(list(shares), _MOST_BYTES, None, exchange)
    else:
        job = _Parse(list(shares), min(usable // resources.threads, _MOST_BYTES), scratch, None)
    with closing(Spool(scratch, spool_bytes(usable))) as spool:

        def accept(index: int, result: tuple[Share, IO[bytes] | None, Contents]) -> None:
            shares[index], file, contents = result
            spool.take_over(index, file or _fetched(exchange, index, scratch), contents)

        executor.run(job, range(len(shares)), accept)
        if executor.is_remote:
            exchange.folder.delete(exchange.key)
        events.emit(events.Progress("read", len(shares), len(shares)))
        spool.finish([0, *accumulate(share.n_rows for share in shares)])
        source.join(shares)
        memory.release()
        yield spool


def _fetched(exchange: Exchange, index: int, scratch: str | None) -> IO[bytes]:
    """As a file without a name."""
    with tempfile.TemporaryDirectory(prefix=".slores-", dir=scratch) as folder:
        exchange.folder.download(f"{exchange.key}/{index}", f"{folder}/part")
        return open(f"{folder}/part", "rb", buffering=0)
