"""A tab-separated table with a feature in each row, inside a file that describes its samples elsewhere."""

import csv
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile
from slores_ooc.readers.formats.annotated import annotate
from slores_ooc.readers.source import Piece
from slores_ooc.readers.text.cells import Record
from slores_ooc.readers.text.dialect import Table
from slores_ooc.readers.text.table_source import TableSource
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import TEXT, listed

#: What is known of the samples, by name. The first is their IDs.
Facts = dict[str, np.ndarray]


def cells_of(line: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line.rstrip("\t")], delimiter="\t"))]


def with_facts(
    description: Description, names: np.ndarray, facts: Facts, options: ReadOptions, path: str
) -> Description:
    index, *others = facts
    annotate(
        description, names, np.array(list(facts), TEXT), index, facts.__getitem__, options, path, table="its header"
    )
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
        table = Table(file, "\t", names, True, line, [row], [])
        super().__init__(table, replace(options, decimal=options.decimal or "."), np.array(samples), [0])

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        for batch in self._batches(max_bytes):
            yield Piece(0, self._n_rows, self._numbers(batch).T)

    def describe(self) -> Description:
        description = Description(len(self._numeric), self._n_rows, notes=list(self._notes))
        return with_facts(description, self._words[0], self._facts, self._options, self.name)
