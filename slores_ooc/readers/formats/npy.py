"""NumPy .npy files, read without mapping them and without ever unpickling."""

import math
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.files import InputFile, guarded
from slores_ooc.readers.source import ColumnSource, Piece, Source, StreamSource
from slores_ooc.schema.description import Description

MAGIC = b"\x93NUMPY"
_READ_BYTES = 2**18


class Layout(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype
    fortran: bool
    offset: int

    @property
    def end(self) -> int:
        return self.offset + math.prod(self.shape) * self.dtype.itemsize


class ArrayStream:
    """The items of an array, in the order in which a stream holds them."""

    def __init__(self, stream: Any, name: str, layout: Layout | None = None) -> None:
        self._stream = stream
        self._name = name
        self._position = 0
        if layout is not None:
            for start in range(0, layout.offset, _READ_BYTES):
                self.read(min(_READ_BYTES, layout.offset - start))
        self.layout = layout or self._header()

    def read(self, count: int = _READ_BYTES) -> bytes:
        with guarded(self._name, "a NumPy array"):
            chunk = self._stream.read(min(count, _READ_BYTES))
        if count and not chunk:
            raise FileError(f"{self._name} ends before the data that its header promises; copy or export it again")
        self._position += len(chunk)
        return chunk

    def _header(self) -> Layout:
        with guarded(self._name, "a NumPy array"):
            version = np.lib.format.read_magic(self)
            parse = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
            shape, fortran, dtype = parse(self)
        if dtype.hasobject:
            raise InputError(f"{self._name} holds pickled objects, which are never loaded; save numbers or strings")
        if min(shape, default=0) < 0 or not dtype.itemsize:
            raise FileError(f"{self._name} has a damaged header; copy or export it again")
        return Layout(shape, dtype, fortran, self._position)

    def take(self, count: int) -> np.ndarray:
        """The next `count` items. The buffer grows as data arrives, so a false header allocates nothing."""
        size = count * self.layout.dtype.itemsize
        buffer = bytearray()
        while len(buffer) < size:
            buffer += self.read(size - len(buffer))
        return np.frombuffer(buffer, self.layout.dtype)

    def take_numbers(self, count: int) -> np.ndarray:
        return self.take(count).astype(arrays.checked_dtype(self.layout.dtype, self._name), copy=False)

    def whole(self) -> np.ndarray:
        shape = self.layout.shape
        return self.take(math.prod(shape)).reshape(shape, order="F" if self.layout.fortran else "C")

    def pieces(self, transpose: bool, max_bytes: int) -> Iterator[Piece]:
        rows, columns = self.layout.shape
        stored = (columns, rows) if self.layout.fortran else (rows, columns)
        for piece in arrays.dense_pieces(self.take_numbers, stored, self.layout.dtype.itemsize, max_bytes):
            yield arrays.flipped(piece) if self.layout.fortran != transpose else piece


def load_small(path: str) -> np.ndarray:
    with InputFile(path) as file:
        return ArrayStream(file, path).whole()


class BinaryStream(StreamSource):
    """An array stored sample by sample, or compressed."""

    def __init__(self, path: str, layout: Layout, transpose: bool) -> None:
        self.name = path
        self._layout = layout
        self._transpose = transpose

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        with InputFile(self.name) as file:
            for piece in ArrayStream(file, self.name, self._layout).pieces(self._transpose, max_bytes):
                yield piece
                file.report()
            file.read(1)  # a compressed file's checksum is tested at its end

    def describe(self) -> Description:
        rows, columns = self._layout.shape
        return Description(columns, rows) if self._transpose else Description(rows, columns)

    preview = describe


class BinaryColumns(ColumnSource):
    """An array stored feature by feature."""

    portable = True

    def __init__(self, path: str, layout: Layout, transpose: bool) -> None:
        self.name = path
        self._path = os.path.abspath(path)
        self._layout = layout
        self.dtype = arrays.checked_dtype(layout.dtype, path)
        self._n_samples, self._n_features = layout.shape[::-1] if transpose else layout.shape

    def describe(self) -> Description:
        return Description(self._n_samples, self._n_features)

    def columns(self, start: int, stop: int) -> np.ndarray:
        stored = self._layout.dtype
        width = min(stop, self._n_features) - start
        offset = self._layout.offset + start * self._n_samples * stored.itemsize
        with guarded(self.name, "a NumPy array"):
            values = np.fromfile(self._path, stored, width * self._n_samples, offset=offset)
            return values.reshape(width, self._n_samples).T.astype(self.dtype, copy=False)


def open_binary(path: str, layout: Layout, transpose: bool, compressed: bool = False) -> Source:
    arrays.checked_dtype(layout.dtype, path)
    by_columns = layout.fortran != transpose and not compressed
    return (BinaryColumns if by_columns else BinaryStream)(path, layout, transpose)


def open_file(path: str, options: ReadOptions) -> Source:
    transpose = arrays.features_in_rows(path, "a .npy file", options)
    with InputFile(path) as file:
        layout = ArrayStream(file, path).layout
    arrays.checked_dtype(layout.dtype, path)
    arrays.checked_shape(layout.shape, path)
    if not file.compressed and file.size != layout.end:
        cause = "it is cut short" if file.size < layout.end else "it may hold several arrays"
        raise FileError(
            f"{path} has {file.size:,} bytes, but its header promises {layout.end:,}: {cause}. Copy or export it again"
        )
    return open_binary(path, layout, transpose, file.compressed)
