"""Telling a quote that merely begins a cell's text, as in a log of queries, from one that opens a quoted cell.

Under RFC 4180 such a quote would swallow every row up to the next one.
"""

import re
from collections.abc import Iterator
from functools import cache

import numpy as np

from slores_ooc.jit import kernel
from slores_ooc.readers.files import MAX_LINE, TextFile
from slores_ooc.readers.text.cells import MAX_QUOTED_LINES, Record
from slores_ooc.readers.text.decimals import NEWLINE, SPACE, TAB

_QUOTE = ord('"')
_QUOTED = rb'"(?:[^"]|"")*+"'
#: Without padding: in prose, a number after a comma has a blank before it.
_NUMBER = re.compile(rb"[+-]?(\d+[.,]?\d*|\.\d+)([eE][+-]?\d+)?")
_NO_VALUE = (b"", b"NA")
#: The lines below a quote that are looked at. So many lines of prose never all have a row's number of cells.
_WITNESSES = 10
#: Up to this many lines of prose may look like rows by chance, even with numbers in the right places.
_BY_CHANCE = 2


@kernel
def _suspect_line(text: np.ndarray, at: int, delimiter: int, width: int) -> tuple[int, bool]:
    """The start of the next line that leaves a quote open, or that is short of cells and quotes a delimiter.

    Also whether a sound line on the way quotes a delimiter.
    """
    needs_quotes = False
    while at < len(text):
        start = at
        cells = 1
        hidden = 0
        begins_cell = True
        while text[at] != NEWLINE:
            if text[at] == _QUOTE and begins_cell:
                at += 1
                while text[at] != _QUOTE or text[at + 1] == _QUOTE:
                    if text[at] == NEWLINE:
                        return start, needs_quotes
                    hidden += text[at] == delimiter
                    at += 2 if text[at] == _QUOTE else 1
            if text[at] == delimiter or (text[at] == TAB and delimiter == SPACE):
                cells += delimiter != SPACE or not begins_cell
                begins_cell = True
            elif text[at] != SPACE and text[at] != TAB:
                begins_cell = False
            at += 1
        if hidden and cells < width:
            return start, needs_quotes
        needs_quotes |= hidden > 0
        at += 1
    return at, needs_quotes


@cache
def _cell_pattern(delimiter: str, quoting: bool) -> re.Pattern[bytes]:
    """A cell and the delimiter after it."""
    marks = rb" \t" if delimiter == " " else re.escape(delimiter.encode())
    padding = b"" if delimiter == " " else b" *"
    quoted = b"%b%b%b|" % (padding, _QUOTED, padding) if quoting else b""
    return re.compile(b"(%b[^%b]*)[%b]%b" % (quoted, marks, marks, b"+" * (delimiter == " ")))


def line_cells(line: bytes, delimiter: str, width: int | None = None) -> list[bytes]:
    """The cells of a line on its own, with their quotes. A quote that is not closed at a cell's end is text.

    If only that gives the line its `width`, every quote is.
    """
    ended = (line.strip(b" \t") if delimiter == " " else line) + delimiter.encode()
    cells = _cell_pattern(delimiter, True).findall(ended)
    if width is not None and len(cells) < width:
        bare = _cell_pattern(delimiter, False).findall(ended)
        return bare if len(bare) == width else cells
    return cells


def unquoted(cell: bytes) -> bytes:
    cell = cell.strip(b" ")
    return cell[1:-1].replace(b'""', b'"') if len(cell) > 1 and cell[0] == cell[-1] == _QUOTE else cell


def _is_quoted(cell: bytes) -> bool:
    return re.fullmatch(_QUOTED, cell.strip(b" ")) is not None


def _is_stray(cell: bytes) -> bool:
    return cell.lstrip(b" ").startswith(b'"') and not _is_quoted(cell)


def _escaped(cell: bytes) -> bytes:
    return b'"' + cell.strip(b" ").replace(b'"', b'""') + b'"' if _is_stray(cell) else cell


def _lines_below(text: bytes, start: int, stop: int) -> list[bytes]:
    """The first lines that are not blank, after the one at `start` and before `stop`."""
    lines: list[bytes] = []
    at = text.index(b"\n", start) + 1
    while at < stop and len(lines) < _WITNESSES:
        end = text.index(b"\n", at)
        if text[at:end].strip():
            lines.append(text[at:end])
        at = end + 1
    return lines


def _have_numbers_like(first: list[bytes], rows: list[list[bytes]]) -> bool:
    """Whether some column has a number in the `first` row, and no word in the others."""
    return any(
        _NUMBER.fullmatch(cell) and all(row[at] in _NO_VALUE or _NUMBER.fullmatch(row[at]) for row in rows)
        for at, cell in enumerate(first)
    )


