"""A segment: a rectangle of the matrix, written once and never changed. A tile is a range of its columns.

Column numbers in this file count from the segment's first column.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from slores_ooc.blocks import Block, offsets, side_by_side
from slores_ooc.blocks.summary import Summary
from slores_ooc.files import Folder
from slores_ooc.store.arrays import Array, group_metadata, page_for

#: A sparse tile numbers its columns in 16 bits. Narrower ones keep the per-column numbers of a task small.
MAX_TILE_WIDTH = 1 << 14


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
        return tile.n_entries * (np.dtype(self.dtype).itemsize + 4 * self.sparse) + tile.n_stored * 10 * self.sparse

    @cached_property
    def _dense_arrays(self) -> tuple[Array, Array]:
        values, statistics = ([tile.checksums[at] for tile in self.tiles] for at in (0, 1))
        page = page_for(self.n_rows * np.dtype(self.dtype).itemsize)
        return (
            Array(f"{self.path}/values", self.dtype, (self.n_columns, self.n_rows), self.chunk, tuple(values), page),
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
            ("columns", "uint16", (tile.n_stored,), 0),
            ("indptr", "int64", (tile.n_stored + 1,), 512),
            ("statistics", "float64", (tile.n_stored, 6 if tile.missing else 4), 16384),
        )
        return tuple(
            Array(f"{self.path}/tiles/{index}/{name}", dtype, shape, shape[0], tile.checksums[at : at + 1], page)
            for at, (name, dtype, shape, page) in enumerate(layout)
        ), 0

    def write_tile(self, folder: Folder, index: int, start: int, block: Block, summary: Summary, gaps: bool) -> Tile:
        table = np.column_stack(summary)
        if self.sparse:
            stored = np.flatnonzero(block.entries())
            indptr = np.append(block.indptr[stored], len(block.data))
            contents = [block.data, block.rows, stored, indptr, table[stored, : 6 if gaps else 4]]
        else:
            contents = [block.grid, table]
        tile = Tile(start, start + block.width, len(contents[-1]), len(block.data), gaps)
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
        return Block.dense(self._dense_arrays[0].read_rows(folder, index, columns))

    def _read_sparse(self, folder: Folder, index: int, tile: Tile, columns: np.ndarray) -> Block:
        lengths = np.zeros(len(columns), np.int64)
        data, row_numbers = np.empty(0, self.dtype), np.empty(0, np.uint32)
        if tile.n_entries:
            (values, rows, stored, indptr, _), _ = self.tile_arrays(index, tile)
            present, at = _find(stored.read_chunk(folder, 0), columns)
            if len(at):
                wanted = np.zeros(tile.n_stored + 1, bool)
                wanted[at] = wanted[at + 1] = True
                ends, pointers = np.flatnonzero(wanted), np.empty(len(wanted), np.int64)
                pointers[ends] = indptr.read_runs(folder, 0, ends, ends + 1)
                starts, stops = pointers[at], pointers[at + 1]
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
    place = np.full(max(int(stored[-1]), int(columns[-1])) + 1, -1)
    place[stored] = np.arange(len(stored))
    at = place[columns]
    return at >= 0, at[at >= 0]
