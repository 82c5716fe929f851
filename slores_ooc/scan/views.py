"""Data seen without some of its rows or columns, or with other fill values."""

import copy
import hashlib
from typing import Any

import numpy as np

from slores_ooc.blocks import Block, offsets
from slores_ooc.blocks.missing import filled, observed_means
from slores_ooc.blocks.summary import Summary
from slores_ooc.scan.data import Data, MatrixData
from slores_ooc.schema.description import is_row_vector
from slores_ooc.schema.samples import KeptRows

#: Leaving out the empty columns pays once they are most of the columns, and their few bytes each add up.
_MOSTLY_EMPTY = 0.5
_WIDE = 1 << 16


class _View:
    """Data that is passed on as it is, but for what a subclass changes."""

    resident = None
    has_statistics = False
    #: Under which the means that fill missing values are taken; None for equal ones.
    _weights: np.ndarray | None = None

    def __init__(self, data: Data) -> None:
        self._data = data

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # unpickling asks before `_data` is set
            raise AttributeError(name)
        return getattr(self._data, name)

    def metered(self) -> Any:
        twin = copy.copy(self)
        twin._data = self._data.metered()
        return twin

    def _fingerprint_with(self, change: np.ndarray) -> str:
        return hashlib.sha256(self._data.fingerprint.encode() + change.tobytes()).hexdigest()[:32]

    def _refilled(self, columns: np.ndarray) -> Block:
        if not self.portable:
            self._data.take(columns)  # refuses unusable values, as ingest did for a store
        block = self.take_raw(columns)
        return filled(block, observed_means(block, self._weights))


class SomeRows(_View):
    """Data without its other rows."""

    def __init__(self, data: Data, rows: np.ndarray) -> None:
        super().__init__(data)
        self._rows = rows
        self.shape = (len(rows), data.shape[1])
        before = data.kept_rows or KeptRows(np.arange(data.shape[0]), data.shape[0])
        self.kept_rows = KeptRows(before.rows[rows], before.n_given)

    @property
    def fingerprint(self) -> str:
        return self._fingerprint_with(self._rows)

    def vector(self, name: str, items: np.ndarray | None = None) -> np.ndarray | None:
        if is_row_vector(name):
            items = self._rows if items is None else self._rows[items]
        return self._data.vector(name, items)

    def take(self, columns: np.ndarray) -> Block:
        return self._refilled(columns) if self.has_gaps else self._data.take(columns).take_rows(self._rows)

    def take_raw(self, columns: np.ndarray) -> Block:
        return self._data.take_raw(columns).take_rows(self._rows)


def labelled_rows(data: Data, rows: np.ndarray) -> Any:
    """Data without the samples that have no label."""
    view: Any = SomeRows(data, rows)
    view.reading = data.reading.with_left_out(data.shape[0] - len(rows))
    return view


class SomeColumns(_View):
    """Data without its other columns."""

    def __init__(self, data: Data, columns: np.ndarray) -> None:
        """`columns` ascend."""
        super().__init__(data)
        self.whole = data
        self.numbers = columns.astype(np.int32, copy=False)
        self.has_statistics = data.has_statistics
        self.shape = (data.shape[0], len(columns))

    def _own(self, columns: np.ndarray) -> np.ndarray:
        return self.numbers[columns].astype(np.int64)

    def vector(self, name: str, items: np.ndarray | None = None) -> np.ndarray | None:
        if not is_row_vector(name):
            items = self.numbers if items is None else self._own(items)
        return self._data.vector(name, items)

    def natural_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        edges, entries = self._data.natural_ranges()
        widths = np.diff(self.numbers.searchsorted(edges))
        entries = entries if self.sparse else widths * self.shape[0]
        return offsets(widths[widths > 0]), entries[widths > 0]

    def take(self, columns: np.ndarray) -> Block:
        return self._data.take(self._own(columns))

    def take_raw(self, columns: np.ndarray) -> Block:
        return self._data.take_raw(self._own(columns))

    def stored_summary(self, columns: np.ndarray) -> Summary:
        return self._data.stored_summary(self._own(columns))  # type: ignore[attr-defined]


def some_columns(data: Data, columns: np.ndarray) -> Any:
    """At least one, in ascending order."""
    return data.narrowed(columns) if isinstance(data, MatrixData) and data.sparse else SomeColumns(data, columns)


def without_empty_columns(data: Data) -> Any:
    """Hashed features leave most columns empty, and then only the others should cost memory."""
    width = data.shape[1]
    occupied = data.occupied(int(_MOSTLY_EMPTY * width)) if data.sparse and width > _WIDE else None
    return data if occupied is None or not len(occupied) else some_columns(data, occupied)


class _Weighted(_View):
    def __init__(self, data: Data, weights: np.ndarray) -> None:
        super().__init__(data)
        self._weights = weights

    @property
    def fingerprint(self) -> str:
        return self._fingerprint_with(np.asarray(self._weights))

    def take(self, columns: np.ndarray) -> Block:
        return self._refilled(columns)


def weighted(data: Data, weights: np.ndarray) -> Any:
    """The data with each missing value standing for its column's mean under `weights`."""
    return _Weighted(data, weights) if data.has_gaps and weights.min() < weights.max() else data
