"""NumPy memory maps. They are read through the map, as their file's name may by now be another file's, or none's."""

import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np

from slores_ooc.readers import arrays
from slores_ooc.readers.files import progress
from slores_ooc.readers.source import ColumnSource, Piece, Source, StreamSource
from slores_ooc.schema.description import Description


def shared_map(data: Any) -> mmap.mmap | None:
    """The map under a memmap or a view of one, unless it is copy-on-write: those pages may hold the only copy."""
    if not isinstance(data, np.memmap):
        return None
    while isinstance(data.base, np.ndarray):
        data = data.base
    return data.base if isinstance(data.base, mmap.mmap) and getattr(data, "mode", "c") != "c" else None


class _Mapped:
    def __init__(self, array: np.ndarray, pages: mmap.mmap, name: str, description: Description) -> None:
        self.name = name
        self.dtype = arrays.checked_dtype(array.dtype, name)
        self._array = array
        self._pages = pages
        self._description = description

    def _copied(self, part: np.ndarray) -> np.ndarray:
        """Mapped pages count as resident, so they are handed back. The file keeps whatever was written to them."""
        values = part.astype(self.dtype)
        self._pages.madvise(mmap.MADV_DONTNEED)
        return values

    def describe(self) -> Description:
        return self._description


class MappedColumns(_Mapped, ColumnSource):
    """An array stored feature by feature."""

    def columns(self, start: int, stop: int) -> np.ndarray:
        return self._copied(self._array[:, start:stop])


class MappedRows(_Mapped, StreamSource):
    """An array stored sample by sample."""

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        array = self._array
        room = max_bytes // 4  # the mapped pages, our copy, and two by the caller
        row_bytes = max(abs(array.strides[0]), array.shape[1] * self.dtype.itemsize)
        height = max(room // row_bytes, 1)
        width = max(room // max(abs(array.strides[1]), self.dtype.itemsize), 1)
        for top in range(0, array.shape[0], height):
            for left in range(0, array.shape[1], width):
                yield Piece(top, left, self._copied(array[top : top + height, left : left + width]))
            progress(self.name, min(top + height, len(array)), len(array))


def open_mapped(array: np.ndarray, pages: mmap.mmap, name: str, description: Description) -> Source:
    by_columns = abs(array.strides[0]) < abs(array.strides[1])
    return (MappedColumns if by_columns else MappedRows)(array, pages, name, description)
