"""What the readers of binary arrays share: checks of shape, dtype and sparse indices, and cutting into pieces."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import progress
from slores_ooc.readers.source import MAX_EXTENT, ColumnSource, Piece, Source
from slores_ooc.schema.description import Description

#: Returns the next so many items of a one-dimensional array.
Take = Callable[[int], np.ndarray]


def features_in_rows(name: str, kind: str, options: ReadOptions) -> bool:
    """Check the options for data without named columns, and say whether to transpose it."""
    options.refuse(name, f"{kind}, which has no named columns", "label", "id_column", "drop", "layer")
    return options.orientation == "features"


def checked_shape(shape: Any, name: str) -> tuple[int, int]:
    if len(shape) != 2:
        raise InputError(f"{name} has shape {tuple(shape)}; the data must be two-dimensional, samples x features")
    rows, columns = map(int, shape)
    if min(rows, columns) < 1:
        raise InputError(f"{name} has shape ({rows}, {columns}); it needs at least one sample and one feature")
    if max(rows, columns) > MAX_EXTENT:
        raise InputError(f"{name} has shape ({rows}, {columns}); the limit is {MAX_EXTENT:,} each way")
    return rows, columns


def checked_dtype(dtype: Any, name: str) -> np.dtype:
    """The dtype to hand on: in native byte order, and one that SciPy and Numba know."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "biuf":
        raise InputError(f"{name} holds {dtype} values, not real numbers; convert it to a float or integer array")
    if dtype.kind == "f":
        return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)
    return dtype.newbyteorder("=")


def check_indices(indices: np.ndarray, extent: int, name: str) -> None:
    if indices.dtype.kind not in "iu":
        raise InputError(f"{name}: the sparse indices are {indices.dtype}, not integers; build the matrix again")
    if len(indices) and (indices.min() < 0 or indices.max() >= extent):
        bad = indices.min() if indices.min() < 0 else indices.max()
        raise InputError(f"{name}: sparse index {bad} is outside 0 to {extent - 1}; build the matrix again")


def check_pointers(indptr: np.ndarray, extent: int, entries: int, name: str) -> None:
    fits = indptr.dtype.kind in "iu" and indptr.shape == (extent + 1,) and indptr[0] == 0 and indptr[-1] == entries
    if not fits or (indptr[1:] < indptr[:-1]).any():
        raise InputError(f"{name}: the sparse matrix's indptr does not fit its shape and data; build the matrix again")


def flipped(piece: Piece) -> Piece:
    return Piece(piece.column, piece.row, piece.values.T)


def dense_pieces(take: Take, shape: tuple[int, int], itemsize: int, max_bytes: int) -> Iterator[Piece]:
    """Cut an array that arrives row by row."""
    rows, columns = shape
    cells = max(max_bytes // (4 * itemsize), 1)
    height = max(cells // columns, 1)
    width = min(cells, columns)
    for row in range(0, rows, height):
        for column in range(0, columns, width):
            tile = min(height, rows - row), min(width, columns - column)
            yield Piece(row, column, take(tile[0] * tile[1]).reshape(tile))


def entries_per_piece(max_bytes: int) -> int:
    return max(max_bytes // 96, 16)


def compressed_pieces(
    data: Take, indices: Take, indptr: np.ndarray, width: int, name: str, max_bytes: int
) -> Iterator[Piece]:
    """Cut a CSR matrix whose `indptr` has been checked. A long row is split between pieces."""
    step = entries_per_piece(max_bytes)
    start = 0
    total = int(indptr[-1])
    while start < total:
        first = int(np.searchsorted(indptr, indptr.dtype.type(start), "right")) - 1
        stop = min(start + step, int(indptr[min(first + step, len(indptr) - 1)]))
        last = int(np.searchsorted(indptr, indptr.dtype.type(stop), "left"))
        columns = indices(stop - start)
        check_indices(columns, width, name)
        pointers = (indptr[first : last + 1].clip(start, stop) - start).astype(np.int32)
        yield Piece(
            first, 0, sp.csr_array((data(stop - start), columns.astype(np.int32), pointers), (last - first, width))
        )
        progress(name, stop, total)
        start = stop


def coordinate_piece(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: Any, name: str) -> Piece:
    """A piece that spans just the rows and columns of these entries."""
    check_indices(rows, shape[0], name)
    check_indices(columns, shape[1], name)
    top = int(rows.min())
    left = int(columns.min())
    places = (rows - top).astype(np.int32, copy=False), (columns - left).astype(np.int32, copy=False)
    return Piece(top, left, sp.coo_array((values, places)))


def slices_of(array: Any, dtype: np.dtype | None = None) -> Take:
    """Read anything that can be sliced from start to end."""
    at = 0

    def take(count: int) -> np.ndarray:
        nonlocal at
        at += count
        return np.array(array[at - count : at], dtype)

    return take


def pieces_of(source: Source, max_bytes: int) -> Iterator[Piece]:
    """Any source as a stream."""
    if not isinstance(source, ColumnSource):
        yield from source.pieces(max_bytes)
        return
    description = source.describe()
    for piece in column_pieces(source, description, max_bytes):
        yield piece
        progress(source.name, piece.column + piece.values.shape[1], description.n_features)


def column_pieces(source: ColumnSource, description: Description, max_bytes: int) -> Iterator[Piece]:
    """Cut a source into ranges of whole columns."""
    entries = source.entries_per_column()
    if entries is None:
        entries = np.full(description.n_features, description.n_samples)
    ends = np.cumsum(entries + 1)
    start = 0
    step = max_bytes // (4 * source.dtype.itemsize + 16)
    while start < description.n_features:
        stop = max(int(np.searchsorted(ends, (ends[start - 1] if start else 0) + step, "right")), start + 1)
        yield Piece(0, start, source.columns(start, stop))
        start = stop
