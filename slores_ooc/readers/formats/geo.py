"""The files of the Gene Expression Omnibus: a series matrix, and SOFT files of a data set or of a family of samples."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import takewhile

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile, progress
from slores_ooc.readers.formats.expression import ExpressionTable, cells_of, check_options, with_facts
from slores_ooc.readers.formats.geo_platforms import Probes, check_platforms, read_probes
from slores_ooc.readers.formats.geo_samples import SAMPLE_FIELD, SampleFacts
from slores_ooc.readers.source import Piece, Source, StreamSource
from slores_ooc.readers.text.spellings import read_number
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import TEXT, plain_numbers, positions, shown

#: The lines around the matrix. A series, a platform and a sample may have tables too.
_BEGIN = re.compile(r'"?!(series_matrix|dataset)_table_begin', re.IGNORECASE)
_END = re.compile(rb'^"?!(series_matrix|dataset)_table_end', re.IGNORECASE | re.MULTILINE)
_ANY_BEGIN = re.compile(r'"?![a-z_]+_table_begin', re.IGNORECASE)
_ANY_END = re.compile(r'"?![a-z_]+_table_end', re.IGNORECASE)
#: The start of an attribute, an entity, or the description of a column.
_ENTRY = re.compile(r'"?![a-z]+_|\^[a-z]+ ?=|#[^\t]*=|#[^"\t]*$', re.IGNORECASE)

#: Each with its number.
_Lines = Iterator[tuple[int, str]]


def _cut_short(path: str) -> FileError:
    return FileError(f"{path} lacks the line that ends its table, so it is cut short; download it again")


def _no_values(path: str) -> InputError:
    return InputError(f"{path} has no table of values, as is usual for sequencing; use the series' supplementary files")


class _UpToEnd(TextFile):
    """The text above the line that ends the matrix."""

    def blocks(self, size: int, *, split_lines: bool = False, report: bool = False) -> Iterator[bytes]:
        for block in super().blocks(size, split_lines=split_lines, report=report):
            if b"_table_end" in block and (end := _END.search(block)):
                yield block[: end.start()]
                return
            yield block
        raise _cut_short(self.path)


def _setting(line: str) -> tuple[str, str]:
    key, _, value = line.partition("=")
    return key.strip(), value.strip()


def _table_lines(lines: _Lines, path: str) -> Iterator[str]:
    for _, line in lines:
        if _ANY_END.match(line):
            return
        yield line
    raise _cut_short(path)


def _entries(lines: _Lines, path: str) -> Iterator[tuple[str, Iterator[str] | None]]:
    """Each entry of the file, and the lines of the table that it begins, if it does.

    Submitted text may hold a line end, so a line that is no entry belongs to the one before it.
    """
    held: list[str] = []
    for _, line in lines:
        if held and _ENTRY.match(line):
            yield " ".join(held), None
            held = []
        if _ANY_BEGIN.match(line):
            table = _table_lines(lines, path)
            yield line, table
            deque(table, maxlen=0)  # passes over what the caller has left
        else:
            held.append(line)
    if held:
        yield " ".join(held), None


class _Family(StreamSource):
    """Each sample has a table of its own."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self.name = path
        self._options = options

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        self._samples = SampleFacts()
        self._ids: list[str] = []
        self._names: np.ndarray = np.empty(0, TEXT)
        entity = ""  # the sample or platform that the entries are about
        promised = set()
        described: dict[str, Probes] = {}
        used: list[str] = []
        for entry, table in _entries(TextFile(self.name, self._options.encoding).lines(), self.name):
            key, value = _setting(entry)
            if key == "!Series_sample_id":
                promised.add(value)
            elif key in ("^SAMPLE", "^PLATFORM"):
                entity = value
            elif key == "!Sample_platform_id":
                used.append(value)
            elif field := SAMPLE_FIELD.fullmatch(key):
                self._samples.add_field(entity, field[1], value)
            elif table and key.lower() == "!platform_table_begin":
                described[entity] = read_probes(table)
            elif table and key.lower() == "!sample_table_begin":
                yield Piece(len(self._ids), 0, self._values(table, entity)[None])
                self._ids.append(entity)
                progress(self.name, len(self._ids), len(promised) or None)
        if not self._ids:
            raise _no_values(self.name)
        if lacking := sorted(promised - set(self._ids)):
            raise FileError(f"{self.name} has no table for {lacking[0]} of its series; it may be cut short")
        check_platforms({platform: described.get(platform, {}) for platform in used}, self.name, self._options)

    def _values(self, table: Iterator[str], sample: str) -> np.ndarray:
        """A sample's values, in the order of the first sample's probes."""
        rows = [line.rstrip(" ").split("\t") for line in table]
        place = f"{self.name}, sample {sample}"
        if not rows or "VALUE" not in rows[0]:
            raise _no_values(self.name)
        column = rows[0].index("VALUE")
        names = np.array([row[0] for row in rows[1:]], TEXT)
        cells = np.array([row[column] if column < len(row) else "" for row in rows[1:]], TEXT)
        self._names = self._names if self._ids else names
        if not np.array_equal(names, self._names):
            order = positions(self._names, names)
            if len(names) != len(self._names) or (order < 0).any():
                raise InputError(f"{place} has other probes than {self._ids[0]}; use the series matrix of one platform")
            cells = cells[order]
        if (values := plain_numbers(cells)) is not None:
            return values
        numbers = [read_number(cell.strip(), ".", False) for cell in cells.tolist()]
        if None in numbers:
            raise InputError(f"{place}: {shown(cells[numbers.index(None)])} is not a number; correct it")
        return np.array(numbers)

    def describe(self) -> Description:
        description = Description(len(self._ids), len(self._names))
        return with_facts(description, self._names, self._samples.facts(self._ids), self._options, self.name)


