"""Reading one version of a store: its segments, put together as whole columns."""

import copy
import json
import math
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from slores_ooc.blocks import Block
from slores_ooc.blocks.missing import filled, find_gaps, uncoded
from slores_ooc.blocks.narrow import common
from slores_ooc.blocks.packed.layout import MISSING_CODE, WORD, add_rows, all_missing, words_for
from slores_ooc.blocks.summary import Summary
from slores_ooc.errors import FileError
from slores_ooc.files import Folder, Location, is_url, open_folder
from slores_ooc.store import manifest as manifests
from slores_ooc.store.arrays import group_metadata
from slores_ooc.store.manifest import Manifest
from slores_ooc.store.segment import Segment


class Store:
    """A matrix kept by columns in Zarr. It shows the version that was current when it was opened."""

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self._reader = StoreReader(folder, manifest)

    def __repr__(self) -> str:
        return f"<Store {self.path}: {self.shape[0]} x {self.shape[1]}, {self.layout} {self.dtype}>"

    @property
    def path(self) -> str:
        """The path or URL, without any credentials."""
        return self._reader.name

    @property
    def shape(self) -> tuple[int, int]:
        """Samples, features."""
        return self._reader.shape

    @property
    def layout(self) -> str:
        """Either "dense" or "sparse"."""
        return "sparse" if self._reader.sparse else "dense"

    @property
    def dtype(self) -> np.dtype:
        return self._reader.stored_dtype

    @property
    def nbytes(self) -> int:
        """The size of the values and their indices: what one scan reads."""
        return self._reader.nbytes

    @property
    def fingerprint(self) -> str:
        """A hash of the content."""
        return self._reader.manifest.fingerprint

    @property
    def labels(self) -> np.ndarray | None:
        return plain(self._reader.vector("labels"))

    @property
    def sample_ids(self) -> np.ndarray | None:
        return plain(self._reader.vector("sample_ids"))

    @property
    def feature_names(self) -> np.ndarray | None:
        return plain(self._reader.vector("feature_names"))

    def columns(self, indices: Any = None) -> sp.csc_matrix:
        """The given columns (default: all) in memory, with missing values filled in."""
        wanted = _listed(slice(None) if indices is None else indices, self.shape[1])
        if not len(wanted):
            return sp.csc_matrix((self.shape[0], 0))
        distinct, order = np.unique(wanted, return_inverse=True)
        return self._reader.take(distinct).to_scipy()[:, order]


def _listed(indices: Any, width: int) -> np.ndarray:
    """As `np.arange(width)[indices]`, without listing every column of a very wide store."""
    if isinstance(indices, slice):
        return np.arange(*indices.indices(width))
    numbers = np.asarray(indices).reshape(-1)
    np.broadcast_to(False, width)[numbers if len(numbers) else []]  # raises IndexError as NumPy does
    return np.flatnonzero(numbers) if numbers.dtype == bool else numbers.astype(np.int64) % width


def plain(values: np.ndarray | None) -> Any:
    """Text as Python strings, which pandas and scikit-learn understand."""
    return values.astype(object) if values is not None and values.dtype.kind == "T" else values


def open_store(location: Location, *, storage_options: dict[str, Any] | None = None) -> Store:
    """Open a store at a path or an fsspec URL."""
    folder = open_folder(location, storage_options)
    return Store(folder, manifests.load(folder))


def find_store(location: Location, storage_options: dict[str, Any] | None) -> Store | None:
    """None if something else is there, or nothing."""
    folder = open_folder(location, storage_options)
    if is_url(location) and re.match(r"https?://[^?]*\?", str(location)):  # a signed link is to one file
        return None
    try:
        return Store(folder, manifests.load(folder))
    except FileError:
        if manifests.is_store(folder):
            raise
        return None


def reader_of(store: Store) -> "StoreReader":
    return store._reader.metered()


