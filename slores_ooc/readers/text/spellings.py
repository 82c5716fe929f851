"""How people spell numbers in table cells: decimal commas, grouped digits, TRUE and FALSE."""

import math
import re
from collections.abc import Iterable

from slores_ooc.errors import InputError
from slores_ooc.schema.names import MISSING_WORDS, NUMBER, TRUTH_WORDS, shown

_INFINITY = re.compile(r"[+-]?inf(inity)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other}' \xa0\u202f\u2019])\d{{3}}(\1\d{{3}})*(\{mark}\d+)?", re.ASCII)
    for mark, other in (".,", ",.")
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SWAP_MARKS = str.maketrans(".,", ",.")


def read_number(cell: str, mark: str, stated: bool) -> float | None:
    """The cell's value, NaN if it is missing, or None if it is text.

    A cell like 1,234 counts as grouped digits only if the user `stated` the decimal mark.
    """
    word = cell.lower().replace("\N{MINUS SIGN}", "-")
    if word in MISSING_WORDS:
        return math.nan
    if word in TRUTH_WORDS:
        return float(TRUTH_WORDS[word])
    plain = word if mark == "." else word.translate(_SWAP_MARKS)
    if NUMBER.fullmatch(plain) or _INFINITY.fullmatch(plain):
        return float(plain)
    grouped = _GROUPED[mark].fullmatch(word)
    if grouped and (stated or not _EITHER_WAY.fullmatch(word)):
        return float(word.replace(grouped[1], "").replace(",", "."))
    return None


def is_number(cell: str) -> bool:
    """Whether the cell is a number or a missing one under either decimal mark."""
    if cell[:1].isalpha() and len(cell) > len("infinity"):
        return False
    return read_number(cell, ".", True) is not None or read_number(cell, ",", True) is not None


def decimal_mark(cells: Iterable[tuple[int, str]], path: str, delimiter: str) -> str:
    """The decimal mark that these (line, cell) pairs show. Refuses if they can be read both ways."""
    doubtful = None
    for line, cell in cells:
        if "." not in cell and "," not in cell:
            continue
        point = read_number(cell, ".", True)
        comma = read_number(cell, ",", True)
        if (point is None) != (comma is None):
            return "." if comma is None else ","
        if _EITHER_WAY.fullmatch(cell) and ("," in cell or delimiter == ";"):
            doubtful = doubtful or (line, cell)
    if doubtful:
        raise InputError(
            f"{path}, line {doubtful[0]}: {shown(doubtful[1])} may have decimals or a thousands separator; "
            "name the decimal mark with --decimal point or --decimal comma"
        )
    return "."


def workbook_mark(cells: Iterable[tuple[int, str]], path: str, stated: str | None) -> str:
    """The decimal mark of a workbook's numbers that are stored as text.

    One mark is `stated` for all the files of a command, so a point that the cells plainly show goes before it.
    """
    if stated is None:
        return decimal_mark(cells, path, "\t")
    readings = ([mark for mark in ".," if read_number(cell, mark, True) is not None] for _, cell in cells)
    return "." if next((marks for marks in readings if len(marks) == 1), None) == ["."] else stated


def why_not_number(cell: str, mark: str, remedy: str) -> str:
    if not is_number(cell):
        return f"{shown(cell)} is not a number; {remedy}"
    return (
        f"{shown(cell)} does not fit the decimal mark {mark!r}; "
        "correct the cell, or name the mark with --decimal point or --decimal comma"
    )