def _above_the_matrix(lines: _Lines, path: str) -> Iterator[str]:
    """The entries of the header. After the last, `lines` go on with the matrix."""
    return takewhile(lambda entry: not _BEGIN.match(entry), (entry for entry, _ in _entries(lines, path)))


def _platform_row(entry: str) -> list[str]:
    """The platforms that this entry of a series matrix or a data set names, if any."""
    if entry.lstrip('"').startswith("!Sample_platform_id"):
        return list(filter(None, cells_of(entry)[1:])) or [_setting(entry)[1]]
    key, value = _setting(entry)
    return [value] if key == "!dataset_platform" else []


def check_stack(paths: Sequence[str], name: str, options: ReadOptions) -> None:
    """A series on several platforms comes as a matrix for each, and a pattern easily takes in all of them."""
    platforms: dict[str, Probes] = {}
    for path in paths:
        rows = map(_platform_row, _above_the_matrix(TextFile(path, options.encoding).lines(), path))
        platforms |= {platform: {} for platform in next(filter(None, rows), [])[:1]}
    check_platforms(platforms, name, options)


def _add_subset(samples: SampleFacts, subset: dict[str, str]) -> None:
    """Once its three entries are all there."""
    if {"sample_id", "type", "description"} <= set(subset):
        for sample in subset["sample_id"].split(","):
            samples.add(sample.strip(), subset["type"], subset["description"])


def _add_rows(samples: SampleFacts, entries: list[str], ids: list[str]) -> None:
    """The rows of a series matrix that have a cell for each sample. They may list samples that the table has lost."""
    accessions = next((cells_of(entry)[1:] for entry in entries if "!Sample_geo_accession" in entry), [])
    order = accessions if set(ids) <= set(accessions) else ids
    for entry in entries:
        key, *cells = cells_of(entry, 1 + len(order))
        if field := SAMPLE_FIELD.fullmatch(key):
            for sample, cell in zip(order, cells, strict=False):
                samples.add_field(sample, field[1], cell)


def open_file(path: str, options: ReadOptions) -> Source:
    check_options(options, path)
    lines = TextFile(path, options.encoding).lines()
    samples = SampleFacts()
    subset: dict[str, str] = {}
    sample_rows = []
    for entry in _above_the_matrix(lines, path):
        key, value = _setting(entry)
        if key in ("^PLATFORM", "^SAMPLE"):
            return _Family(path, options)
        if key == "^SUBSET":
            subset = {}
        elif key.startswith("!subset_"):
            subset[key.removeprefix("!subset_")] = value
            _add_subset(samples, subset)
        elif entry.lstrip('"').startswith("!Sample_"):
            sample_rows.append(entry)
    header = next(lines, None)
    first = next(lines, None)
    if header is None or first is None:
        raise _cut_short(path)
    if _END.match(first[1].encode()):
        raise _no_values(path)
    titles = cells_of(header[1])
    columns = [at for at, title in enumerate(titles) if re.fullmatch(r"GSM\d+", title)] or list(range(1, len(titles)))
    ids = [titles[at] for at in columns]
    _add_rows(samples, sample_rows, ids)
    check_platforms({platform: {} for entry in sample_rows for platform in _platform_row(entry)}, path, options)
    return ExpressionTable(_UpToEnd(path, options.encoding), titles, columns, first, samples.facts(ids), options)
