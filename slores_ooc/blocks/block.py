"""A set of whole columns in memory, dense, sparse or packed, in the narrow dtype they were stored in."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from slores_ooc.blocks.packed import layout
from slores_ooc.blocks.packed.layout import MISSING_CODE
from slores_ooc.blocks.packed.rows import take_rows

_KEPT_DTYPES = tuple(map(np.dtype, ("int8", "uint8", "int16", "uint16", "int32", "float32", "float64")))


def block_dtype(dtype: Any) -> np.dtype:
    """The dtype in which numbers of `dtype` are stored and computed on."""
    dtype = np.dtype(dtype).newbyteorder("=")
    if dtype in _KEPT_DTYPES:
        return dtype
    return np.dtype({"bool": "int8", "float16": "float32"}.get(dtype.name, "float64"))


def _frozen(array: np.ndarray) -> np.ndarray:
    # Numba compiles anew for each mix of writable and read-only arguments, so blocks hold read-only views.
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view


class Block(NamedTuple):
    """Column j is `data[indptr[j]:indptr[j + 1]]`. Build one with `dense`, `sparse`, `packed` or `of`.

    A packed block is a dense one of int8 calls whose `data` has a row of words for each column.
    """

    data: np.ndarray
    indptr: np.ndarray
    #: The row of each entry, ascending within a column; None when every column holds every row.
    rows: Any
    #: Per column, the value that MISSING_CODE stands for; None when no entry is coded.
    fill: Any
    n_rows: int

    @staticmethod
    def dense(values: np.ndarray, fill: np.ndarray | None = None) -> "Block":
        """From an array with one column per row: features x samples."""
        width, n_rows = values.shape
        indptr = np.arange(width + 1, dtype=np.int64) * n_rows
        coded = None if fill is None else _frozen(fill)
        return Block(_frozen(values).reshape(-1), _frozen(indptr), None, coded, int(n_rows))

    @staticmethod
    def packed(words: np.ndarray, n_rows: int, fill: np.ndarray | None = None) -> "Block":
        indptr = np.arange(len(words) + 1, dtype=np.int64) * n_rows
        return Block(_frozen(words), _frozen(indptr), None, None if fill is None else _frozen(fill), int(n_rows))

    @staticmethod
    def sparse(data: np.ndarray, rows: np.ndarray, indptr: np.ndarray, n_rows: int) -> "Block":
        rows = rows.view(np.uint32) if rows.dtype == np.int32 else rows.astype(np.uint32, copy=False)
        return Block(_frozen(data), _frozen(indptr.astype(np.int64, copy=False)), _frozen(rows), None, int(n_rows))

    @staticmethod
    def of(matrix: Any, dtype: np.dtype | None = None) -> "Block":
        """From a samples x features array or sparse matrix; shares its memory if it is stored by columns."""
        dtype = dtype or block_dtype(matrix.dtype)
        if not sp.issparse(matrix):
            return Block.dense(_transposed(np.asarray(matrix), dtype))
        matrix = matrix.tocsc()
        if not matrix.has_canonical_format:
            matrix = matrix.copy()
            matrix.sum_duplicates()
        return Block.sparse(matrix.data.astype(dtype, copy=False), matrix.indices, matrix.indptr, matrix.shape[0])

    @property
    def width(self) -> int:
        return len(self.indptr) - 1

    @property
    def is_sparse(self) -> bool:
        return self.rows is not None

    @property
    def is_packed(self) -> bool:
        return self.data.ndim == 2

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.int8) if self.is_packed else self.data.dtype

    @property
    def n_entries(self) -> int:
        return int(self.indptr[-1])

    @property
    def nbytes(self) -> int:
        return self.data.nbytes + self.indptr.nbytes + (self.rows.nbytes if self.is_sparse else 0)

    @property
    def grid(self) -> np.ndarray:
        """A dense block's entries as features x samples; of a packed one, a copy."""
        return layout.unpack(self.data, self.n_rows) if self.is_packed else self.data.reshape(self.width, self.n_rows)

    def entries(self) -> np.ndarray:
        """How many entries each column stores."""
        return np.diff(self.indptr)

    def slice(self, start: int, stop: int) -> "Block":
        """Columns `start:stop`, sharing memory."""
        cut = slice(self.indptr[start], self.indptr[stop])
        indptr = _frozen(self.indptr[start : stop + 1] - cut.start)
        fill = None if self.fill is None else self.fill[start:stop]
        data = self.data[start:stop] if self.is_packed else self.data[cut]
        return Block(data, indptr, self.rows[cut] if self.is_sparse else None, fill, self.n_rows)

    def take(self, columns: np.ndarray) -> "Block":
        """A copy of the given columns."""
        if self.is_sparse:
            return Block.of(self._csc()[:, columns])
        fill = None if self.fill is None else self.fill[columns]
        if self.is_packed:
            return Block.packed(self.data[columns], self.n_rows, fill)
        return Block.dense(self.grid[columns], fill)

    def take_rows(self, rows: np.ndarray) -> "Block":
        if self.is_sparse:
            return Block.of(self._csc()[rows])
        if self.is_packed:
            return Block.packed(take_rows(self.data, rows), len(rows), self.fill)
        return Block.dense(self.grid.take(rows, axis=1), self.fill)

    def astype(self, dtype: np.dtype) -> "Block":
        return self if self.dtype == dtype else self._replace(data=_frozen(self.unpacked().data.astype(dtype)))

    def unpacked(self) -> "Block":
        return Block.dense(self.grid, self.fill) if self.is_packed else self

    def with_fill(self, fill: np.ndarray) -> "Block":
        return self._replace(fill=_frozen(fill))

    def decoded(self) -> "Block":
        """The same numbers with every coded entry written out."""
        if self.fill is None:
            return self.unpacked()
        grid = self.grid
        return Block.dense(np.where(grid == MISSING_CODE, self.fill[:, None], grid))

    def as_dense(self) -> "Block":
        return Block.dense(self._csc().toarray(order="F").T) if self.is_sparse else self

    def as_sparse(self) -> "Block":
        return self if self.is_sparse else Block.of(sp.csr_array(self.decoded().grid).T)

    def to_scipy(self) -> sp.csc_matrix:
        """Samples x features. A sparse block's read-only memory is shared."""
        return self.as_sparse()._csc()

    def _csc(self) -> sp.csc_matrix:
        return sp.csc_matrix((self.data, self.rows.view(np.int32), self.indptr), shape=(self.n_rows, self.width))


def _transposed(matrix: np.ndarray, dtype: np.dtype) -> np.ndarray:
    if matrix.flags.f_contiguous:
        return matrix.T.astype(dtype, copy=False)
    out = np.empty(matrix.shape[::-1], dtype)
    for start in range(0, len(matrix), 64):  # by strips, so that both sides stay in cache
        out[:, start : start + 64] = matrix[start : start + 64].T
    return out


def side_by_side(blocks: Sequence[Block]) -> Block:
    """Join blocks of one layout that have the same rows."""
    first = blocks[0]
    if len(blocks) == 1:
        return first
    data = np.concatenate([block.data for block in blocks])
    if not first.is_sparse:
        fill = None if first.fill is None else np.concatenate([block.fill for block in blocks])
        if first.is_packed:
            return Block.packed(data, first.n_rows, fill)
        return Block.dense(data.reshape(-1, first.n_rows), fill)
    indptr = offsets(np.concatenate([block.entries() for block in blocks]))
    return Block.sparse(data, np.concatenate([block.rows for block in blocks]), indptr, first.n_rows)


def offsets(lengths: np.ndarray) -> np.ndarray:
    """Where each of consecutive runs of these lengths starts, and where the last ends."""
    out = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=out[1:])
    return out
