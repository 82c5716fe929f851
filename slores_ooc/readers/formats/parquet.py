"""Parquet files and folders, read a few columns at a time."""

import os
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import InputError, require
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import file_size, guarded, progress
from slores_ooc.readers.formats.folders import parquet_parts
from slores_ooc.readers.formats.typed_columns import SAMPLE_CELLS, digit_levels_note, numeric_levels, typed_roles
from slores_ooc.readers.formats.vectors import VectorColumn, is_vector
from slores_ooc.readers.frames.arrow_table import (
    DASK_INDEX,
    has_text_levels,
    index_columns,
    kind_of,
    numbers_of,
    range_index,
    values_of,
)
from slores_ooc.readers.frames.table import Index, Kind
from slores_ooc.readers.places import is_remote, on_disk, open_bytes
from slores_ooc.readers.source import Piece, Source, StreamSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import partial_labels, spelled_gaps_note
from slores_ooc.schema.names import TEXT, as_text, joined, listed, repeated
from slores_ooc.schema.roles import ID_NAME, kept_columns, matching

pa = require("pyarrow", "tables", "Reading Parquet")
pq = require("pyarrow.parquet", "tables", "Reading Parquet")

# An open column holds a page, that page decompressed and a dictionary, each of about a megabyte at most.
_OPEN_COLUMN_BYTES = 4 * 2**20


def _open(path: str) -> Any:
    file_size(path)
    with guarded(path, "Parquet"):
        file = open_bytes(path) if is_remote(path) else on_disk(path)
        return pq.ParquetFile(file, buffer_size=2**16, pre_buffer=False, page_checksum_verification=True)


def _values(column: Any) -> np.ndarray:
    """A column of labels or IDs."""
    values = values_of(column)
    return as_text(values) if values.dtype.kind == "O" else values


def _whole_column(file: Any, name: str) -> np.ndarray:
    parts = [_values(batch.column(0)) for batch in file.iter_batches(2**14, columns=[name], use_threads=False)]
    return joined(parts) if parts else np.empty(0, TEXT)


def _range_ids(schema: Any, n_rows: int) -> np.ndarray | None:
    index = range_index(schema, n_rows)
    return None if index is None else index.ids()


def _dask_index_holds_ids(paths: list[str]) -> bool:
    """Dask stores even its default index, which only all partitions together tell from IDs."""
    parts = []
    for path in paths:
        with _open(path) as file, guarded(path, "Parquet"):
            parts.append(_whole_column(file, DASK_INDEX))
    return Index(joined(parts), named=False).ids_across_partitions() is not None


def load_columns(path: str) -> tuple[np.ndarray, list[np.ndarray], np.ndarray | None]:
    """A small file whole: (names, columns, the IDs in its index or None)."""
    with _open(path) as file, guarded(path, "Parquet"):
        index = index_columns(file.schema_arrow)
        ids = _range_ids(file.schema_arrow, file.metadata.num_rows)
        if index == [DASK_INDEX]:
            ids = Index(_whole_column(file, DASK_INDEX), named=False).ids_across_partitions()
        elif len(index) == 1 and isinstance(index[0], str):
            ids = as_text(_whole_column(file, index[0]))
        names = [name for name in file.schema_arrow.names if [name] != index]
        return np.array(names, TEXT), [_whole_column(file, name) for name in names], ids


