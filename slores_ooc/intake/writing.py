"""Write a source as one segment, its chunks in parallel."""

import hashlib
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from slores_ooc import events
from slores_ooc.blocks import MISSING_CODE, Block, side_by_side
from slores_ooc.blocks.missing import has_missing, zeroed
from slores_ooc.blocks.summary import Summary, digest, word_digest
from slores_ooc.errors import InputError
from slores_ooc.files import Folder
from slores_ooc.intake.layout import Layout, choose_layout
from slores_ooc.readers import ColumnSource
from slores_ooc.scan.data import describe_cell
from slores_ooc.scan.resources import Resources
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import canonical_labels
from slores_ooc.store.arrays import write_vector
from slores_ooc.store.segment import Segment, Tile
from slores_ooc.store.transaction import Transaction

#: Marks a digest that is of packed words.
_OF_WORDS = "w"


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
    #: For the sample IDs. The digest goes by those without it, so that a repeated source is noticed all the same.
    id_suffix: str = ""
    #: The rows are wanted even if the store has them.
    may_repeat: bool = False
    #: What the digest adds to a column's number, so that it has the number that it had in the first source.
    digest_shift: int = 0
    #: It leaves cells of a store of genotypes that nobody was typed for.
    leaves_untyped: bool = False

    def stored_vectors(self) -> dict[str, np.ndarray]:
        present = {name: values for name, values in self.vectors.items() if values is not None and len(values)}
        if self.id_suffix and "sample_ids" in present:
            present["sample_ids"] = present["sample_ids"] + self.id_suffix
        return present


@dataclass(frozen=True)
class _WriteTile:
    layout: Layout
    rows: np.ndarray | None
    flags: np.ndarray
    missing: str
    coded: bool
    folder: Folder
    segment: Segment
    digest: Callable[[Block, np.ndarray], int]
    digest_shift: int

    def check_visible(self) -> None:
        self.folder.read(f"{self.segment.path}/zarr.json")
        self.layout.source.columns(0, 1)

    def __call__(self, index: int) -> tuple[Tile, int, bool]:
        span, numbers = self.layout.tile(index)
        block = side_by_side(
            [part if self.rows is None else part.take_rows(self.rows) for part in self.layout.read(index)]
        )

        def place(row: int, column: int) -> str:
            return f"\0{row if self.rows is None else self.rows[row]} {numbers[column]}\0"

        gaps = has_missing(block, self.coded or block.is_packed, self.missing != "error", place)
        if gaps and self.missing == "zero":
            block = zeroed(block)
            gaps = False
        uses_code = block.data.dtype == np.int8 and not gaps and block.data.min(initial=0) == MISSING_CODE
        summary = Summary.of(block, self.flags, gaps)
        tile = self.segment.write_tile(self.folder, index, span, numbers, block, summary, gaps)
        return tile, self.digest(block, numbers + self.digest_shift), bool(uses_code)


def write_segment(
    change: Transaction, placement: Placement, resources: Resources, chunk_bytes: int
) -> tuple[Segment, str]:
    """The segment, and a digest of its content that does not depend on its chunks."""
    source = placement.source
    description = placement.description
    folder = change.folder
    n_rows = len(placement.flags)
    layout = choose_layout(source, description, n_rows, placement.missing, placement.sparse, resources, chunk_bytes)
    segment = Segment(
        name=change.segment,
        first_row=placement.first_row,
        n_rows=n_rows,
        first_column=placement.first_column,
        n_columns=description.n_features,
        sparse=layout.sparse,
        dtype=layout.dtype.name,
        chunk=layout.chunk,
        n_flagged=int(placement.flags.sum()),
        packed=layout.packed,
        dosages=description.dosages and not (layout.packed or layout.sparse),
    )
    # A repeated source is only noticed if it is digested as it was the first time.
    earlier = change.base.sources if change.base else ()
    by_words = layout.packed and all(source.startswith(_OF_WORDS) for source in earlier)
    coded = description.coded_missing
    job = _WriteTile(
        layout,
        placement.rows,
        placement.flags,
        placement.missing,
        coded,
        folder,
        segment,
        word_digest if by_words else digest,
        placement.digest_shift,
    )
    executor = resources.executor(source.portable)
    if resources.client is not None and not executor.is_remote:
        events.emit(events.Note(f"{source.name} is written by this process, since workers cannot read it by columns"))
    job.segment.write_group(folder)
    executor.check(job.check_visible, f"{source.name} or the store {folder.name}")
    results: dict[int, tuple[Tile, int, bool]] = {}

    def accept(index: int, result: tuple[Tile, int, bool]) -> None:
        results[index] = result
        events.emit(events.Progress("write", len(results), len(layout.edges) - 1))

    try:
        with nullcontext(folder) if executor.is_remote else folder.writing_ahead() as target:
            executor.run(replace(job, folder=target), range(len(layout.edges) - 1), accept)
    except InputError as error:
        raise _with_names(error, source.name, description) from None
    tiles, digests, uses_code = zip(*(results[index] for index in sorted(results)), strict=True)
    present = placement.stored_vectors()
    vectors = {name: write_vector(folder, f"{job.segment.path}/{name}", values) for name, values in present.items()}
    segment = replace(job.segment, tiles=tiles, uses_code=any(uses_code), vectors=vectors)
    segment.write_metadata(folder)
    content = hashlib.sha256(f"{segment.n_rows} {sum(digests) % 2**64}".encode())
    labels = canonical_labels(present["labels"]) if "labels" in present else None
    for values in (labels, placement.vectors.get("sample_ids"), description.feature_names):
        for start in range(0, 0 if values is None else len(values), 1 << 16):
            content.update(repr(np.asarray(values)[start : start + (1 << 16)].tolist()).encode())
    content.update(str(None if description.open_ended else segment.n_columns + placement.digest_shift).encode())
    return segment, _OF_WORDS * by_words + content.hexdigest()[:32]


def _with_names(error: InputError, name: str, description: Description) -> InputError:
    """Tasks do not carry the names, so they mark the place in their message for the driver to spell out."""
    if not str(error).startswith("\0"):
        return error
    _, cell, rest = str(error).split("\0")
    row, column = map(int, cell.split())
    return InputError(describe_cell(name, row, column, description.sample_ids, description.feature_names) + rest)
