"""A small table held whole, column by column, from a file or from memory."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.files import is_url
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import file_size, first_bytes, suffix_of
from slores_ooc.readers.objects import frame_columns, is_frame, is_series
from slores_ooc.readers.places import Place
from slores_ooc.readers.text.spellings import decimal_mark, read_number, why_not_number, workbook_mark
from slores_ooc.readers.text.spreadsheet import is_spreadsheet
from slores_ooc.schema.names import TEXT, as_text, factorised, plain_numbers, shown

#: The kinds of data, as `Reading.kind` has them, that have a null of their own. None is any other frame.
KINDS_WITH_NULLS = ("parquet", "pandas", "anndata", "anndata object", None)


@dataclass
class Sheet:
    """The columns of a side table, and how to read their cells."""

    name: str
    #: "1", "2", ... if there is no header.
    names: np.ndarray
    columns: list[np.ndarray]
    has_header: bool
    #: The IDs that the format itself marks as such.
    index: np.ndarray | None = None
    #: For text, the line of each row.
    lines: np.ndarray | None = None
    delimiter: str = ","
    notes: list[str] = field(default_factory=list)
    #: Its source has a null of its own, so the text NA is a value.
    has_nulls: bool = False
    #: For a workbook, per column: true where a cell is text that follows the decimal mark, rather than a number.
    spelled: list[np.ndarray] | None = None
    _plain: dict[int, np.ndarray | None] = field(default_factory=dict)

    def plain(self, column: int) -> np.ndarray | None:
        """The column's `plain_numbers`."""
        if column not in self._plain:
            self._plain[column] = plain_numbers(as_text(self.columns[column]))
        return self._plain[column]

    def __len__(self) -> int:
        return len(self.columns[0])

    @property
    def is_table_file(self) -> bool:
        """The sheet is a text or Parquet file, whose columns the user can pick as FILE:A,B."""
        return self.lines is not None or (self.has_header and os.path.isfile(self.name))

    def place(self, row: int, column: int) -> str:
        where = f"position {row}" if self.lines is None else f"line {self.lines[row]}"
        return f"{self.name}, {where}" + (f", column {shown(self.names[column])}" if len(self.columns) > 1 else "")

    def numbers(self, column: int, rows: np.ndarray, mark: str | None = None) -> np.ndarray:
        """These rows of a column as finite numbers."""
        is_text = self.columns[column].dtype.kind not in "biuf"
        if self.spelled is not None:
            values = self._of_workbook(column, rows, self.spelled[column][rows], mark)
        else:
            values = self._parsed(column, rows, mark) if is_text else self.columns[column][rows]
        values = values.astype(np.float64)
        if not np.isfinite(values).all():
            at = int(np.argmin(np.isfinite(values)))
            fault = "missing" if math.isnan(values[at]) else "infinite"
            raise InputError(f"{self.place(rows[at], column)}: the value is {fault}; give a finite number")
        return values

    def _of_workbook(self, column: int, rows: np.ndarray, spelled: np.ndarray, stated: str | None) -> np.ndarray:
        values = np.empty(len(rows))
        values[~spelled] = self._parsed(column, rows[~spelled], ".")
        cells = zip(rows[spelled].tolist(), self.columns[column][rows[spelled]].tolist(), strict=True)
        is_stated = stated is not None and workbook_mark(cells, self.name, stated) == stated
        values[spelled] = self._parsed(column, rows[spelled], stated if is_stated else None)
        return values

    def _parsed(self, column: int, rows: np.ndarray, stated: str | None) -> np.ndarray:
        point_is_certain = stated == "." or (stated is None and self.delimiter != ";")
        if point_is_certain and (numbers := self.plain(column)) is not None:
            return numbers[rows]
        distinct, codes = factorised(as_text(self.columns[column][rows]))
        example = np.empty(len(distinct), np.int64)
        example[codes[::-1]] = rows[::-1]
        lines = example + 1 if self.lines is None else self.lines[example]
        cells = distinct.tolist()
        mark = stated or decimal_mark(zip(lines.tolist(), cells, strict=True), self.name, self.delimiter)
        values = [read_number(cell.strip(), mark, stated is not None) for cell in cells]
        if None in values:
            at = values.index(None)
            remedy = "correct the cell, or if this is a covariate of levels, name it with --categorical"
            raise InputError(f"{self.place(example[at], column)}: {why_not_number(cells[at], mark, remedy)}")
        return np.array(values)[codes]


