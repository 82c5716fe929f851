"""The .fam, .bim, .psam and .pvar files beside genotypes, in the forms that PLINK 1.9 or 2 reads."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice, takewhile
from typing import NamedTuple

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.readers.files import TextFile
from slores_ooc.schema.names import NUMBER, TEXT, shown
from slores_ooc.schema.plink import FAM_COLUMNS

#: Lines that are held as Python objects at a time: a few megabytes.
_BATCH_LINES = 2**13
#: Whole numbers up to here pass through a float unchanged.
_MOST_EXACT = 2**53
#: The columns of a .bim file by PLINK 2's names. ALT is the counted allele, A1.
_BIM_COLUMNS = ("CHROM", "ID", "CM", "POS", "ALT", "REF")
_REMEDY = "write it with plink --make-bed"

_Row = tuple[int, list[str]]


class Variants(NamedTuple):
    """The columns of a file of genotypes, as the file spells them. The fields are those of `Description`."""

    names: np.ndarray
    alleles: np.ndarray
    other_alleles: np.ndarray
    chromosomes: np.ndarray
    positions: np.ndarray
    references: np.ndarray

    @staticmethod
    def joined(parts: Sequence["Variants"]) -> "Variants":
        return parts[0] if len(parts) == 1 else Variants(*map(np.concatenate, zip(*parts, strict=True)))


def _rows(path: str, encoding: str | None, starts: tuple[str, ...]) -> tuple[list[str] | None, _Row, Iterator[_Row]]:
    """(the header if a comment has one of these `starts`, the first row, all rows), without the comments."""
    lines = ((number, line.split()) for number, line in TextFile(path, encoding).lines())
    rows = (row for row in lines if row[1])
    header = None
    for first in rows:
        word, *rest = first[1]
        if not word.startswith("#"):
            return header, first, chain([first], (row for row in rows if not row[1][0].startswith("#")))
        if word in starts:
            header = [word.removeprefix("#"), *rest]
    raise InputError(f"{path} is empty; check the step that wrote it")


def _batches(path: str, rows: Iterator[_Row], fits: Callable[[int], bool], width: int) -> Iterator[list[_Row]]:
    while batch := list(islice(rows, _BATCH_LINES)):
        for number, cells in () if all(map(fits, {len(cells) for _, cells in batch})) else batch:
            if not fits(len(cells)):
                raise InputError(f"{path}, line {number} has {len(cells)} fields, not {width}; {_REMEDY}")
        yield batch


def _column(batch: Sequence[_Row], column: int) -> np.ndarray:
    return np.array([cells[column].strip('"') for _, cells in batch], TEXT)


def read_fam(path: str, encoding: str | None) -> dict[str, np.ndarray]:
    """FID, IID, SEX and PHENOTYPE. Columns after the sixth are passed over."""
    header, _, rows = _rows(path, encoding, ("#FID", "#IID"))
    if header is not None and tuple(header[:5]) != FAM_COLUMNS[:5]:
        raise InputError(f"{path} has a header that does not begin with #FID IID PAT MAT SEX; {_REMEDY}")
    width = len(FAM_COLUMNS)
    titles = ("FID", "IID", "SEX", "PHENOTYPE")
    wanted = list(map(FAM_COLUMNS.index, titles))
    batches = _batches(path, rows, lambda count: count >= width, width)
    parts = [[_column(batch, column) for column in wanted] for batch in batches]
    return dict(zip(titles, map(np.concatenate, zip(*parts, strict=True)), strict=True))


def read_psam(path: str, encoding: str | None) -> dict[str, np.ndarray]:
    """Every column by its title. Without a header they are those of a .fam file, whose phenotype may be left out."""
    header, (_, first), rows = _rows(path, encoding, ("#FID", "#IID"))
    titles = header or list(FAM_COLUMNS[: max(min(len(first), len(FAM_COLUMNS)), 5)])
    if "IID" not in titles:
        raise InputError(f"{path} has a header without IID; write it with plink2 --make-pgen")
    batches = _batches(path, rows, lambda count: count >= len(titles), len(titles))
    parts = [[_column(batch, column) for column in range(len(titles))] for batch in batches]
    return dict(zip(titles, map(np.concatenate, zip(*parts, strict=True)), strict=True))


def read_bim(path: str, encoding: str | None) -> Variants:
    """The centimorgans may be left out, and further columns are passed over."""
    header, (line, first), rows = _rows(path, encoding, ("#CHROM",))
    short = header is None and len(first) == len(_BIM_COLUMNS) - 1
    if short and first[3].isdecimal() and len(first[3]) > 1:  # alleles may be coded with one digit
        raise InputError(f"{path}, line {line}: the allele {shown(first[3])} is a position; {_REMEDY}")
    titles = header or [title for title in _BIM_COLUMNS if not (short and title == "CM")]
    if absent := [title for title in _BIM_COLUMNS if title != "CM" and title not in titles]:
        raise InputError(f"{path} has a header without {absent[0]}; {_REMEDY}")
    wanted = [titles.index(title) for title in ("ID", "ALT", "REF", "CHROM")]
    width = max(*wanted, titles.index("POS")) + 1
    # After a first line without centimorgans, a longer line may have them, which would shift its alleles.
    batches = _batches(path, rows, lambda count: count == width if short else count >= width, width)
    parts = [
        [*(_column(batch, column) for column in wanted), _positions(path, batch, titles.index("POS"))]
        for batch in batches
    ]
    columns = list(map(np.concatenate, zip(*parts, strict=True)))
    return Variants._make([*columns, np.zeros(len(columns[0]), bool)])


def _positions(path: str, batch: Sequence[_Row], column: int) -> np.ndarray:
    cells = [cells[column] for _, cells in batch]
    if "".join(cells).isdecimal() and max(map(len, cells)) < len(str(_MOST_EXACT)):
        return np.array(list(map(int, cells)), np.int64)
    return np.array([_position(path, number, cells[column].strip('"')) for number, cells in batch], np.int64)


def _position(path: str, line: int, cell: str) -> int:
    if cell.isdecimal() or NUMBER.fullmatch(cell):  # R writes 100000 as 1e+05
        value = float(cell)
        if value.is_integer() and abs(value) <= _MOST_EXACT:
            return int(value)
    raise InputError(
        f"{path}, line {line}: the position {shown(cell)} is not a whole number; give base pairs, or 0 if unknown"
    )


def marks_provisional(path: str, encoding: str | None) -> bool:
    """Whether the header of a .pvar file declares PR, the mark of a REF allele that PLINK has only guessed."""
    header = takewhile(lambda row: row[1].startswith("#"), TextFile(path, encoding).lines())
    return any(line.startswith("##INFO=<ID=PR,") for _, line in header)
