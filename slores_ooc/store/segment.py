"""A segment: a rectangle of the matrix, written once and never changed. A tile is a range of its columns.

Column numbers in this file count from the segment's first column.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks import Block, dosages, offsets, side_by_side
from slores_ooc.blocks.packed.layout import WORD, words_for
from slores_ooc.blocks.summary import Summary
from slores_ooc.files import Folder
from slores_ooc.store.arrays import Array, group_metadata, page_for

#: The most columns that a tile stores. Its list of them is read whole, and this keeps it at 256 kB.
MAX_TILE_WIDTH = 1 << 16


class Tile(NamedTuple):
    start: int
    stop: int
    #: Columns with at least one entry.
    n_stored: int
    n_entries: int
    #: Some value is missing, so the statistics have two more columns.
    missing: bool
    #: One per array of the tile, in the order of `Segment.tile_arrays`.
    checksums: tuple[int, ...] = ()


@dataclass(frozen=True)
class Segment:
    name: str
    first_row: int
    n_rows: int
    first_column: int
    n_columns: int
    sparse: bool
    dtype: str
    #: Columns per chunk if dense, else 0.
    chunk: int
    #: Rows of the class that the statistics treat as positive.
    n_flagged: int = 0
    #: The data is int8 and has a true -128, which must not be taken for the missing code.
    uses_code: bool = False
    tiles: tuple[Tile, ...] = ()
    #: Vectors of `Description`, for the rows or columns that it brought. "learned_alleles" and
    #: "learned_other_alleles" replace those of the earlier columns "learned_columns".
    vectors: dict[str, Array] = field(default_factory=dict)
    #: The values are calls, four to a byte.
    packed: bool = False
    #: The values are float32 dosages, stored in 16 bits.
    dosages: bool = False
    #: Of a sparse tile's column numbers. Format 1 had 16 bits, and tiles no wider than that.
    column_dtype: str = "uint32"

    @property
    def path(self) -> str:
        return f"segments/{self.name}"

    @cached_property
    def missing(self) -> bool:
        return any(tile.missing for tile in self.tiles)

    @cached_property
    def edges(self) -> np.ndarray:
        return np.array([0, *(tile.stop for tile in self.tiles)])

    def tile_bytes(self, tile: Tile) -> int:
        """Of values and their indices."""
        if not self.sparse:
            return tile.n_stored * self._column_bytes
        pointers = tile.n_stored * (np.dtype(self.column_dtype).itemsize + 8)
        return tile.n_entries * (np.dtype(self.dtype).itemsize + 4) + pointers

    @property
    def _column_bytes(self) -> int:
        _, dtype, length = self._stored_as
        return length * np.dtype(dtype).itemsize

    @property
    def _stored_as(self) -> tuple[str, str, int]:
        """The name, the dtype and the row length of a dense segment's array."""
        if self.packed:
            return "calls", "uint8", words_for(self.n_rows) * WORD.itemsize
        return ("dosages", "uint16", self.n_rows) if self.dosages else ("values", self.dtype, self.n_rows)

    @cached_property
    def _dense_arrays(self) -> tuple[Array, Array]:
        values, statistics = ([tile.checksums[at] for tile in self.tiles] for at in (0, 1))
        name, dtype, length = self._stored_as
        page = page_for(self._column_bytes)
        return (
            Array(f"{self.path}/{name}", dtype, (self.n_columns, length), self.chunk, tuple(values), page),
            Array(f"{self.path}/statistics", "float64", (self.n_columns, 6), self.chunk, tuple(statistics), 4096),
        )

    def tile_arrays(self, index: int, tile: Tile) -> tuple[tuple[Array, ...], int]:
        """The arrays that hold a tile, and which of their chunks it is."""
        if not self.sparse:
            return self._dense_arrays, index
        if not tile.n_entries:
            return (), 0
        page = page_for(4 * tile.n_entries / tile.n_stored)
        layout = (
            ("values", self.dtype, (tile.n_entries,), page),
            ("rows", "uint32", (tile.n_entries,), page),
            ("columns", self.column_dtype, (tile.n_stored,), 0),
            ("indptr", "int64", (tile.n_stored + 1,), 512),
            ("statistics", "float64", (tile.n_stored, 6 if tile.missing else 4), 16384),
        )
        return tuple(
            Array(f"{self.path}/tiles/{index}/{name}", dtype, shape, shape[0], tile.checksums[at : at + 1], page)
            for at, (name, dtype, shape, page) in enumerate(layout)
        ), 0

    def write_tile(
        self, folder: Folder, index: int, span: range, numbers: np.ndarray, block: Block, summary: Summary, gaps: bool
    ) -> Tile:
        """The tile has the columns `span`. Those that are not among the block's `numbers` are empty."""
        table = np.column_stack(summary)
        if self.sparse:
            stored = np.flatnonzero(block.entries())
            indptr = np.append(block.indptr[stored], block.n_entries)
            contents = [block.data, block.rows, numbers[stored] - span.start, indptr, table[stored, : 6 if gaps else 4]]
        elif self.dosages:
            contents = [dosages.encoded(block.grid), table]
        else:
            contents = [block.data.view(np.uint8) if self.packed else block.grid, table]
        tile = Tile(span.start, span.stop, len(contents[-1]), block.n_entries, gaps)
        arrays, chunk = self.tile_arrays(index, tile)
        if self.sparse and arrays:
            folder.write(f"{self.path}/tiles/{index}/zarr.json", group_metadata())
            for array in arrays:
                array.write_metadata(folder)
        written = [array.write_chunk(folder, chunk, values) for array, values in zip(arrays, contents, strict=False)]
        return tile._replace(checksums=tuple(written))

    def write_group(self, folder: Folder) -> None:
        folder.write(f"{self.path}/zarr.json", group_metadata())

    def write_metadata(self, folder: Folder) -> None:
        """Once the tiles are written."""
        if self.sparse:
            folder.write(f"{self.path}/tiles/zarr.json", group_metadata())
        for array in () if self.sparse else self._dense_arrays:
            array.write_metadata(folder)

    def _by_tile(self, columns: np.ndarray) -> Iterator[tuple[int, Tile, np.ndarray]]:
        """Ascending columns, split by tile and numbered within it."""
        while len(columns):
            index = int(self.edges.searchsorted(columns[0], side="right")) - 1
            tile = self.tiles[index]
            count = columns.searchsorted(tile.stop)
            yield index, tile, columns[:count] - tile.start
            columns = columns[count:]

    def take(self, folder: Folder, columns: np.ndarray) -> Block:
        """At least one column, in ascending order."""
        read = self._read_sparse if self.sparse else self._read_dense
        return side_by_side([read(folder, *part) for part in self._by_tile(columns)])

    def _read_dense(self, folder: Folder, index: int, tile: Tile, columns: np.ndarray) -> Block:
        values = self._dense_arrays[0].read_rows(folder, index, columns)
        if self.dosages:
            return Block.dense(dosages.decoded(values, tile.missing))
        return Block.packed(values.view(WORD), self.n_rows) if self.packed else Block.dense(values)

    def occupied(self, folder: Folder) -> np.ndarray:
        """The columns of a sparse segment that have entries."""
        lists = (
            tile.start + self.tile_arrays(index, tile)[0][2].read_chunk(folder, 0).astype(np.int32)
            for index, tile in enumerate(self.tiles)
            if tile.n_entries
        )
        return np.concatenate([np.empty(0, np.int32), *lists])

    def _read_sparse(self, folder: Folder, index: int, tile: Tile, columns: np.ndarray) -> Block:
        lengths = np.zeros(len(columns), np.int64)
        data = np.empty(0, self.dtype)
        row_numbers = np.empty(0, np.uint32)
        if tile.n_entries:
            (values, rows, stored, indptr, _), _ = self.tile_arrays(index, tile)
            present, at = _find(stored.read_chunk(folder, 0), columns)
            if len(at):
                wanted = np.zeros(tile.n_stored + 1, bool)
                wanted[at] = wanted[at + 1] = True
                ends = np.flatnonzero(wanted)
                pointers = np.empty(len(wanted), np.int64)
                pointers[ends] = indptr.read_runs(folder, 0, ends, ends + 1)
                starts = pointers[at]
                stops = pointers[at + 1]
                lengths[present] = stops - starts
                data, row_numbers = (array.read_runs(folder, 0, starts, stops) for array in (values, rows))
        return Block.sparse(data, row_numbers, offsets(lengths), self.n_rows)

    def summary(self, folder: Folder, columns: np.ndarray) -> Summary:
        tables = []
        for index, tile, wanted in self._by_tile(columns):
            arrays, chunk = self.tile_arrays(index, tile)
            if not self.sparse:
                tables.append(arrays[-1].read_rows(folder, chunk, wanted).T)
                continue
            table = np.array(Summary.of_zeros(len(wanted), self.n_rows, self.n_flagged))
            if arrays:
                present, at = _find(arrays[2].read_chunk(folder, 0), wanted)
                if len(at):
                    table[: arrays[-1].shape[1], present] = arrays[-1].read_rows(folder, chunk, at).T
            tables.append(table)
        return Summary(*np.ascontiguousarray(np.concatenate(tables, axis=1)))


def _find(stored: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the columns a sparse tile stores, and where it lists those."""
    if len(stored) == len(columns) and (stored == columns).all():
        return np.ones(len(columns), bool), np.arange(len(columns))
    at = np.minimum(stored.searchsorted(columns.astype(stored.dtype)), len(stored) - 1)
    present = stored[at] == columns
    return present, at[present]
