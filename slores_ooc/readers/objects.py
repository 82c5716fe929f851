"""Recognising data that is in memory, without importing the library that it comes from."""

import sys
from typing import Any

import numpy as np

from slores_ooc.schema.names import as_text


def is_pandas(value: Any, kind: str) -> bool:
    """Whether `value` is a pandas object of this class, without importing pandas."""
    return isinstance(value, getattr(sys.modules.get("pandas"), kind, ()))


def index_ids(index: Any) -> np.ndarray | None:
    """The IDs that a pandas index holds; None for the default 0, 1, 2, ..."""
    if index.name is None and index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
        return None
    return as_text(index.to_numpy())


def is_frame(value: Any) -> bool:
    return is_pandas(value, "DataFrame")


def is_series(value: Any) -> bool:
    return is_pandas(value, "Series")


def frame_columns(value: Any) -> tuple[np.ndarray, list[np.ndarray], np.ndarray | None]:
    frame = value.to_frame() if is_series(value) else value
    columns = [frame.iloc[:, at].to_numpy() for at in range(frame.shape[1])]
    return as_text(frame.columns.to_numpy()), columns, index_ids(frame.index)
