"""NumPy arrays, nested lists and SciPy sparse matrices."""

import mmap
import numbers
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.formats.npy import Layout, open_binary
from slores_ooc.readers.source import ColumnSource, Matrix, Piece, Source, StreamSource
from slores_ooc.schema.description import Description


class MatrixColumns(ColumnSource):
    """A dense or CSC matrix, which is never copied whole."""

    def __init__(self, matrix: Matrix, name: str) -> None:
        self.matrix, self.name = matrix, name
        self.dtype = arrays.checked_dtype(matrix.dtype, name)

    def describe(self) -> Description:
        return Description(self.matrix.shape[0], self.matrix.shape[1], sparse=sp.issparse(self.matrix))

    def columns(self, start: int, stop: int) -> Matrix:
        return self.matrix[:, start:stop].astype(self.dtype, copy=False)

    def entries_per_column(self) -> np.ndarray | None:
        return np.diff(self.matrix.indptr) if sp.issparse(self.matrix) else None


class MatrixStream(StreamSource):
    """A CSR or COO matrix."""

    def __init__(self, matrix: Matrix, name: str) -> None:
        self.matrix, self.name = matrix, name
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
        return Description(self.matrix.shape[0], self.matrix.shape[1], sparse=True)

    preview = describe


def open_sparse(matrix: Any, options: ReadOptions) -> Source:
    name = "the sparse matrix"
    shape = arrays.checked_shape(matrix.shape, name)
    if matrix.format in ("csr", "csc"):
        major, minor = shape if matrix.format == "csr" else shape[::-1]
        entries = min(len(matrix.data), len(matrix.indices), int(matrix.indptr[-1]))
        arrays.check_pointers(matrix.indptr, major, entries, name)
        arrays.check_indices(matrix.indices[:entries], minor, name)
    elif matrix.format != "coo":
        matrix = matrix.tocsr()
    if arrays.features_in_rows(name, "a matrix", options):
        matrix = matrix.T
    return MatrixColumns(matrix, name) if matrix.format == "csc" else MatrixStream(matrix, name)


def open_dense(data: Any, options: ReadOptions) -> Source:
    name = "the array"
    transpose = arrays.features_in_rows(name, "a matrix", options)
    if _maps_whole_file(data):  # read the file instead, because mapped pages count as resident
        shape = arrays.checked_shape(data.shape, name)
        return open_binary(
            str(data.filename), Layout(shape, data.dtype, not data.flags.c_contiguous, data.offset), transpose
        )
    try:
        array = np.asarray(data)
    except (ValueError, TypeError) as error:
        raise InputError("the data's rows differ in length; every sample needs the same features") from error
    if array.ndim == 0:
        raise InputError(
            f"cannot read a {type(data).__name__}; pass a path, an array, a sparse matrix, a DataFrame, "
            "or a Zarr or Dask array"
        )
    arrays.checked_shape(array.shape, name)
    if array.dtype.kind == "O":
        array = _from_objects(array)
    if np.ma.is_masked(data) and array.dtype.kind in "biuf":
        array = np.where(data.mask, np.nan, array)
    return MatrixColumns(array.T if transpose else array, name)


def _maps_whole_file(data: Any) -> bool:
    if not (isinstance(data, np.memmap) and isinstance(data.base, mmap.mmap) and data.mode != "c"):
        return False
    return bool(data.filename) and os.path.isfile(str(data.filename))


def _from_objects(array: np.ndarray) -> np.ndarray:
    for (row, column), value in np.ndenumerate(array):
        if value is not None and not isinstance(value, numbers.Real | np.bool_):
            raise InputError(f"the array holds {value!r:.40} at row {row}, column {column}; convert it to numbers")
    try:
        return array.astype(np.float64)
    except OverflowError as error:
        raise InputError("the array holds an integer too large for a float; rescale that feature") from error
