"""pandas DataFrames."""

import numbers
import threading
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.objects import index_ids
from slores_ooc.readers.source import ColumnSource, Matrix
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import partial_labels
from slores_ooc.schema.names import as_text
from slores_ooc.schema.roles import assign_roles


def _is_numeric(frame: Any, column: int, dtype: Any) -> bool:
    if dtype.kind in "biuf":
        return True
    if dtype != np.dtype(object):  # categories too: their codes, even if numbers, are not quantities
        return False
    return all(isinstance(value, numbers.Real | np.bool_) for value in frame.iloc[:, column].dropna())


def _is_sparse(dtype: Any) -> bool:
    return hasattr(dtype, "subtype") and getattr(dtype, "fill_value", None) == 0


class FrameColumns(ColumnSource):
    def __init__(self, frame: Any, options: ReadOptions) -> None:
        self.name = name = "the DataFrame"
        arrays.checked_shape(frame.shape, name)
        if options.orientation == "features":
            raise InputError(f"{name} must have samples in rows; pass its transpose, frame.T")
        if options.id_column is not None and options.id_column in frame.index.names:
            frame = frame.reset_index(options.id_column, allow_duplicates=True)
        names, dtypes = as_text(frame.columns.to_numpy()), frame.dtypes.tolist()
        is_text = np.array([not _is_numeric(frame, at, dtype) for at, dtype in enumerate(dtypes)])
        roles = assign_roles(
            name,
            names,
            is_text,
            lambda at: as_text(frame.iloc[:100, at].to_numpy()),
            options,
            shared_id=options.label_id_name,
            guess_ids=False,
        )
        self._frame, self._features, self._lock = frame, roles.features, threading.Lock()
        used = {dtypes[at] for at in roles.features}
        self._sparse = all(map(_is_sparse, used))
        plain = [dtype.subtype if self._sparse else dtype for dtype in used]
        exact = all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in plain)
        self.dtype = arrays.checked_dtype(np.result_type(*plain) if exact else np.float64, name)
        self._description = description = Description(len(frame), len(roles.features), sparse=self._sparse)
        description.notes = roles.notes
        if index_ids(frame.columns) is not None:
            description.feature_names = names[roles.features]
        if roles.ids is not None:
            description.sample_ids = as_text(frame.iloc[:, roles.ids].to_numpy())
        elif options.id_column is None:
            description.sample_ids = index_ids(frame.index)
        if roles.label is not None:
            description.labels, description.unlabelled = partial_labels(frame.iloc[:, roles.label].to_numpy(), name)

    def describe(self) -> Description:
        return self._description

    def columns(self, start: int, stop: int) -> Matrix:
        with self._lock:  # pandas builds caches as it indexes, and is not safe across threads
            part = self._frame.iloc[:, self._features[start:stop]]
            if self._sparse:
                return self._csc([column.array for _, column in part.items()])
            if all(isinstance(dtype, np.dtype) and dtype.kind != "O" for dtype in set(part.dtypes)):
                return part.to_numpy(self.dtype)
            return np.array([column.to_numpy(np.float64, na_value=np.nan) for _, column in part.items()], self.dtype).T

    def _csc(self, columns: list[Any]) -> Matrix:
        data = np.concatenate([column.sp_values for column in columns]).astype(self.dtype, copy=False)
        rows = np.concatenate([column.sp_index.to_int_index().indices for column in columns])
        indptr = np.cumsum([0, *(column.npoints for column in columns)])
        return sp.csc_array((data, rows, indptr), (len(self._frame), len(columns)))

    def entries_per_column(self) -> np.ndarray | None:
        if not self._sparse:
            return None
        return np.array([column.array.npoints for _, column in self._frame.iloc[:, self._features].items()])
