"""Splitting delimited text into cells. Quoting follows RFC 4180; the delimiter " " means any run of blanks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.jit import kernel
from slores_ooc.readers.files import MAX_LINE, TextFile, decoded
from slores_ooc.readers.text.decimals import EXACT, NEWLINE, NO_NUMBER, POINT, SPACE, TAB, parse_decimal
from slores_ooc.readers.text.spellings import is_number
from slores_ooc.schema.names import MISSING_WORDS, TEXT

#: What to do with a column. A slot from 0 up is a column of the numbers; FIRST_TEXT - k is the kth column of text.
SKIP = -1
VACANT = -2
FIRST_TEXT = -3
#: What a cell holds.
EMPTY, MISSING, NUMERIC, WORD = range(4)

#: A quoted cell of more lines than this is taken for one that is never closed.
MAX_QUOTED_LINES = 10_000

_QUOTE, _N, _A = b'"NA'
_MORE, _LAST, _OPEN_QUOTE, _STRAY_QUOTE, _RAGGED, _OCCUPIED = range(6)
#: Cells are cut out through 8 bytes for each of theirs, within the 400 that a batch allows for a word.
_SHORT_CELL = 32


@kernel
def _cell(text: np.ndarray, at: int, delimiter: int) -> tuple[int, int, int, int, int]:
    """One cell: (status, its start, its end, the next cell's start, the line ends that it passed)."""
    while text[at] == SPACE or (text[at] == TAB and delimiter != TAB):
        at += 1
    start = at
    lines = 0
    if text[at] == _QUOTE:
        at += 1
        while at < len(text) and (text[at] != _QUOTE or text[at + 1] == _QUOTE):
            lines += text[at] == NEWLINE
            at += 2 if text[at] == _QUOTE else 1
        if at >= len(text):
            return _OPEN_QUOTE, start, start, at, lines
    closed = at + 1
    while text[at] != delimiter and text[at] != NEWLINE and (text[at] != TAB or delimiter != SPACE):
        at += 1
    stop = at
    while stop > start and (text[stop - 1] == SPACE or text[stop - 1] == TAB):
        stop -= 1
    if lines and stop != closed:
        return _STRAY_QUOTE, start, stop, at + 1, lines
    if delimiter == SPACE:
        while text[at] == SPACE or text[at] == TAB:
            at += 1
        if text[at] != NEWLINE:
            return _MORE, start, stop, at, lines
    return (_LAST if text[at] == NEWLINE else _MORE), start, stop, at + 1, lines + (text[at] == NEWLINE)


@kernel
def _record(text: np.ndarray, at: int, delimiter: int, spans: np.ndarray) -> tuple[int, int, int, int]:
    """One row: (status, cells, the next row's start, lines). `spans` gets the start, end and kind of the cells."""
    status = _MORE
    count = 0
    lines = 0
    while status == _MORE:
        status, start, stop, at, passed = _cell(text, at, delimiter)
        if count < len(spans):
            found, _, end = parse_decimal(text, start, POINT)
            kind = EMPTY if stop == start else NUMERIC if found != NO_NUMBER and end == stop else WORD
            spans[count, 0] = start
            spans[count, 1] = stop
            spans[count, 2] = kind
        count = count + 1
        lines = lines + passed
    return status, count, at, lines


@kernel
def _rows(
    text: np.ndarray,
    at: int,
    line: int,
    delimiter: int,
    mark: int,
    bare_mark: int,
    slots: np.ndarray,
    fewest: int,
    numbers: np.ndarray,
    spans: np.ndarray,
    places: np.ndarray,
    odd: np.ndarray,
) -> tuple[int, int, int, int, int, int]:
    """Fill the arrays until one is full: (status, position, line, rows, odd cells, the column of a fault).

    `places` gets each row's line and start, and `odd` the row, column, start and end of each cell left to Python.
    `mark` is the decimal mark within quotes, and `bare_mark` that of the other cells.
    """
    rows = n_odd = 0
    while at < len(text) and rows < len(numbers) and n_odd + len(slots) <= len(odd):
        next_at = at
        next_line = line
        next_odd = n_odd
        status = _MORE
        column = 0
        filled = False
        while status == _MORE:
            slot = slots[column] if column < len(slots) else VACANT
            column += 1
            if slot >= 0:
                found, value, end = parse_decimal(text, next_at, bare_mark)
                if found == EXACT and text[end] == delimiter and (delimiter != SPACE or text[end + 1] > SPACE):
                    numbers[rows, slot] = value
                    next_at = end + 1
                    filled = True
                    continue
            status, start, stop, next_at, passed = _cell(text, next_at, delimiter)
            if status > _LAST:
                return status, at, line, rows, n_odd, column
            next_line += passed
            quoted = stop - start >= 2 and text[start] == _QUOTE and text[stop - 1] == _QUOTE
            first = start + quoted
            length = stop - start - 2 * quoted
            filled = filled or length > 0
            if slot <= FIRST_TEXT:
                spans[rows, FIRST_TEXT - slot, 0] = start
                spans[rows, FIRST_TEXT - slot, 1] = stop
            elif slot == VACANT and length and column <= len(slots):
                return _OCCUPIED, at, line, rows, n_odd, column
            elif slot >= 0:
                found, value, end = parse_decimal(text, first, mark if quoted else bare_mark)
                numbers[rows, slot] = value if found == EXACT and end == first + length else np.nan
                absent = length == 0 or (length == 2 and text[first] == _N and text[first + 1] == _A)
                if np.isnan(numbers[rows, slot]) and not absent:
                    odd[next_odd, 0] = rows
                    odd[next_odd, 1] = column - 1
                    odd[next_odd, 2] = start
                    odd[next_odd, 3] = stop
                    next_odd += 1
        if filled:
            if not fewest <= column <= len(slots):
                return _RAGGED, at, line, rows, n_odd, column
            places[rows, 0] = line
            places[rows, 1] = at
            rows = rows + 1
            n_odd = next_odd
        at = next_at
        line = next_line
    return _LAST, at, line, rows, n_odd, 0


def _cell_texts(text: bytes, spans: np.ndarray, path: str, lines: np.ndarray) -> np.ndarray:
    """`cell_text` of many cells. Short ones of plain ASCII, which is nearly all, are cut out together."""
    lengths = spans[:, 1] - spans[:, 0]
    if 0 < (width := int(lengths.max(initial=0))) <= _SHORT_CELL:
        inside = np.arange(width) < lengths[:, None]
        cut = np.frombuffer(text, np.uint8).take(spans[:, :1] + np.arange(width), mode="clip")
        if ((cut > _QUOTE) & (cut < 128) | ~inside).all():  # no quote, blank or control character
            return (cut * inside).view(f"S{width}")[:, 0].astype(TEXT)
    cells = zip(spans.tolist(), lines.tolist(), strict=True)
    return np.array([cell_text(text[start:stop], path, line) for (start, stop), line in cells], TEXT)


def cell_text(raw: bytes, path: str, line: int) -> str:
    if len(raw) >= 2 and raw[0] == raw[-1] == _QUOTE:
        raw = raw[1:-1].replace(b'""', b'"')
    return decoded(raw, path, line).strip()


class Record:
    """One row of the first few, whose cells are decoded on demand."""

    def __init__(self, path: str, text: bytes, at: int, line: int, delimiter: str) -> None:
        self.path = path
        self.text = text
        self.start = at
        self.line = line
        self._delimiter = ord(delimiter)
        status, self.width, self.end, self.n_lines = self._split(np.empty((0, 3), np.int32))
        self.complete = status == _LAST
        #: The text ends within a quoted cell.
        self.is_open = status == _OPEN_QUOTE
        self._spans: np.ndarray | None = None

    def _split(self, spans: np.ndarray) -> tuple[int, int, int, int]:
        return _record(np.frombuffer(self.text, np.uint8), self.start, self._delimiter, spans)

    @property
    def raw(self) -> bytes:
        return self.text[self.start : self.end]

    @property
    def spans(self) -> np.ndarray:
        if self._spans is None:
            self._spans = spans = np.empty((self.width, 3), np.int32)
            self._split(spans)
            for column in map(int, np.flatnonzero(spans[:, 2] == WORD)):
                cell = self.loose(column)
                if is_number(cell):
                    spans[column, 2] = EMPTY if not cell else MISSING if cell.lower() in MISSING_WORDS else NUMERIC
        return self._spans

    @property
    def kinds(self) -> np.ndarray:
        return self.spans[:, 2]

    @property
    def quoted(self) -> np.ndarray:
        """True for each cell that begins with a quote."""
        return np.frombuffer(self.text, np.uint8)[self.spans[:, 0]] == _QUOTE

    def loose(self, column: int) -> str:
        """A cell for a guess: bytes that are not UTF-8 are no error yet."""
        start, stop, _ = self.spans[column].tolist()
        return self.text[start:stop].strip(b'"').decode(errors="backslashreplace").strip()

    def cells(self) -> np.ndarray:
        cells = np.empty(self.width, TEXT)
        for first in range(0, self.width, 4096):
            spans = self.spans[first : first + 4096].tolist()
            cells[first : first + 4096] = [cell_text(self.text[a:b], self.path, self.line) for a, b, _ in spans]
        return cells


def records(path: str, text: bytes, delimiter: str, first_line: int, most: int) -> list[Record]:
    """The first rows from `first_line` on that are complete and not blank."""
    found: list[Record] = []
    at = _skip_lines(text, first_line - 1)
    line = first_line
    while at < len(text) and len(found) < most:
        record = Record(path, text, at, line, delimiter)
        if not record.complete:
            break
        if record.raw.strip(b' \t\n"' + delimiter.encode()):
            found.append(record)
        at = record.end
        line = line + record.n_lines
    return found


def _skip_lines(text: bytes, count: int) -> int:
    at = 0
    for _ in range(count):
        at = text.find(b"\n", at) + 1 or len(text)
    return at


class Batch(NamedTuple):
    """Consecutive rows of a table."""

    text: bytes
    #: NaN where a cell is missing or odd.
    numbers: np.ndarray
    #: One TEXT array per column of text.
    words: list[np.ndarray]
    #: Per row, its line and its start in `text`.
    places: np.ndarray
    #: The row, column, start and end of each cell that should be a number but is not a plain one.
    odd: np.ndarray
    #: Per row and column of text, whether the cell begins with a quote.
    quoted: np.ndarray


class Splitter:
    """Reads a table's rows from `first_line` to the end, treating each column as its slot says."""

    def __init__(
        self, file: TextFile, first_line: int, delimiter: str, mark: str, slots: np.ndarray, bare_mark: str
    ) -> None:
        self._file = file
        self._first_line = first_line
        self._slots = slots.astype(np.int32)
        self._marks = ord(delimiter), ord(mark), 0 if bare_mark == delimiter else ord(bare_mark)
        self._n_numbers = int((slots >= 0).sum())
        self._n_words = int((slots <= FIRST_TEXT).sum())
        self._fewest = int(np.flatnonzero(slots != VACANT).max(initial=0)) + 1
        #: The next line to read.
        self.line = 1

    def batches(self, max_bytes: int, report: bool = False) -> Iterator[Batch]:
        held = b""
        for text in self._file.blocks(min(max_bytes // 16, 2**21), report=report):
            text = held + text
            at = 0
            if self.line < self._first_line:
                count = min(self._first_line - self.line, text.count(b"\n"))
                at = _skip_lines(text, count)
                self.line = self.line + count
            status = _LAST
            while at < len(text) and status == _LAST:
                status, at, column, batch = self._batch(text, at, max_bytes)
                if len(batch.places):
                    yield batch
                if status > _OPEN_QUOTE:
                    raise self._fault(status, column)
            held = text[at:]
            if len(held) > MAX_LINE or held.count(b"\n") > MAX_QUOTED_LINES:
                break
        if held:
            raise self._fault(_OPEN_QUOTE, 0)

    def _batch(self, text: bytes, at: int, max_bytes: int) -> tuple[int, int, int, Batch]:
        height = max_bytes // (48 * self._n_numbers + 400 * self._n_words + 64)
        height = max(min(height, (len(text) - at) // self._fewest), 1)
        numbers = np.empty((height, self._n_numbers))
        spans = np.empty((height, self._n_words, 2), np.int32)
        places = np.empty((height, 2), np.int64)
        odd = np.empty((len(self._slots) + max_bytes // 512, 4), np.int32)
        outputs = numbers, spans, places, odd
        status, at, self.line, rows, n_odd, column = _rows(
            np.frombuffer(text, np.uint8), at, self.line, *self._marks, self._slots, self._fewest, *outputs
        )
        words = [_cell_texts(text, part, self._file.path, places[:rows, 0]) for part in spans[:rows].swapaxes(0, 1)]
        quoted = np.frombuffer(text, np.uint8)[spans[:rows, :, 0]] == _QUOTE
        return status, at, column, Batch(text, numbers[:rows], words, places[:rows], odd[:n_odd], quoted)

    def _fault(self, status: int, column: int) -> InputError:
        place = f"{self._file.path}, line {self.line}"
        if status == _RAGGED:
            remedy = (
                "the file may be cut short; complete or remove the line"
                if column < self._fewest
                else "quote any cell that holds the delimiter"
            )
            return InputError(
                f"{place} should have {self._fewest:,} cells, not {column:,}: {remedy}, "
                "or check --delimiter and --header-row"
            )
        if status == _OCCUPIED:
            return InputError(f"{place}: column {column} has a value but no name; name it in the header or remove it")
        return InputError(f"{place}: a quote is opened but not closed; close it, and double any quote inside a cell")
