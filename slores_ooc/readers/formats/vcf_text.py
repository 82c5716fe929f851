"""The records of a VCF in text, versions 4.0 to 4.5.

We parse it ourselves, because htslib goes on with a half-read record after some bad calls, which ends the process.
"""

from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from slores_ooc.errors import FileError, InputError
from slores_ooc.jit import kernel
from slores_ooc.readers.files import TextFile, decoded
from slores_ooc.readers.formats.vcf_calls import NO_ALLELE, UNKNOWN
from slores_ooc.readers.text.decimals import MINUS, NEWLINE, NINE, PLUS, POINT, TAB, ZERO
from slores_ooc.schema.names import TEXT, shown
from slores_ooc.schema.variants import Site

#: CHROM, POS, ID, REF, ALT, QUAL, FILTER, INFO and FORMAT come before the samples.
_FIXED_COLUMNS = 9
_BLOCK_BYTES = 1 << 18
#: A line has a cell for every sample: this allows 2,000 bytes each for a million.
_LONGEST_LINE = 1 << 31
_COLON, _COMMA, _UNPHASED, _PHASED = b":,/|"
#: The bit that makes a letter of ASCII a small one.
_LOWER_CASE = 0x20
#: A third allele is kept only so that it can be refused.
_MOST_ALLELES = 3
#: What a kernel returns if every cell was read.
_ALL_READ = -1


class TextVcf:
    """A VCF in text, which may be compressed."""

    def __init__(self, path: str, encoding: str | None) -> None:
        self.path = path
        self._file = TextFile(path, encoding)
        self._file.longest_line = _LONGEST_LINE
        meta: list[bytes] = []
        for number, line in self._lines():
            if line.startswith(b"#CHROM"):
                self._header_line = number
                titles = decoded(line, path, number).rstrip("\t\n").split("\t")
                self.samples: np.ndarray = np.array(titles[_FIXED_COLUMNS:], TEXT)
                self.header = b"".join(meta).decode(errors="replace")
                return
            if line.strip() and not line.startswith(b"#"):
                break
            meta.append(line)
        raise FileError(f"{path} cannot be read as VCF: it has no #CHROM line. Copy or export it again")

    def _lines(self) -> Iterator[tuple[int, bytes]]:
        blocks = self._file.blocks(_BLOCK_BYTES)
        return enumerate((line for block in blocks for line in block.splitlines(keepends=True)), 1)

    def records(self) -> Iterator["_TextRecord"]:
        last = "its header"
        for number, line in self._lines():
            if number > self._header_line:
                record = _TextRecord(self, line, f"{self.path}, line {number}: the record after {last}")
                last = f"{record.site.chromosome}:{record.site.position}"
                yield record


