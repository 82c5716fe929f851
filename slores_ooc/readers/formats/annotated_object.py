"""AnnData objects, in memory or backed by a file, and their views."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.files import guarded, progress
from slores_ooc.readers.formats import annotated, memory
from slores_ooc.readers.formats.chunked import ChunkedStream, computed
from slores_ooc.readers.frames.pandas_table import PandasTable
from slores_ooc.readers.objects import name_of
from slores_ooc.readers.source import Piece, Source, StreamSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import TEXT, as_text


class _View(StreamSource):
    """Some rows and columns of a matrix that is not in memory, in any order and perhaps repeated."""

    def __init__(self, matrix: Any, rows: np.ndarray, columns: np.ndarray, name: str, description: Description) -> None:
        self.name = name
        self._matrix = matrix
        self._rows = rows
        self._columns = columns
        self._description = description

    def describe(self) -> Description:
        return self._description


class _DenseView(_View):
    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        widest = max(self._matrix.shape[1], len(self._columns))
        row_bytes = 8 * widest * self._matrix.dtype.itemsize  # as read, as picked, and in the caller's copies
        height = max(max_bytes // row_bytes, 1)
        for top in range(0, len(self._rows), height):
            # HDF5 takes only rows that ascend.
            ascending, order = np.unique(self._rows[top : top + height], return_inverse=True)
            with guarded(self.name, "AnnData"):
                band = computed(self._matrix[ascending, :], self.name)
            self._description.sparse |= sp.issparse(band)
            yield Piece(top, 0, band[order][:, self._columns])
            progress(self.name, top + len(order), len(self._rows))


class _SparseView(_View):
    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        shape = self._matrix.shape
        row_picker = _picker(self._rows, shape[0])
        column_picker = _picker(self._columns, shape[1])
        whole = _compressed(self._matrix, self.name, Description(*shape))
        for top, left, values in whole.pieces(max_bytes // 2):  # the other half is for the picked entries
            height, width = values.shape
            picked = row_picker[top : top + height].T @ values @ column_picker[left : left + width]
            yield Piece(0, 0, picked)


def _picker(chosen: np.ndarray, extent: int) -> Any:
    """The matrix that, multiplied from the right, picks these columns."""
    return sp.csr_array((np.ones(len(chosen), bool), (chosen, np.arange(len(chosen)))), (extent, len(chosen)))


def _is_compressed(matrix: Any) -> bool:
    """A sparse matrix in a file, which anndata wraps."""
    return hasattr(matrix, "group")


def _is_in_memory(matrix: Any) -> bool:
    return isinstance(matrix, np.ndarray) or sp.issparse(matrix)


def _compressed(matrix: Any, name: str, description: Description) -> StreamSource:
    return annotated.CompressedStream(matrix.group, matrix.format == "csc", name, description)


def _layer(data: Any, layer: str) -> Any:
    if layer in data.layers:
        return data.layers[layer]
    return data.raw.X if layer == "raw" else data.X


def _layer_names(data: Any) -> list[str]:
    has_x = "X" in data.file if data.isbacked and data.file.is_open else data.X is not None
    return [*["X"] * has_x, *["raw"] * (data.raw is not None), *filter(None, data.layers)]


def _describe(data: Any, variables: Any, options: ReadOptions, name: str) -> Description:
    obs = data.obs.to_memory() if hasattr(data.obs, "to_memory") else data.obs
    table = PandasTable(obs)
    index = data.obs_names.name or "_index"  # as it is called in a file
    keys = table.names.tolist()

    def column(key: str) -> np.ndarray:
        return table.values(keys.index(key)) if key in keys else data.obs_names.to_numpy()

    description = Description(*arrays.checked_shape((data.n_obs, len(variables)), name))
    names = as_text(variables.to_numpy())
    return annotated.annotate(description, names, np.array(keys, TEXT), index, column, options, name, in_file=False)


def open_object(data: Any, options: ReadOptions) -> Source:
    name = name_of(data)
    annotated.check_options(options, name)
    # Asking a view for its matrix would load it, and anndata has no public way to the object behind a view.
    whole = data._adata_ref if data.is_view else data
    with guarded(name, "AnnData"):
        layer = annotated.chosen_layer(_layer_names(whole), options, name)
        matrix = _layer(whole, layer)
    is_raw = layer == "raw" and layer not in whole.layers
    description = _describe(data, whole.raw.var_names if is_raw else data.var_names, options, name)
    description.sparse = sp.issparse(matrix) or _is_compressed(matrix)
    if _is_in_memory(matrix):
        return memory.open_described(_layer(data, layer), name, description)
    arrays.checked_dtype(matrix.dtype, name)
    if data.is_view:
        rows = np.arange(matrix.shape[0])[data._oidx]
        columns = np.arange(matrix.shape[1])[slice(None) if is_raw else data._vidx]
        return (_SparseView if description.sparse else _DenseView)(matrix, rows, columns, name, description)
    return _compressed(matrix, name, description) if description.sparse else ChunkedStream(matrix, name, description)
