"""Write a source as one segment: choose the layout, dtype and chunks, then write the chunks in parallel."""

import hashlib
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from slores_ooc import events
from slores_ooc.blocks import MISSING_CODE, Block, block_dtype, side_by_side
from slores_ooc.blocks.missing import has_missing, zeroed
from slores_ooc.blocks.narrow import common, narrowest
from slores_ooc.blocks.summary import Summary, digest
from slores_ooc.errors import InputError
from slores_ooc.files import Folder
from slores_ooc.intake.sources import FEATURE_BYTES
from slores_ooc.readers import ColumnSource
from slores_ooc.scan.data import describe_cell, ranges_of
from slores_ooc.scan.resources import Resources
from slores_ooc.scan.scanner import COLUMN_BYTES
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import canonical_labels
from slores_ooc.store.arrays import even_chunk, write_vector
from slores_ooc.store.segment import MAX_TILE_WIDTH, Segment, Tile
from slores_ooc.store.transaction import Transaction

#: Peak bytes per sample, and per entry of a sparse chunk on its way from the source to the store.
_SAMPLE_BYTES = 64
_SPARSE_ENTRY_BYTES = 56


@dataclass(frozen=True)
class Placement:
    """What of a source goes where in a store."""

    source: ColumnSource
    description: Description
    #: The source's rows to write, in order; None for all.
    rows: np.ndarray | None
    #: 1.0 for each written row of the class that the statistics treat as positive.
    flags: np.ndarray
    missing: str
    vectors: dict[str, np.ndarray | None] = field(default_factory=dict)
    first_row: int = 0
    first_column: int = 0
    #: The layout; None to choose it from the data.
    sparse: bool | None = None


@dataclass(frozen=True)
class _WriteTile:
    source: ColumnSource
    rows: np.ndarray | None
    flags: np.ndarray
    missing: str
    coded: bool
    folder: Folder
    segment: Segment
    edges: np.ndarray
    #: Columns to read at a time.
    step: int

    def check_visible(self) -> None:
        self.folder.read(f"{self.segment.path}/zarr.json")
        self.source.columns(0, 1)

    def read(self, start: int, stop: int) -> Block:
        block = Block.of(self.source.columns(start, stop), np.dtype(self.segment.dtype))
        if self.rows is not None:
            block = block.take_rows(self.rows)
        return block.as_sparse() if self.segment.sparse else block.as_dense()

    def __call__(self, index: int) -> tuple[Tile, int, bool]:
        start, stop = self.edges[index : index + 2].tolist()
        block = side_by_side([self.read(at, min(at + self.step, stop)) for at in range(start, stop, self.step)])

        def place(row: int, column: int) -> str:
            return f"\0{row if self.rows is None else self.rows[row]} {start + column}\0"

        gaps = has_missing(block, self.coded, self.missing != "error", place)
        if gaps and self.missing == "zero":
            block, gaps = zeroed(block), False
        uses_code = block.data.dtype == np.int8 and not gaps and block.data.min(initial=0) == MISSING_CODE
        tile = self.segment.write_tile(self.folder, index, start, block, Summary.of(block, self.flags, gaps), gaps)
        return tile, digest(block, start), bool(uses_code)


