"""polars DataFrames, read without PyArrow."""

from typing import Any

import numpy as np
import polars as pl

from slores_ooc.readers.frames.table import Kind, Table, decoded
from slores_ooc.schema.names import TEXT

_PLAIN: dict[Any, np.dtype] = {
    getattr(pl, name): np.dtype(name.lower())
    for name in ("Int8", "Int16", "Int32", "Int64", "UInt8", "UInt16", "UInt32", "UInt64", "Float32", "Float64")
} | {pl.Boolean: np.dtype(bool)}


def _kind(dtype: Any) -> Kind:
    if dtype.is_numeric() or dtype in (pl.Boolean, pl.Null):
        return Kind.NUMBERS
    if dtype in (pl.Categorical, pl.Enum):
        return Kind.CATEGORIES
    return Kind.NESTED if dtype.is_nested() else Kind.TEXT


def _plain_dtype(series: Any) -> np.dtype | None:
    """The NumPy dtype that holds the column as it is, if there is one."""
    if series.null_count() and not series.dtype.is_float():
        return None
    return _PLAIN.get(series.dtype.base_type())


class PolarsTable(Table):
    def __init__(self, frame: Any) -> None:
        self._columns = frame.get_columns()
        self.n_rows = frame.height
        self.names = np.array(frame.columns, TEXT)

    def kinds(self) -> list[Kind]:
        return [_kind(series.dtype) for series in self._columns]

    def has_text_levels(self, column: int) -> bool:
        return True

    def dtypes(self, columns: np.ndarray) -> set[np.dtype]:
        plain = [_plain_dtype(self._columns[column]) for column in columns.tolist()]
        return {np.dtype(np.float64) if dtype is None else dtype for dtype in plain}

    def numbers(self, column: int) -> np.ndarray:
        series = self._columns[column]
        if _plain_dtype(series) is not None:
            return series.to_numpy()
        if _kind(series.dtype) is Kind.CATEGORIES:
            words = series.cast(pl.String)
            levels = words.drop_nulls().unique(maintain_order=True)
            codes = words.cast(pl.Enum(levels)).to_physical().cast(pl.Int64).fill_null(-1)
            return decoded(codes.to_numpy(), levels.to_numpy(), series.name)
        if series.dtype.is_decimal():  # by way of text, which rounds correctly
            series = series.cast(pl.String)
        return series.cast(pl.Float64).to_numpy()

    def values(self, column: int, most: int | None = None) -> np.ndarray:
        series = self._columns[column][:most]
        if _plain_dtype(series) is not None:
            return series.to_numpy()
        if series.dtype.is_decimal():
            series = series.cast(pl.String)
        return np.fromiter(series.to_list(), object, len(series))
