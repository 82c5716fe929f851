"""Data frames of any library: by columns if they are in memory, and else batch by batch."""

import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.formats.typed_columns import SAMPLE_CELLS, digit_levels_note, late_levels, typed_roles
from slores_ooc.readers.frames.libraries import frame_name, is_eager, table_of, tables_of
from slores_ooc.readers.frames.table import Index, Kind, Table, TextLevels
from slores_ooc.readers.objects import computing, joined_index, joined_values
from slores_ooc.readers.source import ColumnSource, Matrix, Piece, Source, StreamSource
from slores_ooc.schema.description import Description, stack_others
from slores_ooc.schema.labels import partial_labels, spelled_gaps_note
from slores_ooc.schema.names import TEXT, as_text


class FrameColumns(ColumnSource):
    """A frame in memory, or one batch of a frame that is not."""

    def __init__(self, table: Table, name: str, options: ReadOptions) -> None:
        arrays.checked_shape((table.n_rows, len(table.names)), name)
        self.name = name
        self._table = table
        self._lock = threading.Lock()  # pandas builds caches as it indexes, and is not safe across threads
        self._kinds = table.kinds()
        roles = typed_roles(name, table.names, self._kinds, self._sample, options, guess_ids=False)
        coded = [
            at for at in roles.features.tolist() if self._kinds[at] is Kind.CATEGORIES and table.has_text_levels(at)
        ]
        roles.notes += digit_levels_note(name, table.names[coded], options)
        self._features = roles.features
        self.dtype = arrays.checked_dtype(np.result_type(bool, *table.dtypes(roles.features)), name)
        self._entries = table.entries(roles.features) if len(roles.features) else None
        self.labels = None if roles.label is None else table.values(roles.label)
        self.ids = None if roles.ids is None else as_text(table.values(roles.ids))
        self.index = table.index if roles.ids is None and options.id_column is None else None
        self.categorical = set(roles.categories)
        self._roles = roles

    def _sample(self, column: int) -> np.ndarray:
        """Of a categorical column that has a level of text, that level."""
        if self._kinds[column] is Kind.CATEGORIES:
            try:
                self._table.numbers(column)
            except TextLevels as found:
                return np.array([found.level] * 2, TEXT)
        return as_text(self._table.values(column, SAMPLE_CELLS))

    def outline(self) -> Description:
        """The description without labels and IDs."""
        table = self._table
        description = Description(
            table.n_rows,
            len(self._features),
            feature_names=table.names[self._features] if table.has_names else None,
            sparse=self._entries is not None,
            notes=self._roles.notes,
            settled=dict(self._roles.settled),
        )
        self._roles.set_others(description, lambda column: table.values(column).copy())  # a view would hold the batch
        return description

    def describe(self) -> Description:
        description = self.outline()
        description.sample_ids = self.ids if self.index is None else self.index.ids()
        if self.labels is not None:
            description.labels, description.unlabelled = partial_labels(self.labels, self.name, in_file=False)
            description.notes = description.notes + spelled_gaps_note(self.labels, self.name)
        return description

    def columns(self, start: int, stop: int) -> Matrix:
        read = self._table.dense if self._entries is None else self._table.sparse
        with self._lock:
            return read(self._features[start:stop], self.dtype)

    def entries_per_column(self) -> np.ndarray | None:
        return self._entries


class FrameStream(StreamSource):
    """A frame that is computed as it is read. That happens once, so labels and IDs stay with their rows."""

    def __init__(self, frame: Any, name: str, options: ReadOptions) -> None:
        self.name = name
        self._frame = frame
        self._options = options

    def _batches(self, max_bytes: int) -> Iterator[FrameColumns]:
        names = None
        options = self._options
        for table in self._tables(max_bytes):
            names = table.names if names is None else names
            if not np.array_equal(names, table.names):
                raise InputError(f"{self.name}: its partitions differ in their columns; give each the same, in order")
            batch = FrameColumns(table, self.name, options)
            if table.names is not names and (late := batch.categorical - set(options.all_categorical)):
                raise late_levels(self.name, min(late))
            options = replace(options, usual_categorical=tuple(batch.categorical))
            yield batch
        if names is None:
            raise InputError(f"{self.name} has no rows; check the steps that make it. A stream can be read only once")

    def _tables(self, max_bytes: int) -> Iterator[Table]:
        with computing(self.name):
            yield from (table for table in tables_of(self._frame, max_bytes, _id_name(self._options)) if table.n_rows)

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        labels: list[np.ndarray] = []
        ids: list[np.ndarray] = []
        indexes: list[Index | None] = []
        outlines: list[Description] = []
        top = 0
        for batch in self._batches(max_bytes):
            description = batch.outline()
            outlines.append(Description(0, 0, annotations=description.annotations, categories=description.categories))
            for piece in arrays.column_pieces(batch, description, max_bytes):
                yield piece._replace(row=top)
            top += description.n_samples
            # Copies, because a view would keep its whole batch in memory.
            labels += [] if batch.labels is None else [batch.labels.copy()]
            ids += [] if batch.ids is None else [batch.ids.copy()]
            indexes.append(batch.index and batch.index._replace(values=batch.index.values.copy()))
        description.n_samples = top
        stack_others(description, outlines, self.name)
        description.sample_ids = np.concatenate(ids) if ids else joined_index(indexes)
        if labels:
            values = joined_values(labels)
            description.labels, description.unlabelled = partial_labels(values, self.name, in_file=False)
            description.notes += spelled_gaps_note(values, self.name)
        self._description = description

    def describe(self) -> Description:
        return self._description


def _id_name(options: ReadOptions) -> str | None:
    return options.usual_id if options.id_column is None else options.id_column


def open_frame(frame: Any, options: ReadOptions) -> Source:
    name = frame_name(frame)
    if options.orientation == "features":
        raise InputError(f"{name} must have samples in rows; pass its transpose")
    if is_eager(frame):
        return FrameColumns(table_of(frame, _id_name(options)), name, options)
    return FrameStream(frame, name, options)