class StrayQuotes(TextFile):
    """The text of a table of `width` columns, in which cells that begin with a stray quote are properly quoted."""

    def __init__(self, file: TextFile, delimiter: str, width: int, first_line: int) -> None:
        super().__init__(file.path, file.encoding)
        self._file = file
        self._mark = delimiter
        self._width = width
        self._first_line = first_line

    def blocks(self, size: int, *, split_lines: bool = False, report: bool = False) -> Iterator[bytes]:
        #: The line at which the next block begins.
        self._line = 1
        #: A quoted cell has held a delimiter or a line end, so the file's writer does quote.
        self._is_quoting = False
        #: The first note of each kind.
        self._remarks: dict[str, str] = {}
        held = b""
        blocks = self._file.blocks(size, report=report)
        for block in blocks:
            done, held = self._mended(held + block, is_last=False)
            if done:
                yield done
            if len(held) > MAX_LINE or held.count(b"\n") > MAX_QUOTED_LINES:
                yield held  # for the splitter to refuse
                yield from blocks
                return
        if held:
            yield b"".join(self._mended(held, is_last=True))
        self.notes = [*self._file.notes, *self._remarks.values()]

    def _mended(self, text: bytes, is_last: bool) -> tuple[bytes, bytes]:
        """The lines that are settled, and the rest, which needs the lines below it."""
        parts = []
        copied = 0
        at = self._table_start(text) if b'"' in text else len(text)
        while at < len(text):
            at, needs_quotes = _suspect_line(np.frombuffer(text, np.uint8), at, ord(self._mark), self._width)
            self._is_quoting |= needs_quotes
            if at == len(text):
                break
            row = Record(self.path, text, at, 0, self._mark)
            if not row.complete and not is_last and len(_lines_below(text, at, len(text))) < _WITNESSES:
                break
            end = text.index(b"\n", at)
            cells = line_cells(text[at:end], self._mark, self._width)
            if len(cells) == self._width and self._is_own_row(cells, row):
                self._remark("a quote that does not enclose its cell was read as text, here and in any later line", row)
                parts += [text[copied:at], self._mark.encode().join(map(_escaped, cells))]
                copied = end
                at = end + 1
            elif row.is_open:
                break
            else:
                self._is_quoting |= row.n_lines > 1
                at = row.end if row.complete else len(text)
        done = b"".join([*parts, text[copied:at]])
        self._line += done.count(b"\n")
        return done, text[at:]

    def _table_start(self, text: bytes) -> int:
        at = 0
        for _ in range(self._first_line - self._line):
            at = text.find(b"\n", at) + 1 or len(text)
        return at

    def _remark(self, remark: str, row: Record) -> None:
        if remark not in self._remarks:
            line = self._line + row.text.count(b"\n", 0, row.start)
            self._remarks[remark] = f"{self.path}, line {line}: {remark}"

    def _is_own_row(self, cells: list[bytes], row: Record) -> bool:
        """Whether the line with these `cells` is a whole row. `row` is what begins there if its quotes count."""
        if not any(map(_is_stray, cells)):
            return False
        if row.complete and row.n_lines == 1:
            return not self._has_lost_a_quote(cells, [])
        lines = _lines_below(row.text, row.start, row.end if row.complete else len(row.text))
        below = [line_cells(line, self._mark, self._width) for line in lines]
        fitting = [other for other in below if len(other) == self._width]
        has_numbers = _have_numbers_like(cells, fitting)
        if len(fitting) < len(below):  # a faulty row must not hide the others
            return has_numbers and len(fitting) > max(_BY_CHANCE, len(below) // 2)
        if not row.complete or row.width != self._width:
            is_cut_short = not below and bool(self._file.notes)  # the last line has no line end
            return not is_cut_short and not self._has_lost_a_quote(cells, below)
        if len(below) == _WITNESSES:
            return True
        are_words = not any(_NUMBER.fullmatch(unquoted(cell)) for other in below for cell in other)
        is_believed = self._is_quoting and len(below) <= _BY_CHANCE
        if below and not is_believed and (has_numbers or (are_words and self._mark == "\t")):
            return True
        if below:
            self._remark("a quoted cell takes in lines that could be rows; if they are, remove its quote", row)
        return False

    def _has_lost_a_quote(self, cells: list[bytes], below: list[list[bytes]]) -> bool:
        """Whether the cell is rather a damaged one: a number, or in a file or a column that is written with quotes."""
        column = next(at for at, cell in enumerate(cells) if _is_stray(cell))
        is_number = len(below) < _WITNESSES and _NUMBER.fullmatch(cells[column].strip(b' "')) is not None
        next_is_quoted = any(_is_quoted(other[column]) for other in below[:1])
        return self._mark != "\t" and (is_number or next_is_quoted or self._is_quoting)
