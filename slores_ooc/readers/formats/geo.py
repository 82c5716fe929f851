"""The files of the Gene Expression Omnibus: a series matrix, and SOFT files of a data set or of a family of samples."""

import re
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile, progress
from slores_ooc.readers.formats.expression import ExpressionTable, Facts, cells_of, check_options, with_facts
from slores_ooc.readers.source import Piece, Source, StreamSource
from slores_ooc.readers.text.spellings import read_number
from slores_ooc.schema.description import Description
from slores_ooc.schema.names import TEXT, plain_numbers, positions, shown

_BEGIN = re.compile(r'"?!(series_matrix|dataset)_table_begin', re.IGNORECASE)
_END = re.compile(rb'^"?![a-z_]+_table_end', re.IGNORECASE | re.MULTILINE)
_SAMPLE_FACT = re.compile(r"!Sample_(title|source_name_ch\d|description|characteristics_ch\d)")


def _cut_short(path: str) -> FileError:
    return FileError(f"{path} lacks the line that ends its table, so it is cut short; download it again")


def _no_values(path: str) -> InputError:
    return InputError(f"{path} has no table of values, as is usual for sequencing; use the series' supplementary files")


class _UpToEnd(TextFile):
    def blocks(self, size: int, *, split_lines: bool = False, report: bool = False) -> Iterator[bytes]:
        for block in super().blocks(size, split_lines=split_lines, report=report):
            if b"_table_end" in block and (end := _END.search(block)):
                yield block[: end.start()]
                return
            yield block
        raise _cut_short(self.path)


class _Samples:
    """What the lines above a table say of each sample, which goes by its place or its accession."""

    def __init__(self) -> None:
        self._facts: dict[str, dict[int | str, str]] = {}

    def add(self, sample: int | str, title: str, value: str) -> None:
        """A characteristic names itself, as in "tissue: liver". Samples need not have the same ones."""
        if title.startswith("characteristics") and ":" in value:
            title, _, value = value.partition(":")
        if value.strip():
            self._facts.setdefault(title.strip(), {}).setdefault(sample, value.strip())

    def facts(self, ids: list[str]) -> Facts:
        columns = {
            title: np.array([values.get(own, values.get(at, "")) for at, own in enumerate(ids)], TEXT)
            for title, values in self._facts.items()
        }
        return {"geo_accession": np.array(ids, TEXT)} | columns


def _setting(line: str) -> tuple[str, str]:
    key, _, value = line.partition("=")
    return key.strip(), value.strip()


class _Family(StreamSource):
    """Each sample has a table of its own."""

    def __init__(self, path: str, options: ReadOptions) -> None:
        self.name, self._options = path, options

    def pieces(self, max_bytes: int) -> Iterator[Piece]:
        self._samples = _Samples()
        self._ids: list[str] = []
        self._names: np.ndarray = np.empty(0, TEXT)
        lines, sample, promised = TextFile(self.name, self._options.encoding).lines(), "", set()
        for _, line in lines:
            key, value = _setting(line) if line.startswith(("^", "!")) else ("", "")
            if key == "!Series_sample_id":
                promised.add(value)
            elif key == "^SAMPLE":
                sample = value
            elif fact := _SAMPLE_FACT.fullmatch(key):
                self._samples.add(sample, fact[1], value)
            elif key.lower() == "!sample_table_begin":
                yield Piece(len(self._ids), 0, self._values(lines, sample)[None])
                self._ids.append(sample)
                progress(self.name, len(self._ids), len(promised) or None)
        if not self._ids:
            raise _no_values(self.name)
        if lacking := sorted(promised - set(self._ids)):
            raise FileError(f"{self.name} has no table for {lacking[0]} of its series; it may be cut short")

    def _values(self, lines: Iterator[tuple[int, str]], sample: str) -> np.ndarray:
        rows, place = [], f"{self.name}, sample {sample}"
        for _, line in lines:
            if line.lower().startswith("!sample_table_end"):
                break
            rows.append(line.rstrip(" ").split("\t"))
        else:
            raise _cut_short(self.name)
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


def open_file(path: str, options: ReadOptions) -> Source:
    check_options(options, path)
    lines, samples = TextFile(path, options.encoding).lines(), _Samples()
    subset: dict[str, str] = {}
    for _, line in takewhile(lambda own: not _BEGIN.match(own[1]), lines):
        key, value = _setting(line)
        if key in ("^PLATFORM", "^SAMPLE"):
            return _Family(path, options)
        if key == "^SUBSET":
            subset = {}
        elif key.startswith("!subset_"):
            subset[key.removeprefix("!subset_")] = value
            for sample in subset["sample_id"].split(",") if {"sample_id", "type", "description"} <= set(subset) else ():
                samples.add(sample.strip(), subset["type"], subset["description"])
        elif "!Sample_" in line and (fact := _SAMPLE_FACT.fullmatch((cells := cells_of(line))[0])):
            for at, cell in enumerate(cells[1:]):
                samples.add(at, fact[1], cell)
    header, first = next(lines, None), next(lines, None)
    if header is None or first is None:
        raise _cut_short(path)
    if _END.match(first[1].encode()):
        raise _no_values(path)
    titles = cells_of(header[1])
    columns = [at for at, title in enumerate(titles) if re.fullmatch(r"GSM\d+", title)] or list(range(1, len(titles)))
    facts = samples.facts([titles[at] for at in columns])
    return ExpressionTable(_UpToEnd(path, options.encoding), titles, columns, first, facts, options)
