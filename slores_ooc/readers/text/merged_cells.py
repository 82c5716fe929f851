"""The merged cells of a sheet. A workbook stores the value once, at the top left, and shows it for the whole range."""

import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import iterparse

import numpy as np

from slores_ooc.readers.files import zip_members
from slores_ooc.readers.places import open_bytes

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class Range(NamedTuple):
    """Rows and columns count from 0, and both ends belong to it."""

    top: int
    left: int
    bottom: int
    right: int


def merged_ranges(path: str, sheet: Any) -> list[Range]:
    """Those of one of calamine's sheets. It knows them for .xlsx and .xls, but not for .xlsb."""
    if (known := sheet.merged_cell_ranges) is not None:
        return [Range(*start, *end) for start, end in known]
    return list(_open_document_ranges(path, sheet.name)) if "content.xml" in zip_members(path) else []


def _open_document_ranges(path: str, name: str) -> Iterator[Range]:
    """OpenDocument marks the first cell of a range, and stores a run of equal rows or cells once."""

    def count(element: Any, what: str) -> int:
        return int(element.get(f"{_TABLE}number-{what}", 1))

    with open_bytes(path) as file, zipfile.ZipFile(file) as archive, archive.open("content.xml") as content:
        is_wanted = False
        top = 0
        for event, element in iterparse(content, ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                is_wanted = element.get(f"{_TABLE}name") == name
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                left = 0
                for cell in element if is_wanted else ():
                    height = count(cell, "rows-spanned")
                    width = count(cell, "columns-spanned")
                    if height * width > 1:
                        yield Range(top, left, top + height - 1, left + width - 1)
                    left += count(cell, "columns-repeated")
                top += count(element, "rows-repeated") * is_wanted
                element.clear()


class MergedCells:
    """Gives a range's value to its empty cells. Rows and columns that merging only makes room in stay empty."""

    def __init__(self, sheet: Any, ranges: list[Range]) -> None:
        self._sheet = sheet
        margin = sheet.start[1]  # calamine leaves out the empty columns on the left, but not the rows above
        shifted = (own._replace(left=own.left - margin, right=own.right - margin) for own in ranges)
        #: From top to bottom.
        self.ranges = sorted(own for own in shifted if 0 <= own.left < sheet.width)
        #: Above this line, a cell that is merged over columns is a title or a heading. None until it is known.
        self.first_data_line: int | None = None
        self._used_columns = np.zeros(sheet.width, bool)
        #: For each row, how many of its cells have a value.
        self._counts: list[int] = []
        for row in sheet.iter_rows() if self.ranges else ():
            is_given = [cell != "" for cell in row]
            self._used_columns |= is_given
            self._counts.append(sum(is_given))

    def _columns(self, merged: Range) -> list[int]:
        return (merged.left + np.flatnonzero(self._used_columns[merged.left : merged.right + 1])).tolist()

    def spans_in(self, line: int) -> list[list[int]]:
        """The columns of each range that this line has a part of."""
        spans = (self._columns(own) for own in self.ranges if own.top < line <= own.bottom + 1)
        return [span for span in spans if span]

    def lower_tier(self, line: int) -> int | None:
        """The last line of a header that has headings over several columns in this one, and their names below."""
        here = [own for own in self.ranges if own.top == line - 1]
        bottom = max((own.bottom for own in here), default=0)
        has_heading = any(own.bottom < bottom and len(self._columns(own)) > 1 for own in here)
        return bottom + 1 if has_heading and any(self._counts[bottom : bottom + 1]) else None

    def _rows(self) -> Iterator[list[Any]]:
        """A lone column goes on to the end of its last range."""
        yield from self._sheet.iter_rows()
        if self.ranges and self._sheet.width == 1:
            yield from ([""] for _ in range(len(self._counts), self.ranges[-1].bottom + 1))

    def filled_rows(self) -> Iterator[list[Any]]:
        """The sheet's rows, as it shows them."""
        waiting = self.ranges[::-1]
        #: The ranges that reach this row: each one's last row, its columns and its value.
        reaching: list[tuple[int, list[int], Any]] = []
        for at, row in enumerate(self._rows()):
            is_data = self.first_data_line is not None and at + 1 >= self.first_data_line
            count = self._counts[at] if at < len(self._counts) else 0
            while waiting and waiting[-1].top <= at:
                merged = waiting.pop()
                spreads = is_data and count > 1  # a cell that has its row to itself is a remark
                reaching.append((merged.bottom, self._columns(merged) if spreads else [merged.left], row[merged.left]))
            reaching = [own for own in reaching if own[0] >= at]
            for _, columns, value in reaching if count or self._sheet.width == 1 else ():
                for column in columns:
                    row[column] = value if row[column] == "" else row[column]
            yield row
