"""What a scan reads from: a store, or a matrix in memory."""

import copy
import hashlib
from functools import cached_property
from itertools import pairwise, starmap
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from slores_ooc.blocks import Block, block_dtype
from slores_ooc.blocks.missing import filled, has_missing, observed_means, zeroed
from slores_ooc.blocks.summary import digest
from slores_ooc.errors import InputError
from slores_ooc.schema.reading import Reading
from slores_ooc.schema.samples import KeptRows

#: The size of a range of columns, and of a chunk: large enough to hide the cost of a task, small enough for cache.
CHUNK_BYTES = 8 << 20
#: More columns to a range would make the numbers that a task holds for each outgrow their entries.
WIDEST_RANGE = 1 << 14


class Data(Protocol):
    name: str
    shape: tuple[int, int]
    sparse: bool
    #: Of the blocks that `take` returns, and whether they have coded entries.
    dtype: np.dtype
    coded: bool
    packed: bool
    #: It has a `stored_summary` of each column.
    has_statistics: bool
    #: If columns were left out: the data that the user knows, and where the remaining columns are in it.
    whole: "Data | None"
    numbers: np.ndarray | None
    #: "error", "mean" or "zero".
    missing: str
    #: Some value may be missing, and stand for its column's mean.
    has_gaps: bool
    reading: Reading
    #: If samples were left out since the user gave the data: which remain.
    kept_rows: KeptRows | None

    @property
    def portable(self) -> bool:
        """Whether workers can read it for themselves."""

    @property
    def resident(self) -> Block | None:
        """All columns, if they are in memory in the solver's layout already."""

    @property
    def entry_bytes(self) -> float:
        """What an entry takes in a block, with its row index."""

    @property
    def nbytes(self) -> int: ...

    @property
    def bytes_read(self) -> int: ...

    @property
    def fingerprint(self) -> str: ...

    def metered(self) -> "Data": ...

    def check_visible(self) -> None: ...

    def vector(self, name: str, items: np.ndarray | None = None) -> np.ndarray | None: ...

    def natural_ranges(self) -> tuple[np.ndarray, np.ndarray]: ...

    def occupied(self, most: int) -> np.ndarray | None:
        """The columns of sparse data that have entries; None if there are more than `most`, or it cannot tell."""

    def take(self, columns: np.ndarray) -> Block: ...

    def take_raw(self, columns: np.ndarray) -> Block: ...


def whole_of(data: Data) -> Data:
    return data if data.whole is None else data.whole


def numbers_of(data: Data, columns: np.ndarray) -> np.ndarray:
    """Where columns of the data are in the whole."""
    return columns if data.numbers is None else data.numbers[columns].astype(columns.dtype)


def places_of(data: Data, numbers: np.ndarray) -> np.ndarray:
    """Where columns of the whole are in the data, or -1."""
    if data.numbers is None:
        return np.where(numbers < data.shape[1], numbers, -1)
    places = np.minimum(data.numbers.searchsorted(numbers), len(data.numbers) - 1)
    return np.where(data.numbers[places] == numbers, places, -1)


