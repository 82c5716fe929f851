"""Working out from its first rows how a delimited table is written: delimiter, titles and header."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile
from slores_ooc.readers.text import plink_dialect
from slores_ooc.readers.text.cells import EMPTY, MISSING, NUMERIC, WORD, Record, Splitter, records
from slores_ooc.readers.text.quotes import StrayQuotes
from slores_ooc.readers.text.spreadsheet import Spreadsheet, is_spreadsheet
from slores_ooc.schema.names import TEXT, counts_from, listed, positions, repeated, shown

_SAMPLE_ROWS = 200
#: A byte that text never holds: the delimiter of a table with one column.
_NO_DELIMITER = "\x01"
_HEADER_WORD = re.compile(
    r"([ _.]?(id|name|gene|sample|probe|patient|feature|label|class|symbol|description|accession|number|ref)s?)+", re.I
)


@dataclass
class Table:
    file: TextFile
    delimiter: str
    #: One per column; "1", "2", ... if there is no header.
    names: np.ndarray
    has_header: bool
    #: The line after the header, or the first line of data.
    first_line: int
    #: The first rows of data.
    body: list[Record]
    notes: list[str]
    #: The reading options that stand in for what only the labels or a column's name showed.
    settled: dict[str, Any] = field(default_factory=dict)

    @property
    def header_in_doubt(self) -> bool:
        """The header of a single column of words is not a usual one, so it may be a value."""
        return self.has_header and bool(self.has(WORD)[0]) and not _HEADER_WORD.fullmatch(self.names[0])

    def has(self, kind: int) -> np.ndarray:
        """Per column, whether one of the first rows holds this kind of cell."""
        return _columns_with(self.body, kind, len(self.names))

    def vacant(self) -> np.ndarray:
        """Columns without a name or a value, as trailing delimiters make."""
        filled = np.zeros(len(self.names), bool)
        for row in self.body:
            filled[: row.width] |= row.kinds[: len(filled)] != EMPTY
        if self.has_header:
            return ~filled & (self.names == "")
        return np.arange(len(filled)) > np.flatnonzero(filled).max(initial=0)

    def sample(self, column: int) -> np.ndarray:
        return np.array([row.loose(column) for row in self.body if column < row.width], TEXT)

    @property
    def is_workbook(self) -> bool:
        """Then a bare number has a point, and only a quoted one was text that follows the decimal mark."""
        return isinstance(self.file, Spreadsheet)

    def numeric_cells(self, columns: np.ndarray) -> Iterator[tuple[int, str]]:
        """Up to some thousands of the first rows' cells in these columns that may show the mark, each with its line."""
        for row in self.body:
            if b"." in row.raw or b"," in row.raw:
                present = columns[columns < row.width]
                for column in (present[row.quoted[present]] if self.is_workbook else present)[:5000]:
                    yield row.line, row.loose(column)

    def splitter(self, slots: np.ndarray, mark: str = ".") -> Splitter:
        return Splitter(self.file, self.first_line, self.delimiter, mark, slots, "." if self.is_workbook else mark)


def _columns_with(rows: Sequence[Record], kind: int, width: int) -> np.ndarray:
    found = np.zeros(width, bool)
    for row in rows:
        found[: row.width] |= row.kinds[:width] == kind
    return found


def _head(file: TextFile, skip: int) -> bytes:
    """Enough whole lines to hold any titles, the header and two rows."""
    blocks: list[bytes] = []
    lengths: list[int] = []
    for block in file.blocks(2**16):
        blocks.append(block)
        lengths += map(len, block.split(b"\n")[:-1])
        longest = max(lengths)
        full = sum(length * 64 > longest for length in lengths[skip:])
        if sum(lengths) > 2**15 and (full >= 3 or len(lengths) > skip + _SAMPLE_ROWS):
            break
    return b"".join(blocks)