class StoreReader:
    """A store as the scans see it. It is small, and workers can unpickle it."""

    portable = True
    resident = None
    whole: Any = None
    numbers: np.ndarray | None = None
    kept_rows: Any = None
    has_statistics = True

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self.folder = folder
        self.manifest = manifest
        self.name = folder.name
        self.shape = (manifest.n_samples, manifest.n_features)
        self.sparse = manifest.sparse
        self.flagged_label = manifest.flagged_label
        self.reading = manifest.reading
        self.missing = manifest.reading.missing
        segments = manifest.segments
        is_ragged = sum(segment.n_rows * segment.n_columns for segment in segments) < math.prod(self.shape)
        #: Some samples were not typed for some variants. No segment covers those cells, and they are missing.
        self.has_untyped = is_ragged and self.missing == "mean" and "alleles" in segments[0].vectors and not self.sparse
        self.has_gaps = self.has_untyped or any(segment.missing for segment in segments)
        self.stored_dtype = common(np.dtype(segment.dtype) for segment in segments)
        self.coded = self.has_gaps and self.stored_dtype == np.int8 and not any(s.uses_code for s in segments)
        #: Of the blocks that `take` returns. Means are not whole numbers, so only coded data stays narrow with gaps.
        self.dtype = np.dtype(np.float64) if self.has_gaps and not self.coded else self.stored_dtype
        self.packed = all(segment.packed for segment in segments)
        self.dosages = not self.packed and all(segment.packed or segment.dosages for segment in segments)
        self.entry_bytes: float = self.dtype.itemsize + 4 * self.sparse
        if self.packed:
            self.entry_bytes = words_for(self.shape[0]) * WORD.itemsize / self.shape[0]

    def metered(self) -> "StoreReader":
        twin = copy.copy(self)
        twin.folder = self.folder.metered()
        return twin

    @property
    def bytes_read(self) -> int:
        return self.folder.bytes_read

    @property
    def fingerprint(self) -> str:
        # Before format 3, untyped cells were read as zero, so a checkpoint of that time is of other data.
        return self.manifest.fingerprint + "-untyped" * (self.has_untyped and self.manifest.format < 3)

    def check_visible(self) -> None:
        """Raise unless this process sees the store at the same place."""
        manifests.load(self.folder)

    def save_run(self, record: str) -> None:
        """Keep the JSON record of the command that wrote this version, as the attributes of a group."""
        self.folder.replace(f"{manifests.LAST_RUN}/zarr.json", group_metadata(json.loads(record)))

    @cached_property
    def nbytes(self) -> int:
        return sum(segment.tile_bytes(tile) for segment in self.manifest.segments for tile in segment.tiles)

    def vector(self, name: str, items: np.ndarray | None = None) -> np.ndarray | None:
        """A vector of `Description`, whole or the given items; None if the store has none."""
        values = self._as_written(name, items)
        for segment in self.manifest.segments:
            if values is not None and f"learned_{name}" in segment.vectors:
                columns, learned = (segment.vectors[f"learned_{key}"].read(self.folder) for key in ("columns", name))
                asked = np.arange(len(values)) if items is None else items
                changed = np.isin(asked, columns)
                values[changed] = learned[columns.searchsorted(asked[changed])]
        return values

    def _as_written(self, name: str, items: np.ndarray | None) -> np.ndarray | None:
        arrays = [segment.vectors[name] for segment in self.manifest.segments if name in segment.vectors]
        if not arrays:
            return None
        if items is None:
            return np.concatenate([array.read(self.folder) for array in arrays])
        order = np.argsort(items, kind="stable")
        start = 0
        parts = []
        for array in arrays:
            inside = items[order][slice(*np.searchsorted(items[order], [start, start + array.shape[0]]))]
            parts.append(array.take(self.folder, inside - start))
            start += array.shape[0]
        return np.concatenate(parts)[np.argsort(order)]

    def natural_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """Edges that follow the chunks of the tallest segment, and the entries between each pair."""
        segments = sorted(self.manifest.segments, key=lambda s: -s.n_rows)
        edges = np.array([0, self.shape[1]])
        for index, segment in enumerate(segments):
            own = segment.edges + segment.first_column
            for taller in segments[:index]:
                own = own[(own <= taller.first_column) | (own >= taller.first_column + taller.n_columns)]
            edges = np.union1d(edges, own)
        if not self.sparse:
            return edges, np.diff(edges) * self.shape[0]
        before = sum(
            np.interp(edges, s.edges + s.first_column, np.cumsum([0, *(tile.n_entries for tile in s.tiles)]))
            for s in segments
        )
        return edges, np.diff(before)

    def occupied(self, most: int) -> np.ndarray | None:
        fewest = max(sum(tile.n_stored for tile in segment.tiles) for segment in self.manifest.segments)
        if fewest > most or self.manifest.format == 1:  # a checkpoint of format 1 counts the empty columns too
            return None
        found = self.all_occupied()
        return found if len(found) <= most else None

    def all_occupied(self) -> np.ndarray:
        """The columns of a sparse store that have entries."""
        found = np.empty(0, np.int32)
        for segment in self.manifest.segments:
            own = segment.first_column + segment.occupied(self.folder)
            found = np.union1d(found, own) if len(found) else own
        return found

    def _parts(self, columns: np.ndarray) -> Iterator[tuple[Segment, slice, np.ndarray]]:
        for segment in self.manifest.segments:
            start, stop = np.searchsorted(columns, [segment.first_column, segment.first_column + segment.n_columns])
            if start < stop:
                yield segment, slice(start, stop), columns[start:stop] - segment.first_column

    def take(self, columns: np.ndarray) -> Block:
        """At least one column, in ascending order, with missing values standing for their column's mean."""
        block = self.take_raw(columns)
        return filled(block, find_gaps(block).mean) if self.has_gaps else block

    def take_raw(self, columns: np.ndarray) -> Block:
        """As `take`, with missing values still marked."""
        parts = []
        for segment, place, own in self._parts(columns):
            block = segment.take(self.folder, own)
            if segment.missing and segment.dtype == "int8" and not self.coded:
                block = uncoded(block)
            block = block if self.packed else block.unpacked()
            if block.n_rows == self.shape[0] and block.width == len(columns):
                return block.astype(self.dtype)
            parts.append((segment.first_row, place, block))
        stack = self._stack_sparse if self.sparse else self._stack_packed if self.packed else self._stack_dense
        return stack(parts, len(columns))

    def _stack_packed(self, parts: list[tuple[int, slice, Block]], width: int) -> Block:
        out = np.zeros((width, words_for(self.shape[0])), WORD)
        for top, place, block in parts:
            add_rows(out[place], top, block.data)
        if self.has_untyped:
            typed = np.zeros_like(out)
            for top, place, block in parts:
                add_rows(typed[place], top, all_missing(block.n_rows)[None])
            out |= all_missing(self.shape[0]) & ~typed
        return Block.packed(out, self.shape[0])

    def _stack_dense(self, parts: list[tuple[int, slice, Block]], width: int) -> Block:
        out = np.zeros((width, self.shape[0]), self.dtype)
        if self.has_untyped:
            out.fill(MISSING_CODE if self.coded else np.nan)
        for top, place, block in parts:
            out[place, top : top + block.n_rows] = block.grid
        return Block.dense(out)

    def _stack_sparse(self, parts: list[tuple[int, slice, Block]], width: int) -> Block:
        lengths = np.zeros(width + 1, np.int64)
        for _, place, block in parts:
            lengths[1:][place] += block.entries()
        indptr = np.cumsum(lengths)
        data = np.empty(indptr[-1], self.dtype)
        rows = np.empty(indptr[-1], np.uint32)
        free = indptr[:-1].copy()
        for top, place, block in parts:  # segments that share a column come in the order of their rows
            at = np.repeat(free[place] - block.indptr[:-1], block.entries()) + np.arange(len(block.data))
            data[at] = block.data
            rows[at] = block.rows + np.uint32(top)
            free[place] += block.entries()
        return Block.sparse(data, rows, indptr, self.shape[0])

    def stored_summary(self, columns: np.ndarray) -> Summary:
        """The statistics from ingest, without reading any values."""
        parts = list(self._parts(columns))
        if len(parts) == 1 and parts[0][0].n_rows == self.shape[0] and len(parts[0][2]) == len(columns):
            return parts[0][0].summary(self.folder, parts[0][2])
        total = Summary.of_zeros(len(columns), 0, 0)
        uncovered = np.zeros((2, len(columns)))
        uncovered.T[:] = self.shape[0], sum(s.n_flagged for s in self.manifest.segments if "labels" in s.vectors)
        for segment, place, own in parts:
            merged = Summary(*(part[place] for part in total)).merged(segment.summary(self.folder, own))
            for part, values in zip(total, merged, strict=True):
                part[place] = values
            uncovered.T[place] -= segment.n_rows, segment.n_flagged
        if not self.has_untyped:
            total = total.merged(Summary.of_zeros(len(columns), *uncovered))
        return total if self.sparse else total._replace(entries=np.full(len(columns), float(self.shape[0])))
