"""Parquet columns that hold a vector in each cell: lists of numbers, and Spark's dense and sparse vectors."""

import json
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import InputError
from slores_ooc.readers.arrays import check_indices
from slores_ooc.readers.frames.arrow_table import kind_of, numbers_of, pa
from slores_ooc.readers.frames.table import Kind
from slores_ooc.schema.names import TEXT, shown

_SPARK_FIELDS = ["type", "size", "indices", "values"]
_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
#: The `type` of a sparse vector.
_SPARSE = 0


def _is_list(datatype: Any) -> bool:
    tests = pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list
    return any(test(datatype) for test in tests) and kind_of(datatype.value_type) is Kind.NUMBERS


def is_vector(datatype: Any) -> bool:
    return _is_list(datatype) or (pa.types.is_struct(datatype) and [field.name for field in datatype] == _SPARK_FIELDS)


def _lengths(lists: Any) -> np.ndarray:
    return np.nan_to_num(numbers_of(lists.value_lengths())).astype(np.int64)


class VectorColumn:
    """`first` is an array of at least its first cell."""

    def __init__(self, title: str, first: Any, path: str) -> None:
        self.title = title
        self._path = path
        self._refuse_nulls(first, 0)
        sizes, is_sparse = self._sizes(first)
        self.width = int(sizes[0])
        self.is_sparse = bool(is_sparse.any())
        if self.width < 1:
            raise self._fault(0, "the vector is empty")

    def _fault(self, row: int, problem: str) -> InputError:
        place = f"{self._path}, row {row} counting from 0, column {shown(self.title)}"
        return InputError(f"{place}: {problem}; give every row a vector of one length, or use --drop to leave it out")

    def _refuse_nulls(self, cells: Any, top: int) -> None:
        if cells.null_count:
            raise self._fault(top + cells.is_null().to_pylist().index(True), "there is no vector")

    @staticmethod
    def _sizes(cells: Any) -> tuple[np.ndarray, np.ndarray]:
        """Of each vector, and whether it is sparse."""
        if _is_list(cells.type):
            return _lengths(cells), np.zeros(len(cells), bool)
        is_sparse = numbers_of(cells.field("type")) == _SPARSE
        stated = np.nan_to_num(numbers_of(cells.field("size").cast(pa.float64())))
        return np.where(is_sparse, stated, _lengths(cells.field("values"))), is_sparse

    def read(self, cells: Any, top: int) -> Any:
        """Samples x width: an array, or a CSR matrix if any of the vectors is sparse."""
        self._refuse_nulls(cells, top)
        sizes, is_sparse = self._sizes(cells)
        if (odd := sizes != self.width).any():
            raise self._fault(
                top + int(odd.argmax()), f"it has {sizes[odd][0]:,.0f} values, and the first {self.width:,}"
            )
        lists = cells if _is_list(cells.type) else cells.field("values")
        values = numbers_of(lists.flatten())
        if not is_sparse.any():
            return values.reshape(len(cells), self.width)
        lengths = _lengths(lists)
        if (odd := _lengths(cells.field("indices")) != lengths * is_sparse).any():
            raise self._fault(top + int(odd.argmax()), "its indices and values differ in number")
        indices = np.empty(len(values), np.int32)
        is_listed = np.repeat(is_sparse, lengths)
        indices[is_listed] = numbers_of(cells.field("indices").flatten())
        indices[~is_listed] = np.tile(np.arange(self.width), np.count_nonzero(~is_sparse)) if not is_sparse.all() else 0
        check_indices(indices, self.width, f"{self._path}, column {shown(self.title)}")
        return sp.csr_array((values, indices, np.append(0, np.cumsum(lengths))), (len(cells), self.width))

    def own_names(self, schema: Any) -> np.ndarray | None:
        """Those that Spark's VectorAssembler records, if it names every place, and each differently."""
        fields = json.loads((schema.metadata or {}).get(_SPARK_SCHEMA, "{}")).get("fields", [])
        about: dict[str, Any] = next(
            (field.get("metadata", {}) for field in fields if field.get("name") == self.title), {}
        )
        groups = about.get("ml_attr", {}).get("attrs", {}).values()
        names = {one.get("idx"): one["name"] for group in groups for one in group if "name" in one}
        is_whole = len(set(names.values())) == self.width and all(at in names for at in range(self.width))
        return np.array([names[at] for at in range(self.width)], TEXT) if is_whole else None

    def names(self, schema: Any) -> np.ndarray:
        own = self.own_names(schema)
        return f"{self.title}[" + np.arange(self.width).astype(TEXT) + "]" if own is None else own