def _usual_width(rows: Sequence[Record]) -> int:
    """The commonest width among the later rows, which are the least likely to be titles."""
    counts = Counter(row.width for row in rows[(len(rows) - 1) // 2 :])
    return max(counts, key=lambda width: (counts[width], width))


def _table_width(rows: Sequence[Record]) -> int:
    return _usual_width([row for row in rows if not _is_comment(row)] or rows)


def _are_phrases(rows: Sequence[Record], width: int) -> bool:
    """Whether blanks separate the words of labels such as "B cell", not the columns of a table."""
    later = [row for row in rows[1:] if row.width == width]
    if width > 3 or not later or all(row.kinds[0] != WORD for row in later):
        return False
    if any(row.width == 1 for row in rows[len(rows) // 2 :]):
        return True
    if width == 3 and all(row.kinds[2] != WORD for row in later):
        return False
    later = [row for row in rows if row.width == width]
    return not any(len({row.loose(column) for row in later}) == len(later) for column in range(width - 1))


def _delimiter(path: str, text: bytes, first_line: int) -> str:
    best = _NO_DELIMITER
    best_score = 0.0
    for delimiter in "\t;|, ":
        if delimiter.encode() not in text or (delimiter == " " and best_score):
            continue
        rows = records(path, text, delimiter, first_line, _SAMPLE_ROWS)
        width = _usual_width(rows) if rows else 1
        if width == 1 or (delimiter == " " and _are_phrases(rows, width)):
            continue
        score = sum(1 if row.width == width else 0.5 if 1 < row.width == width - 1 else 0 for row in rows)
        if delimiter == "," and best_score and _commas_are_decimal(records(path, text, best, first_line, _SAMPLE_ROWS)):
            continue
        if score > best_score:
            best = delimiter
            best_score = score
    return best


def _commas_are_decimal(rows: Sequence[Record]) -> bool:
    last = rows[-1]
    return any(last.kinds[column] == NUMERIC and "," in last.loose(column) for column in range(min(last.width, 1000)))


def _all_words(row: Record) -> bool:
    return not (row.kinds == NUMERIC).any()


def _is_comment(row: Record) -> bool:
    return row.raw.lstrip().startswith(b"#")


def _heads(row: Record, last: Record) -> bool:
    """Whether `row` is all words, and so stands out as a header from the `last` row."""
    return _all_words(row) and not (row.kinds == MISSING).any() and not _all_words(last)


def _is_title(row: Record, rest: Sequence[Record], width: int) -> bool:
    """Whether `row` stands above the table. `rest` are the rows after it."""
    if not rest:
        return False
    header_follows = _heads(rest[0], rest[-1])
    if _is_comment(row):
        return _is_comment(rest[0]) or header_follows or row.width - _has_lone_hash(row) != width
    filled = np.flatnonzero(row.kinds != EMPTY)
    if not len(filled) or row.kinds[filled[0]] != WORD:
        return False
    used = _columns_with(rest[-3:], NUMERIC, width) | _columns_with(rest[-3:], WORD, width)
    extent = int(np.flatnonzero(used).max(initial=0)) + 1
    if extent == 1:  # one column: a title is a phrase above a header
        named = _HEADER_WORD.fullmatch(rest[0].loose(0)) is not None and _once(rest)
        return " " in row.loose(0) and (header_follows or named)
    if filled.tolist() == [0] and (row.width > 1 or _all_words(rest[0])):
        return True
    if header_follows and (row.kinds[1:extent] == EMPTY).sum() > (rest[0].kinds[1:extent] == EMPTY).sum():
        return True  # headings that each span several columns
    return row.width < extent - 1 or (header_follows and row.width not in (width, rest[0].width))


def _lack_only_values(titles: Sequence[Record], body: Sequence[Record], width: int) -> bool:
    """Whether the `titles` are rather IDs with empty cells beside them, in a table whose rows all begin with an ID."""
    return all(row.width == width and row.kinds[0] == WORD and not _is_comment(row) for row in (*titles, *body))


def _numbered(width: int) -> np.ndarray:
    return np.arange(1, width + 1).astype(TEXT)


def _has_lone_hash(row: Record) -> bool:
    """`numpy.savetxt` starts its header with "# ", which is a cell of its own where blanks are the delimiter."""
    return row.raw.startswith(b"# ") and row.loose(0) == "#"


def _once(rows: Sequence[Record]) -> bool:
    return all(row.raw != rows[0].raw for row in rows[1:])


def _numbers_of(row: Record, columns: np.ndarray) -> np.ndarray:
    cells = [row.loose(column) for column in columns[columns < row.width][:1000]]
    return np.array([float(cell) if re.fullmatch(r"-?\d+(\.\d+)?", cell) else np.nan for cell in cells])


def _is_header(
    first: Record, body: Sequence[Record], known: np.ndarray | None, named: Sequence[str], side: bool
) -> bool:
    if not body:
        return _all_words(first)
    width = first.width
    words = first.kinds == WORD
    spelled = {int(column): first.loose(column) for column in np.flatnonzero(words)[:100]}
    is_sample = known is not None and any((known == cell).any() for cell in list(spelled.values())[:3])
    if side and (is_sample or _begins_with_sample(first, known)):
        return False
    above_numbers = words & _columns_with(body, NUMERIC, width)
    if (words & ~_columns_with(body, WORD, width)).any() or above_numbers[1:].any() or _is_comment(first):
        return True
    if is_sample or any(cell == row.loose(at) for at, cell in spelled.items() for row in body if at < row.width):
        return False
    folded = {name.casefold() for name in named}
    if any(cell.casefold() in folded or _HEADER_WORD.fullmatch(cell) for cell in spelled.values()):
        return True
    if _all_words(first):
        return bool(words.any()) and not (side and width > 1 and first.kinds[-1] == MISSING)
    return _numbers_are_names(first, body, None if side else known, side)


def _begins_with_sample(first: Record, known: np.ndarray | None) -> bool:
    """Whether a row that holds a word begins with a sample's number, or with its family and individual IDs."""
    if known is None or not (first.kinds == WORD).any():
        return False
    names = plink_dialect.sample_names(first)
    if first.kinds[0] != NUMERIC:  # after a word, a number may be the name of a column
        names = [names[0], names[-1]]
    return any((known == name).any() for name in names if name)


def _is_plain(first: Record, body: Sequence[Record], has_header: bool) -> bool:
    """Whether the table alone shows if its first row is a header."""
    try:
        return _is_header(first, body, None, (), False) == has_header
    except InputError:
        return False


def _numbers_are_names(first: Record, body: Sequence[Record], known: np.ndarray | None, side: bool) -> bool:
    columns = np.flatnonzero(first.kinds == NUMERIC)
    cells = np.array([first.loose(column) for column in columns[:1000]], TEXT)
    if len(repeated(cells)):
        return False
    values = _numbers_of(first, columns)
    below = [_numbers_of(row, columns) for row in body[:20]]
    whole = all(cell.isdigit() for cell in cells.tolist())
    fractions_below = any((row != np.rint(row)).any() for row in below)
    counting = counts_from(cells, 0) or counts_from(cells, 1)
    row_names = first.kinds[0] == EMPTY and all(row.kinds[0] in (WORD, NUMERIC) for row in body)
    if row_names and (counts_from(cells, 0) or body[0].kinds[0] == WORD):
        return True
    if (counting and len(cells) >= 8) or (counts_from(cells, 0) and len(cells) >= 3 and fractions_below):
        return True
    if known is not None and len(cells) >= 3 and first.kinds[0] == WORD and (positions(cells, known) >= 0).mean() > 0.9:
        return True
    if side:
        return False
    rising = [bool((np.diff(row) > 0).all()) for row in (values, *below)]
    if (len(cells) >= 8 and rising[0] and not any(rising[1:])) or (
        whole and len(cells) >= 3 and (counting or (fractions_below and first.kinds[0] != NUMERIC))
    ):
        raise InputError(
            f"{first.path}, line {first.line} could be column names or data; "
            f"use --header-row {first.line} if it holds names, or --header-row 0 if it does not"
        )
    return False


def _names(header: Record, body: Sequence[Record], width: int, delimiter: str) -> np.ndarray:
    names = header.cells()
    if header.raw.startswith(b"#") and names[0] != "#":
        names[0] = names[0].removeprefix("#").strip()
    last_filled = any(row.width == width and row.kinds[-1] != EMPTY for row in body)
    if len(names) == width - 1 and last_filled:  # R leaves the row names' column out of the header
        firsts = np.array([row.loose(0) for row in body], TEXT)
        spelled = all(row.kinds[0] == WORD or row.raw.startswith(b'"') for row in body)
        if len(repeated(firsts)) or not (spelled or counts_from(firsts, 1) or delimiter in "\t "):
            raise InputError(
                f"{header.path}, line {body[0].line} has {width:,} cells, but the header has {len(names):,} names; "
                "name every column, or check --delimiter and --header-row"
            )
        return np.concatenate([np.array([""], TEXT), names])
    return np.concatenate([names, np.full(max(width - len(names), 0), "", TEXT)])


def inspect(
    path: str, options: ReadOptions, known: np.ndarray | None, named: Sequence[str], *, side: bool = False
) -> Table:
    """Read the first rows of a table.

    `known` are sample IDs from another file and `named` the columns that options name. A `side` table has no
    options of its own, so a first row of numbers is data unless it is plainly a header.
    """
    sought = named if side else list(filter(None, [options.own_label]))
    if not is_spreadsheet(path):
        return _table_of(TextFile(path, options.encoding), options, known, named, side)
    sheet = Spreadsheet(path, options.sheet, sought)
    table = _table_of(sheet, options, known, named, side)
    if not sheet.merged.ranges:
        return table
    may_be_headed = options.header_row is None and (table.has_header or _all_words(table.body[0]))
    if may_be_headed and (line := sheet.merged.lower_tier(table.first_line - table.has_header)):
        table = _table_of(sheet, replace(options, header_row=line), known, named, side)
    return _with_merged_columns(table, sheet, options)


def _with_merged_columns(table: Table, sheet: Spreadsheet, options: ReadOptions) -> Table:
    """Once the header is known: give a cell that is merged over columns to each, as a value or as a numbered name."""
    sheet.merged.first_data_line = table.first_line
    table.body = records(sheet.path, _head(sheet, table.first_line), "\t", table.first_line, _SAMPLE_ROWS)
    if not table.has_header or "" in options.needed:  # a model may know such a column as one without a name
        return table
    for first, *others in sheet.merged.spans_in(table.first_line - 1):
        if (name := table.names[first]) and others and not any(table.names[others]):
            table.names[others] = [f"{name}.{count}" for count in range(1, len(others) + 1)]
            further = listed(table.names[others], 3)
            table.notes.append(f"{sheet.path}: the merged cell {shown(name)} heads further columns, named {further}")
    return table


def _table_of(
    file: TextFile, options: ReadOptions, known: np.ndarray | None, named: Sequence[str], side: bool
) -> Table:
    """As `inspect`, for text that is open."""
    path = file.path
    text = _head(file, options.header_row or 0)
    declared = re.match(rb'"?sep=([^\w\n"])"?[,;\t]*\n', text)  # a line that Excel understands
    plink_header = plink_dialect.header_line(text) if side else None
    header_row = plink_header or options.header_row
    first_line = header_row or (2 if declared else 1)
    delimiter = file.delimiter or options.delimiter
    delimiter = delimiter or (declared[1].decode("latin-1") if declared else _delimiter(path, text, first_line))
    if side and not (declared or file.delimiter) and delimiter in ("\t", _NO_DELIMITER):
        splits = plink_dialect.mixes_blanks if delimiter == "\t" else plink_dialect.are_columns
        if splits(path, text, first_line, known, plink_header is not None):
            delimiter = " "
    rows = records(path, text, delimiter, first_line, _SAMPLE_ROWS)
    if rows and not file.delimiter and (width := _table_width(rows)) > 1:
        file = StrayQuotes(file, delimiter, width, first_line)
        if b'"' in text:
            text = _head(file, options.header_row or 0)
            rows = records(path, text, delimiter, first_line, _SAMPLE_ROWS)
    if not rows:
        raise InputError(f"{path} has no rows from line {first_line} on, or has a quote that is never closed")
    if options.header_row and rows[0].line != options.header_row:
        raise InputError(f"{path}, line {options.header_row} is blank, so it cannot be the --header-row")
    titles: list[Record] = []
    width = _table_width(rows)
    while len(rows) > 1 and not header_row:
        if not (_is_title(rows[0], rows[1:], width) if header_row is None else _is_comment(rows[0])):
            break
        titles.append(rows.pop(0))
    settled = {}
    if delimiter == " " and _has_lone_hash(rows[0]):
        rows[0] = Record(path, text, rows[0].start + 2, rows[0].line, delimiter)
        has_header = True
    elif header_row is None:
        has_header = _is_header(rows[0], rows[1:], known, named, side)
        if not side and (known is not None or named) and not _is_plain(rows[0], rows[1:], has_header):
            settled["header_row"] = rows[0].line if has_header else 0
    else:
        has_header = header_row > 0
    notes = [f"{path}: skipped the text above line {rows[0].line}"] if titles else []
    if has_header:
        if len(rows) == 1:
            raise InputError(f"{path} has no rows of data below line {rows[0].line}, or a quote that is never closed")
        if header_row is None and not _all_words(rows[0]):
            notes.append(f"{path}: took line {rows[0].line} as column names; if it is data use --header-row 0")
        names = _names(rows[0], rows[1:], _usual_width(rows[1:]), delimiter)
        return Table(file, delimiter, names, True, rows[0].line + rows[0].n_lines, rows[1:], notes, settled)
    if side and titles and _lack_only_values(titles, rows, width):
        return Table(file, delimiter, _numbered(width), False, titles[0].line, titles + rows, [], settled)
    if not all(map(_is_comment, titles)):
        raise InputError(
            f"{path}, line {titles[-1].line} does not fit the {width:,} columns below it; "
            "remove it if it is a title, or check --delimiter and --header-row"
        )
    return Table(file, delimiter, _numbered(width), False, rows[0].line if titles else first_line, rows, notes, settled)
