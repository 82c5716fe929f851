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
