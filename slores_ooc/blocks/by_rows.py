"""A second copy of the fullest sparse columns, by rows.

By columns, each entry of tall data misses the cache for its row. By rows the vector is read in order, and the
coefficients, which are few, stay in the cache.
"""

import threading
from typing import Any, NamedTuple

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks import products
from slores_ooc.blocks.access import entries_before
from slores_ooc.blocks.block import Block
from slores_ooc.jit import kernel, vector_kernel

#: Columns are numbered in 16 bits, and one number stands for "not copied".
_ABSENT = 2**16 - 1
#: With fewer rows, a vector stays in the second-level cache anyway.
_TALL = 1 << 18
#: A product by rows visits every entry of the copy, each in about this share of the time of one by columns.
_COST = 0.4
#: The entries of this many rows are sorted within the second-level cache.
_STRIP = 1 << 14
#: A column is copied if it has at least this many entries.
_LEAST_ENTRIES = 8


class _Strip(NamedTuple):
    top: int
    starts: np.ndarray
    places: np.ndarray
    values: np.ndarray


class RowCopy:
    """The products of `blocks/products.py`. The copy is made when it first pays, and all problems share it."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._lock = threading.Lock()
        self._columns = np.empty(0, np.int64)
        self._n_entries = 0
        self._places = np.empty(0, np.uint16)
        self._strips: list[_Strip] = []

    def allow(self, room: float) -> int:
        """Let the copy take up to `room` bytes, and return how many it may come to take."""
        block = self._block
        if not block.is_sparse or block.n_rows < _TALL:
            return 0
        entries = block.entries()
        fullest = np.flatnonzero(entries >= _LEAST_ENTRIES)
        fullest = fullest[np.argsort(-entries[fullest])[:_ABSENT]]
        sizes = np.cumsum(entries[fullest]) * (2 + block.data.itemsize) + 4 * block.n_rows + 2 * block.width
        self._columns = np.sort(fullest[sizes <= room])
        self._n_entries = int(entries[self._columns].sum())
        if not self._n_entries:
            return 0
        self._places = np.full(block.width, _ABSENT, np.uint16)
        self._places[self._columns] = np.arange(len(self._columns))
        return int(sizes[len(self._columns) - 1])

    def work(self, columns: np.ndarray) -> float:
        return products.work_of(self._block, columns)

    def _copied(self, columns: np.ndarray, shift: np.ndarray) -> np.ndarray | None:
        """A mask of the columns to take from the copy; None if that would not pay."""
        if not self._n_entries:
            return None
        copied = self._places[columns] != _ABSENT
        copied[copied] = shift[columns[copied]] == 0
        if products.work_of(self._block, columns[copied]) < _COST * self._n_entries:
            return None
        with self._lock:
            if not self._strips:
                tops = range(0, self._block.n_rows, _STRIP)
                parts = threads.split(lambda part: self._turned(tops[part]), len(tops), np.inf)
                self._strips = [strip for part in parts for strip in part]
        return copied

    def _turned(self, tops: range) -> list[_Strip]:
        block = self._block
        strips = []
        ahead = _entries_from(block, self._columns, tops[0])
        for top in tops:
            starts = np.zeros(min(_STRIP, block.n_rows - top) + 1, np.uint32)
            behind = _count(block, self._columns, ahead, top, starts)
            strip = _Strip(top, starts, np.empty(starts[-1], np.uint16), np.empty(starts[-1], block.data.dtype))
            _fill(block, ahead, behind, starts[:-1].copy(), strip)
            strips.append(strip)
            ahead = behind
        return strips

    def combine(self, columns: np.ndarray, shift: np.ndarray, coef: np.ndarray, dtype: Any = np.float64) -> np.ndarray:
        if (copied := self._copied(columns, shift)) is None:
            return products.combine(self._block, columns, shift, coef, dtype)
        out = products.combine(self._block, columns[~copied], shift, coef[~copied], dtype)
        own = np.zeros(len(self._columns), dtype)
        own[self._places[columns[copied]]] = coef[copied]
        threads.split(lambda part: [_add(strip, own, out) for strip in self._strips[part]], len(self._strips), np.inf)
        return out

    def correlate(self, columns: np.ndarray, shift: np.ndarray, vector: np.ndarray) -> np.ndarray:
        if (copied := self._copied(columns, shift)) is None:
            return products.correlate(self._block, columns, shift, vector)
        out = np.empty(len(columns))
        out[copied] = self._sums(vector, squared=False)[self._places[columns[copied]]]
        out[~copied] = products.correlate(self._block, columns[~copied], shift, vector)
        return out

    def moments(self, columns: np.ndarray, shift: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if (copied := self._copied(columns, shift)) is None:
            return products.moments(self._block, columns, shift, weights)
        out = np.empty((2, len(columns)))
        places = self._places[columns[copied]]
        out[:, copied] = [self._sums(weights, squared)[places] for squared in (False, True)]
        out[:, ~copied] = products.moments(self._block, columns[~copied], shift, weights)
        return out

    def _sums(self, vector: np.ndarray, squared: bool) -> np.ndarray:
        def of_strips(part: slice) -> np.ndarray:
            out = np.zeros(len(self._columns))
            for strip in self._strips[part]:
                _spread(strip, vector, squared, out)
            return out

        return np.sum(threads.split(of_strips, len(self._strips), np.inf), axis=0)


@kernel
def _entries_from(block: Block, columns: np.ndarray, row: int) -> np.ndarray:
    starts = np.empty(len(columns), np.int64)
    for a, j in enumerate(columns):
        starts[a] = block.indptr[j] + entries_before(block, j, row)
    return starts


@kernel
def _count(block: Block, columns: np.ndarray, ahead: np.ndarray, top: int, starts: np.ndarray) -> np.ndarray:
    """Find where each row of a strip starts, and return where each column leaves the strip."""
    behind = np.empty_like(ahead)
    rows = block.rows
    for a, j in enumerate(columns):
        at = ahead[a]
        while at < block.indptr[j + 1] and rows[at] < top + len(starts) - 1:
            starts[rows[at] - top + 1] += 1
            at += 1
        behind[a] = at
    for row in range(1, len(starts)):
        starts[row] += starts[row - 1]
    return behind


@kernel
def _fill(block: Block, ahead: np.ndarray, behind: np.ndarray, free: np.ndarray, strip: _Strip) -> None:
    for a in range(len(ahead)):
        for at in range(ahead[a], behind[a]):
            row = block.rows[at] - strip.top
            strip.places[free[row]] = a
            strip.values[free[row]] = block.data[at]
            free[row] += 1


@kernel
def _add(strip: _Strip, coef: np.ndarray, out: np.ndarray) -> None:
    top, starts, places, values = strip
    one = np.uint64(1)
    for row in range(len(starts) - 1):
        at = np.uint64(starts[row])
        stop = np.uint64(starts[row + 1])
        even = odd = coef.dtype.type(0)
        while at + one < stop:  # two sums, so that neither waits for the other
            even += coef[places[at]] * coef.dtype.type(values[at])
            odd += coef[places[at + one]] * coef.dtype.type(values[at + one])
            at += one + one
        if at < stop:
            even += coef[places[at]] * coef.dtype.type(values[at])
        out[top + row] += even + odd


@vector_kernel
def _spread(strip: _Strip, vector: np.ndarray, squared: bool, out: np.ndarray) -> None:
    top, starts, places, values = strip
    for row in range(len(starts) - 1):
        factor = np.float64(vector[top + row])
        for at in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            value = np.float64(values[at])
            out[places[at]] += factor * (value * value if squared else value)
