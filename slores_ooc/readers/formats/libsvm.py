"""LIBSVM (SVMlight) text: `label index:value index:value ... # comment`."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from slores_ooc.errors import InputError
from slores_ooc.jit import interpreted, kernel
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile, file_size
from slores_ooc.readers.source import MAX_EXTENT, Piece, Share, Source, SplitSource, in_runs
from slores_ooc.readers.text.decimals import (
    EXACT,
    NEWLINE,
    NO_NUMBER,
    POINT,
    SPACE,
    TAB,
    decimal_in_python,
    index_in_python,
    parse_decimal,
    parse_index,
)
from slores_ooc.schema.description import Description
from slores_ooc.schema.labels import as_labels
from slores_ooc.schema.names import shown

_COLON, _HASH, _Q, _I, _D = b":#qid"
_WORD = re.compile(rb"[^ \t\n#]*")

# The parser's state between blocks, as positions in an array: a long line may span several blocks.
_LINE, _IN_ROW, _IN_COMMENT, _PREVIOUS, _BLANKS, _INNER_BLANKS = range(6)
_FINE, _BAD_WORD, _BAD_ORDER, _BAD_INDEX = range(4)
#: Python parses this many bytes in a twentieth of a second. The kernel takes two seconds to compile.
_WORTH_COMPILING = 100_000


@kernel
def _ends_word(byte: int) -> bool:
    return (byte == SPACE) | (byte == NEWLINE) | (byte == TAB) | (byte == _HASH)


@kernel
def _parse(
    text: np.ndarray,
    state: np.ndarray,
    lowest: int,
    highest: int,
    labels: np.ndarray,
    starts: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    hard: np.ndarray,
) -> tuple[int, int, int, int, int]:
    """Parse a block that ends in white space: (fault, its position, rows begun, entries, hard numbers).

    A row of `hard` is a number left to Python: its entry (or -1 - row for a label), its position and its line.
    """
    line = state[_LINE]
    in_row = state[_IN_ROW]
    in_comment = state[_IN_COMMENT]
    previous = state[_PREVIOUS]
    at = rows = entries = n_hard = 0
    fault = _FINE
    while at < len(text):
        byte = text[at]
        if byte == NEWLINE:
            state[_BLANKS] += not (in_row or in_comment)
            line = line + 1
            in_row = 0
            in_comment = 0
        elif byte == _HASH:
            in_comment = 1
        if in_comment or _ends_word(byte):
            at += 1
            continue
        first = not in_row
        if first:
            labels[rows] = np.nan
            starts[rows] = entries
            rows = rows + 1
            in_row = 1
            previous = -1
            state[_INNER_BLANKS] = state[_BLANKS]
        index, end = parse_index(text, at)
        if end > at and text[end] == _COLON:
            if index <= previous or not lowest <= index <= highest:
                fault = _BAD_ORDER if index <= previous else _BAD_INDEX
                break
            start = end + 1
            found, value, end = parse_decimal(text, start, POINT)
            if found != EXACT or not _ends_word(text[end]):
                hard[n_hard, 0] = entries
                hard[n_hard, 1] = at
                hard[n_hard, 2] = line
                n_hard += 1
                while not _ends_word(text[end]):
                    end += 1
            indices[entries] = index - lowest
            values[entries] = value
            entries = entries + 1
            previous = index
        elif byte == _Q and text[at + 1] == _I and text[at + 2] == _D and text[at + 3] == _COLON and previous < 0:
            end = parse_index(text, at + 4)[1]
            if not _ends_word(text[end]):
                fault = _BAD_WORD
                break
        else:
            found, value, end = parse_decimal(text, at, POINT)
            if not first or found == NO_NUMBER or not _ends_word(text[end]):
                fault = _BAD_WORD
                break
            labels[rows - 1] = value
            if found != EXACT:
                hard[n_hard, 0] = -rows
                hard[n_hard, 1] = at
                hard[n_hard, 2] = line
                n_hard += 1
        at = end
    state[_LINE] = line
    state[_IN_ROW] = in_row
    state[_IN_COMMENT] = in_comment
    state[_PREVIOUS] = previous
    return fault, at, rows, entries, n_hard


_parse_in_python = interpreted(
    _parse,
    parse_decimal=decimal_in_python,
    parse_index=index_in_python,
    _ends_word=_ends_word.py_func,  # type: ignore[attr-defined]
)


def _word_at(text: bytes, at: int) -> bytes:
    return _WORD.match(text, at).group()  # type: ignore[union-attr]


def _drops_zero(options: ReadOptions) -> bool:
    """Whether index 0 is left out of files that count from 1."""
    return "0" in (*options.drop, *options.ignore) and options.index_base != 0


class _Files(Share):
    def __init__(self, paths: Sequence[str], options: ReadOptions) -> None:
        self._paths = paths
        self._options = options
        self._lowest = 0 if _drops_zero(options) else options.index_base or 0
        self._highest = MAX_EXTENT - 1
        if options.n_features:
            self._highest = min(self._highest, options.n_features - (options.index_base == 0))

    def check_visible(self) -> None:
        file_size(self._paths[0])

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        self.labels: list[np.ndarray] = []
        self.notes: list[str] = []
        self.n_rows = self.width = self._n_bytes = 0
        self.has_zero = False
        for path in self._paths:
            file = TextFile(path, self._options.encoding)
            state = np.zeros(6, np.int64)
            state[_LINE] = 1
            # Four bytes of text can become twelve, and the caller still holds the piece before.
            for text in file.blocks(min(max_bytes // 16, 2**22), split_lines=True, report=True):
                piece = self._piece(path, text, state)
                if piece.values.nnz:
                    yield piece
            self.notes += file.notes
            if state[_INNER_BLANKS]:
                self.notes.append(f"{path}: blank lines skipped, which are not samples: {state[_INNER_BLANKS]:,}")

    def _piece(self, path: str, text: bytes, state: np.ndarray) -> Piece:
        most_rows = text.count(b"\n") + 1
        most_entries = text.count(b":")
        labels = np.empty(most_rows)
        starts = np.zeros(most_rows + 2, np.int32)
        indices = np.empty(most_entries, np.int32)
        values = np.empty(most_entries)
        hard = np.empty((most_rows + most_entries, 3), np.int64)
        resumed = int(state[_IN_ROW])
        arrays = labels, starts[resumed:], indices, values, hard
        self._n_bytes += len(text)
        is_little = self._n_bytes < _WORTH_COMPILING
        parse, content = (_parse_in_python, text) if is_little else (_parse, np.frombuffer(text, np.uint8))
        fault, at, rows, entries, n_hard = parse(content, state, self._lowest, self._highest, *arrays)
        for target, start, line in hard[:n_hard]:
            value = self._hard_number(_word_at(text, start), f"{path}, line {line}")
            if target < 0:
                labels[-1 - target] = value
            else:
                values[target] = value
        if fault:
            raise InputError(f"{path}, line {state[_LINE]}: {self._explain(fault, _word_at(text, at), state)}")
        first_row = self.n_rows - resumed
        height = rows + resumed
        self.labels.append(labels[:rows].copy())
        self.n_rows += rows
        indices = indices[:entries]
        width = 1
        if entries:
            width = int(indices.max()) + 1
            self.width = max(self.width, width)
            self.has_zero = self.has_zero or indices.min() == 0
        starts[height] = entries
        matrix = sp.csr_array((values[:entries], indices, starts[: height + 1]), (height, width))
        if self.has_zero and _drops_zero(self._options):
            matrix.data[matrix.indices == 0] = 0
            matrix.eliminate_zeros()
        return Piece(first_row, 0, matrix)

    def _hard_number(self, word: bytes, place: str) -> float:
        index, _, number = word.rpartition(b":") if word.count(b":") < 2 else word.partition(b":")
        place += f", feature {index.decode()[:20]}" if index else ""
        try:
            value = math.nan if number == b"NA" else float(number.replace(b"_", b"?"))
        except ValueError:
            remedy = "write decimals with a point" if b"," in number else "the line may be cut short"
            raise InputError(f"{place}: {shown(word)} is not index:number; {remedy}") from None
        if math.isinf(value):
            raise InputError(f"{place}: {shown(number)} is infinite; replace it with a finite number")
        if math.isnan(value) and not self._options.allows_missing:
            raise InputError(f"{place}: the value is missing; fill such values with --missing mean or --missing zero")
        return value

    def _explain(self, fault: int, word: bytes, state: np.ndarray) -> str:
        if fault == _BAD_ORDER:
            return f"{shown(word)} follows index {state[_PREVIOUS]}; indices must ascend along a line, without repeats"
        if fault == _BAD_INDEX:
            index = word.partition(b":")[0]
            if not index.strip(b"0"):
                return (
                    "index 0 occurs, but the indices should start at 1, as --index-base, the model or the store says; "
                    "if the earlier files merely lacked it, leave it out with --drop 0. "
                    "Only an append can add it, with --index-base 0"
                )
            if self._highest < MAX_EXTENT - 1:
                return f"index {shown(index)} is beyond the {self._options.n_features:,} features of --n-features"
            return f"index {shown(index)} is beyond the limit of {MAX_EXTENT - 1:,}; renumber the features"
        if re.fullmatch(rb"[-+.\d]+(,[-+.\d]+)+", word):
            return f"{shown(word)} is a list of labels; multilabel data is not supported, so keep one label per line"
        return f"{shown(word)} is not a numeric label at the start of the line, nor index:value; is this LIBSVM text?"


class LibsvmSource(SplitSource):
    """One or more files, which share one index base."""

    portable = True

    def __init__(self, paths: Sequence[str], name: str, options: ReadOptions) -> None:
        options.refuse(name, "LIBSVM text", "label", "id_column", "layer", *["drop"] * (options.drop != ("0",)))
        if options.orientation == "features":
            options.refuse(name, "LIBSVM text", "orientation")
        if options.drop and options.index_base == 0:
            raise InputError(f"{name}: --drop 0 is for indices that count from 1; use --exclude to leave a feature out")
        self.name = name
        self._paths = paths
        self._options = options
        self.n_files = len(paths)

    def split(self, most: int, max_bytes: int) -> list[Share]:
        return [_Files(paths, self._options) for paths in in_runs(self._paths, most)]

    def join(self, shares: Sequence[_Files]) -> None:
        self._shares = shares

    def describe(self) -> Description:
        shares = self._shares
        drops_zero = _drops_zero(self._options)
        if not any(share.n_rows for share in shares):
            raise InputError(f"{self.name} has no samples, only comments or blank lines")
        base = self._options.index_base
        stated = self._options.n_features
        first_column = int(drops_zero or (base is None and not any(share.has_zero for share in shares)))
        n_features = max(max(share.width for share in shares) - first_column, 0)
        if stated and n_features > stated:
            raise InputError(
                f"{self.name}: the indices run from 0 to {stated}, one more than --n-features {stated} allows"
            )
        labels = np.concatenate([part for share in shares for part in share.labels])
        absent = np.isnan(labels)
        labels[absent] = 0
        return Description(
            len(labels),
            stated or n_features,
            labels=None if absent.all() else as_labels(labels, self.name),
            unlabelled=absent if absent.any() and not absent.all() else None,
            index_base=first_column if base is None else base,
            open_ended=stated is None,
            sparse=True,
            notes=[note for share in shares for note in share.notes],
            first_column=first_column,
        )


def open_files(paths: Sequence[str], name: str, options: ReadOptions) -> Source:
    return LibsvmSource(paths, name, options)