class ParquetSource(StreamSource):
    """One file. `keys` are further columns, each with one value throughout.

    With `counts_rows`, the index that Dask stored is its default one.
    """

    def __init__(self, path: str, keys: dict[str, str], counts_rows: bool, options: ReadOptions) -> None:
        if options.orientation == "features":
            raise InputError(f"{path}: Parquet is read with samples in rows only; transpose it, or save it as CSV")
        self.name = path
        self._file = _open(path)
        with guarded(path, "Parquet"):
            schema = self._file.schema_arrow
            self._n_rows = self._file.metadata.num_rows
            self._keys = {key: value for key, value in keys.items() if key not in schema.names}
            self._names = np.array([*schema.names, *self._keys], TEXT)
            if len(twice := repeated(self._names)):
                raise InputError(f"{path} has several columns named {listed(twice)}; rename them")
            index = [name for name in index_columns(schema) if name in schema.names]
            usable = np.array([name not in (*index, DASK_INDEX) for name in self._names.tolist()], bool)
            kinds = [*map(kind_of, schema.types), *(Kind.TEXT for _ in self._keys)]
            for column in self._categorical_ids(kinds, usable, options):
                kinds[column] = Kind.TEXT
            ids = schema.names.index(index[0]) if len(index) == 1 and not counts_rows else None
            vectors = {at for at, datatype in enumerate(schema.types) if is_vector(datatype)}
            self._roles = typed_roles(
                path, self._names, kinds, self._sample, options, vectors, usable=usable, index=ids
            )
            features = self._roles.features.tolist()
            types = schema.types
            coded = [at for at in features if kinds[at] is Kind.CATEGORIES and has_text_levels(types[at])]
            self._roles.notes += digit_levels_note(path, self._names[coded], options)
            #: By their place among the features.
            self._vectors = {at: self._vector(column) for at, column in enumerate(features) if column in vectors}
            self._is_sparse = any(vector.is_sparse for vector in self._vectors.values())
            widths = [self._vectors[at].width if at in self._vectors else 1 for at in range(len(features))]
            self._starts = np.cumsum([0, *widths]).tolist()
            self._range_ids = _range_ids(schema, self._n_rows) if options.id_column is None else None

    def _categorical_ids(self, kinds: list[Kind], usable: np.ndarray, options: ReadOptions) -> list[int]:
        """Categorical columns that are placed or named as IDs are, and do not repeat. They count as plain text."""
        free = kept_columns(self._names, options, self.name) & usable
        if options.own_label is not None:
            free[matching(self._names, options.own_label)] = False
        for title in (*options.all_categorical, *options.annotation, *options.beside):
            free[matching(self._names, title)] = False
        columns = np.flatnonzero(free).tolist()
        categorical = [at for at in columns if kinds[at] is Kind.CATEGORIES]
        placed = [at for at in categorical if at == columns[0] or ID_NAME.fullmatch(self._names[at])]
        return [at for at in placed if not len(repeated(self._sample(at)))]

    def _sample(self, column: int) -> np.ndarray:
        name = self._names[column]
        if name in self._keys:
            return np.full(2, self._keys[name], TEXT)
        for batch in self._file.iter_batches(SAMPLE_CELLS, columns=[name], use_threads=False):
            return as_text(_values(batch.column(0)))
        return np.empty(0, TEXT)

    def _column(self, column: int) -> np.ndarray:
        name = self._names[column]
        return np.full(self._n_rows, self._keys[name], TEXT) if name in self._keys else _whole_column(self._file, name)

    def _vector(self, column: int) -> VectorColumn:
        title = self._names[column]
        batch = next(self._file.iter_batches(1, columns=[title], use_threads=False))
        return VectorColumn(title, batch.column(title), self.name)

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        metadata = self._file.metadata
        n_columns = len(self._roles.features)
        top = 0
        with guarded(self.name, "Parquet"), numeric_levels(self.name):
            for group in range(metadata.num_row_groups):
                height = metadata.row_group(group).num_rows
                width = max(max_bytes // 4 // min(24 * height + 2**15, _OPEN_COLUMN_BYTES), 1)
                cuts = {*range(0, n_columns, width), *self._vectors, *(at + 1 for at in self._vectors), n_columns}
                for first, stop in pairwise(sorted(cuts) if height else ()):
                    for row, values in self._tiles(group, first, stop, top, max_bytes):
                        if self._is_sparse != sp.issparse(values):
                            values = sp.csr_array(values) if self._is_sparse else values.toarray()
                        yield Piece(row, self._starts[first], values)
                    pa.default_memory_pool().release_unused()
                    progress(self.name, top * n_columns + height * stop, self._n_rows * n_columns)
                top += height
            if top != self._n_rows:
                raise ValueError("its row groups do not add up to its rows")

    def _tiles(self, group: int, first: int, stop: int, top: int, max_bytes: int) -> Iterator[tuple[int, Any]]:
        """Of some plain columns among the features, or of one column of vectors; each with its first row."""
        names = self._names[self._roles.features[first:stop]].tolist()
        vector = self._vectors.get(first)
        metadata = self._file.metadata.row_group(group)
        row = top
        per_row = len(names)
        if vector:
            per_row = self._stored(group, vector.title) // metadata.num_rows + 1 if self._is_sparse else vector.width
        step = max(max_bytes // (128 * per_row), 1 if vector else 64)
        for batch in self._file.iter_batches(step, row_groups=[group], columns=names, use_threads=False):
            if vector:
                yield row, vector.read(batch.column(vector.title), row)
            else:
                yield row, np.array([numbers_of(batch.column(name), name) for name in names]).T
            row += batch.num_rows
        if row - top != metadata.num_rows:
            raise ValueError(f"row group {group} has {row - top} rows, not {metadata.num_rows}")

    def _stored(self, group: int, title: str) -> int:
        """How many values a row group has in a column of vectors."""
        # Arrow aborts when asked about a column whose metadata is damaged, but raises when it reads that column.
        next(self._file.iter_batches(1, row_groups=[group], columns=[title], use_threads=False))
        schema = self._file.schema
        leaves = [at for at in range(len(schema)) if schema.column(at).path.startswith(title + ".")]
        return max(self._file.metadata.row_group(group).column(at).num_values for at in leaves)

    def _feature_names(self) -> np.ndarray | None:
        """The places of a lone vector need no names."""
        titles = self._names[self._roles.features]
        schema = self._file.schema_arrow
        if not self._vectors:
            return titles
        if len(titles) == 1 and not self._roles.categories:
            return self._vectors[0].own_names(schema)
        parts = (self._vectors[at].names(schema) if at in self._vectors else titles[[at]] for at in range(len(titles)))
        return np.concatenate(list(parts))

    def preview(self) -> Description:
        names = self._feature_names()
        notes = self._roles.notes
        return Description(self._n_rows, self._starts[-1], feature_names=names, sparse=self._is_sparse, notes=notes)

    def describe(self) -> Description:
        description = self.preview()
        roles = self._roles
        description.sample_ids = self._range_ids
        description.settled = dict(roles.settled)
        with guarded(self.name, "Parquet"):
            roles.set_others(description, self._column)
            if roles.label is not None:
                labels = self._column(roles.label)
                description.labels, description.unlabelled = partial_labels(labels, self.name)
                description.notes = description.notes + spelled_gaps_note(labels, self.name)
            if roles.ids is not None:
                description.sample_ids = as_text(self._column(roles.ids))
                roles.check_ids(description.sample_ids, self._names, self.name)
        return description


def files_with_rows(paths: list[str], name: str) -> list[tuple[str, dict[str, str], bool]]:
    """The first arguments of each `ParquetSource`. Spark and Dask write empty partitions, with untyped columns."""
    files = []
    from_dask = []
    seen: dict[str, str] = {}
    for path, keys in (found for top in paths for found in parquet_parts(top)):
        with _open(path) as file, guarded(path, "Parquet"):
            if not file.metadata.num_rows:
                continue
            if DASK_INDEX in file.schema_arrow.names:
                from_dask.append(path)
        real = os.path.realpath(path)
        if real in seen:
            raise InputError(f"{seen[real]} and {path} are the same file, whose rows would count twice; remove one")
        seen[real] = path
        files.append((path, keys))
    if not files:
        raise InputError(f"{name} has no rows; check the step that wrote it")
    counting = set(from_dask) if from_dask and not _dask_index_holds_ids(from_dask) else set()
    return [(path, keys, path in counting) for path, keys in files]


def open_file(part: tuple[str, dict[str, str], bool], options: ReadOptions) -> Source:
    return ParquetSource(*part, options)
