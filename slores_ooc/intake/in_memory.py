"""Data that is in memory already, and so can be scanned where it is, without a store."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.intake.one_hot import one_hot
from slores_ooc.readers import ColumnSource, ReadOptions, open_source
from slores_ooc.readers.frames.libraries import is_eager
from slores_ooc.readers.objects import is_anndata
from slores_ooc.scan.data import MatrixData
from slores_ooc.schema.description import Description, annotation_vector


class _Sliced:
    """A source in memory, such as a DataFrame, as an array that converts only the columns asked of it."""

    ndim = 2

    def __init__(self, source: ColumnSource, shape: tuple[int, int]) -> None:
        self._source = source
        self.shape = shape
        self.dtype = source.dtype
        self.size = shape[0] * shape[1]

    def __getitem__(self, key: tuple[slice, Any]) -> np.ndarray:
        columns = np.arange(self.shape[1])[key[1]]
        runs = np.split(columns, np.flatnonzero(np.diff(columns) != 1) + 1)
        parts = [self._source.columns(int(run[0]), int(run[-1]) + 1) for run in runs]
        return parts[0] if len(parts) == 1 else np.concatenate([part.T for part in parts]).T


def _is_matrix(data: Any) -> bool:
    is_nested = isinstance(data, list | tuple) and bool(data) and isinstance(data[0], list | tuple | np.ndarray)
    return is_nested or isinstance(data, np.ndarray) or sp.issparse(data)


def _frame_matrix(source: ColumnSource, description: Description) -> Any:
    if source.entries_per_column() is not None:
        return source.columns(0, description.n_features)
    return _Sliced(source, (description.n_samples, description.n_features))


def in_memory(data: Any, options: ReadOptions) -> tuple[MatrixData, Description] | None:
    """None if `data` has to be streamed: a file, a lazy frame or array, a backed AnnData object, or counts."""
    if options.normalization or not (_is_matrix(data) or is_eager(data) or is_anndata(data)):
        return None
    source: Any = open_source(np.asarray(data) if isinstance(data, np.memmap) else data, options)
    if not (is_eager(data) or hasattr(source, "matrix")):
        return None
    source = one_hot(source, options) if is_eager(data) else source
    description = source.describe()
    matrix = _frame_matrix(source, description) if is_eager(data) else source.matrix
    vectors = {"sample_ids": description.sample_ids, "feature_names": description.feature_names}
    vectors |= {annotation_vector(at): values for at, values in enumerate(description.annotations.values())}
    return MatrixData(matrix, vectors, options.missing or "error", source.name), description
