"""Recognising data that is in memory, without importing the library that it comes from."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from slores_ooc.errors import InputError, SloresError
from slores_ooc.readers.frames.libraries import (
    as_frame,
    column_names,
    frame_name,
    is_eager,
    is_frame,
    is_from,
    is_series,
    table_of,
    tables_of,
)
from slores_ooc.readers.frames.table import Index
from slores_ooc.schema.names import TEXT, as_text, counts_from

__all__ = [
    "check_plain_array",
    "column_of",
    "computing",
    "feature_names",
    "frame_columns",
    "index_ids",
    "is_anndata",
    "is_frame",
    "is_pandas",
    "is_series",
    "joined_index",
    "joined_values",
    "name_of",
    "series_name",
]

#: A side table is held whole, so the size of its batches only bounds the overhead.
_SIDE_BATCH_BYTES = 2**26
_ARRAY_PROTOCOLS = ("__array__", "__array_interface__", "__array_struct__")
#: The attributes in which libraries of labelled arrays keep their names.
_NAME_ATTRIBUTES = ("columns", "colnames", "column_names", "var_names", "coords", "data_vars")


def is_pandas(value: Any, kind: str) -> bool:
    """Whether `value` is a pandas object of this class, without importing pandas."""
    return is_from(value, "pandas", kind)


def is_anndata(value: Any) -> bool:
    return is_from(value, "anndata", "AnnData")


def index_ids(index: Any) -> np.ndarray | None:
    """The IDs that a pandas index holds; None for the default 0, 1, 2, ..."""
    return Index(index.to_numpy(), index.name is not None).ids()


def name_of(data: Any) -> str:
    """What messages call a path, a list of paths, a frame, an AnnData object or an array."""
    if isinstance(data, str | os.PathLike):
        return os.fsdecode(data)
    if isinstance(data, list | tuple) and data and isinstance(data[0], str | os.PathLike):
        return " ".join(map(str, data))
    if is_anndata(data):
        return "the AnnData object"
    return frame_name(data) if is_frame(data) else "the array"


def series_name(value: Any) -> str | None:
    """The name of a series, or of a frame's only column."""
    if is_frame(value):
        names = feature_names(value)
        return str(names[0]) if names is not None and len(names) == 1 else None
    name = getattr(value, "name", None) if is_series(value) else None
    return name if isinstance(name, str) and name else None


def feature_names(data: Any) -> np.ndarray | None:
    """The names of a frame's columns or of an AnnData object's variables, without reading any values."""
    if is_anndata(data):
        names = as_text(data.var_names.to_numpy())
        return None if counts_from(names, 0) else names
    with computing(name_of(data)):
        return column_names(data)


@contextmanager
def computing(name: str) -> Iterator[None]:
    """Report whatever a library raises as it runs the user's query."""
    try:
        yield
    except (SloresError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{name} cannot be computed ({cause}); correct the steps that make it") from error


def joined_values(parts: list[np.ndarray]) -> np.ndarray:
    """One column from its batches, of which only some may have nulls."""
    if any(part.dtype.kind not in "biuf" for part in parts):
        parts = [part.astype(object) for part in parts]
    return np.concatenate(parts)


def joined_index(parts: list[Index | None]) -> np.ndarray | None:
    """The IDs in the index of a frame that came in batches."""
    present = [part for part in parts if part is not None]
    if len(present) < len(parts):
        return None
    return Index(joined_values([part.values for part in present]), present[0].named).ids_across_partitions()


def frame_columns(value: Any) -> tuple[np.ndarray, list[np.ndarray], np.ndarray | None]:
    """A small frame or a series whole: (names, columns with NaN or None for null, the IDs in its index or None)."""
    frame = as_frame(value) if is_series(value) else value
    if is_eager(frame):
        table = table_of(frame)
        columns = [table.values(at) for at in range(len(table.names))]
        return table.names, columns, None if table.index is None else table.index.ids()
    with computing(frame_name(frame)):
        tables = [table for table in tables_of(frame, _SIDE_BATCH_BYTES) if table.n_rows]
    if not tables:
        return np.empty(0, TEXT), [], None
    names = tables[0].names
    columns = [joined_values([table.values(at) for table in tables]) for at in range(len(names))]
    return names, columns, joined_index([table.index for table in tables])


def check_plain_array(data: Any) -> None:
    """Refuse what NumPy would walk cell by cell, or would strip of its names."""
    _check_nameless(data, f"a {type(data).__name__}")
    if isinstance(data, list | tuple):
        for row in {type(row): row for row in data}.values():
            if not (row is None or np.isscalar(row)):
                _check_nameless(row, f"a {type(data).__name__} of {type(row).__name__} objects")


def _check_nameless(data: Any, what: str) -> None:
    if is_series(data) or is_frame(data) or any(_has_items(data, name) for name in _NAME_ATTRIBUTES):
        raise InputError(
            f"cannot read {what} without losing its names; convert it to one DataFrame, or to a NumPy array "
            "if its columns are to be matched by position"
        )
    is_sequence = isinstance(data, Sequence) and not isinstance(data, str | bytes)
    if not (is_sequence or any(hasattr(data, protocol) for protocol in _ARRAY_PROTOCOLS)):
        raise InputError(
            f"cannot read {what}; pass a path, an array, a sparse matrix, a data frame, an AnnData object, "
            "or a Zarr or Dask array"
        )


def _has_items(data: Any, attribute: str) -> bool:
    found = getattr(data, attribute, ())
    return hasattr(found, "__len__") and len(found) > 0


def column_of(frame: Any, name: str) -> np.ndarray | None:
    """One column of a frame; None if the frame cannot give it without being used up."""
    if is_from(frame, "polars", "LazyFrame"):
        return frame_columns(frame.select(name))[1][0]
    if is_from(frame, "pyarrow.dataset", "Dataset"):
        return frame_columns(frame.to_table([name]))[1][0]
    try:
        return frame_columns(frame[name])[1][0]
    except (KeyError, TypeError):  # a stream, or a name that is not text
        return None
