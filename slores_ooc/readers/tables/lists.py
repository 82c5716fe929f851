"""Files that list samples or features, one to a line, as PLINK's --keep and --extract take them."""

import os
import re
from typing import Any

import numpy as np

from slores_ooc.errors import InputError
from slores_ooc.read_options import ReadOptions
from slores_ooc.readers.files import TextFile
from slores_ooc.readers.places import Place
from slores_ooc.readers.tables.keys import overlap
from slores_ooc.schema.names import TEXT, is_among
from slores_ooc.schema.plink import id_forms
from slores_ooc.schema.roles import ID_NAME, UNNAMED

_BETWEEN_CELLS = re.compile(r"[\t,;]")
_BETWEEN_WORDS = re.compile(r"[\s,;]+")


def read_lines(path: Any, options: ReadOptions) -> list[str]:
    """An empty file is an empty list, as the step that wrote it may have found nothing to remove."""
    path = Place.at(os.fsdecode(path), options.storage_options)
    if os.path.isfile(path) and not os.path.getsize(path):
        return []
    return [line.strip() for _, line in TextFile(path, options.encoding).lines() if not line.startswith("##")]


def first_cells(lines: list[str]) -> np.ndarray:
    return np.array([_BETWEEN_CELLS.split(line, maxsplit=1)[0].strip(' "') for line in lines], TEXT)


def _beside_row_names(lines: list[str], sample_ids: np.ndarray, path: Any) -> np.ndarray | None:
    """pandas and R write an unnamed column of row numbers first. If the IDs are in another column, that column."""
    header, *rows = ([cell.strip(' "') for cell in _BETWEEN_CELLS.split(line)] for line in lines)
    if rows and len(header) == len(rows[0]) - 1 and not (sample_ids == header[0]).any():
        header = ["", *header]  # it began with a tab, or R left the title out
    if len(header) < 2 or not UNNAMED.fullmatch(header[0]) or any(len(row) != len(header) for row in rows):
        return None
    columns = [np.array([row[at] for row in rows], TEXT) for at in range(len(header))]
    holding = [at for at, column in enumerate(columns) if overlap(column, sample_ids)]
    named = [at for at in holding if ID_NAME.fullmatch(header[at])]
    if len(named or holding) > 1:
        raise InputError(f"{path}: several of its columns hold sample IDs of the data; list one ID to a line")
    return columns[(named or holding or [0])[0]]


def listed_samples(path: Any, sample_ids: np.ndarray, usual_form: str | None, options: ReadOptions) -> np.ndarray:
    """The IDs in a list of one ID to a line, or of family and individual IDs, in the form that the data uses."""
    lines = read_lines(path, options)
    rows = [[word.strip('"') for word in _BETWEEN_WORDS.split(line)] for line in lines]
    if not rows:
        return np.empty(0, TEXT)
    if (beside := _beside_row_names(lines, sample_ids, path)) is not None:
        return beside
    title = rows[0][0].removeprefix("#")
    has_header = (not title or ID_NAME.fullmatch(title) is not None) and not (sample_ids == title).any()
    forms = {"first cell": first_cells(lines), "line": np.array(lines, TEXT)}
    is_plink = all(len(row) > 1 for row in rows) and (not has_header or title.upper() == "FID")
    if is_plink:
        forms |= id_forms(*(np.array([row[at] for row in rows], TEXT) for at in (0, 1)))
    else:
        forms["first word"] = np.array([row[0] for row in rows], TEXT)
    forms = {form: ids[has_header:] for form, ids in forms.items()}
    shared = {form: overlap(ids, sample_ids) for form, ids in forms.items()}
    best = [form for form in forms if shared[form] == max(shared.values())]
    if is_plink and usual_form is not None and shared.get(usual_form):
        return forms[usual_form]
    if len({is_among(sample_ids, forms[form]).tobytes() for form in best}) > 1:
        raise InputError(f"{path}: its first two columns both hold sample IDs of the data; list one ID to a line")
    return forms[best[0]]
