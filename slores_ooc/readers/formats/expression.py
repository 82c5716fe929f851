"""A tab-separated table with a feature in each row, inside a file that describes its samples elsewhere."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile
from slores_ooc.readers.formats.annotated import annotate
from slores_ooc.readers.source import Piece
from slores_ooc.readers.text.cells import Record
from slores_ooc.readers.text.dialect import Table
from slores_ooc.readers.text.quotes import StrayQuotes, line_cells, unquoted
from slores_ooc.readers.text.table_source import TableSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import TEXT, listed


@dataclass
class Facts:
    """What is known of the samples."""

    #: By name. The first is their IDs.
    columns: dict[str, np.ndarray]
    #: What to tell a user who picks one of the columns.
    remarks: dict[str, str] = field(default_factory=dict)


def cells_of(line: str, width: int | None = None) -> list[str]:
    """The cells of a line that should have `width`. GEO puts quotes around a cell, but does not double those in it."""
    cells = line_cells(line.rstrip("\t").encode(), "\t", width)
    return [unquoted(cell).decode().strip() for cell in cells]


def with_facts(
    description: Description, names: np.ndarray, facts: Facts, options: ReadOptions, path: str
) -> Description:
    """Add the features' `names`, and the IDs, labels and annotations that the options pick from the `facts`."""

    def column(key: str) -> np.ndarray:
        if key in facts.remarks:
            description.notes.append(f"{path}: {facts.remarks[key]}")
        return facts.columns[key]

    index, *others = facts.columns
    keys = np.array([index, *others], TEXT)
    annotate(description, names, keys, index, column, options, path, table="its header", has_nulls=False)
    if others and options.label is None and options.labels is None:
        description.notes.append(f"{path}: --label can name {listed(others, 12)}")
    return description


def check_options(options: ReadOptions, path: str) -> None:
    options.refuse(path, "this format", "drop", "layer", *["orientation"] * (options.orientation == "samples"))


class ExpressionTable(TableSource):
    """The first column names the features. `first` is the number and the text of the first line of values."""

    def __init__(
        self,
        file: TextFile,
        header: list[str],
        samples: list[int],
        first: tuple[int, str],
        facts: Facts,
        options: ReadOptions,
    ) -> None:
        line, text = first
        row = Record(file.path, text.encode() + b"\n", 0, line, "\t")
        names = np.array([header[0] or "name", *header[1:], *[""] * (row.width - len(header))], TEXT)
        self._facts = facts
        with_facts(Description(0, 0), names, facts, options, file.path)  # refuses a wrong option before the long read
        table = Table(StrayQuotes(file, "\t", len(header), line), "\t", names, True, line, [row], [])
        super().__init__(table, replace(options, decimal=options.decimal or "."), np.array(samples), [0])

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        for batch in self._batches(max_bytes):
            yield Piece(0, self._n_rows, self._numbers(batch).T)

    def describe(self) -> Description:
        description = Description(len(self._numeric), self._n_rows, notes=list(self._notes))
        return with_facts(description, self._words[0], self._facts, self._options, self.name)
