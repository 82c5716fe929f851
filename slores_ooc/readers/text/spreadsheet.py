"""A sheet of an Excel or OpenDocument workbook as tab-separated text, so that it is read as any other table is."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from slores_ooc.errors import InputError, require
from slores_ooc.readers.files import TextFile, guarded, raw_bytes, zip_members
from slores_ooc.readers.places import open_bytes
from slores_ooc.readers.text.merged_cells import MergedCells, merged_ranges
from slores_ooc.readers.text.spellings import is_number
from slores_ooc.schema.names import listed, shown

_OLD_EXCEL = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
#: A header stands among this many rows, below any titles.
_HEAD_ROWS = 20


def is_spreadsheet(path: str) -> bool:
    marks = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
    return raw_bytes(path, len(_OLD_EXCEL)) == _OLD_EXCEL or not marks.isdisjoint(zip_members(path))


def _spelled(cell: Any) -> str:
    """A number is bare and has a point. Text that spells one with a decimal mark is quoted, to tell it apart."""
    if isinstance(cell, float):  # a workbook has no integers, so an ID would end in .0
        return repr(cell).removesuffix(".0")
    text = " ".join(str(cell).splitlines())  # so that a line is a row
    needs_quotes = '"' in text or "\t" in text or (("," in text or "." in text) and is_number(text.strip()))
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


class Spreadsheet(TextFile):
    """The sheet called `wanted`; or the first that has the columns `named`, or else the first that has any cells."""

    delimiter = "\t"

    def __init__(self, path: str, wanted: str | None, named: Sequence[str]) -> None:
        super().__init__(path)
        calamine = require("python_calamine", "excel", f"Reading {path}")
        with guarded(path, "a workbook"), open_bytes(path) as file:
            book = calamine.CalamineWorkbook.from_filelike(file)
            shown_sheets = [
                own.name for own in book.sheets_metadata if own.visible == calamine.SheetVisibleEnum.Visible
            ]
            if wanted is not None and wanted not in book.sheet_names:
                raise InputError(f"{path} has no sheet {shown(wanted)}; choose from {listed(book.sheet_names, 10)}")
            self._sheet = _chosen(book, shown_sheets if wanted is None else [wanted], named)
            if self._sheet is None:
                raise InputError(f"{path} has no cells; check the workbook and --sheet")
            self.merged = MergedCells(self._sheet, merged_ranges(path, self._sheet))
        if wanted is None and len(shown_sheets) > 1:
            others = [name for name in shown_sheets if name != self._sheet.name]
            self.notes = [f"{path}: read the sheet {shown(self._sheet.name)}, and left out {listed(others)}"]

    def _rows(self) -> Iterator[list[Any]]:
        with guarded(self.path, "a workbook"):
            yield from self.merged.filled_rows()

    def blocks(self, size: int, *, split_lines: bool = False, report: bool = False) -> Iterator[bytes]:
        lines = []
        held = 0
        for row in self._rows():
            lines.append("\t".join(map(_spelled, row)) + "\n")
            held += len(lines[-1])
            if held >= size:
                yield "".join(lines).encode()
                lines = []
                held = 0
        if lines:
            yield "".join(lines).encode()


def _chosen(book: Any, names: list[str], named: Sequence[str]) -> Any:
    first = None
    titles = {title.casefold() for title in named}
    for sheet in (sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height):
        first = first or sheet
        if titles <= {
            _spelled(cell).strip().casefold() for row in islice(sheet.iter_rows(), _HEAD_ROWS) for cell in row
        }:
            return sheet
    return first