def load_sheet(
    source: Any,
    options: ReadOptions,
    *,
    known: np.ndarray | None = None,
    named: Sequence[str] = (),
    n_rows: int | None = None,
) -> Sheet:
    """`known` IDs, `named` columns and the expected `n_rows` help to tell a header from data."""
    if is_frame(source) or is_series(source):
        names, columns, index = frame_columns(source)
        sheet = Sheet("the DataFrame", names, columns, True, index, has_nulls=True)
    elif not isinstance(source, str | os.PathLike):
        sheet = replace(_from_array(source, "the array"), has_nulls=True)
    elif is_url(source):
        sheet = _from_file(Place.at(str(source), options.storage_options), options, known, named, n_rows)
    else:
        sheet = _from_file(os.path.expanduser(os.fsdecode(source)), options, known, named, n_rows)
    if not sheet.columns or not len(sheet):
        raise InputError(f"{sheet.name} is empty; it needs one row per sample")
    return sheet


def _from_file(
    path: str, options: ReadOptions, known: np.ndarray | None, named: Sequence[str], n_rows: int | None
) -> Sheet:
    is_zarr = os.path.isdir(os.path.join(path, "obs"))
    magic = b"" if is_zarr or (file_size(path) and is_spreadsheet(path)) else first_bytes(path, 6)
    if magic == b"\x93NUMPY":
        from slores_ooc.readers.formats.npy import load_small

        return _from_array(load_small(path), path)
    if magic.startswith(b"PAR1\x15"):
        from slores_ooc.readers.formats.parquet import load_columns

        names, columns, index = load_columns(path)
        return Sheet(path, names, columns, True, index, has_nulls=True)
    if magic.startswith(b"\x89HDF") or is_zarr:
        from slores_ooc.readers.formats.annotated import load_obs

        names, columns, index = load_obs(path, named)
        return Sheet(path, names, columns, True, index, has_nulls=True)
    if suffix_of(path) == ".cls":
        from slores_ooc.readers.formats.gct import read_cls

        return _from_array(read_cls(path, options.encoding), path)
    if suffix_of(path) == ".sample":
        from slores_ooc.readers.formats.oxford_sample import read_sample_file

        table = read_sample_file(path, options.encoding)[0]
        return Sheet(path, np.array(list(table), TEXT), list(table.values()), True)
    return _from_text(path, options, known, named, n_rows)


def _from_array(values: Any, name: str) -> Sheet:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} has rows of different lengths") from error
    if array.ndim not in (1, 2) or array.dtype.kind in "cV":
        raise InputError(
            f"{name} has shape {array.shape} and type {array.dtype}; it needs one row of values per sample"
        )
    columns = [array] if array.ndim == 1 else list(array.T)
    return Sheet(name, np.arange(1, len(columns) + 1).astype(TEXT), columns, False)


def _from_text(
    path: str, options: ReadOptions, known: np.ndarray | None, named: Sequence[str], n_rows: int | None
) -> Sheet:
    try:
        sheet = _read_text(path, None, known, named, n_rows)
    except InputError:
        if options.encoding is None:
            raise
        # The encoding was stated for the data, and this file may come from elsewhere, so UTF-8 goes first.
        sheet = _read_text(path, options.encoding, known, named, n_rows)
    return sheet


def _read_text(
    path: str, encoding: str | None, known: np.ndarray | None, named: Sequence[str], n_rows: int | None
) -> Sheet:
    from slores_ooc.readers.text import cells, dialect

    table = dialect.inspect(path, ReadOptions(encoding=encoding), known, named, side=True)
    used = np.flatnonzero(~table.vacant())
    slots = np.full(len(table.names), cells.VACANT)
    slots[used] = cells.FIRST_TEXT - np.arange(len(used))
    splitter = table.splitter(slots)
    batches = [(batch.words, batch.places[:, 0].copy(), batch.quoted) for batch in splitter.batches(2**23)]
    columns = [np.concatenate([words[at] for words, _, _ in batches]) for at in range(len(used))]
    lines = np.concatenate([lines for _, lines, _ in batches])
    notes = table.notes + table.file.notes
    sheet = Sheet(path, table.names[used], columns, table.has_header, None, lines, table.delimiter, notes)
    if len(columns) == 1 and n_rows is not None and len(lines) < n_rows:
        if table.header_in_doubt and len(lines) == n_rows - 1:  # the first label was merely the only one of its kind
            sheet.columns = [np.concatenate([sheet.names, columns[0]])]
            sheet.lines = np.append(lines[0] - 1, lines)
            sheet.names = np.array(["1"], TEXT)
            sheet.has_header = False
        elif splitter.line - table.first_line == n_rows:  # the blank lines are missing values
            sheet.columns = [np.full(n_rows, "", TEXT)]
            sheet.lines = np.arange(table.first_line, splitter.line)
            sheet.columns[0][lines - table.first_line] = columns[0]
    if table.is_workbook:
        quoted = np.concatenate([quoted for _, _, quoted in batches])
        sheet.spelled = [np.isin(np.asarray(sheet.lines), lines[own]) for own in quoted.T]
    return sheet
