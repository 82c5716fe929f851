"""Matrix Market files: coordinate or array; real, integer or pattern; general, symmetric or skew-symmetric."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.jit import kernel
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers import arrays
from slores_ooc.readers.files import TextFile
from slores_ooc.readers.source import Piece, Source, StreamSource
from slores_ooc.readers.text.decimals import EXACT, NEWLINE, POINT, SPACE, TAB, parse_decimal
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import shown

_PERCENT = ord("%")
_MIRROR_SIGNS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


@kernel
def _parse(
    text: np.ndarray, line: int, numbers: np.ndarray, lines: np.ndarray, hard: np.ndarray
) -> tuple[int, int, int]:
    """Read lines of as many numbers as `numbers` has columns: (rows, hard numbers, the line of a fault or 0).

    A row of `hard` is a word left to Python: its row, column, start and end.
    """
    at = rows = count = n_hard = 0
    while at < len(text):
        if text[at] == NEWLINE:
            if count:
                if count != numbers.shape[1]:
                    return rows, n_hard, line
                rows = rows + 1
                count = 0
            line = line + 1
            at = at + 1
        elif text[at] == SPACE or text[at] == TAB:
            at += 1
        elif text[at] == _PERCENT and not count:
            while text[at] != NEWLINE:
                at += 1
        else:
            if count == numbers.shape[1]:
                return rows, n_hard, line
            found, numbers[rows, count], end = parse_decimal(text, at, POINT)
            lines[rows] = line
            while text[end] != SPACE and text[end] != NEWLINE and text[end] != TAB:
                found = -1
                end = end + 1
            if found != EXACT:
                hard[n_hard, 0] = rows
                hard[n_hard, 1] = count
                hard[n_hard, 2] = at
                hard[n_hard, 3] = end
                n_hard += 1
            at = end
            count = count + 1
    return rows, n_hard, 0


class MatrixMarket(StreamSource):
    def __init__(self, path: str, options: ReadOptions, transpose: bool) -> None:
        self.name = path
        self._options = options
        self._transpose = transpose
        self._file = TextFile(path, options.encoding)
        lines = (line for block in self._file.blocks(2**16) for line in block.split(b"\n")[:-1])
        heading = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
        self._read_banner(next(heading, (0, b""))[1])
        self._size_line, sizes = next((item for item in heading if not item[1].lstrip().startswith(b"%")), (0, b""))
        self._read_sizes(sizes.split())
        self.description = Description(self._shape[transpose], self._shape[not transpose])
        self.description.sparse = self._coordinate or bool(self._mirror)

    def _read_banner(self, banner: bytes) -> None:
        words = banner.decode(errors="replace").lower().split()
        if len(words) != 5 or words[:2] != ["%%matrixmarket", "matrix"] or words[2] not in ("coordinate", "array"):
            raise InputError(
                f"{self.name} starts with {shown(banner)}, not '%%MatrixMarket matrix ...'; check --format"
            )
        self._coordinate = words[2] == "coordinate"
        field = words[3]
        fields = ("real", "double", "integer", "unsigned-integer", *(["pattern"] if self._coordinate else []))
        if field not in fields or words[4] not in _MIRROR_SIGNS:
            raise InputError(f"{self.name} holds a {field:.20} {words[4]:.20} matrix; save it as real and general")
        self._mirror = _MIRROR_SIGNS[words[4]]
        self._per_line = 2 * self._coordinate + (field != "pattern")

    def _read_sizes(self, sizes: list[bytes]) -> None:
        if len(sizes) != 2 + self._coordinate or not all(size.isdigit() and len(size) < 20 for size in sizes):
            raise InputError(
                f"{self.name}: expected the matrix's size after the comments, not {shown(b' '.join(sizes))}"
            )
        rows, columns = self._shape = arrays.checked_shape(sizes[:2], self.name)
        if self._mirror and rows != columns:
            raise InputError(f"{self.name} claims to be symmetric, but it is {rows} x {columns}")
        triangle = rows * (rows + self._mirror) // 2
        self._total = int(sizes[2]) if self._coordinate else triangle if self._mirror else rows * columns

    def _entries(self, max_bytes: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The numbers of each line after the header, with the line's number."""
        line = 1
        seen = 0
        for text in self._file.blocks(min(max_bytes // 64, 2**21), report=True):
            if line <= self._size_line:
                *skipped, text = text.split(b"\n", self._size_line + 1 - line)
                line += len(skipped)
            height = text.count(b"\n")
            numbers = np.empty((height, self._per_line))
            lines = np.empty(height, np.int64)
            hard = np.empty((height * self._per_line, 4), np.int32)
            rows, n_hard, fault = _parse(np.frombuffer(text, np.uint8), line, numbers, lines, hard)
            for row, column, start, end in hard[:n_hard]:
                numbers[row, column] = self._hard_number(text[start:end], lines[row])
            if fault:
                raise InputError(
                    f"{self.name}, line {fault} does not have {self._per_line} numbers; it may be cut short"
                )
            line = line + height
            seen = seen + rows
            if seen > self._total:
                raise InputError(f"{self.name} has more than the {self._total:,} entries that its header states")
            if rows:
                yield numbers[:rows], lines[:rows]
        if seen < self._total:
            raise FileError(
                f"{self.name} has {seen:,} entries, but its header promises {self._total:,}: "
                "it is cut short. Copy or export it again"
            )

    def _hard_number(self, word: bytes, line: int) -> float:
        try:
            value = math.nan if word == b"NA" else float(word.replace(b"_", b"?"))
        except ValueError:
            raise InputError(f"{self.name}, line {line}: {shown(word)} is not a number; correct it") from None
        if math.isinf(value):
            raise InputError(f"{self.name}, line {line}: {shown(word)} is infinite; replace it with a finite number")
        if math.isnan(value) and not self._options.allows_missing:
            raise InputError(f"{self.name}, line {line}: the value is missing; use --missing mean or --missing zero")
        return value

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        done = 0
        self._sides = set[int]()
        for numbers, lines in self._entries(max_bytes):
            if self._coordinate:
                values = numbers[:, 2].copy() if self._per_line == 3 else np.ones(len(numbers))
                pieces = self._sparse(values, *self._places(numbers[:, :2], lines))
            elif self._mirror:
                pieces = self._sparse(numbers[:, 0], *self._triangle(done, len(numbers)))
            else:
                pieces = self._dense(numbers[:, 0], done)
            done += len(numbers)
            yield from map(arrays.flipped, pieces) if self._transpose else pieces

    def _places(self, indices: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places = []
        for index, extent, axis in zip(indices.T, self._shape, ("row", "column"), strict=True):
            good = (index >= 1) & (index <= extent) & (index == np.floor(index))
            if not good.all():
                at = np.argmin(good)
                raise InputError(
                    f"{self.name}, line {lines[at]}: {axis} {index[at]:.15g} is not one of 1 to {extent:,}"
                )
            places.append(index.astype(np.int32) - 1)
        return places[0], places[1]

    def _triangle(self, done: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Where the next values of a lower triangle belong. It is stored by columns, without a skew diagonal."""
        side = self._shape[0] - (self._mirror < 0)
        left = self._total - done  # the last k columns hold k (k + 1) / 2 values
        height = (math.isqrt(8 * left - 7) + 1) // 2
        heights = np.arange(height, max(height - count - 1, 0), -1)
        at = np.arange(count) + (height * (height + 1) // 2 - left)
        ends = np.cumsum(heights)
        column = np.searchsorted(ends, at, "right")
        return self._shape[0] - (ends[column] - at), side - heights[column]

    def _sparse(self, values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Iterator[Piece]:
        yield arrays.coordinate_piece(values, rows, columns, self._shape, self.name)
        if self._mirror and (off := rows != columns).any():
            self._sides.update(np.unique(np.sign(rows[off] - columns[off])).tolist())
            if len(self._sides) > 1:
                raise InputError(f"{self.name} claims to be symmetric, but lists both triangles; mark it as general")
            yield arrays.coordinate_piece(self._mirror * values[off], columns[off], rows[off], self._shape, self.name)

    def _dense(self, values: np.ndarray, done: int) -> Iterator[Piece]:
        """The end of one column, whole columns, and the start of another."""
        height = self._shape[0]
        head = min(-done % height, len(values))
        tail = head + (len(values) - head) // height * height
        for start, stop in ((0, head), (head, tail), (tail, len(values))):
            if stop > start:
                column, row = divmod(done + start, height)
                yield Piece(row, column, values[start:stop].reshape(-1, min(stop - start, height)).T)

    def describe(self) -> Description:
        return replace(self.description, notes=self.description.notes + self._file.notes)

    preview = describe


def open_file(path: str, options: ReadOptions) -> Source:
    return MatrixMarket(path, options, arrays.features_in_rows(path, "a Matrix Market file", options))