def ranges_of(
    entries: np.ndarray | int, width: int, most: int, widest: int = WIDEST_RANGE
) -> tuple[np.ndarray, np.ndarray]:
    """Edges of column ranges with about `most` entries each, and the entries of each; `entries` is per column."""
    if isinstance(entries, int):
        edges = np.append(np.arange(0, width, int(np.clip(most // max(entries, 1), 1, widest))), width)
        return edges, np.diff(edges) * entries
    cuts = [0]
    sizes = []
    while cuts[-1] < width:
        running = np.cumsum(entries[cuts[-1] : cuts[-1] + widest], dtype=np.int64)
        count = max(1, int(running.searchsorted(most, side="right")))
        cuts.append(cuts[-1] + count)
        sizes.append(running[count - 1])
    return np.array(cuts), np.array(sizes)


class MatrixData:
    """A NumPy array, a SciPy sparse matrix, or something that slices like an array. It is never changed."""

    portable = False
    coded = packed = has_statistics = False
    reading = Reading()
    whole: Data | None = None
    numbers: np.ndarray | None = None
    kept_rows: KeptRows | None = None

    def __init__(
        self, matrix: Any, vectors: dict[str, np.ndarray | None], missing: str, name: str = "the matrix"
    ) -> None:
        if matrix.ndim != 2 or 0 in matrix.shape or matrix.dtype.kind not in "biuf":
            raise InputError(
                f"{name} has shape {matrix.shape} and dtype {matrix.dtype}. "
                "Give a two-dimensional matrix of real numbers, with samples in rows and at least one of each."
            )
        self.sparse = sp.issparse(matrix)
        if self.sparse and matrix.format not in ("csc", "csr"):
            matrix = matrix.tocsc()
        self._matrix = matrix
        self._vectors = vectors
        self.name = name
        self.shape = matrix.shape
        self.missing = missing if matrix.dtype.kind == "f" else "error"
        self.has_gaps = self.missing == "mean"
        self.dtype = np.dtype(np.float64) if self.has_gaps else block_dtype(matrix.dtype)
        self._is_lazy = not self.sparse and not isinstance(matrix, np.ndarray)
        self.bytes_read = 0

    def metered(self) -> "MatrixData":
        twin = copy.copy(self)
        twin.bytes_read = 0
        return twin

    def check_visible(self) -> None:
        pass

    @cached_property
    def resident(self) -> Block | None:
        """Its values are not checked; the first measurement of a column shows any that cannot be used."""
        matrix = self._matrix
        if self.sparse:
            in_layout = matrix.format == "csc" and matrix.has_canonical_format and matrix.indices.dtype == np.int32
        else:
            in_layout = not self._is_lazy and matrix.flags.f_contiguous and matrix.flags.aligned
        return Block.of(matrix) if in_layout and matrix.dtype == self.dtype and self.missing == "error" else None

    @property
    def entry_bytes(self) -> int:
        return self.dtype.itemsize + 4 * self.sparse

    @property
    def nbytes(self) -> int:
        return self._matrix.size * self.entry_bytes

    @cached_property
    def fingerprint(self) -> str:
        edges = self.natural_ranges()[0].tolist()
        ranges = starmap(np.arange, pairwise(edges))
        total = sum(digest(self.take(columns), numbers_of(self, columns)) for columns in ranges)
        return hashlib.sha256(f"{whole_of(self).shape} {total % 2**64}".encode()).hexdigest()[:32]

    def vector(self, name: str, items: np.ndarray | None = None) -> np.ndarray | None:
        values = self._vectors.get(name)
        return values if values is None or items is None else values[items]

    def natural_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        return self._ranges

    def occupied(self, most: int) -> np.ndarray | None:
        matrix = self._matrix
        if matrix.format == "csc":
            found = np.flatnonzero(np.diff(matrix.indptr))
        elif matrix.nnz < self.shape[1]:
            found = np.unique(matrix.indices[: matrix.nnz])
        else:
            seen = np.zeros(self.shape[1], bool)
            seen[matrix.indices[: matrix.nnz]] = True
            found = np.flatnonzero(seen)
        return found if len(found) <= most else None

    def narrowed(self, columns: np.ndarray) -> "MatrixData":
        """Some ascending columns of a sparse matrix. SciPy's indexing would take memory for every column."""
        matrix = self._matrix
        shape = (self.shape[0], len(columns))
        if matrix.format == "csr":
            indices = matrix.indices[: matrix.nnz]
            places = np.minimum(columns.astype(indices.dtype).searchsorted(indices), len(columns) - 1)
            kept = np.flatnonzero(columns[places] == indices)
            matrix = sp.csr_array((matrix.data[kept], places[kept], kept.searchsorted(matrix.indptr)), shape)
        elif (matrix.indptr[columns + 1] - matrix.indptr[columns]).sum() == matrix.nnz:
            indptr = np.append(matrix.indptr[columns], matrix.indptr[-1:])
            matrix = sp.csc_array((matrix.data, matrix.indices, indptr), shape)
        else:
            matrix = matrix[:, columns]
        vectors = self._vectors | {"feature_names": self.vector("feature_names", columns)}
        narrow = MatrixData(matrix, vectors, self.missing, self.name)
        narrow.reading = self.reading
        narrow.whole = self
        narrow.numbers = columns
        return narrow

    @cached_property
    def _ranges(self) -> tuple[np.ndarray, np.ndarray]:
        matrix = self._matrix
        width = self.shape[1]
        if not self.sparse:
            return ranges_of(int(self.shape[0]), width, CHUNK_BYTES // self.dtype.itemsize)
        if matrix.format == "csc":
            return ranges_of(np.diff(matrix.indptr), width, CHUNK_BYTES // 12)
        entries = np.zeros(width, np.uint32)
        for start in range(0, matrix.nnz, 1 << 18):
            np.add.at(entries, matrix.indices[start : min(start + (1 << 18), matrix.nnz)], np.uint32(1))
        # Each range of a matrix stored by rows costs a pass over all of it, so there are few.
        return ranges_of(entries, width, max(CHUNK_BYTES // 12, matrix.nnz // 16))

    def take(self, columns: np.ndarray) -> Block:
        block = self.take_raw(columns)
        if has_missing(block, False, self.missing != "error", lambda row, at: self.place(row, columns[at])):
            return zeroed(block) if self.missing == "zero" else filled(block, observed_means(block, None))
        return block

    def take_raw(self, columns: np.ndarray) -> Block:
        start = int(columns[0])
        stop = int(columns[-1]) + 1
        unbroken = stop - start == len(columns)
        if self.resident is not None:
            block = self.resident.slice(start, stop) if unbroken else self.resident.take(columns)
        elif len(columns) == self.shape[1]:
            block = Block.of(self._matrix[:, :] if self._is_lazy else self._matrix, self.dtype)
        else:
            block = Block.of(self._matrix[:, slice(start, stop) if unbroken else columns], self.dtype)
        self.bytes_read += block.nbytes
        return block

    def place(self, row: int, column: int) -> str:
        return place_of(self, row, column)


def place_of(data: Data, row: int, column: int) -> str:
    number = int(numbers_of(data, np.array([column]))[0])
    names = whole_of(data).vector("feature_names")
    return describe_cell(data.name, row, number, data.vector("sample_ids"), names)


def describe_cell(name: str, row: int, column: int, ids: np.ndarray | None, names: np.ndarray | None) -> str:
    sample = "" if ids is None else f" (sample {str(ids[row])!r})"
    feature = "" if names is None else f" (feature {str(names[column])!r})"
    return f"{name}, row {row}{sample}, column {column}{feature}, counting from 0"
