"""Parquet files and folders, read a few columns at a time."""

import os
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import numpy as np

from slores_ooc.errors import InputError, require
from slores_ooc.files.paths import absolute
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import file_size, guarded, natural_order, progress
from slores_ooc.readers.source import Piece, StreamSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import partial_labels
from slores_ooc.schema.names import TEXT, as_text, joined, listed, repeated
from slores_ooc.schema.roles import assign_roles

pa = require("pyarrow", "tables", "Reading Parquet")
pq = require("pyarrow.parquet", "tables", "Reading Parquet")

# An open column holds a page, that page decompressed and a dictionary, each of about a megabyte at most.
_OPEN_COLUMN_BYTES = 4 * 2**20


def _files_of(path: str) -> list[tuple[str, dict[str, str]]]:
    """The data files under a path, each with the values that its key=value folders give it."""
    if not os.path.isdir(path):
        return [(path, {})]
    found = []
    for folder, subfolders, names in os.walk(path):
        subfolders[:] = [name for name in subfolders if not name.startswith((".", "_"))]
        pairs = [part.partition("=") for part in os.path.relpath(folder, path).split(os.sep) if "=" in part]
        keys = {unquote(key): unquote(value).replace("__HIVE_DEFAULT_PARTITION__", "") for key, _, value in pairs}
        names = [name for name in names if name.lower().endswith((".parquet", ".pq", ".parq")) or "." not in name]
        found += [(os.path.join(folder, name), keys) for name in names if not name.startswith((".", "_"))]
    if not found:
        raise InputError(f"{path} holds no Parquet files; check the path")
    return sorted(found, key=lambda file: natural_order(file[0]))


def _open(path: str) -> Any:
    file_size(path)
    with guarded(path, "Parquet"):
        # Arrow takes a relative path with a colon for a URL.
        return pq.ParquetFile(absolute(path), buffer_size=2**16, pre_buffer=False, page_checksum_verification=True)


def _is_numeric(kind: Any) -> bool:
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal, pa.types.is_null
    return any(test(kind) for test in tests)


def _numbers(column: Any) -> np.ndarray:
    """An Arrow array of numbers, with NaN for null. Arrow's own conversion would import pandas."""
    kind = column.type
    if pa.types.is_decimal(kind):  # by way of text, which rounds correctly
        column = column.cast(pa.string()).cast(pa.float64())
    elif not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        column = column.cast(pa.int8())
    if not column.null_count:
        return np.from_dlpack(column)
    validity, data = column.buffers()
    values = np.from_dlpack(pa.Array.from_buffers(column.type, len(column), [None, data], 0, column.offset))
    bits = np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")
    return np.where(bits[column.offset : column.offset + len(column)], values, np.float32(np.nan))


def _values(column: Any) -> np.ndarray:
    """A column of labels or IDs."""
    if _is_numeric(column.type) and not pa.types.is_boolean(column.type) and not column.null_count:
        return _numbers(column).copy()
    return as_text(np.fromiter(column.to_pylist(), object, len(column)))


def _whole_column(file: Any, name: str) -> np.ndarray:
    parts = [_values(batch.column(0)) for batch in file.iter_batches(2**14, columns=[name], use_threads=False)]
    return joined(parts) if parts else np.empty(0, TEXT)


def _index_columns(schema: Any) -> list[Any]:
    """pandas' index: the names of its columns, or a description of a range."""
    return (schema.pandas_metadata or {}).get("index_columns", [])


def _range_ids(index: list[Any], n_rows: int) -> np.ndarray | None:
    if len(index) != 1 or isinstance(index[0], str):
        return None
    span = range(index[0]["start"], index[0]["stop"], index[0]["step"])
    default = span == range(n_rows) and index[0]["name"] is None
    return None if default or len(span) != n_rows else as_text(np.arange(span.start, span.stop, span.step))


def load_columns(path: str) -> tuple[np.ndarray, list[np.ndarray], np.ndarray | None]:
    """A small file whole: (names, columns, the IDs in its index or None)."""
    with _open(path) as file, guarded(path, "Parquet"):
        index = _index_columns(file.schema_arrow)
        ids = _range_ids(index, file.metadata.num_rows)
        if len(index) == 1 and isinstance(index[0], str):
            ids = as_text(_whole_column(file, index[0]))
        names = [name for name in file.schema_arrow.names if [name] != index]
        return np.array(names, TEXT), [_whole_column(file, name) for name in names], ids


