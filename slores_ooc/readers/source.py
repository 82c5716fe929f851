"""What every reader gives to ingest: a description, and the numbers in pieces of bounded size."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from slores_ooc.schema.description import Description

#: A samples x features NumPy array or SciPy sparse matrix. NaN marks a missing value.
Matrix = Any


#: The most samples, and the most features, that a data set may have.
MAX_EXTENT = 2**31 - 1


class Piece(NamedTuple):
    """A rectangle of the data whose first cell is at (`row`, `column`).

    Dense pieces tile the data without overlap. Entries of sparse pieces add up.
    """

    row: int
    column: int
    values: Matrix


class StreamSource(ABC):
    """Data that can only be read from start to end, or cheaply only by rows. Ingest transposes it on disk."""

    #: The file or object, as messages should name it.
    name: str

    @abstractmethod
    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        """Yield the data once, holding about `max_bytes` at most, parsing buffers included."""

    @abstractmethod
    def describe(self) -> Description:
        """Call after `pieces` is exhausted."""

    def preview(self) -> Description | None:
        """The features' count and names, if they are known before `pieces` runs. Other fields may be unset."""
        return None


class Share(ABC):
    """Some consecutive files of a `SplitSource`, whose rows count from 0."""

    @abstractmethod
    def pieces(self, max_bytes: int) -> Iterator[Piece]: ...

    @abstractmethod
    def check_visible(self) -> None:
        """Raise unless this process sees the files."""

    #: Complete once `pieces` is exhausted.
    n_rows: int


class SplitSource(StreamSource):
    """Rows in several files, which can be read at the same time."""

    #: Its shares pickle, and another machine with the same files can read them.
    portable: bool
    n_files: int

    @abstractmethod
    def split(self, most: int, max_bytes: int) -> Sequence[Share]: ...

    @abstractmethod
    def join(self, shares: Sequence[Any]) -> None:
        """Take the shares back once they are read, or their copies. `describe` may then be called."""

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        [share] = self.split(1, max_bytes)
        yield from share.pieces(max_bytes)
        self.join([share])


def in_runs(items: Sequence[Any], most: int) -> list[Sequence[Any]]:
    count = min(most, len(items))
    return [items[len(items) * at // count : len(items) * (at + 1) // count] for at in range(count)]


class ColumnSource(ABC):
    """Data whose columns can be read in any order, from several threads at once."""

    name: str
    #: The dtype that `columns` returns.
    dtype: np.dtype
    #: The source pickles to a small object that another machine with the same files can read from.
    portable: bool = False
    is_packed: bool = False

    @abstractmethod
    def describe(self) -> Description: ...

    @abstractmethod
    def columns(self, start: int, stop: int) -> Matrix:
        """Read columns `start:stop` using little more memory than the result. Fortran order or CSC is fastest."""

    def entries_per_column(self) -> np.ndarray | None:
        """For a sparse source, about how many entries each column stores; None for a dense one."""
        return None

    def without_empty_columns(self) -> "tuple[ColumnSource, np.ndarray] | None":
        """If it is sparse and knows which columns have entries: a source of only those, and their numbers."""
        return None

    def calls(self, start: int, stop: int) -> np.ndarray:
        """If the source `is_packed`: columns `start:stop` as `blocks/packed/layout.py` lays them out."""
        raise NotImplementedError


Source = StreamSource | ColumnSource
