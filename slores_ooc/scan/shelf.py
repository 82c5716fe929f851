"""The working set: gathered columns in one fixed allocation, so that replacing some never holds two copies."""

from typing import Any

import numpy as np

from slores_ooc.blocks import Block, offsets
from slores_ooc.blocks.packed.layout import WORD, words_for
from slores_ooc.scan.data import Data
from slores_ooc.scan.scanner import Scanner


def read_columns(data: Data, columns: np.ndarray) -> Block:
    return data.take(columns)


class Shelf:
    def __init__(self, data: Data, capacity: int) -> None:
        """`capacity` counts entries. Pages that are never written take no memory."""
        self._n_rows = data.shape[0]
        self._packed = data.packed
        #: How many items of `_data` a whole column takes.
        self._stride = words_for(self._n_rows) if data.packed else self._n_rows
        self._data = np.empty(self._items(capacity), WORD if data.packed else data.dtype)
        self._rows = np.empty(capacity, np.uint32) if data.sparse else None
        self._fill = np.empty(0) if data.coded else None
        self._indptr = np.zeros(1, np.int64)
        #: Which column of the data each place holds.
        self.columns = np.empty(0, np.int64)

    def _items(self, entries: Any) -> Any:
        return entries // self._n_rows * self._stride if self._packed else entries

    @property
    def block(self) -> Block:
        used = slice(self._indptr[-1])
        if self._packed:
            return Block.packed(self._data[used].reshape(-1, self._stride), self._n_rows, self._fill)
        if self._rows is None:
            return Block.dense(self._data[used].reshape(-1, self._n_rows), self._fill)
        return Block.sparse(self._data[used], self._rows[used], self._indptr, self._n_rows)

    def keep(self, kept: np.ndarray) -> None:
        """Evict the places where the mask is false, and close the gaps."""
        indptr = offsets(np.diff(self._indptr)[kept])
        turns = np.flatnonzero(np.diff(kept, prepend=False, append=False))
        free = 0
        for start, stop in self._indptr[turns].reshape(-1, 2).tolist():
            for array in (self._data, self._rows):
                if array is not None and start != free:
                    array[free : free + stop - start] = array[start:stop]  # NumPy moves a vector left in place
            free += stop - start
        self._indptr = indptr
        self.columns = self.columns[kept]
        self._fill = None if self._fill is None else self._fill[kept]

    def add(self, scanner: Scanner, columns: np.ndarray, entries: np.ndarray, kind: str = "gather") -> None:
        """Read ascending columns, whose numbers of entries are known, into the free space."""
        held = len(self.columns)
        indptr = np.concatenate([self._indptr[:-1], self._indptr[-1] + offsets(self._items(entries))])
        fill = None if self._fill is None else np.concatenate([self._fill, np.empty(len(columns))])

        def place(some: np.ndarray, block: Block) -> None:
            at = held + int(columns.searchsorted(some[0]))
            room = slice(indptr[at], indptr[at + len(some)])
            self._data[room] = block.data.reshape(-1)
            if self._rows is not None:
                self._rows[room] = block.rows
            if fill is not None:
                fill[at : at + len(some)] = block.fill

        wanted = np.zeros(scanner.data.shape[1], bool)
        wanted[columns] = True
        scanner.run(kind, read_columns, place, wanted)
        self._indptr = indptr
        self._fill = fill
        self.columns = np.concatenate([self.columns, columns])

    def arrange(self, scanner: Scanner, columns: np.ndarray, entries: np.ndarray) -> None:
        """Hold these columns in this order, reading as few as the order allows."""
        self.keep(np.isin(self.columns, columns))
        differs = self.columns != columns[: len(self.columns)]
        self.keep(~np.logical_or.accumulate(differs))
        held = len(self.columns)
        for run in np.split(np.arange(held, len(columns)), np.flatnonzero(np.diff(columns[held:]) < 0) + 1):
            if len(run):
                self.add(scanner, columns[run], entries[run])


class Roster:
    """In place of a shelf, the columns that the shelves of workers are to hold."""

    def __init__(self) -> None:
        self.columns = np.empty(0, np.int64)

    def keep(self, kept: np.ndarray) -> None:
        self.columns = self.columns[kept]

    def add(self, scanner: Scanner, columns: np.ndarray, entries: np.ndarray) -> None:
        self.columns = np.concatenate([self.columns, columns])
