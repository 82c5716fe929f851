"""Make any source readable by columns."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import pairwise
from typing import Any

import numpy as np

from slores_ooc import memory
from slores_ooc.intake.parsing import Exchange, parsed, piece_bytes, spool_bytes
from slores_ooc.readers import ColumnSource, Matrix, Piece, Source
from slores_ooc.readers.source import SplitSource
from slores_ooc.scan.resources import Resources
from slores_ooc.scan.views import SomeColumns
from slores_ooc.schema.description import Description, annotation_vector
from slores_ooc.schema.features import FEATURE_VECTORS
from slores_ooc.store.spool import Spool


class SpooledColumns(ColumnSource):
    def __init__(self, spool: Spool, name: str, description: Description) -> None:
        self._spool = spool
        self.name = name
        self._description = description
        self.dtype = spool.dtype

    def describe(self) -> Description:
        return self._description

    def columns(self, start: int, stop: int) -> Matrix:
        first = self._description.first_column
        return self._spool.columns(first + start, first + stop, self._description.n_samples)

    def _numbers(self) -> np.ndarray:
        return self._spool.occupied.view(np.int32) - self._description.first_column

    def entries_per_column(self) -> np.ndarray | None:
        if not self._spool.is_sparse:
            return None
        entries = np.zeros(self._description.n_features, np.uint32)
        entries[self._numbers()] = self._spool.entries
        return entries

    def without_empty_columns(self) -> tuple[ColumnSource, np.ndarray] | None:
        if not self._spool.is_sparse or not len(self._spool.occupied):
            return None
        return _OccupiedColumns(self._spool, self.name, self._description), self._numbers()


class _OccupiedColumns(SpooledColumns):
    def columns(self, start: int, stop: int) -> Matrix:
        return self._spool.occupied_columns(start, stop, self._description.n_samples)

    def entries_per_column(self) -> np.ndarray:
        return self._spool.entries


class StoreColumns(ColumnSource):
    """A store as the source of another: for compaction, and for copying."""

    portable = True

    def __init__(self, reader: Any) -> None:
        """`reader` is a `StoreReader`, or a view of one."""
        self._reader = reader
        self.name = reader.name
        self.is_packed = reader.packed
        self.dtype = (
            reader.stored_dtype if reader.coded or not reader.has_gaps else np.result_type(reader.stored_dtype, "f4")
        )

    def describe(self) -> Description:
        reader = self._reader
        vectors: dict[str, Any] = {name: reader.vector(name) for name in ("labels", "sample_ids", *FEATURE_VECTORS)}
        return Description(
            reader.shape[0],
            reader.shape[1],
            **vectors,
            annotations={
                title: reader.vector(annotation_vector(at)) for at, title in enumerate(reader.reading.annotations)
            },
            index_base=reader.reading.index_base,
            open_ended=reader.reading.open_ended,
            sparse=reader.sparse,
            coded_missing=reader.coded,
            dosages=reader.dosages,
            default_missing=reader.missing,
        )

    def columns(self, start: int, stop: int) -> Matrix:
        block = self._reader.take_raw(np.arange(start, stop)).astype(self.dtype)
        return block.to_scipy() if block.is_sparse else block.grid.T

    def calls(self, start: int, stop: int) -> np.ndarray:
        return self._reader.take_raw(np.arange(start, stop)).data

    def without_empty_columns(self) -> tuple[ColumnSource, np.ndarray] | None:
        numbers = self._reader.all_occupied() if self._reader.sparse else None
        if numbers is None or not len(numbers):
            return None
        return StoreColumns(SomeColumns(self._reader, numbers)), numbers

    def entries_per_column(self) -> np.ndarray | None:
        if not self._reader.sparse:
            return None
        edges = self._reader.natural_ranges()[0].tolist()
        ranges = pairwise(edges)
        return np.concatenate(
            [self._reader.stored_summary(np.arange(*both)).entries.astype(np.uint32) for both in ranges]
        )


@contextmanager
def spooled(pieces: Iterable[Piece], folder: str | None, usable: int, threads: int = 1) -> Iterator[Spool]:
    with closing(Spool(folder, spool_bytes(usable), threads)) as spool:
        for piece in pieces:
            spool.add(*piece)
            del piece
        spool.finish()
        memory.release()
        yield spool


@contextmanager
def by_columns(source: Source, folder: str | None, exchange: Exchange, resources: Resources) -> Iterator[ColumnSource]:
    """A source that can only be streamed is transposed through temporary files in `folder`."""
    if isinstance(source, ColumnSource):
        yield source
        return
    usable = resources.budget.usable
    has_helpers = resources.threads > 1 or resources.client is not None
    if isinstance(source, SplitSource) and source.n_files > 1 and has_helpers:
        spooling = parsed(source, folder, exchange, resources)
    else:
        spooling = spooled(source.pieces(piece_bytes(usable)), folder, usable, resources.threads)
    with spooling as spool:
        yield SpooledColumns(spool, source.name, source.describe())
