"""Zarr v3 arrays, chunked along their first axis, uncompressed, with a checksum on every chunk.

Chunks are read and written directly: Zarr's own pipeline is several times slower, cannot read part of a chunk
with a checksum, and takes a missing chunk for zeros.
"""

import json
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from crc32c import crc32c

from slores_ooc.blocks import offsets
from slores_ooc.errors import FileError
from slores_ooc.files import Folder

TEXT = np.dtypes.StringDType()
#: A chunk this small is always read whole.
_SMALL = 1 << 15
_VECTOR_CHUNK = 1 << 16


def group_metadata(attributes: dict[str, Any] | None = None) -> bytes:
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}).encode()


def damaged(folder: Folder, key: str, what: str) -> FileError:
    return FileError(
        f"{folder.shown(key)}: this chunk {what}. The store is damaged, or was replaced while in use: "
        "run `slores verify` on it, then restore it from a copy or ingest it again."
    )


@dataclass(frozen=True)
class Array:
    path: str
    #: A NumPy dtype name, or "string".
    dtype: str
    shape: tuple[int, ...]
    #: The extent of a chunk along the first axis.
    chunk: int
    #: The CRC32C of each chunk. Kept outside the chunk too, so that a valid chunk in the wrong place is noticed.
    checksums: tuple[int, ...] = ()
    #: The bytes per page, each with its own CRC32C in the array `<path>_pages`; 0 if there is no such array.
    page: int = 0

    @property
    def n_chunks(self) -> int:
        return -(-self.shape[0] // self.chunk)

    @property
    def chunk_bytes(self) -> int:
        return self.chunk * math.prod(self.shape[1:]) * np.dtype(self.dtype).itemsize

    @property
    def pages(self) -> "Array | None":
        """Row k holds the checksum of chunk k, then those of its pages."""
        if not self.page or self.chunk_bytes <= _SMALL:
            return None
        return Array(f"{self.path}_pages", "uint32", (self.n_chunks, 1 + -(-self.chunk_bytes // self.page)), 1)

    def key(self, index: int) -> str:
        return f"{self.path}/c/{index}" + "/0" * (len(self.shape) - 1)

    def metadata(self) -> dict[str, Any]:
        is_text = self.dtype == "string"
        codec = {"name": "vlen-utf8", "configuration": {}} if is_text else None
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [self.chunk, *self.shape[1:]]}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
            "fill_value": "" if is_text else np.dtype(self.dtype).type(0).item(),
            "codecs": [codec or {"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}],
        }

    def write_metadata(self, folder: Folder) -> None:
        for array in filter(None, (self, self.pages)):
            folder.write(f"{array.path}/zarr.json", json.dumps(array.metadata()).encode())

    def write_chunk(self, folder: Folder, index: int, values: np.ndarray) -> int:
        """Returns the chunk's checksum."""
        if len(values) < self.chunk:  # Zarr stores the last chunk at full size
            values = np.concatenate([values, np.zeros((self.chunk - len(values), *values.shape[1:]), values.dtype)])
        if self.dtype == "string":
            from numcodecs import VLenUTF8

            payload = memoryview(VLenUTF8().encode(values.astype(object)))
        else:
            payload = np.ascontiguousarray(values, np.dtype(self.dtype).newbyteorder("<")).view(np.uint8).data.cast("B")
        checksum = crc32c(payload)
        folder.write(self.key(index), payload, checksum.to_bytes(4, "little"))
        if self.pages:
            sums = [crc32c(payload[at : at + self.page]) for at in range(0, len(payload), self.page)]
            self.pages.write_chunk(folder, index, np.array([[checksum, *sums]], np.uint32))
        return checksum

    def read_chunk(self, folder: Folder, index: int) -> np.ndarray:
        key = self.key(index)
        try:
            stored = memoryview(folder.read(key))
        except FileNotFoundError:
            raise damaged(folder, key, "is missing") from None
        payload = stored[:-4]
        if self.dtype != "string" and len(payload) != self.chunk_bytes:
            raise damaged(folder, key, f"has {len(stored)} bytes instead of {self.chunk_bytes + 4}")
        checksum = crc32c(payload)
        if stored[-4:] != checksum.to_bytes(4, "little") or (self.checksums and checksum != self.checksums[index]):
            raise damaged(folder, key, "does not match its checksum")
        if self.dtype == "string":
            from numcodecs import VLenUTF8

            values = VLenUTF8().decode(payload).astype(TEXT)
        else:
            values = self._decode(payload).reshape(self.chunk, *self.shape[1:])
        return values[: self.shape[0] - index * self.chunk]

    def _decode(self, payload: Any) -> np.ndarray:
        return np.frombuffer(payload, np.dtype(self.dtype).newbyteorder("<"))

    def page_checksums(self, folder: Folder, index: int) -> list[int]:
        assert self.pages
        owner, *sums = self.pages.read_chunk(folder, index)[0].tolist()
        if owner != self.checksums[index]:
            raise damaged(folder, self.pages.key(index), "belongs to other data")
        return sums

    def read_rows(self, folder: Folder, index: int, rows: np.ndarray) -> np.ndarray:
        """Ascending rows of a chunk of a matrix."""
        width = self.shape[1]
        if len(rows) == min(self.chunk, self.shape[0] - index * self.chunk):
            return self.read_chunk(folder, index)
        return self.read_runs(folder, index, rows * width, (rows + 1) * width).reshape(-1, width)

    def read_runs(self, folder: Folder, index: int, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Ascending runs of items of the flattened chunk, joined. Reads only the pages that they touch."""
        starts, stops, _ = _merged(starts, stops)
        if self.pages:
            per_page = self.page // np.dtype(self.dtype).itemsize
            first, last, opens = _merged(starts // per_page, -(-stops // per_page))
            if (last - first).sum() * self.page < 0.8 * self.chunk_bytes:
                values = self._read_pages(folder, index, first.tolist(), last.tolist())
                moved = ((first - offsets(last - first)[:-1]) * per_page)[np.cumsum(opens) - 1]
                return _join(values, starts - moved, stops - moved)
        return _join(self.read_chunk(folder, index).reshape(-1), starts, stops)

    def _read_pages(self, folder: Folder, index: int, first: list[int], last: list[int]) -> np.ndarray:
        key = self.key(index)
        page = self.page
        sums = self.page_checksums(folder, index)
        try:
            parts = folder.read_ranges(key, [a * page for a in first], [min(b * page, self.chunk_bytes) for b in last])
        except FileNotFoundError:
            raise damaged(folder, key, "is missing") from None
        for a, b, part in zip(first, last, parts, strict=True):
            if [crc32c(part[at : at + page]) for at in range(0, len(part), page)] != sums[a:b]:
                raise damaged(folder, key, "is cut short or does not match its checksum")
        return self._decode(b"".join(parts))

    def read(self, folder: Folder) -> np.ndarray:
        out = np.empty(self.shape, TEXT if self.dtype == "string" else self.dtype)
        for index in range(self.n_chunks):
            out[index * self.chunk : (index + 1) * self.chunk] = self.read_chunk(folder, index)
        return out

    def take(self, folder: Folder, items: np.ndarray) -> np.ndarray:
        """Items of a vector, holding one chunk at a time."""
        out = np.empty(len(items), TEXT if self.dtype == "string" else self.dtype)
        chunk_of = items // self.chunk
        for index in np.unique(chunk_of).tolist():
            here = chunk_of == index
            out[here] = self.read_chunk(folder, index)[items[here] - index * self.chunk]
        return out


def _merged(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ascending runs with those that touch joined, and which of the given runs opens one."""
    breaks = np.ones(len(starts) + 1, bool)
    breaks[1:-1] = starts[1:] > stops[:-1]
    return starts[breaks[:-1]], stops[breaks[1:]], breaks[:-1]


def _join(values: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    if len(starts) == 1:
        return values[starts[0] : stops[0]]
    return np.concatenate([values[a:b] for a, b in zip(starts.tolist(), stops.tolist(), strict=True)])


def even_chunk(length: int, most: int) -> int:
    """The chunk extent, at most `most`, that pads the last chunk least."""
    return -(-length // -(-length // max(most, 1)))


def page_for(column_bytes: float) -> int:
    """A page size at which reading one column reads little else."""
    return int(np.clip(2 ** int(math.log2(max(column_bytes / 4, 1))), 512, 16384))


def write_vector(folder: Folder, path: str, values: np.ndarray) -> Array:
    dtype = "string" if values.dtype.kind == "T" else values.dtype.name
    array = Array(path, dtype, values.shape, even_chunk(len(values), _VECTOR_CHUNK))
    array.write_metadata(folder)
    starts = range(0, len(values), array.chunk)
    checksums = [array.write_chunk(folder, index, values[at : at + array.chunk]) for index, at in enumerate(starts)]
    return replace(array, checksums=tuple(checksums))
