"""Dense arrays stored or computed in chunks: Zarr, Dask and HDF5."""

import math
import os
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import InputError
from slores_ooc.files.paths import absolute
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.files import guarded, progress, zip_members
from slores_ooc.readers.formats.folders import zarr_root
from slores_ooc.readers.source import ColumnSource, Piece, Source, StreamSource
from slores_ooc.schema.description import Description

# Reading a range of columns decodes the chunks at its edges again, which is cheap only if they are small.
_NARROW_BAND_BYTES = 2**20


def _grouped(sizes: Sequence[int], most: int) -> list[int]:
    """The edges of runs of chunks that span at most `most`, or one chunk."""
    edges = [0]
    end = 0
    for size in sizes:
        if end > edges[-1] and end + size - edges[-1] > most:
            edges.append(end)
        end += size
    return [*edges, end]


class ChunkedStream(StreamSource):
    """Reads each chunk once, a few at a time."""

    def __init__(self, array: Any, name: str, description: Description, transpose: bool = False) -> None:
        self.name = name
        self._array = array
        self._description = description
        self._transpose = transpose

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        with guarded(self.name, "an array"):
            array = self._array
            dtype = arrays.checked_dtype(array.dtype, self.name)
            cells = max(max_bytes // (8 * dtype.itemsize), 1)
            rows, columns = self._edges(array, cells)
            total = (len(rows) - 1) * (len(columns) - 1)
            for done, ((top, bottom), (left, right)) in enumerate(product(pairwise(rows), pairwise(columns)), 1):
                tile = computed(array[top:bottom, left:right], self.name)
                if tile.shape != (bottom - top, right - left):
                    raise InputError(f"{self.name}: a chunk has shape {tile.shape}, which is not what the array states")
                self._description.sparse |= sp.issparse(tile)
                for piece in _strips(tile, top, left, cells):
                    yield arrays.flipped(piece) if self._transpose else piece
                progress(self.name, done, total)

    @staticmethod
    def _edges(array: Any, cells: int) -> tuple[list[int], list[int]]:
        chunks = array.chunks or (1, min(cells, array.shape[1]))  # unchunked HDF5 is stored by rows
        heights, widths = (
            size if isinstance(size, tuple) else [size] * (extent // size) + [extent % size]
            for size, extent in zip(chunks, array.shape, strict=True)
        )
        # Each chunk in flight costs Zarr and Dask some kilobytes, however small it is.
        cells = min(cells, max(heights) * max(widths) * 256) if array.chunks else cells
        columns = _grouped(widths, cells // max(heights))
        rows = _grouped(heights, cells // int(np.diff(columns).max()))
        return sorted(set(rows)), sorted(set(columns))

    def describe(self) -> Description:
        return self._description

    preview = describe


def computed(tile: Any, name: str) -> Any:
    """A slice of a chunked array as a NumPy array or a CSR matrix."""
    if hasattr(tile, "compute"):
        tile = tile.compute()
    if hasattr(tile, "to_scipy_sparse"):
        tile = tile.to_scipy_sparse()
    if np.ma.is_masked(tile):
        tile = np.where(tile.mask, np.nan, tile.data)
    tile = tile.tocsr() if sp.issparse(tile) else np.asarray(tile)
    return tile.astype(arrays.checked_dtype(tile.dtype, name), copy=False)


def _strips(tile: Any, top: int, left: int, cells: int) -> Iterator[Piece]:
    """Hand on a large chunk in parts, so that the copies that the caller makes stay small."""
    height = tile.shape[0]
    step = math.ceil(height / math.ceil(max(tile.size, 1) / cells))
    for row in range(0, height, step):
        yield Piece(top + row, left, tile if step >= height else tile[row : row + step].copy())


class ZarrColumns(ColumnSource):
    def __init__(self, array: Any, name: str, description: Description, transpose: bool, portable: bool) -> None:
        self.name = name
        self._array = array
        self._description = description
        self._transpose = transpose
        self.dtype = arrays.checked_dtype(array.dtype, name)
        self.portable = portable

    def describe(self) -> Description:
        return self._description

    def columns(self, start: int, stop: int) -> np.ndarray:
        with guarded(self.name, "Zarr"):
            values = self._array[start:stop, :].T if self._transpose else self._array[:, start:stop]
        return values.astype(self.dtype, copy=False)


def absent_chunks_note(array: Any, name: str) -> list[str]:
    """Zarr reads an absent chunk as the fill value, whether it was never written or has been lost."""
    with guarded(name, "Zarr"):
        absent = array.nchunks - array.nchunks_initialized
    if absent <= 0:
        return []
    return [f"{name}: {absent:,} of {array.nchunks:,} chunks are not stored, and were read as {array.fill_value}"]


def open_array(array: Any, options: ReadOptions, name: str | None = None) -> Source:
    is_dask = hasattr(array, "compute")
    name = name or ("the Dask array" if is_dask else "the Zarr array")
    transpose = arrays.features_in_rows(name, "an array", options)
    if is_dask and any(map(math.isnan, array.shape)):
        raise InputError(f"{name} has chunks of unknown size; call its compute_chunk_sizes() first")
    shape = arrays.checked_shape(array.shape, name)
    dtype = arrays.checked_dtype(array.dtype, name)
    description = Description(shape[transpose], shape[not transpose])
    if not is_dask:
        description.notes = absent_chunks_note(array, name)
        width = array.chunks[not transpose]
        if width == 1 or width * description.n_samples * dtype.itemsize <= _NARROW_BAND_BYTES:
            root = getattr(array.store, "root", None)
            return ZarrColumns(array, name, description, transpose, root is not None and os.path.isabs(root))
    return ChunkedStream(array, name, description, transpose)


def open_zarr(path: str) -> Any:
    """An array or a group, in a folder or a zip archive."""
    import zarr

    store: Any
    if os.path.isdir(path):
        store, root = Path(absolute(path)), ""  # Zarr takes a string with :: for a URL
    else:
        store = zarr.storage.ZipStore(absolute(path), mode="r")
        root = zarr_root(zip_members(path)) or ""
    # Consolidated metadata is parsed whole, and an array that is not needed may have a type that Zarr lacks.
    return zarr.open(store, mode="r", path=root.rstrip("/"), use_consolidated=False)


def open_file(path: str, options: ReadOptions) -> Source:
    import zarr

    with guarded(path, "Zarr"):
        node = open_zarr(path)
    if not isinstance(node, zarr.Array):
        raise InputError(f"{path} is a Zarr group; name the array in it, as in {os.path.join(path, 'X')}")
    return open_array(node, options, path)
