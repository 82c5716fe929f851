"""External transposition: pieces go to a temporary file in any order, and come back as whole columns."""

import os
import tempfile
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from slores_ooc.blocks import Block, block_dtype
from slores_ooc.blocks.narrow import common, narrowest
from slores_ooc.files import explain
from slores_ooc.jit import kernel

#: Peak bytes per entry while a sparse run is sorted.
_SORTING_BYTES = 56
#: A run of this many entries is sorted within the third-level cache.
_LONGEST_RUN = 1 << 20
_MERGED_AT_A_TIME = 1 << 17
#: A small file is sorted sooner than a kernel is compiled or loaded.
_WORTH_COMPILING = 1 << 16
#: The places of this many digits stay in the first-level cache.
_DIGIT_BITS = 11


class _DenseRun(NamedTuple):
    """Features x samples, starting at `offset` in the file."""

    offset: int
    dtype: np.dtype
    top: int
    height: int
    left: int
    width: int
    #: Which of the spool's files.
    part: int = 0


class _SparseRun(NamedTuple):
    """Columns, rows and values of `length` entries, sorted by column, one array after the other."""

    offset: int
    dtype: np.dtype
    length: int
    #: The column of every `stride`-th entry.
    marks: np.ndarray
    stride: int
    part: int = 0


