"""Arrow tables and their columns, as they are in memory and as they come from Parquet."""

from typing import Any

import numpy as np

from slores_ooc.errors import require
from slores_ooc.readers.frames.table import Index, Kind, Table, decoded
from slores_ooc.schema.names import TEXT

pa = require("pyarrow", "tables", "Reading Parquet or Arrow data")

#: The columns in which Dask and pandas store an index that has no name.
DASK_INDEX = "__null_dask_index__"
_PANDAS_INDEX = "__index_level_0__"


def kind_of(datatype: Any) -> Kind:
    types = pa.types
    if types.is_dictionary(datatype):
        return Kind.NESTED if kind_of(datatype.value_type) is Kind.NESTED else Kind.CATEGORIES
    numeric = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_null
    if any(test(datatype) for test in numeric):
        return Kind.NUMBERS
    return Kind.NESTED if types.is_nested(getattr(datatype, "storage_type", datatype)) else Kind.TEXT


def has_text_levels(dictionary: Any) -> bool:
    return kind_of(dictionary.value_type) is Kind.TEXT


def _plain_dtype(column: Any) -> np.dtype | None:
    """The NumPy dtype that holds the column as it is, if there is one."""
    datatype = column.type
    if pa.types.is_floating(datatype):
        return np.dtype(f"float{datatype.bit_width}")
    if not column.null_count and (pa.types.is_integer(datatype) or pa.types.is_boolean(datatype)):
        return np.dtype(str(datatype))
    return None


def numbers_of(column: Any, name: str = "") -> np.ndarray:
    """A column of numbers or categories, with NaN for null. Arrow's own conversion would import pandas."""
    if not len(column):
        return np.empty(0)
    if isinstance(column, pa.ChunkedArray):
        parts = [numbers_of(chunk, name) for chunk in column.chunks if len(chunk)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
    datatype = column.type
    if pa.types.is_dictionary(datatype):
        codes = np.nan_to_num(numbers_of(column.indices), nan=-1).astype(np.int64)
        return decoded(codes, values_of(column.dictionary), name)
    if pa.types.is_decimal(datatype):  # by way of text, which rounds correctly
        column = column.cast(pa.string()).cast(pa.float64())
    elif not (pa.types.is_integer(datatype) or pa.types.is_floating(datatype)):
        column = column.cast(pa.int8())
    if not column.null_count:
        return np.from_dlpack(column)
    validity, data = column.buffers()
    values = np.from_dlpack(pa.Array.from_buffers(column.type, len(column), [None, data], 0, column.offset))
    first_byte, first_bit = divmod(column.offset, 8)
    flags = np.frombuffer(validity, np.uint8)[first_byte:]
    present = np.unpackbits(flags, count=first_bit + len(column), bitorder="little")[first_bit:]
    return np.where(present, values, np.float32(np.nan))


def values_of(column: Any) -> np.ndarray:
    """Any column, with NaN or None for null."""
    if (dtype := _plain_dtype(column)) is not None:
        return numbers_of(column).astype(dtype)
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string())
    return np.fromiter(column.to_pylist(), object, len(column))


def index_columns(schema: Any) -> list[Any]:
    """The index that pandas noted: the names of its columns, or a description of a range."""
    return (schema.pandas_metadata or {}).get("index_columns", [])


def range_index(schema: Any, n_rows: int) -> Index | None:
    """An index that pandas noted as a range, if that fits the rows."""
    index = index_columns(schema)
    if len(index) != 1 or isinstance(index[0], str):
        return None
    span = range(index[0]["start"], index[0]["stop"], index[0]["step"])
    if len(span) != n_rows:
        return None
    return Index(np.arange(span.start, span.stop, span.step), index[0]["name"] is not None)


def data_columns(schema: Any, id_name: str | None = None) -> list[int]:
    """The columns that do not hold pandas' index. One that is called `id_name` counts as data."""
    index = index_columns(schema)
    return [at for at, name in enumerate(schema.names) if name == id_name or name not in index]


class ArrowTable(Table):
    """A Table or a RecordBatch. A range index describes all rows, so it is passed over unless the table is `whole`."""

    def __init__(self, table: Any, id_name: str | None = None, whole: bool = True) -> None:
        names = table.schema.names
        kept = data_columns(table.schema, id_name)
        self._columns = [table.column(at) for at in kept]
        self.n_rows = table.num_rows
        self.names = np.array(names, TEXT)[kept]
        index = index_columns(table.schema)
        if len(index) == 1 and index[0] in names:
            values = values_of(table.column(names.index(index[0])))
            self.index = Index(values, index[0] not in (DASK_INDEX, _PANDAS_INDEX))
        elif whole:
            self.index = range_index(table.schema, self.n_rows)

    def kinds(self) -> list[Kind]:
        return [kind_of(column.type) for column in self._columns]

    def has_text_levels(self, column: int) -> bool:
        return has_text_levels(self._columns[column].type)

    def dtypes(self, columns: np.ndarray) -> set[np.dtype]:
        plain = [_plain_dtype(self._columns[column]) for column in columns.tolist()]
        return {np.dtype(np.float64) if dtype is None else dtype for dtype in plain}

    def numbers(self, column: int) -> np.ndarray:
        return numbers_of(self._columns[column], self.names[column])

    def values(self, column: int, most: int | None = None) -> np.ndarray:
        return values_of(self._columns[column][:most])
