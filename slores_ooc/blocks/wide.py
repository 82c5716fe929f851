"""Products of columns with several vectors at once, so that a column is read once for all of them.

They are accumulated in the vectors' precision. `shift` has one value per column of the block.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from slores_ooc import threads
from slores_ooc.blocks.access import span
from slores_ooc.blocks.block import Block
from slores_ooc.blocks.packed.lanes import LANES, load, plus_product, store, table_of, zeros
from slores_ooc.blocks.products import decode, work_of
from slores_ooc.jit import kernel, primitive

#: A decoded tile of this many rows and entries stays in the second-level cache.
_TILE_ROWS = 512
_TILE_ENTRIES = 1 << 15
#: Bytes of a cache line.
_LINE = 64
#: A sparse entry times a register of vectors takes no longer than it does times one.
_REGISTER_COST = 1
#: Decoding a dense entry takes as long as two products with it, and each vector then adds a third of one.
_DECODING_COST = 2
_VECTOR_COST = 0.3


def cost(block: Block, columns: np.ndarray, shift: np.ndarray, n_vectors: int) -> float:
    """In the units of `work_of`; infinite for columns that these products do not serve."""
    if block.is_packed or (block.is_sparse and shift[columns].any()):
        return np.inf
    if not block.is_sparse:
        return work_of(block, columns) * (_DECODING_COST + _VECTOR_COST * n_vectors)
    return _REGISTER_COST * -(-n_vectors // LANES) * (work_of(block, columns) + LANES * (block.n_rows + len(columns)))


class Wide:
    """For one block and one caller at a time. It keeps its buffers, as fresh memory would cost as much as a product."""

    def __init__(self, block: Block, n_vectors: int) -> None:
        self._block = block
        count = -(-n_vectors // LANES)
        #: The vectors that each register holds.
        self._parts = [slice(n_vectors * at // count, n_vectors * (at + 1) // count) for at in range(count)]
        self._buffers: dict[tuple[int, bool], np.ndarray] = {}

    def combine(self, columns: np.ndarray, shift: np.ndarray, coef: np.ndarray) -> np.ndarray:
        """From vectors x columns to vectors x samples."""
        block = self._block
        out = np.empty((len(coef), block.n_rows), coef.dtype)
        if block.is_sparse:
            self._by_registers(_combine, columns, coef, out)
            return out

        def of_rows(rows: slice) -> None:
            out[:, rows] = 0
            for part, own, tile in tiles(block, columns, shift, rows, coef.dtype):
                out[:, own] += coef[:, part] @ tile

        threads.split(of_rows, block.n_rows, work_of(block, columns))
        return out

    def correlate(
        self, columns: np.ndarray, shift: np.ndarray, vectors: np.ndarray, squared: bool = False
    ) -> np.ndarray:
        """From vectors x samples to vectors x columns; with the columns' squares if `squared`."""
        block = self._block
        out = np.zeros((len(vectors), len(columns)), vectors.dtype)
        if block.is_sparse:
            self._by_registers(_correlate, columns, vectors, out, squared)
            return out

        def of_columns(some: slice) -> None:
            for part, rows, tile in tiles(block, columns[some], shift, slice(None), vectors.dtype):
                out[:, some][:, part] += vectors[:, rows] @ (np.square(tile, out=tile) if squared else tile).T

        threads.split(of_columns, len(columns), work_of(block, columns))
        return out

    def _by_registers(self, run: Any, columns: np.ndarray, given: np.ndarray, out: np.ndarray, *more: Any) -> None:
        def of_registers(some: slice) -> None:
            first = some.start or 0
            by_row = self._registers((first, True), self._block.n_rows, given.dtype)
            by_column = self._registers((first, False), len(columns), given.dtype)
            for own in self._parts[some]:
                run(self._block, columns, given[own], by_row, by_column, out[own], *more)

        threads.split(of_registers, len(self._parts), work_of(self._block, columns) * len(self._parts))

    def _registers(self, key: tuple[int, bool], count: int, dtype: np.dtype) -> np.ndarray:
        """None of them straddles two cache lines."""
        size = count * LANES * dtype.itemsize
        if len(self._buffers.get(key, ())) < size + _LINE:
            self._buffers[key] = np.empty(size + _LINE, np.uint8)
        start = -self._buffers[key].ctypes.data % _LINE
        return self._buffers[key][start : start + size].view(dtype).reshape(count, LANES)


def tiles(
    block: Block, columns: np.ndarray, shift: np.ndarray, rows: slice = slice(None), dtype: Any = np.float64
) -> Iterator[tuple[slice, slice, np.ndarray]]:
    """Of a dense block: places in `columns`, rows, and the shifted values there."""
    first_row, stop, _ = rows.indices(block.n_rows)
    height = min(stop - first_row, _TILE_ROWS)
    width = _TILE_ENTRIES // height
    buffer = np.empty(min(width, len(columns)) * height, dtype)
    ones = np.ones(width)
    for top in range(first_row, stop, height):
        own = slice(top, min(top + height, stop))
        for first in range(0, len(columns), width):
            group = columns[first : first + width]
            tile = buffer[: len(group) * (own.stop - top)].reshape(len(group), -1)
            decode(block, group, shift[group], ones, top, tile)
            yield slice(first, first + width), own, tile


@primitive
def _into_lanes(vectors: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(out)):
        store(out, LANES * i, zeros(out))
        for k in range(len(vectors)):
            out[i, k] = vectors[k, i]


@primitive
def _out_of_lanes(lanes: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(lanes)):
        for k in range(len(out)):
            out[k, i] = lanes[i, k]


@kernel
def _combine(
    block: Block, columns: np.ndarray, coef: np.ndarray, by_row: np.ndarray, by_column: np.ndarray, out: np.ndarray
) -> None:
    data = block.data
    rows = block.rows
    _into_lanes(coef, by_column)
    _into_lanes(out[:0], by_row)
    for a, j in enumerate(columns):
        start, length = span(block, j)
        own = load(by_column, LANES * a)
        for at in range(start, start + length):
            x = out.dtype.type(data[at])
            place = LANES * np.int64(rows[at])
            store(by_row, place, plus_product(load(by_row, place), table_of(out, x, x, x, x), own))
    _out_of_lanes(by_row, out)


@kernel
def _correlate(
    block: Block,
    columns: np.ndarray,
    vectors: np.ndarray,
    by_row: np.ndarray,
    by_column: np.ndarray,
    out: np.ndarray,
    squared: bool,
) -> None:
    data = block.data
    rows = block.rows
    _into_lanes(vectors, by_row)
    for a, j in enumerate(columns):
        start, length = span(block, j)
        total = zeros(out)
        for at in range(start, start + length):
            x = out.dtype.type(data[at])
            x = x * x if squared else x
            total = plus_product(total, table_of(out, x, x, x, x), load(by_row, LANES * np.int64(rows[at])))
        store(by_column, LANES * a, total)
    _out_of_lanes(by_column, out)
