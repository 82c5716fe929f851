"""pandas DataFrames."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.readers.frames.table import Index, Kind, Table, decoded
from slores_ooc.schema.names import as_text


def _is_plain(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _is_sparse(dtype: Any) -> bool:
    return hasattr(dtype, "subtype") and getattr(dtype, "fill_value", None) == 0


def _is_arrow(dtype: Any) -> bool:
    return hasattr(dtype, "pyarrow_dtype")


def _as_index(index: Any) -> Index:
    return Index(index.to_numpy(), index.name is not None)


class PandasTable(Table):
    """If a level of the index is called `id_name`, it becomes a column."""

    def __init__(self, frame: Any, id_name: str | None = None) -> None:
        self.has_names = _as_index(frame.columns).ids() is not None
        if id_name is not None and id_name in frame.index.names and id_name not in frame.columns:
            frame = frame.reset_index(id_name)
        self._frame = frame
        self._dtypes = frame.dtypes.tolist()
        self.n_rows = len(frame)
        self.names = as_text(frame.columns.to_numpy())
        self.index = _as_index(frame.index)

    def kinds(self) -> list[Kind]:
        return [self._kind(column, dtype) for column, dtype in enumerate(self._dtypes)]

    def _kind(self, column: int, dtype: Any) -> Kind:
        if dtype.kind in "biuf":
            return Kind.NUMBERS
        if dtype.name == "category":
            return Kind.CATEGORIES
        if _is_arrow(dtype):
            from slores_ooc.readers.frames.arrow_table import kind_of

            return kind_of(dtype.pyarrow_dtype)
        if dtype != np.dtype(object):
            return Kind.TEXT
        for value in self._frame.iloc[:, column].dropna():
            if not isinstance(value, numbers.Real | np.bool_ | Decimal):
                return Kind.NESTED if isinstance(value, list | tuple | dict | np.ndarray) else Kind.TEXT
        return Kind.NUMBERS

    def has_text_levels(self, column: int) -> bool:
        dtype = self._dtypes[column]
        if _is_arrow(dtype):
            from slores_ooc.readers.frames.arrow_table import has_text_levels

            return has_text_levels(dtype.pyarrow_dtype)
        return any(isinstance(level, str) for level in dtype.categories)

    def _used(self, columns: np.ndarray) -> set[Any]:
        return {self._dtypes[column] for column in columns.tolist()}

    def dtypes(self, columns: np.ndarray) -> set[np.dtype]:
        stored = {dtype.subtype if _is_sparse(dtype) else dtype for dtype in self._used(columns)}
        return {dtype if _is_plain(dtype) else np.dtype(np.float64) for dtype in stored}

    def numbers(self, column: int) -> np.ndarray:
        series = self._frame.iloc[:, column]
        if series.dtype.name == "category":
            return decoded(series.cat.codes.to_numpy(), series.cat.categories.to_numpy(), self.names[column])
        if _is_arrow(series.dtype):
            from slores_ooc.readers.frames.arrow_table import numbers_of, pa

            return numbers_of(pa.array(series), self.names[column])
        if _is_plain(series.dtype) or _is_sparse(series.dtype):
            return series.to_numpy()
        return series.to_numpy(np.float64, na_value=np.nan)

    def values(self, column: int, most: int | None = None) -> np.ndarray:
        series = self._frame.iloc[:most, column]
        if not isinstance(series.dtype, np.dtype) and series.dtype.kind != "f" and series.hasnans:
            return series.astype(object).to_numpy(na_value=None)  # as floats, long integer IDs would be rounded
        return series.to_numpy()

    def dense(self, columns: np.ndarray, dtype: np.dtype) -> np.ndarray:
        if all(map(_is_plain, self._used(columns))):
            return self._frame.iloc[:, columns].to_numpy(dtype)
        return super().dense(columns, dtype)

    def _sparse_arrays(self, columns: np.ndarray) -> list[Any]:
        return [series.array for _, series in self._frame.iloc[:, columns].items()]

    def entries(self, columns: np.ndarray) -> np.ndarray | None:
        if not all(map(_is_sparse, self._used(columns))):
            return None
        return np.array([array.npoints for array in self._sparse_arrays(columns)])

    def sparse(self, columns: np.ndarray, dtype: np.dtype) -> Any:
        parts = self._sparse_arrays(columns)
        data = np.concatenate([part.sp_values for part in parts]).astype(dtype, copy=False)
        rows = np.concatenate([part.sp_index.to_int_index().indices for part in parts])
        indptr = np.cumsum([0, *(part.npoints for part in parts)])
        return sp.csc_array((data, rows, indptr), (self.n_rows, len(parts)))