class _Counts(NamedTuple):
    """Ascending columns, and how many entries each has."""

    columns: np.ndarray
    entries: np.ndarray

    @staticmethod
    def merged(parts: list["_Counts"]) -> "_Counts":
        """Takes the parts out of the list. A stretch of columns at a time, since sorting takes 50 bytes for each."""
        parts[:] = [part for part in parts if len(part.columns)]
        if len(parts) < 2:
            return parts.pop() if parts else _Counts(np.empty(0, np.uint32), np.empty(0, np.uint32))
        longest = max((part.columns for part in parts), key=len)
        total = sum(len(part.columns) for part in parts)
        edges = longest[:: max(1, len(longest) * _MERGED_AT_A_TIME // total)][1:]
        cut = [zip(*(np.split(own, part.columns.searchsorted(edges)) for own in part), strict=True) for part in parts]
        stretches = [_Counts._summed(*map(np.concatenate, zip(*own, strict=True))) for own in zip(*cut, strict=True)]
        del longest, edges, cut, parts[:]
        return _Counts(*map(np.concatenate, zip(*stretches, strict=True)))

    @staticmethod
    def _summed(columns: np.ndarray, entries: np.ndarray) -> "_Counts":
        order = np.argsort(columns, kind="stable")  # which merges runs that are in order already
        columns = columns[order]
        starts = _first_of_each(columns)
        return _Counts(columns[starts], np.add.reduceat(entries[order], starts, dtype=np.uint32))


def _stable_order(columns: np.ndarray) -> np.ndarray:
    if len(columns) < _WORTH_COMPILING:
        return np.argsort(columns, kind="stable")
    keys = columns.astype(np.uint64)  # with the position in the low half
    keys <<= np.uint64(32)
    keys |= np.arange(len(keys), dtype=np.uint32)
    spare = np.empty_like(keys)
    for shift in range(32, 32 + int(columns.max()).bit_length(), _DIGIT_BITS):
        _sort_by_digit(keys, np.uint64(shift), np.zeros(1 + 2**_DIGIT_BITS, np.uint64), spare)
        keys, spare = spare, keys
    return keys.astype(np.uint32)


@kernel
def _sort_by_digit(keys: np.ndarray, shift: int, places: np.ndarray, out: np.ndarray) -> None:
    """One pass of a radix sort, which is several times as fast as NumPy's comparisons."""
    mask = np.uint64(2**_DIGIT_BITS - 1)
    one = np.uint64(1)
    for key in keys:
        places[((key >> shift) & mask) + one] += one
    for digit in range(1, len(places)):
        places[digit] += places[digit - 1]
    for key in keys:
        own = (key >> shift) & mask
        out[places[own]] = key
        places[own] += one


def _first_of_each(ordered: np.ndarray) -> np.ndarray:
    return np.append(0, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)


class Contents(NamedTuple):
    """What a finished spool knows of its file."""

    dense: list[_DenseRun]
    sparse: list[_SparseRun]
    counts: _Counts
    may_repeat: bool
    was_wide: bool


def unnamed_file(folder: str | None) -> IO[bytes]:
    """Not even a killed process leaves it behind."""
    try:
        return tempfile.TemporaryFile(dir=folder, buffering=0)
    except OSError as error:
        raise explain(error, "create a temporary file in", folder or tempfile.gettempdir()) from error


class Spool:
    """Holds about `max_bytes`."""

    def __init__(self, folder: str | None, max_bytes: int, threads: int = 1) -> None:
        """With several `threads`, sparse runs are sorted while the caller reads on."""
        self._place = folder or tempfile.gettempdir()
        self._max_bytes = max_bytes
        self._file = unnamed_file(folder)
        #: By part: the files to read, and the row at which each begins.
        self._files = {0: self._file}
        self._tops = [0]
        self._size = 0
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads)
        self._sorting: list[Future[tuple[_SparseRun, _Counts]]] = []
        self._counts: list[_Counts] = []
        self._dense: list[_DenseRun] = []
        self._sparse: list[_SparseRun] = []
        self._strips: list[tuple[int, int, np.ndarray]] = []
        self._entries: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._waiting_bytes = 0
        #: Entries may share a cell, so that their sum needs a wider dtype than any of them.
        self._may_repeat = False
        #: Some values came as float64, and may only look narrow.
        self._was_wide = False
        #: Once it is finished: the columns that have sparse entries, ascending, and how many each has.
        self.occupied = np.empty(0, np.uint32)
        self.entries = np.empty(0, np.uint32)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        for file in self._files.values():
            file.close()

    def hand_over(self) -> tuple[IO[bytes], Contents]:
        """Once it is finished. The file is then the caller's to close."""
        counts = _Counts(self.occupied, self.entries)
        return self._files.pop(0), Contents(self._dense, self._sparse, counts, self._may_repeat, self._was_wide)

    def take_over(self, index: int, file: IO[bytes], contents: Contents) -> None:
        """Another spool's rows, in place of adding pieces. `finish` says where they belong."""
        self._files[1 + index] = file
        self._dense += [run._replace(part=1 + index) for run in contents.dense]
        self._sparse += [run._replace(part=1 + index) for run in contents.sparse]
        self._count(contents.counts)
        self._may_repeat |= contents.may_repeat
        self._was_wide |= contents.was_wide

    def add(self, top: int, left: int, values: Any) -> None:
        """A samples x features array or sparse matrix whose first cell is at (`top`, `left`)."""
        if sp.issparse(values):
            self._may_repeat |= values.format == "coo" or not getattr(values, "has_canonical_format", False)
            self._was_wide |= values.dtype != np.float32
            entries = values.tocoo(copy=False)
            columns = entries.col.astype(np.uint32)
            rows = entries.row.astype(np.uint32)
            self._entries.append((columns + np.uint32(left), rows + np.uint32(top), _narrowed(entries.data).copy()))
            self._waiting_bytes += entries.nnz * _SORTING_BYTES
        elif values.size:
            narrow = _narrowed(values)
            strip = Block.of(narrow).grid
            if self._strips:
                last_top, last_left, last = self._strips[-1]
                if (last_top + last.shape[1], last_left, len(last), last.dtype) != (top, left, len(strip), strip.dtype):
                    self.flush()
            # A reader may reuse its buffer.
            self._strips.append((top, left, strip.copy() if np.may_share_memory(strip, values) else strip))
            self._waiting_bytes += 2 * strip.nbytes
        most = (
            min(self._max_bytes // self._threads, _LONGEST_RUN * _SORTING_BYTES) if self._entries else self._max_bytes
        )
        if self._waiting_bytes >= most:
            self.flush()

    def flush(self) -> None:
        if self._strips:
            self._flush_strips()
        if self._entries:
            self._flush_entries()
        self._waiting_bytes = 0

    def _flush_strips(self) -> None:
        strips = self._strips
        self._strips = []
        top, left, first = strips[0]
        height = sum(strip.shape[1] for _, _, strip in strips)
        self._dense.append(_DenseRun(self._size, first.dtype, top, height, left, len(first)))
        step = max(1, (1 << 22) // (height * first.itemsize))
        for start in range(0, len(first), step):
            whole = np.concatenate([strip[start : start + step] for _, _, strip in strips], axis=1)
            self._write(whole, self._reserve(whole.nbytes))

    def _flush_entries(self) -> None:
        parts = self._entries
        self._entries = []
        length = sum(len(part[0]) for part in parts)
        dtype = np.result_type(*(part[2].dtype for part in parts))
        if not length:
            return
        offset = self._reserve(length * (8 + dtype.itemsize))
        self._sorting.append(self._pool.submit(self._write_sorted, parts, offset))
        self._collect(keep=self._threads - 1)

    def _write_sorted(self, parts: list[Any], offset: int) -> tuple[_SparseRun, _Counts]:
        columns, rows, values = (np.concatenate(part) for part in zip(*parts, strict=True))
        parts.clear()
        order = _stable_order(columns)
        columns = columns.take(order)
        self._write(columns, offset)
        self._write(rows.take(order), offset + 4 * len(order))
        self._write(values.take(order), offset + 8 * len(order))
        stride = int(np.clip(len(order) // 4096, 1, 1024))
        starts = _first_of_each(columns)
        counts = _Counts(columns[starts], np.diff(starts, append=len(columns)).astype(np.uint32))
        return _SparseRun(offset, values.dtype, len(order), columns[::stride].copy(), stride), counts

    def _collect(self, keep: int) -> None:
        """Wait until no more than `keep` runs are being sorted."""
        while len(self._sorting) > keep:
            run, counts = self._sorting.pop(0).result()
            self._sparse.append(run)
            self._count(counts)

    def _count(self, counts: _Counts) -> None:
        self._counts.append(counts)
        # Merging only once the new counts outnumber the merged ones keeps both time and memory in proportion.
        if sum(len(part.columns) for part in self._counts) > 2 * len(self._counts[0].columns):
            self._counts = [_Counts.merged(self._counts)]

    def finish(self, tops: Sequence[int] = ()) -> None:
        """Call after the last piece. `tops` are the first rows of the spools that were taken over."""
        self._tops = [0, *tops]
        self._sparse.sort(key=lambda run: run.part)
        self.flush()
        self._collect(keep=0)
        self.occupied, self.entries = _Counts.merged(self._counts)

    def _reserve(self, size: int) -> int:
        self._size += size
        return self._size - size

    def _write(self, values: np.ndarray, offset: int) -> None:
        rest = values.reshape(-1).view(np.uint8).data
        try:
            while rest:
                written = os.pwrite(self._file.fileno(), rest, offset)
                rest = rest[written:]
                offset = offset + written
        except OSError as error:
            raise explain(error, "write a temporary file in", self._place) from error

    def _read(self, part: int, offset: int, dtype: Any, start: int, stop: int) -> np.ndarray:
        out = np.empty(stop - start, dtype)
        rest = out.view(np.uint8).data
        offset = offset + start * out.itemsize
        try:
            while rest:
                got = os.preadv(self._files[part].fileno(), [rest], offset)
                if not got:
                    raise OSError("it was cut short")
                rest = rest[got:]
                offset = offset + got
        except OSError as error:
            raise explain(error, "read a temporary file in", self._place) from error
        return out

    @property
    def dtype(self) -> np.dtype:
        """What `columns` returns; int64 stands for "look at the values"."""
        found = common([run.dtype for run in self._dense] + [run.dtype for run in self._sparse])
        if not self._may_repeat or not self._was_wide:  # SciPy too sums the repeats of a float32 matrix in float32
            return found
        return np.dtype(np.float64 if found.kind == "f" else np.int64)

    @property
    def is_sparse(self) -> bool:
        return not self._dense

    def occupied_columns(self, start: int, stop: int, n_rows: int) -> Any:
        """The columns `occupied[start:stop]`."""
        numbers = self.occupied[start:stop]
        columns, rows, values = self._entries_between(int(numbers[0]), int(numbers[-1]) + 1)
        own = numbers - numbers[0]
        if own[-1] < 2 * len(columns):  # a table is far faster than a search, if it is not too long
            table = np.empty(own[-1] + 1, np.int32)
            table[own] = np.arange(len(own))
            places = table.take(columns)
        else:
            places = own.searchsorted(columns).astype(np.int32)
        return sp.coo_array((values, (rows.view(np.int32), places)), shape=(n_rows, len(numbers))).tocsc()

    def _entries_between(self, start: int, stop: int) -> list[np.ndarray]:
        """Columns, counted from `start`; rows; and values."""
        dtype = self.dtype
        parts = [(np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0, dtype))]
        for run in self._sparse:
            first, last = (np.searchsorted(run.marks, [start, stop]) * run.stride).tolist()
            first = max(0, first - run.stride)
            columns = self._read(run.part, run.offset, np.uint32, first, min(last, run.length))
            a, b = np.searchsorted(columns, np.array([start, stop], np.uint32)).tolist()
            rows = self._read(run.part, run.offset + 4 * run.length, np.uint32, first + a, first + b)
            values = self._read(run.part, run.offset + 8 * run.length, run.dtype, first + a, first + b)
            parts.append((columns[a:b] - np.uint32(start), rows + np.uint32(self._tops[run.part]), values))
        return [np.concatenate(part) for part in zip(*parts, strict=True)]

    def columns(self, start: int, stop: int, n_rows: int) -> Any:
        columns, rows, values = self._entries_between(start, stop)
        entries = sp.coo_array((values, (rows.view(np.int32), columns.view(np.int32))), shape=(n_rows, stop - start))
        if not self._dense:
            return entries.tocsc()
        out = entries.toarray(order="F").T
        for strip in self._dense:
            a = max(start, strip.left)
            b = min(stop, strip.left + strip.width)
            if a < b:
                cells = (a - strip.left) * strip.height, (b - strip.left) * strip.height
                found = self._read(strip.part, strip.offset, strip.dtype, *cells).reshape(b - a, -1)
                top = self._tops[strip.part] + strip.top
                out[a - start : b - start, top : top + strip.height] = found
        return out.T


def _narrowed(values: np.ndarray) -> np.ndarray:
    """Text arrives as float64 whatever it holds; narrower dtypes were someone's choice, and are kept."""
    dtype = block_dtype(values.dtype)
    return values.astype(narrowest(values) if dtype == np.float64 else dtype, copy=False)
