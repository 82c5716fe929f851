"""NumPy arrays, nested lists and SciPy sparse matrices."""

import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.formats.mapped import open_mapped, shared_map
from slores_ooc.readers.objects import check_plain_array
from slores_ooc.readers.source import ColumnSource, Matrix, Piece, Source, StreamSource
from slores_ooc.schema.description import Description


class MatrixColumns(ColumnSource):
    """A dense or CSC matrix, which is never copied whole."""

    def __init__(self, matrix: Matrix, name: str, description: Description) -> None:
        self.matrix = matrix
        self.name = name
        self._description = description
        self.dtype = arrays.checked_dtype(matrix.dtype, name)

    def describe(self) -> Description:
        return self._description

    def columns(self, start: int, stop: int) -> Matrix:
        return self.matrix[:, start:stop].astype(self.dtype, copy=False)

    def entries_per_column(self) -> np.ndarray | None:
        return np.diff(self.matrix.indptr) if sp.issparse(self.matrix) else None


class MatrixStream(StreamSource):
    """A CSR or COO matrix."""

    def __init__(self, matrix: Matrix, name: str, description: Description) -> None:
        self.matrix = matrix
        self.name = name
        self._description = description
        self._dtype = arrays.checked_dtype(matrix.dtype, name)

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        matrix = self.matrix
        data = arrays.slices_of(matrix.data, self._dtype)
        if matrix.format == "csr":
            indices = arrays.slices_of(matrix.indices)
            yield from arrays.compressed_pieces(data, indices, matrix.indptr, matrix.shape[1], self.name, max_bytes)
            return
        step = arrays.entries_per_piece(max_bytes)
        for start in range(0, matrix.nnz, step):
            cut = slice(start, start + step)
            yield arrays.coordinate_piece(data(step), matrix.row[cut], matrix.col[cut], matrix.shape, self.name)

    def describe(self) -> Description:
        return self._description

    preview = describe


def open_matrix(data: Any, options: ReadOptions) -> Source:
    """Anything that is not a path, a frame, an AnnData object or a chunked array."""
    if not sp.issparse(data):
        check_plain_array(data)
    name = "the sparse matrix" if sp.issparse(data) else "the array"
    transpose = arrays.features_in_rows(name, "a matrix", options)
    matrix = _checked(data, name)
    matrix = matrix.T if transpose else matrix
    return _source(matrix, name, Description(matrix.shape[0], matrix.shape[1], sparse=sp.issparse(matrix)))


def open_described(matrix: Any, name: str, description: Description) -> Source:
    """An array or sparse matrix whose names and labels are kept elsewhere."""
    return _source(_checked(matrix, name), name, description)


def _source(matrix: Any, name: str, description: Description) -> Source:
    if (pages := shared_map(matrix)) is not None:
        return open_mapped(np.asarray(matrix), pages, name, description)
    by_rows = sp.issparse(matrix) and matrix.format != "csc"
    return (MatrixStream if by_rows else MatrixColumns)(matrix, name, description)


def _checked(data: Any, name: str) -> Matrix:
    return _checked_sparse(data, name) if sp.issparse(data) else _checked_dense(data, name)


def _checked_sparse(matrix: Any, name: str) -> Matrix:
    shape = arrays.checked_shape(matrix.shape, name)
    if matrix.format in ("csr", "csc"):
        major, minor = shape if matrix.format == "csr" else shape[::-1]
        entries = min(len(matrix.data), len(matrix.indices), int(matrix.indptr[-1]))
        arrays.check_pointers(matrix.indptr, major, entries, name)
        arrays.check_indices(matrix.indices[:entries], minor, name)
    elif matrix.format != "coo":
        matrix = matrix.tocsr()
    return matrix


def _checked_dense(data: Any, name: str) -> np.ndarray:
    try:
        array = data if shared_map(data) is not None else np.asarray(data)
    except (ValueError, TypeError) as error:
        if isinstance(data, list | tuple):
            raise InputError("the data's rows differ in length; every sample needs the same features") from error
        raise InputError(f"cannot read a {type(data).__name__} ({error}); convert it to a NumPy array") from error
    arrays.checked_shape(array.shape, name)
    if array.dtype.kind == "O":
        array = _from_objects(array)
    if np.ma.is_masked(data) and array.dtype.kind in "biuf":
        array = np.where(data.mask, np.nan, array)
    return array


def _from_objects(array: np.ndarray) -> np.ndarray:
    for (row, column), value in np.ndenumerate(array):
        if value is not None and not isinstance(value, numbers.Real | np.bool_):
            raise InputError(f"the array holds {value!r:.40} at row {row}, column {column}; convert it to numbers")
    try:
        return array.astype(np.float64)
    except OverflowError as error:
        raise InputError("the array holds an integer too large for a float; rescale that feature") from error