def write_segment(
    change: Transaction, placement: Placement, resources: Resources, chunk_bytes: int
) -> tuple[Segment, str]:
    """The segment, and a digest of its content that does not depend on how it is stored."""
    source, description, folder = placement.source, placement.description, change.folder
    job = _plan(change, placement, resources, chunk_bytes)
    executor = resources.executor(source.portable)
    if resources.client is not None and not executor.is_remote:
        events.emit(events.Note(f"{source.name} cannot be split between workers, so this process writes it"))
    job.segment.write_group(folder)
    executor.check(job.check_visible, f"{source.name} or the store {folder.name}")
    results: dict[int, tuple[Tile, int, bool]] = {}

    def accept(index: int, result: tuple[Tile, int, bool]) -> None:
        results[index] = result
        events.emit(events.Progress("write", len(results), len(job.edges) - 1))

    try:
        executor.run(job, range(len(job.edges) - 1), accept)
    except InputError as error:
        raise _with_names(error, source.name, description) from None
    tiles, digests, uses_code = zip(*(results[index] for index in sorted(results)), strict=True)
    present = {name: values for name, values in placement.vectors.items() if values is not None and len(values)}
    vectors = {name: write_vector(folder, f"{job.segment.path}/{name}", values) for name, values in present.items()}
    segment = replace(job.segment, tiles=tiles, uses_code=any(uses_code), vectors=vectors)
    segment.write_metadata(folder)
    content = hashlib.sha256(f"{segment.n_rows} {sum(digests) % 2**64}".encode())
    labels = canonical_labels(present["labels"]) if "labels" in present else None
    for values in (labels, present.get("sample_ids"), description.feature_names):
        for start in range(0, 0 if values is None else len(values), 1 << 16):
            content.update(repr(np.asarray(values)[start : start + (1 << 16)].tolist()).encode())
    content.update(str(None if description.open_ended else segment.n_columns).encode())
    return segment, content.hexdigest()[:32]


def _with_names(error: InputError, name: str, description: Description) -> InputError:
    """Tasks do not carry the names, so they mark the place in their message for the driver to spell out."""
    if not str(error).startswith("\0"):
        return error
    _, cell, rest = str(error).split("\0")
    row, column = map(int, cell.split())
    return InputError(describe_cell(name, row, column, description.sample_ids, description.feature_names) + rest)


def _plan(change: Transaction, placement: Placement, resources: Resources, chunk_bytes: int) -> _WriteTile:
    source, description, budget = placement.source, placement.description, resources.budget
    height, width, n_rows = description.n_samples, description.n_features, len(placement.flags)
    dense_bytes = 2 * source.dtype.itemsize + (
        20 if placement.missing == "mean" and not description.coded_missing else 8
    )
    fixed = height * _SAMPLE_BYTES * resources.threads + width * FEATURE_BYTES
    budget.require(
        fixed + 2 * resources.threads * height * dense_bytes, f"ingest {height:,} x {width:,} from {source.name}"
    )
    room = int(0.8 * (budget.usable - fixed) / resources.threads)
    widest = int(np.clip(room // (4 * COLUMN_BYTES), 1, MAX_TILE_WIDTH))
    entries = source.entries_per_column()
    step = int(np.clip(min(room // dense_bytes, chunk_bytes) // height, 1, widest))
    read_edges = ranges_of(height, width, step * height) if entries is None else ranges_of(entries, width, room // 64)
    dtype = _dtype_for(source, read_edges[0])
    density = _density(source, height, width, step) if entries is None else entries.sum(dtype=float) / height / width
    sparse = placement.sparse
    if (
        sparse is None
    ):  # a sparse entry costs several times a dense one to compute with, so it must save more than space
        sparse = not description.coded_missing and density < min(0.25, 0.5 * dtype.itemsize / (dtype.itemsize + 4))
    most = min(chunk_bytes // (dtype.itemsize + 4), room // _SPARSE_ENTRY_BYTES)
    if entries is not None:
        step = MAX_TILE_WIDTH if sparse else max(1, min(step, room // _SPARSE_ENTRY_BYTES // height))
    if not sparse:
        chunk = even_chunk(width, min(chunk_bytes // dtype.itemsize // n_rows, room // dense_bytes // height, widest))
        edges = np.append(np.arange(0, width, chunk), width)
    elif entries is None:  # the density is a sample's, so allow for it being far off
        chunk, edges = 0, ranges_of(max(1, int(height * max(density, 0.05))), width, most, widest)[0]
    else:
        chunk, edges = 0, ranges_of(entries, width, most, widest)[0]
    place = placement.first_row, n_rows, placement.first_column, width
    segment = Segment(change.segment, *place, bool(sparse), dtype.name, chunk, int(placement.flags.sum()))
    coded = description.coded_missing
    return _WriteTile(
        source, placement.rows, placement.flags, placement.missing, coded, change.folder, segment, edges, step
    )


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