class ParquetSource(StreamSource):
    """One file. `keys` are further columns, each with one value throughout."""

    def __init__(self, path: str, keys: dict[str, str], options: ReadOptions) -> None:
        if options.orientation == "features":
            raise InputError(f"{path}: Parquet is read with samples in rows only; transpose it, or save it as CSV")
        self.name, self._file = path, _open(path)
        with guarded(path, "Parquet"):
            schema, self._n_rows = self._file.schema_arrow, self._file.metadata.num_rows
            self._keys = {key: value for key, value in keys.items() if key not in schema.names}
            self._names = np.array([*schema.names, *self._keys], TEXT)
            if len(twice := repeated(self._names)):
                raise InputError(f"{path} has several columns named {listed(twice)}; rename them")
            is_text = np.array([*(not _is_numeric(kind) for kind in schema.types), *(True for _ in self._keys)], bool)
            index = _index_columns(schema)
            stored = [schema.names.index(name) for name in index if name in schema.names]
            self._roles = assign_roles(
                path,
                self._names,
                is_text,
                self._sample,
                options,
                usable=~np.isin(np.arange(len(is_text)), stored),
                index=stored[0] if len(stored) == 1 else None,
                shared_id=options.label_id_name,
            )
            self._range_ids = _range_ids(index, self._n_rows) if options.id_column is None else None

    def _sample(self, column: int) -> np.ndarray:
        name = self._names[column]
        if name in self._keys:
            return np.full(2, self._keys[name], TEXT)
        for batch in self._file.iter_batches(100, columns=[name], use_threads=False):
            return as_text(_values(batch.column(0)))
        return np.empty(0, TEXT)

    def _column(self, column: int) -> np.ndarray:
        name = self._names[column]
        return np.full(self._n_rows, self._keys[name], TEXT) if name in self._keys else _whole_column(self._file, name)

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        metadata, features, top = self._file.metadata, self._roles.features, 0
        with guarded(self.name, "Parquet"):
            for group in range(metadata.num_row_groups):
                height = metadata.row_group(group).num_rows
                width = max(max_bytes // 4 // min(24 * height + 2**15, _OPEN_COLUMN_BYTES), 1)
                for left in range(0, len(features) if height else 0, width):
                    names = self._names[features[left : left + width]].tolist()
                    for row, values in self._tiles(group, names, height, max(max_bytes // (128 * width), 64)):
                        yield Piece(top + row, left, values)
                    pa.default_memory_pool().release_unused()
                    progress(
                        self.name, top * len(features) + height * (left + len(names)), self._n_rows * len(features)
                    )
                top += height
            if top != self._n_rows:
                raise ValueError("its row groups do not add up to its rows")

    def _tiles(self, group: int, names: list[str], height: int, step: int) -> Iterator[tuple[int, np.ndarray]]:
        row = 0
        for batch in self._file.iter_batches(step, row_groups=[group], columns=names, use_threads=False):
            yield row, np.array([_numbers(batch.column(name)) for name in names]).T
            row += batch.num_rows
        if row != height:
            raise ValueError(f"row group {group} has {row} rows, not {height}")

    def preview(self) -> Description:
        features = self._roles.features
        return Description(self._n_rows, len(features), feature_names=self._names[features], notes=self._roles.notes)

    def describe(self) -> Description:
        description, roles = self.preview(), self._roles
        description.sample_ids = self._range_ids
        with guarded(self.name, "Parquet"):
            if roles.label is not None:
                description.labels, description.unlabelled = partial_labels(self._column(roles.label), self.name)
            if roles.ids is not None:
                description.sample_ids = as_text(self._column(roles.ids))
                roles.check_ids(description.sample_ids, self._names, self.name)
        return description


def files_with_rows(paths: list[str], name: str) -> list[tuple[str, dict[str, str]]]:
    """The files to read. Spark and Dask write empty partitions, whose columns have no types."""
    files = []
    for path, keys in (found for top in paths for found in _files_of(top)):
        with _open(path) as file:
            if file.metadata.num_rows:
                files.append((path, keys))
    if not files:
        raise InputError(f"{name} has no rows; check the step that wrote it")
    return files
