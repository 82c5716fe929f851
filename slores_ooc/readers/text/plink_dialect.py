"""How PLINK's sample tables are written: a header that may begin with #, and tabs and spaces in any mixture."""

import re

import numpy as np

from slores_ooc.readers.text.cells import WORD, Record, records

_HEADER = re.compile(rb'((?:(?:#[^\n]*|[ \t]*)\n)*?)[ \t]*"?#?(?:FID"?[ \t,;]+"?)?IID"?[ \t,;\n]', re.IGNORECASE)
#: Enough rows to show whether every row has as many cells.
_SAMPLE_ROWS = 200


def header_line(text: bytes) -> int | None:
    """The line of a header that begins with FID IID or with IID, if only comments stand above it."""
    line = None
    end = 0
    # A comment may begin like a header, so the last such line counts.
    while (found := _HEADER.match(text, end)) is not None:
        line = text.count(b"\n", 0, found.end(1)) + 1
        end = text.index(b"\n", found.end(1)) + 1
        if not text[found.end(1) : end].lstrip().startswith(b"#"):
            break
    return line


def are_columns(path: str, text: bytes, first_line: int, known: np.ndarray | None, headed: bool) -> bool:
    """Whether lines that look like one column of phrases are PLINK's IDs and values."""
    if headed or known is None:
        return headed
    rows = _uncommented(path, text, " ", first_line, headed)
    if any(row.width < 2 for row in rows) or len({row.raw for row in rows}) < len(rows):  # labels repeat; IDs do not
        return False
    return any((known == name).any() for row in rows for name in sample_names(row)[1:])


def mixes_blanks(path: str, text: bytes, first_line: int, known: np.ndarray | None, headed: bool) -> bool:
    """Whether a table that holds tabs is separated by spaces too, rather than having spaces within its cells.

    `known` are the data's sample IDs, and `headed` says that the table has PLINK's header.
    """
    by_tabs, by_blanks = (_uncommented(path, text, mark, first_line, headed) for mark in "\t ")
    if len(by_blanks) < 2 or len({row.width for row in by_blanks}) > 1 or not by_tabs:
        return False
    if all(row.width >= by_blanks[0].width for row in by_tabs):
        return False
    if len({row.width for row in by_tabs}) > 1:
        return True
    if headed and " " in by_tabs[0].loose(0):
        return True
    if known is not None and any((known == row.loose(0)).any() for row in by_tabs if " " in row.loose(0)):
        return False
    only_numbers = not any((row.kinds[2:] == WORD).any() for row in by_blanks[1:])
    return only_numbers and (headed or _begin_with_ids(by_blanks, known))


def _uncommented(path: str, text: bytes, mark: str, first_line: int, headed: bool) -> list[Record]:
    rows = records(path, text, mark, first_line, _SAMPLE_ROWS)
    return [row for row in rows if not row.raw.startswith(b"#") or (headed and row.line == first_line)]


def _begin_with_ids(rows: list[Record], known: np.ndarray | None) -> bool:
    if known is None or rows[0].width < 3:
        return False
    return any((known == name).any() for row in rows for name in sample_names(row))


def sample_names(row: Record) -> list[str]:
    """What the row's sample may be called, if the row begins with a family and an individual ID."""
    cells = [row.loose(column) for column in range(min(row.width, 2))]
    return [*cells, "_".join(cells)]
