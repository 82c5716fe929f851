"""How a source is to be stored: packed, dense or sparse, in which dtype, and in which chunks."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from slores_ooc.blocks import Block, block_dtype
from slores_ooc.blocks.narrow import common, narrowest
from slores_ooc.blocks.packed.layout import WORD, holds_calls, pack, words_for
from slores_ooc.readers import ColumnSource
from slores_ooc.scan.data import WIDEST_RANGE, ranges_of
from slores_ooc.scan.resources import Resources
from slores_ooc.scan.scanner import COLUMN_BYTES
from slores_ooc.schema.description import Description
from slores_ooc.store.arrays import even_chunk
from slores_ooc.store.segment import MAX_TILE_WIDTH

#: Peak bytes: per feature while chunks are planned, per sample, and per entry of a sparse chunk in flight.
_FEATURE_BYTES = 12
_SAMPLE_BYTES = 64
_SPARSE_ENTRY_BYTES = 56
#: Copies of a packed chunk: as read, recoded, with its rows chosen, and two temporaries.
_PACKED_COPIES = 5
#: The share of a thread's memory to plan for; the rest is for the allocator's waste.
_PLANNED = 0.8
#: A sparse entry costs several times a dense one to compute with, so it must save more than space.
_DENSEST_SPARSE = 0.25
#: The density of a dense source is a sample's, so chunks allow for at least this much.
_LEAST_DENSITY = 0.05


@dataclass(frozen=True)
class Layout:
    #: The given source, or one without its empty columns. Then `numbers` has the place of each in the given one.
    source: ColumnSource
    numbers: np.ndarray | None
    n_rows: int
    width: int
    dtype: np.dtype
    sparse: bool
    packed: bool
    #: Columns per chunk if dense, else 0.
    chunk: int
    #: Where the chunks begin among the columns of `source`, and how many columns to read at a time.
    edges: np.ndarray
    step: int

    def tile(self, index: int) -> tuple[range, np.ndarray]:
        """The columns of the given source that a tile spans, and those of them that are read."""
        start, stop = self.edges[index : index + 2].tolist()
        if self.numbers is None:
            return range(start, stop), np.arange(start, stop)
        end = int(self.numbers[stop]) if stop < len(self.numbers) else self.width
        return range(int(self.numbers[start]) if index else 0, end), self.numbers[start:stop]

    def read(self, index: int) -> Iterator[Block]:
        """A tile's columns, some at a time."""
        start, stop = self.edges[index : index + 2].tolist()
        for first in range(start, stop, self.step):
            yield self._read(first, min(first + self.step, stop))

    def _read(self, start: int, stop: int) -> Block:
        if self.packed and self.source.is_packed:
            return Block.packed(self.source.calls(start, stop), self.n_rows)
        block = Block.of(self.source.columns(start, stop), None if self.packed else self.dtype)
        if self.packed:
            return Block.packed(pack(block.grid), self.n_rows)
        return block.as_sparse() if self.sparse else block.as_dense()


def choose_layout(
    source: ColumnSource,
    description: Description,
    n_kept: int,
    missing: str,
    sparse: bool | None,
    resources: Resources,
    chunk_bytes: int,
) -> Layout:
    """`n_kept` of the rows will be written. `sparse` is None to choose from the data."""
    height = description.n_samples
    width = description.n_features
    budget = resources.budget
    lean, numbers = source.without_empty_columns() or (source, None)
    entries = lean.entries_per_column()
    n_read = width if entries is None else len(entries)
    # As read and as converted, and the masks and float64 values with which missing ones are filled.
    dense_bytes = 2 * source.dtype.itemsize + (20 if missing == "mean" and not description.coded_missing else 8)
    fixed = height * _SAMPLE_BYTES * resources.threads + n_read * _FEATURE_BYTES
    purpose = f"ingest {height:,} x {width:,} from {source.name}"
    budget.require(fixed + 2 * resources.threads * height * dense_bytes, purpose)
    room = int(_PLANNED * (budget.usable - fixed) / resources.threads)
    widest = int(np.clip(room // (4 * COLUMN_BYTES), 1, WIDEST_RANGE if entries is None else MAX_TILE_WIDTH))
    step = int(np.clip(min(room // dense_bytes, chunk_bytes) // height, 1, widest))
    read_edges = ranges_of(height, width, step * height) if entries is None else ranges_of(entries, n_read, room // 64)

    def dense(dtype: np.dtype, most_columns: int, step: int, packed: bool = False) -> Layout:
        chunk = even_chunk(width, min(most_columns, widest, WIDEST_RANGE))
        edges = np.append(np.arange(0, width, chunk), width)
        return Layout(source, None, height, width, dtype, False, packed, chunk, edges, step)

    if not sparse and entries is None and _has_only_calls(source, description, read_edges[0]):
        column_bytes = words_for(height) * WORD.itemsize
        most_columns = min(chunk_bytes, room // _PACKED_COPIES) // column_bytes
        return dense(np.dtype(np.int8), most_columns, widest if source.is_packed else step, packed=True)
    dtype = np.dtype(np.float32) if description.dosages else _dtype_for(lean, read_edges[0])
    density = _density(source, height, width, step) if entries is None else entries.sum(dtype=float) / height / width
    if sparse is None:
        halves_the_size = density < 0.5 * dtype.itemsize / (dtype.itemsize + 4)
        sparse = (
            not (description.coded_missing or description.dosages) and halves_the_size and density < _DENSEST_SPARSE
        )
    if not sparse:
        step = step if entries is None else max(1, min(step, room // _SPARSE_ENTRY_BYTES // height))
        return dense(dtype, min(chunk_bytes // dtype.itemsize // n_kept, room // dense_bytes // height), step)
    most = min(chunk_bytes // (dtype.itemsize + 4), room // _SPARSE_ENTRY_BYTES)
    expected = max(1, int(height * max(density, _LEAST_DENSITY))) if entries is None else entries
    edges = ranges_of(expected, n_read, most, widest)[0]
    return Layout(lean, numbers, height, width, dtype, True, False, 0, edges, step if entries is None else widest)


def _has_only_calls(source: ColumnSource, description: Description, edges: np.ndarray) -> bool:
    """Genotypes that do not come packed may be dosages, so they cost one more read to find out."""
    if source.is_packed or description.alleles is None:
        return source.is_packed
    parts = (source.columns(start, stop) for start, stop in pairwise(edges.tolist()))
    return all(holds_calls(part, description.coded_missing) for part in parts)


def _dtype_for(source: ColumnSource, edges: np.ndarray) -> np.dtype:
    """Wide integers are NumPy's default rather than a choice, so they cost one more read to narrow."""
    if source.dtype.kind not in "iu" or block_dtype(source.dtype) != np.float64:
        return block_dtype(source.dtype)
    parts = (source.columns(start, stop) for start, stop in pairwise(edges.tolist()))
    return common(narrowest(part.data if sp.issparse(part) else part) for part in parts)


def _density(source: ColumnSource, height: int, width: int, step: int) -> float:
    """From columns at sixteen evenly spaced places."""
    count = max(1, min(step // 4, -(-width // 16), 256))
    starts = np.unique(np.linspace(0, width - count, 16).astype(int)).tolist()
    return float(np.mean([np.count_nonzero(source.columns(at, at + count)) for at in starts])) / height / count