class _TextRecord:
    """One line. Its samples' cells are parsed when they are asked for."""

    def __init__(self, file: TextVcf, line: bytes, title: str) -> None:
        self._samples = file.samples
        self._title = title
        *fixed, cells = line.split(b"\t", _FIXED_COLUMNS)
        if len(fixed) < _FIXED_COLUMNS:
            self._refuse("is blank, or has no calls")
        chromosome, position, name, reference, alts, _, _, info, fields = (
            cell.decode(errors="replace") for cell in fixed
        )
        if not (position.isascii() and position.isdigit() and int(position) < 2**63):
            self._refuse(f"has the position {shown(position)}, which is not a whole number")
        is_provisional = "PR" in info and "PR" in info.split(";")
        alleles = [] if alts == "." else alts.split(",")
        self.site = Site(name or ".", chromosome, int(position), reference, alleles, is_provisional)
        self._fields = fields.split(":")
        self._cells = cells
        self._text = np.frombuffer(cells, np.uint8)

    def _refuse(self, problem: str) -> NoReturn:
        raise InputError(f"{self._title} {problem}. Correct or remove the line")

    def _check(self, sample: int, field: str) -> None:
        """`sample` is where a kernel stopped."""
        if sample == _ALL_READ:
            return
        cells = self._cells.rstrip(b"\t\n").split(b"\t")
        if len(cells) != len(self._samples):
            self._refuse(f"has calls for {len(cells):,} samples, not {len(self._samples):,}")
        sample = min(sample, len(cells) - 1)
        where = f"{shown(cells[sample])} for sample {shown(self._samples[sample])}"
        self._refuse(f"has {where}, which is no {field} of a site with {len(self.site.alts)} ALT allele(s)")

    def alleles(self) -> np.ndarray | None:
        if "GT" not in self._fields:
            return None
        out = np.full((len(self._samples), _MOST_ALLELES), NO_ALLELE, np.int16)
        self._check(_parse_calls(self._text, self._fields.index("GT"), len(self.site.alts), out), "GT")
        return out

    def numbers(self, field: str) -> np.ndarray | None:
        if field not in self._fields:
            return None
        n_alts = max(len(self.site.alts), 1)
        # A value for each ALT allele; for each of them in each haplotype; or for each diploid genotype.
        width = {"DS": n_alts, "HDS": 2 * n_alts, "GP": (n_alts + 1) * (n_alts + 2) // 2}[field]
        out = np.full((len(self._samples), width), np.nan, np.float32)
        self._check(_parse_numbers(self._text, self._fields.index(field), out), field)
        return out


@kernel
def _to_field(text: np.ndarray, at: int, field: int) -> int:
    """From the start of a cell to the start of one of its fields; -1 if the cell ends before it."""
    for _ in range(field):
        while text[at] != _COLON:
            if text[at] == TAB or text[at] == NEWLINE:
                return -1
            at += 1
        at += 1
    return at


@kernel
def _to_next_cell(text: np.ndarray, at: int, is_last: bool) -> int:
    """From within a cell to the start of the next; -1 if the line has too few cells, or too many."""
    while text[at] != TAB and text[at] != NEWLINE:
        at += 1
    if is_last:
        return at if at + (text[at] == TAB) == len(text) - 1 else -1
    return at + 1 if text[at] == TAB else -1


@kernel
def _ends_field(byte: int) -> bool:
    return byte in (TAB, NEWLINE, _COLON)


@kernel
def _parse_calls(text: np.ndarray, field: int, n_alts: int, out: np.ndarray) -> int:
    """Write each sample's allele numbers. Returns the first sample that cannot be read, or _ALL_READ."""
    start = 0
    for sample in range(len(out)):
        at = _to_field(text, start, field)
        out[sample, 0] = UNKNOWN
        if at >= 0:
            at += text[at] == _PHASED or text[at] == _UNPHASED  # since VCF 4.4, the first allele may have a mark too
            count = 0
            while True:
                first = at
                allele = 0
                while ZERO <= text[at] <= NINE and allele <= n_alts:
                    allele = 10 * allele + (text[at] - ZERO)
                    at += 1
                if at == first and text[at] == POINT:
                    allele = UNKNOWN
                    at += 1
                if at == first or allele > n_alts:
                    return sample
                out[sample, min(count, _MOST_ALLELES - 1)] = allele
                count += 1
                if _ends_field(text[at]):
                    break
                if text[at] != _PHASED and text[at] != _UNPHASED:
                    return sample
                at += 1
        start = _to_next_cell(text, max(at, start), sample == len(out) - 1)
        if start < 0:
            return sample
    return _ALL_READ


@kernel
def _parse_numbers(text: np.ndarray, field: int, out: np.ndarray) -> int:
    """Write each sample's values of a field. Returns the first sample that cannot be read, or _ALL_READ."""
    start = 0
    for sample in range(len(out)):
        at = _to_field(text, start, field)
        count = 0
        while at >= 0 and not _ends_field(text[at]):
            if count == out.shape[1]:
                return sample
            out[sample, count], end = _parse_float(text, at)
            if end == at or not (text[end] == _COMMA or _ends_field(text[end])):
                return sample
            at = end + (text[end] == _COMMA)
            count += 1
        start = _to_next_cell(text, max(at, start), sample == len(out) - 1)
        if start < 0:
            return sample
    return _ALL_READ


@kernel
def _parse_float(text: np.ndarray, start: int) -> tuple[float, int]:
    """A number, good to float32, and its end. A missing one is NaN. If there is neither, the end is `start`."""
    at = start + (text[start] == MINUS or text[start] == PLUS)
    whole, at, n_whole = _parse_digits(text, at)
    fraction, at, n_decimals = _parse_digits(text, at + 1) if text[at] == POINT else (0.0, at, 0)
    if not n_whole + n_decimals:
        return np.nan, _after_missing(text, start)
    value = whole + fraction / 10.0**n_decimals
    if text[at] | _LOWER_CASE == ord("e"):
        sign = -1 if text[at + 1] == MINUS else 1
        exponent, at, n_digits = _parse_digits(text, at + 1 + (text[at + 1] == MINUS or text[at + 1] == PLUS))
        if not n_digits:
            return np.nan, start
        value *= 10.0 ** (sign * exponent)
    return -value if text[start] == MINUS else value, at


@kernel
def _parse_digits(text: np.ndarray, start: int) -> tuple[float, int, int]:
    """The value of a run of digits, its end, and its length."""
    value = 0.0
    at = start
    while ZERO <= text[at] <= NINE:
        value = 10 * value + (text[at] - ZERO)
        at += 1
    return value, at, at - start


@kernel
def _after_missing(text: np.ndarray, at: int) -> int:
    """Past a "." or a "nan" in any letter case; `at` itself if there is neither."""
    if text[at] == POINT:
        return at + 1
    for step, letter in enumerate((ord("n"), ord("a"), ord("n"))):
        if text[at + step] | _LOWER_CASE != letter:
            return at
    return at + 3
