"""What the readers of delimited tables share: streaming the rows, and turning their cells into numbers."""

import math
from collections.abc import Iterator

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.source import StreamSource
from slores_ooc.readers.text import dialect
from slores_ooc.readers.text.cells import FIRST_TEXT, SKIP, VACANT, Batch, cell_text
from slores_ooc.readers.text.spellings import decimal_mark, read_number, why_not_number, workbook_mark
from slores_ooc.schema.names import NUMBER, TEXT, TRUTH_WORDS, factorised, shown


class TableSource(StreamSource):
    """Reads the `numeric` columns as numbers and the `textual` ones as text."""

    def __init__(self, table: dialect.Table, options: ReadOptions, numeric: np.ndarray, textual: list[int]) -> None:
        self.name = table.file.path
        self._table = table
        self._options = options
        self._numeric = numeric
        self._slots = np.where(table.vacant(), VACANT, SKIP).astype(np.int32)
        self._slots[numeric] = np.arange(len(numeric))
        self._textual = list(dict.fromkeys(textual))
        self._slots[self._textual] = FIRST_TEXT - np.arange(len(self._textual))
        if table.is_workbook:
            self._mark = workbook_mark(table.numeric_cells(numeric), self.name, options.decimal)
        else:
            self._mark = options.decimal or decimal_mark(table.numeric_cells(numeric), self.name, table.delimiter)

    def _batches(self, max_bytes: int) -> Iterator[Batch]:
        parts: list[list[np.ndarray]] = [[] for _ in self._textual]
        quoted = []
        self._notes = list(self._table.notes)
        self._saw_truth = False
        self._n_rows = 0
        last_line = 0
        for batch in self._table.splitter(self._slots, self._mark).batches(max_bytes, report=True):
            for part, words in zip(parts, batch.words, strict=True):
                part.append(words)
            quoted += [batch.quoted] * self._table.is_workbook
            yield batch
            self._n_rows = self._n_rows + len(batch.places)
            last_line = int(batch.places[-1, 0])
        if not self._n_rows:
            raise InputError(f"{self.name} has no rows of data from line {self._table.first_line} on; check the file")
        #: Of a workbook's columns of text, the cells that were not numbers.
        self._quoted = dict(zip(self._textual, np.concatenate(quoted).T, strict=True)) if quoted else {}
        self._words = {column: np.concatenate(part) for column, part in zip(self._textual, parts, strict=True)}
        self._notes += self._table.file.notes
        if self._saw_truth:
            self._notes.append(f"{self.name}: read true and false as 1 and 0")
        if (extra := last_line - self._table.body[0].line + 1 - self._n_rows) > 0:
            self._notes.append(
                f"{self.name}: lines that are blank or continue a quoted cell, and so are not rows: {extra:,}"
            )

    def _numbers(self, batch: Batch, wanted: np.ndarray | None = None) -> np.ndarray:
        """The numbers of the `wanted` rows, with the odd cells read and the missing ones checked."""
        seen: dict[bytes, float] = {}
        odd = batch.odd if wanted is None else batch.odd[wanted[batch.odd[:, 0]]]
        for first in range(0, len(odd), 4096):
            part = odd[first : first + 4096]
            values = []
            for row, column, start, stop in part.tolist():
                raw = batch.text[start:stop]
                if raw not in seen:
                    seen[raw] = self._odd_number(raw, int(batch.places[row, 0]), column)
                values.append(seen[raw])
            batch.numbers[part[:, 0], self._slots[part[:, 1]]] = values
            seen.clear()
        numbers = batch.numbers if wanted is None else batch.numbers[wanted]
        if not self._options.allows_missing and np.isnan(numbers).any():
            row, slot = divmod(int(np.argmax(np.isnan(numbers))), numbers.shape[1])
            line = (batch.places if wanted is None else batch.places[wanted])[row, 0]
            raise InputError(
                f"{self._place(line, self._numeric[slot])}: the value is missing; "
                "fill such values with --missing mean or --missing zero"
            )
        return numbers

    def _odd_number(self, raw: bytes, line: int, column: int) -> float:
        cell = cell_text(raw, self.name, line)
        mark = "." if self._table.is_workbook and not raw.startswith(b'"') else self._mark
        value = read_number(cell, mark, self._options.decimal == mark)
        if value is None:
            remedy = "correct the cell, or leave the column out with --drop"
            raise InputError(f"{self._place(line, column)}: {why_not_number(cell, mark, remedy)}")
        if math.isinf(value):
            raise InputError(f"{self._place(line, column)}: {shown(cell)} is infinite; replace it with a finite number")
        self._saw_truth = self._saw_truth or cell.lower() in TRUTH_WORDS
        return value

    def _with_stated_mark(self, cells: np.ndarray, quoted: np.ndarray | None) -> np.ndarray:
        """An annotation is kept as text and read later by the stated mark, so a workbook's numbers get that mark."""
        if not self._table.is_workbook or self._options.decimal != "," or quoted is None:
            return cells
        words, codes = factorised(cells)
        respelled = [word.replace(".", ",") if NUMBER.fullmatch(word) else word for word in words.tolist()]
        return np.where(quoted, cells, np.array(respelled, TEXT)[codes])

    def _place(self, line: int, column: int) -> str:
        title = shown(self._table.names[column]) if self._table.has_header else column + 1
        return f"{self.name}, line {line}, column {title}"

    def _header(self) -> np.ndarray | None:
        return self._table.names[self._numeric] if self._table.has_header else None
